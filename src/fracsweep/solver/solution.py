"""What every method takes and returns."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracsweep.model.definition import OUTCOMES
from fracsweep.solver.program import Program
from fracsweep.solver.status import Status, Tally

MEASURES = (*OUTCOMES, "first_negative")


@dataclass(frozen=True)
class Cells:
    inputs: NDArray[np.float64]  # [input, cell]
    initial: NDArray[np.float64]  # [compartment, cell]; NaN stands for the model's own value

    @classmethod
    def of(cls, program: Program, values: Mapping[str, Any], count: int) -> "Cells":
        """From numbers or arrays by name: every input, and any initial values to replace."""
        names = [*program.inputs, *program.compartments]
        table = np.empty((len(names), count))
        for row, name in zip(table, names, strict=True):
            row[:] = values.get(name, np.nan)
        return cls(table[: len(program.inputs)], table[len(program.inputs) :])

    def __len__(self) -> int:
        return int(self.inputs.shape[1])

    def take(self, indices: NDArray[np.int64]) -> "Cells":
        return Cells(self.inputs.take(indices, axis=1), self.initial.take(indices, axis=1))


@dataclass(frozen=True)
class Solution:
    values: NDArray[np.float64]  # [compartment, cell, time], and then `infected` if there is one
    measures: NDArray[np.float64]  # [one of MEASURES, cell]
    status: NDArray[np.int64]  # [cell]
    negative: NDArray[np.int64]  # [cell]: the compartment of `first_negative`, where there is one

    @classmethod
    def empty(cls, program: Program, cells: int, times: int) -> "Solution":
        series = len(program.compartments) + bool(program.infected)
        return cls(
            np.empty((series, cells, times)),
            np.empty((len(MEASURES), cells)),
            np.zeros(cells, np.int64),
            np.zeros(cells, np.int64),
        )

    def variables(self, program: Program) -> dict[str, NDArray[Any]]:
        """The arrays by their names in a result, each [cell] or [cell, time]."""
        series = zip([*program.compartments, "infected"], self.values, strict=False)
        measures = list(zip(MEASURES, self.measures, strict=True))
        return {
            **dict(series if self.values.shape[2] else ()),
            **dict(measures if program.infected else measures[-1:]),
            "status": self.status.astype(np.int8),
        }

    def tally(self, program: Program) -> Tally:
        failed = self.status[self.status != 0]
        negative = self.negative[~np.isnan(self.measures[-1])]
        return Tally(
            len(self.status),
            Counter(Status(code).name for code in failed),
            Counter(program.compartments[c] for c in negative),
        )

    def __getitem__(self, cells: slice) -> "Solution":
        return Solution(
            self.values[:, cells], self.measures[:, cells], self.status[cells], self.negative[cells]
        )
