"""Measure the error of a solution, by solving a seeded sample of its cells again more tightly.

The solver bounds the error of each step. Only this shows what a model makes of those errors.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracsweep.files import limits
from fracsweep.model.definition import OUTCOMES
from fracsweep.solver.collocation import collocation
from fracsweep.solver.program import Program
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import Cells

_SEED = 0
_MOST_VALUES = 2**21


def checked_cells(program: Program, cells: int, times: int, most: int) -> NDArray[np.int64]:
    fit = max(1, _MOST_VALUES // (len(program.compartments) * max(times, 1)))
    return np.sort(np.random.default_rng(_SEED).choice(cells, min(cells, most, fit), replace=False))


def measure_error(
    program: Program,
    cells: Cells,
    times: NDArray[np.float64],
    horizon: float,
    settings: Settings,
    found: Callable[[str], NDArray[Any]],
) -> tuple[dict[str, Any], list[str]]:
    """Attributes that hold the errors, and warnings. `found` gives a variable of these cells."""
    rtol = max(settings.rtol / 100, limits.TOLERANCES[0])
    tight = Settings(rtol=rtol, max_steps=4 * settings.max_steps)
    # A few saved times would say little of how large a compartment gets.
    fuller = np.union1d(times, np.linspace(0, horizon, 65))
    exact = collocation(program, cells, fuller, horizon, tight).variables(program)
    solved = found("status") == 0
    both = solved & (exact["status"] == 0)
    if "peak_time" in exact and settings.method == "collocation":
        # A hump within the tolerance of either end counts as at that end, and rightly so.
        at_an_end = np.isin(found("peak_time"), [0, horizon])
        exact["peak_time"] = np.where(at_an_end, found("peak_time"), exact["peak_time"])

    def error(names: Iterable[str], saved: Any) -> float:
        """The worst, relative to each variable's largest size in its cell."""
        worst = []
        for name in exact.keys() & set(names) if both.any() else ():
            ours, theirs = (a[both].reshape(both.sum(), -1) for a in (found(name), exact[name]))
            size = abs(theirs).max(axis=1, initial=horizon / 100 if name == "peak_time" else 1e-280)
            worst.append((abs(ours - theirs[:, saved]).max(axis=1) / size).max())
        return float(max(worst, default=np.nan))

    trajectories = error(program.compartments if len(times) else (), np.searchsorted(fuller, times))
    outcomes = error(OUTCOMES, [0])
    remedy = "lower `rtol`" if settings.method == "collocation" else "use `collocation`"
    warnings = [
        f"The measured error of the {what} is {size:.1e}, above the {allowed:g} allowed; {remedy}."
        for what, size, allowed in (
            ("trajectories", trajectories, settings.rtol),
            # The time of a peak, and a final value far below the peak, are ill-conditioned.
            ("outcomes", outcomes, max(100 * settings.rtol, 1e-6)),
        )
        if size > allowed
    ]
    if unconfirmed := (solved & ~both).sum():
        warnings.append(
            f"{unconfirmed} of {len(cells)} checked cells fail at a tighter tolerance; {remedy}."
        )
    return {
        "measured_error": trajectories if len(times) else outcomes,
        "measured_outcome_error": outcomes,
        "checked_cells": int(both.sum()),
        "check_rtol": rtol,
        "check_seed": _SEED,
    }, warnings
