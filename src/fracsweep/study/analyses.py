"""The jobs that analyse a sweep. Each works from the record that its result will hold."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from fracsweep.analysis import labelled
from fracsweep.analysis.equilibrium.thresholds import thresholds as threshold_arrays
from fracsweep.files.atomic import replacing
from fracsweep.solver.variables import Attributes, model_attributes
from fracsweep.study import store
from fracsweep.study.definition import Sweep
from fracsweep.study.design import Design, Region, Regions
from fracsweep.study.loader import restore

Plan = dict[str, Any]


def thresholds(plan: Plan, output: Path) -> None:
    sweep = restore(plan["record"])
    model, design = sweep.model, sweep.design
    texts, notes = labelled.formula_variables(model)
    with store.creating(output) as dataset:
        coordinates = design.coordinates(design.whole) | labelled.compartment_coordinate(model)
        store.put_coordinates(dataset, coordinates)
        store.put(dataset, texts)
        for region in _threshold_regions(design, len(model.compartments)):
            found = threshold_arrays(model, *labelled.split_initial(model, design.mesh(region)))
            notes += found.notes
            for name, values in found.arrays.items():
                if name not in dataset.variables:
                    dims = [*design.axes, "compartment"][: values.ndim]
                    store.declare(
                        dataset, name, dims, float, labelled.threshold_attributes(model)[name]
                    )
                dataset[name][(*region, ...)] = values
        fixed = threshold_arrays(model, *labelled.split_initial(model, design.fixed)).arrays
        own = {"at_fixed_values": json.dumps({k: v.tolist() for k, v in fixed.items()})}
        dataset.setncatts(_attributes(plan, sweep, own | labelled.remarks(notes)))


def _threshold_regions(design: Design, compartments: int) -> list[Region]:
    """Keep the alpha axis whole if it fits: most of the work is the same at every order."""
    most = 4 * store.PIECE_BYTES // (8 * (7 + 2 * compartments))
    orders = [k for k, columns in enumerate(design.axes.values()) if columns[0].sets == "alpha"]
    if not orders or design.shape[k := orders[0]] > most:
        return list(Regions.of(design.shape, most))
    others = Regions.of(design.shape[:k] + design.shape[k + 1 :], most // design.shape[k])
    return [(*region[:k], design.whole[k], *region[k:]) for region in others]


def elasticity(plan: Plan, output: Path) -> None:
    sweep = restore(plan["record"])
    found = labelled.elasticity_variables(
        sweep.model, sweep.design.fixed, sweep.times, sweep.horizon
    )
    _write(plan, sweep, output, *found)


def sample(plan: Plan, output: Path) -> None:
    from fracsweep.analysis.sensitivity.sampling import draw

    sweep = restore(plan["record"])
    ((kind, factors),) = sweep.factors.items()
    with replacing(output) as aside, aside.open("wb") as file:
        np.save(file, draw(sweep.sampling(kind), factors))


def sensitivity(plan: Plan, output: Path, samples: Path) -> None:
    from fracsweep.analysis.sensitivity.indices import sensitivity_variables
    from fracsweep.study.backend import open_result

    sweep = restore(plan["record"])
    ((kind, factors),) = sweep.factors.items()
    with open_result(samples) as cells:
        inputs = np.array([cells[factor.label].values for factor in factors])
        found = sensitivity_variables(
            sweep.model, sweep.design.fixed, sweep.sampling(kind), factors, inputs, cells
        )
    _write(plan, sweep, output, *found)


def methods(plan: Plan, output: Path) -> None:
    from fracsweep.analysis.comparison import compare_methods

    sweep = restore(plan["record"])
    options = sweep.entry.compare.model_dump() if sweep.entry.compare else {}
    found = compare_methods(sweep.model, sweep.design.fixed, sweep.horizon, **options)
    variables = {str(name): (v.dims, v.values, v.attrs) for name, v in found.variables.items()}
    _write(plan, sweep, output, variables, found.attrs)


def _write(
    plan: Plan, sweep: Sweep, output: Path, variables: dict[str, Any], own: Attributes
) -> None:
    with store.creating(output, _attributes(plan, sweep, own)) as dataset:
        store.put(dataset, variables)


def _attributes(plan: Plan, sweep: Sweep, own: Attributes) -> Attributes:
    store.announce(plan["name"], own)
    return {**model_attributes(sweep.model), **plan["record"], **own, **store.versions()}
