"""A model at chosen values, and the quantities that a claim can speak of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fracsweep.analysis.claims.schema import Quantity
from fracsweep.analysis.equilibrium.cells import Array
from fracsweep.analysis.equilibrium.thresholds import thresholds
from fracsweep.model.definition import Model, find
from fracsweep.model.derivatives import jacobian
from fracsweep.model.graph import evaluate
from fracsweep.model.parser import PI, parse
from fracsweep.solver.program import Program
from fracsweep.solver.run import check_method, solve_cells
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import MEASURES, Cells, Solution
from fracsweep.solver.status import MEANINGS, Status

_ACCURATE = Settings(rtol=1e-10)


@dataclass(frozen=True)
class Case:
    model: Model
    values: dict[str, Any]
    """Alpha and every parameter. For thresholds and formulas they may be arrays."""
    initial: dict[str, Any] = field(default_factory=dict)

    def given(self, setting: Mapping[str, Any]) -> "Case":
        values, initial = dict(self.values), dict(self.initial)
        for written, value in setting.items():
            compartment = find(written, self.model.compartments)
            name = compartment or self.model.setting(written)
            self.model.check_values(name, value)
            (initial if compartment else values)[name] = value
        return Case(self.model, values, initial)

    def rows(self, compartments: Sequence[str]) -> list[int]:
        if not compartments:
            raise ValueError("names no compartment; add `of`")
        return [
            list(self.model.compartments).index(self.model.compartment(c)) for c in compartments
        ]

    def expression(self, text: str) -> Array:
        symbols = self.values | {PI: np.pi, "t": np.nan}
        return np.asarray(evaluate([parse(text, self.model.parameters)], symbols)[0])

    def thresholds(self) -> dict[str, Array]:
        return thresholds(self.model, self.values, self.initial).arrays

    def curves(self, times: Sequence[float] | Array, settings: Settings = _ACCURATE) -> Array:
        """The solution as [compartment, time]."""
        return self._solve(np.asarray(times, float), settings).values[:, 0]

    def quantity(self, wanted: Quantity) -> Array:
        match wanted.quantity:
            case "solution" | "first_negative" if wanted.at is None:
                raise ValueError("names no time; add `at`")
            case "solution":
                return np.asarray(self.curves(np.array([wanted.at]))[self.rows(wanted.of)].sum())
            case "first_negative":
                measures = self._solve(np.array([wanted.at]), _ACCURATE).measures
                return np.asarray(measures[MEASURES.index("first_negative"), 0])
            case "disease_free" | "endemic":
                state = self.thresholds()[wanted.quantity]
                return np.asarray(state[..., self.rows(wanted.of)].sum(axis=-1))
            case "growth_rate":
                return self._growth_rate()
            case name:
                return self.thresholds()[name]

    def _solve(self, times: Array, settings: Settings) -> Solution:
        if times[0] < 0 or times[-1] <= 0:
            raise ValueError("has a time that is not positive; use later ones")
        program = Program.of(self.model)
        check_method(program, settings, times[-1], self.model.check_orders(self.values))
        cells = Cells.of(program, self.values | self.initial, 1)
        solution = solve_cells(program, cells, times, times[-1], settings)
        if status := Status(solution.status[0]):
            raise ValueError(f"cannot be computed by {settings.method}: {MEANINGS[status]}")
        return solution

    def _growth_rate(self) -> Array:
        names, state = list(self.model.compartments), self.thresholds()["disease_free"]
        symbols = self.values | dict(zip(names, state.T, strict=True)) | {"t": np.nan}
        partials = jacobian(list(self.model.equations.values()), names)
        entries = np.broadcast_arrays(*evaluate([e for row in partials for e in row], symbols))
        matrices = np.stack(entries, axis=-1).reshape(*entries[0].shape, len(names), len(names))
        return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))
