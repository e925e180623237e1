"""Drawing the cells of a sensitivity analysis with SALib, and reading their outputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fracsweep.analysis.sensitivity.factors import Factor, Morris, Sampling, Sobol
from fracsweep.model.definition import OUTCOMES

OUTPUTS = (*OUTCOMES, "R0")
_BATCH_VALUES = 2**24

Array = NDArray[np.float64]


def unit_problem(count: int) -> dict[str, Any]:
    """SALib samples the unit cube, and each factor's own quantiles map it."""
    return {"num_vars": count, "names": list(map(str, range(count))), "bounds": [[0, 1]] * count}


def unit_sample(sampling: Sampling, count: int) -> Array:
    """[cell, factor]"""
    from SALib.sample import latin, morris, sobol

    problem, size = unit_problem(count), sampling.samples
    # SALib ignores a seed of 0, but not a generator that starts from it.
    random = np.random.default_rng(sampling.seed)
    if isinstance(sampling, Sobol):
        drawn = sobol.sample(problem, size, calc_second_order=sampling.second_order, seed=random)
    elif isinstance(sampling, Morris):
        drawn = morris.sample(problem, size, num_levels=sampling.levels, seed=random)
    else:
        drawn = latin.sample(problem, size, seed=random)
    return np.asarray(drawn)


def draw(sampling: Sampling, factors: list[Factor]) -> Array:
    """[factor, cell]"""
    shares = unit_sample(sampling, len(factors)).T
    return np.array([factor.quantile(row) for factor, row in zip(factors, shares, strict=True)])


@dataclass(frozen=True)
class Solved:
    """A sample and its outputs. An output that cannot be analysed comes out as all NaN."""

    sampling: Sampling
    factors: list[Factor]
    inputs: Array  # [factor, cell]
    cells: xr.Dataset  # the solver's variables, over `cell`
    R0: Array  # [cell]
    compartments: list[str]
    rtol: float

    def outputs(self) -> Array:
        """[cell, one of OUTPUTS]"""
        absent = np.full(len(self.R0), np.nan)
        outcomes = [self.cells[name].values if name in self.cells else absent for name in OUTCOMES]
        return np.stack([*outcomes, self.R0], axis=1)

    def varying_outputs(self) -> Array:
        return only_varying(self.outputs(), np.array([*[self.rtol] * len(OUTCOMES), 1e-12]))

    def series(self, name: str) -> Iterator[Array]:
        """[cell, t], for as many times at once as fit in memory."""
        width = max(1, _BATCH_VALUES // len(self.R0))
        for start in range(0, self.cells.sizes["t"], width):
            yield self.cells[name][:, start : start + width].values

    @property
    def series_names(self) -> list[str]:
        return [name for name in (*self.compartments, "infected") if name in self.cells]

    def warnings(self) -> list[str]:
        failed = self.cells["status"].values != 0
        undefined = np.isnan(self.R0) & np.isfinite(self.R0).any()
        return [
            f"{mask.sum():,} of {mask.size:,} sampled cells {what}. They have {self._where(mask)}. "
            "Narrow the factors' ranges to leave them out."
            for mask, what in (
                (failed, "failed, so the indices of whatever they leave undefined are NaN"),
                (undefined, "have no R0, so its indices are NaN"),
            )
            if mask.any()
        ]

    def notes(self) -> list[str]:
        constant = np.isfinite(self.outputs()).all(axis=0) & np.isnan(self.varying_outputs()[0])
        if not constant.any():
            return []
        names = ", ".join(np.array(OUTPUTS)[constant])
        return [f"The indices of {names} are NaN, as the factors do not change the value."]

    def _where(self, mask: NDArray[np.bool_]) -> str:
        spans = zip(self.factors, self.inputs[:, mask], strict=True)
        return ", ".join(f"{f.label} from {row.min():.4g} to {row.max():.4g}" for f, row in spans)


def only_varying(values: Array, tolerance: Any) -> Array:
    """[cell, column], with NaN throughout each column that has a NaN or varies only by noise."""
    low, high = values.min(axis=0), values.max(axis=0)
    varies = high - low > 2 * tolerance * np.maximum(abs(low), abs(high))
    return values if varies.all() else np.where(varies, values, np.nan)


def over_time(found: Mapping[str, Array], name: str, dim: str, what: str) -> dict[str, Any]:
    """Variables `name`_t and `name`_infected, from arrays [t, dim] by series."""
    compartments = [array for series, array in found.items() if series != "infected"]
    variables: dict[str, Any] = {}
    if compartments:
        attributes = {"long_name": f"{what} of each compartment"}
        variables[f"{name}_t"] = (("compartment", "t", dim), np.array(compartments), attributes)
    if "infected" in found:
        attributes = {"long_name": f"{what} of the infected"}
        variables[f"{name}_infected"] = (("t", dim), found["infected"], attributes)
    return variables
