"""Elasticities of trajectories and outcomes, by differences of seventh order or more.

The eight points of a difference fill one block, so they take the same steps, and most of the
solver's error cancels.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fracsweep.model.definition import OUTCOMES, Model
from fracsweep.solver.collocation import collocation
from fracsweep.solver.program import Program
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import Cells

Array = NDArray[np.float64]

_SETTINGS = Settings(rtol=1e-11, max_steps=2_000_000)
_SPACINGS = (1e-3, 1e-4, 1e-5)
_NO_DOUBT, _MOST_DOUBT = 1e-7, 1e-4
# Each is ordered by distance. The one-sided ones serve at a bound, such as alpha = 1.
_STENCILS = (np.array([1, -1, 2, -2, 3, -3, 4, -4]), -np.arange(8), np.arange(8))
_PARTS = (slice(None), slice(0, None, 2), slice(1, None, 2))


def trajectory_elasticities(
    model: Model, values: Mapping[str, float], times: Array, horizon: float
) -> tuple[dict[str, Array], list[str]]:
    """By variable, [parameter] or [t, parameter], to alpha and then each parameter; and notes."""
    program = Program.of(model)
    series = model.series
    outcomes = OUTCOMES if model.infected else ()

    def quantities(name: str, multiples: Array) -> Array:
        """[point, quantity]"""
        cells = Cells.of(program, {**values, name: values[name] * multiples}, len(multiples))
        solution = collocation(program, cells, times, horizon, _SETTINGS)
        saved = solution.values.swapaxes(0, 1).reshape(len(multiples), -1)
        return np.hstack([saved, solution.measures[: len(outcomes)].T])

    (base,) = quantities("alpha", np.ones(1))
    size = np.where(abs(base) > 1e-280, base, np.nan)
    found = np.full((len(base), len(model.defaults)), np.nan)
    for column, name in zip(found.T, model.defaults, strict=True):
        doubt = np.where(np.isfinite(size), _MOST_DOUBT, 0.0)
        for spacing in _SPACINGS:
            stencil = _stencil(model, values, name, spacing)
            if stencil is not None and doubt.max() > _NO_DOUBT:
                points = quantities(name, 1 + spacing * stencil)
                changes = (points - points[0]) / size / spacing
                # The halves of a central stencil lie on either side, and so disagree at a corner.
                fine, *halves = (_weights(stencil[k]) @ changes[k] for k in _PARTS)
                disagreement = abs(halves - fine).max(axis=0) / (1 + abs(fine))
                better = disagreement < doubt
                column[better], doubt[better] = fine[better] + 0.0, disagreement[better]

    over_time = found[: len(series) * len(times)].reshape(len(series), len(times), -1)
    arrays = dict(
        zip([*series, *outcomes], [*over_time, *found[over_time[..., 0].size :]], strict=True)
    )
    notes = []
    if np.isnan(base).any():
        notes.append("The cell at the fixed values fails, so elasticities are NaN from there on.")
    if np.isnan(found[np.isfinite(size)]).any():
        notes.append(
            "Some elasticities of trajectories or outcomes are NaN, as differences over different "
            "points disagree. The quantity has no derivative there, as on the date of a jump, or "
            "is too sensitive to measure."
        )
    return arrays, notes


def _stencil(model: Model, values: Mapping[str, float], name: str, spacing: float) -> Array | None:
    for stencil in _STENCILS:
        moved = values[name] * (1 + spacing * stencil)
        try:
            model.check_values(name, moved)
            model.check_orders({**values, name: moved})
        except ValueError:
            continue
        return stencil.astype(float)
    return None


def _weights(stencil: Array) -> Array:
    """Of the first derivative at 0."""
    return np.linalg.solve(np.vander(stencil, increasing=True).T, np.eye(len(stencil))[1])
