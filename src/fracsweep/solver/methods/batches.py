"""Solve cells by one of the papers' methods, in batches that bound the memory."""

import numpy as np

from fracsweep.solver.methods import stepping
from fracsweep.solver.methods.applicability import check, stored_numbers
from fracsweep.solver.methods.curve import Array, Curve, Failure, Start
from fracsweep.solver.methods.homotopy import best_hbar, homotopy
from fracsweep.solver.methods.measures import measure
from fracsweep.solver.methods.series import Series, restarted, transform
from fracsweep.solver.methods.validity import out_of_range
from fracsweep.solver.native.records import WIDTH
from fracsweep.solver.program import Program
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import Cells, Solution
from fracsweep.solver.status import Status

_NUMBERS_AT_ONCE = 2**19


def solve_in_batches(
    program: Program, cells: Cells, times: Array, horizon: float, settings: Settings
) -> Solution:
    solution = Solution.empty(program, len(cells), len(times))
    each = stored_numbers(program, settings, horizon) + len(program.compartments) * len(times)
    width = WIDTH * min(max(_NUMBERS_AT_ONCE // (each * WIDTH), 1), 4096 // WIDTH)
    for first in range(0, len(cells), width):
        count = min(width, len(cells) - first)
        # Whole blocks, with the last cell repeated. That also keeps NumPy's order of summation.
        chosen = first + np.minimum(np.arange(count + -count % WIDTH), count - 1)
        inputs, initial = (table.take(chosen, axis=1) for table in (cells.inputs, cells.initial))
        start = Start.of(program, Cells(inputs, initial))
        check(program, settings, horizon, start.orders.min())
        with np.errstate(all="ignore"):
            curve, failure = _approximate(start, horizon, settings)
            failure |= Failure.after(np.array([-1.0]), ~start.sound[None], Status.BAD_START)
            found = measure(curve, failure, program.infected, times, settings.rtol)
        for name, target in vars(solution[first : first + count]).items():
            target[...] = getattr(found[:count], name)
    return solution


def series_of(start: Start, horizon: float, settings: Settings) -> Series:
    """The series that the settings name, whether or not it is valid up to the horizon."""
    if settings.method == "multistep_dtm":
        return restarted(start, horizon, settings.terms, settings.step)
    series = transform(start, horizon, settings.terms)
    if settings.method == "dtm":
        return series
    return homotopy(series, best_hbar(series) if settings.hbar is None else settings.hbar)


def _approximate(start: Start, horizon: float, settings: Settings) -> tuple[Curve, Failure]:
    if settings.method in stepping.SCHEMES:
        return stepping.march(start, horizon, settings)
    series = series_of(start, horizon, settings)
    return series, out_of_range(series)
