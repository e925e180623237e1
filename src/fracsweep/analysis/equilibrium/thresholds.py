"""R0, the critical vaccination, equilibria and their stability, for every cell of a study."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fracsweep.analysis.equilibrium.cells import Array, Cells, Values, over_cells, shape_of
from fracsweep.analysis.equilibrium.disease_free import initial_symbol
from fracsweep.analysis.equilibrium.equilibria import Equilibria
from fracsweep.analysis.equilibrium.notes import Note, sentences
from fracsweep.analysis.equilibrium.reproduction import NextGeneration
from fracsweep.analysis.equilibrium.stability import is_stable
from fracsweep.analysis.equilibrium.tables import Table
from fracsweep.analysis.equilibrium.vaccination import critical_vaccination
from fracsweep.model.definition import Model

__all__ = ["Thresholds", "Values", "reproduction_number", "thresholds"]

_NUMBERS = (
    "R0",
    "critical_vaccination",
    "disease_free_stable",
    "endemic_stable",
    "disease_free_critical_order",
    "endemic_critical_order",
    "endemic_count",
)
_STATES = ("disease_free", "endemic")


@dataclass(frozen=True)
class Thresholds:
    arrays: dict[str, Array]
    """Over the cells, and then the compartments for the two states. NaN where none applies."""
    notes: list[str]
    """What does not apply in some cell, and the remedy."""


def thresholds(model: Model, values: Values, initial: Values | None = None) -> Thresholds:
    """Analyse each cell. `initial` overrides initial values, which fix any conserved totals."""
    found: dict[str, Array] = {}
    notes: list[Array | int] = [Note.NO_INFECTED]
    values = with_initial(values, initial)
    size = len(model.compartments)
    if model.infected:
        generation = next_generation(model, frozenset(initial or ()))
        if model.varies_in_time:
            found = over_cells(generation, values, generation.symbols, size)
            notes = [found["notes"]]
        else:
            search = equilibria(generation)
            found = over_cells(search, values, search.symbols, size)
            order = _common_order(model, values)
            notes = [found["notes"], Note.UNEQUAL_ORDERS.where(np.isnan(order))]
            found |= _verdicts(found, order)
        found["critical_vaccination"], note = _vaccination(generation, values, found["R0"])
        notes.append(note)

    shape = shape_of(values)
    arrays = {name: np.full(shape, found.get(name, np.nan)) for name in _NUMBERS}
    arrays |= {name: np.full((*shape, size), found.get(name, np.nan)) for name in _STATES}
    return Thresholds(arrays, sentences(*notes))


def reproduction_number(
    model: Model, values: Values, initial: Values | None = None
) -> tuple[Array, list[str]]:
    """R0 alone, over the cells, and its notes."""
    values = with_initial(values, initial)
    if not model.infected:
        return np.full(shape_of(values), np.nan), sentences(Note.NO_INFECTED)
    generation = next_generation(model, frozenset(initial or ()))

    def compute(cells: Cells) -> dict[str, Array]:
        found = generation(cells)
        return {"R0": found["R0"], "notes": found["notes"]}

    found = over_cells(compute, values, generation.symbols, len(model.compartments))
    return np.full(shape_of(values), found["R0"]), sentences(found["notes"])


def with_initial(values: Values, initial: Values | None) -> Values:
    return {**values, **{initial_symbol(name): value for name, value in (initial or {}).items()}}


# A study calls once for each chunk, and the derivatives are the same for all of them.
next_generation = lru_cache(maxsize=8)(NextGeneration)
equilibria = lru_cache(maxsize=8)(Equilibria)


def _common_order(model: Model, values: Values) -> Array:
    """The order that all equations share, or NaN."""
    table = Table(list(dict.fromkeys(model.orders.values())))

    def compute(cells: Cells) -> dict[str, Array]:
        orders = table(cells)
        return {"order": np.where(np.ptp(orders, axis=0) < 1e-14, orders[0], np.nan)}

    return over_cells(compute, values, table.symbols, 1)["order"]


def _verdicts(found: dict[str, Array], order: Array) -> dict[str, Array]:
    """Stability at each cell's order, and the choice among endemic equilibria that it makes."""
    state, critical = found["endemic"][..., 0, :], found["endemic_critical_order"][..., 0]
    for rank in range(1, found["endemic"].shape[-2]):
        other = found["endemic_critical_order"][..., rank]
        if np.isfinite(other).any():
            better = (order < other) & ~(order < critical)
            state = np.where(better[..., None], found["endemic"][..., rank, :], state)
            critical = np.where(better, other, critical)
    verdicts = {"endemic": state}
    for name, limit in zip(_STATES, (found["disease_free_critical_order"], critical), strict=True):
        verdicts[f"{name}_stable"] = is_stable(order, limit)
        verdicts[f"{name}_critical_order"] = np.where(np.isnan(order), np.nan, limit)
    return verdicts


def _vaccination(
    generation: NextGeneration, values: Values, R0: Array
) -> tuple[Array, Array | int]:
    """The critical vaccination and its notes."""
    model = generation.model
    if "vaccination" not in model.roles:
        return np.array(np.nan), Note.NO_VACCINATION
    critical = over_cells(
        lambda cells: {"value": critical_vaccination(generation, cells)},
        values,
        generation.symbols - {model.roles["vaccination"]},
        len(model.compartments),
    )["value"]
    return critical, Note.NO_CRITICAL_VACCINATION.where(np.isnan(critical) & np.isfinite(R0))
