"""Sobol indices, for many outputs at once.

These are SALib's estimators (Saltelli 2010, and Jansen for the total) with its bootstrap, and tests
hold them to its values. SALib takes one output a call, which is too slow for hundreds.
"""

from typing import Any

import numpy as np
from scipy import stats

from fracsweep.analysis.sensitivity.factors import Sobol
from fracsweep.analysis.sensitivity.sampling import (
    OUTPUTS,
    Array,
    Solved,
    only_varying,
    over_time,
    unit_problem,
)

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_RESAMPLES = 100
_Z = stats.norm.ppf(0.975)
_SETTLED = 0.05
"""Indices have converged when every interval, and every change from half the sample, is less."""


def indices(groups: Array, factors: int, weights: Array | None = None) -> Array:
    """[first or total, resample, column, factor], from groups [sample, A AB... B, column].

    `weights` [resample, sample] say how often each resample draws each sample.
    """
    samples = len(groups)
    weights = np.ones((1, samples)) if weights is None else weights
    centre = groups.mean(axis=(0, 1))
    a, b = groups[:, 0] - centre, groups[:, -1] - centre
    mean = weights @ (a + b) / 2 / samples
    variance = weights @ (a * a + b * b) / 2 / samples - mean**2
    result = np.empty((2, *variance.shape, factors))
    for j in range(factors):
        change = groups[:, 1 + j] - groups[:, 0]
        result[0, ..., j] = weights @ (b * change)
        result[1, ..., j] = weights @ (change * change) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        result /= samples * variance[..., None]
    return result


def half_widths(groups: Array, factors: int, seed: int) -> Array:
    """[first or total, column, factor]: of the 95% intervals."""
    samples = len(groups)
    drawn = np.random.default_rng(seed).integers(
        samples, size=(samples, _RESAMPLES), dtype=np.int32
    )
    weights = np.array([np.bincount(column, minlength=samples) for column in drawn.T], dtype=float)
    return np.asarray(_Z * indices(groups, factors, weights).std(axis=1, ddof=1))


def sobol_variables(solved: Solved) -> tuple[dict[str, Any], list[str]]:
    sampling, factors = solved.sampling, len(solved.factors)
    assert isinstance(sampling, Sobol)
    groups = _grouped(solved, solved.varying_outputs())
    sizes = [n for n in (sampling.samples >> k for k in range(7, -1, -1)) if n >= 2]
    growing = np.array([indices(groups[:n], factors)[:, 0] for n in sizes]).swapaxes(0, 1)
    widths = half_widths(groups, factors, sampling.seed)
    doubt = np.maximum(widths, abs(growing[:, -1] - growing[:, -2])).max(axis=(0, 2))
    converged = np.where(np.isnan(doubt), np.nan, doubt < _SETTLED)

    dims = ("output", "factor")
    variables: dict[str, Any] = {
        "samples": ("samples", sizes, {"long_name": "base samples used"}),
        "quantile": ("quantile", list(QUANTILES), {"long_name": "share of the sample below"}),
        "converged": ("output", converged, {"long_name": f"1 if settled to within {_SETTLED}"}),
        "quantiles": (
            ("output", "quantile"),
            _quantiles(_grouped(solved, solved.outputs())),
            {"long_name": "quantiles of each output"},
        ),
    }
    series = {name: _over_time(solved, name) for name in solved.series_names}
    for k, (name, what) in enumerate({"S1": "first-order index", "ST": "total index"}.items()):
        variables[name] = (dims, growing[k, -1], {"long_name": what})
        variables[f"{name}_conf"] = (dims, widths[k], {"long_name": "half its 95% interval"})
        variables[f"{name}_convergence"] = (("samples", *dims), growing[k], {"long_name": what})
        variables |= over_time({s: found[k] for s, found in series.items()}, name, "factor", what)
    bands = {name: found[2] for name, found in series.items()}
    variables |= over_time(bands, "quantiles", "quantile", "quantiles")
    if sampling.second_order:
        variables |= _second_order(solved)
    unsettled = ", ".join(np.array(OUTPUTS)[converged == 0])
    note = (
        f"The Sobol indices of {unsettled} have not settled to within {_SETTLED}; use more samples."
    )
    return variables, [note] if unsettled else []


def _grouped(solved: Solved, values: Array) -> Array:
    return values.reshape(solved.sampling.samples, -1, values.shape[-1])


def _quantiles(groups: Array) -> Array:
    """[column, quantile], over A and B, which alone are independent draws."""
    independent = np.ascontiguousarray(np.concatenate([groups[:, 0], groups[:, -1]]).T)
    return np.asarray(np.quantile(np.sort(independent), QUANTILES, axis=1).T)


def _over_time(solved: Solved, name: str) -> list[Array]:
    """The first-order and total indices [t, factor], and the quantiles [t, quantile]."""
    found = []
    for values in solved.series(name):
        groups = _grouped(solved, only_varying(values, solved.rtol))
        first, total = indices(groups, len(solved.factors))[:, 0]
        found.append((first, total, _quantiles(_grouped(solved, values))))
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def _second_order(solved: Solved) -> dict[str, Any]:
    from SALib.analyze import sobol

    factors = len(solved.factors)
    found = np.full((2, len(OUTPUTS), factors, factors), np.nan)
    for k, values in enumerate(solved.varying_outputs().T):
        if np.isfinite(values).all():
            seed = np.random.SeedSequence(solved.sampling.seed)  # SALib would ignore a plain 0
            result = sobol.analyze(unit_problem(factors), values, seed=seed)
            found[:, k] = result["S2"], result["S2_conf"]
    found = np.fmax(found, found.swapaxes(2, 3))
    dims = ("output", "factor", "other_factor")
    return {
        "other_factor": ("other_factor", [factor.label for factor in solved.factors]),
        "S2": (dims, found[0], {"long_name": "second-order index"}),
        "S2_conf": (dims, found[1], {"long_name": "half its 95% interval"}),
    }
