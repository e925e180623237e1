"""Measure a run's error, by solving a seeded sample of its cells again at a tighter tolerance."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fracsweep.files import limits
from fracsweep.model.definition import OUTCOMES
from fracsweep.solver.settings import Settings
from fracsweep.study import store
from fracsweep.study.run import Run

_CELLS = 64
_SEED = 0
_OUTCOME_TOLERANCE = 100
"""Times rtol. The time of a peak, and a final value far below the peak, are ill-conditioned."""


def measure_error(
    run: Run, read: Callable[[str, tuple[int, ...]], Any]
) -> tuple[dict[str, Any], list[str]]:
    """Attributes that hold the errors, and warnings. `read` gives a stored variable at a cell."""
    design, rtol = run.design, run.settings.rtol
    values = len(run.program.compartments) * max(len(run.times), 1)
    count = min(design.size, _CELLS, max(1, store.PIECE_BYTES // (8 * values)))
    indices = np.sort(np.random.default_rng(_SEED).choice(design.size, count, replace=False))
    tight = Settings(
        rtol=max(rtol / 100, limits.TOLERANCES[0]), max_steps=4 * run.settings.max_steps
    )
    exact = run.solve(indices, tight).variables(run.program)
    cells = [tuple(map(int, np.unravel_index(index, design.shape))) for index in indices]
    stored = {name: np.array([read(name, cell) for cell in cells]) for name in exact}
    solved = stored["status"] == 0
    both = solved & (exact["status"] == 0)

    def error(names: Any, floor: dict[str, Any]) -> float:
        """The worst, relative to each variable's largest size in its cell."""
        worst = []
        for name in exact.keys() & set(names) if both.any() else ():
            found, expected = (
                array[name][both].reshape(both.sum(), -1) for array in (stored, exact)
            )
            size = np.maximum(abs(expected).max(axis=1), floor.get(name, 1e-280))
            worst.append((abs(found - expected).max(axis=1) / size).max())
        return float(max(worst, default=np.nan))

    trajectories = error(run.program.compartments, {})
    outcomes = error(OUTCOMES, {"peak_time": run.horizon / 100})
    remedy = "lower `rtol`" if run.settings.method == "collocation" else "use `collocation`"
    warnings = [
        f"The measured error of the {what} is {found:.1e}, above the {allowed:g} allowed; {remedy}."
        for what, found, allowed in (
            ("trajectories", trajectories, rtol),
            ("outcomes", outcomes, _OUTCOME_TOLERANCE * rtol),
        )
        if found > allowed
    ]
    if unconfirmed := (solved & ~both).sum():
        warnings.append(
            f"{unconfirmed} of {count} checked cells fail at a tighter tolerance; {remedy}."
        )
    return {
        "measured_error": trajectories if run.keeps_trajectories else outcomes,
        "measured_outcome_error": outcomes,
        "checked_cells": int(both.sum()),
        "check_rtol": tight.rtol,
        "check_seed": _SEED,
    }, warnings
