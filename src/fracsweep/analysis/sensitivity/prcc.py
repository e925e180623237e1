"""Partial rank correlation: of an output with one factor, once the others are regressed out."""

from typing import Any

import numpy as np
from scipy import stats

from fracsweep.analysis.sensitivity.sampling import Array, Solved, only_varying, over_time


def partial_rank_correlation(inputs: Array, outputs: Array) -> Array:
    """[column, factor], from inputs [factor, cell] and outputs [cell, column]."""
    x, y = stats.rankdata(inputs.T, axis=0), stats.rankdata(outputs, axis=0)
    x, y = x - x.mean(axis=0), y - y.mean(axis=0)
    inverse = np.linalg.inv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    unexplained = ((y - x @ slopes) ** 2).sum(axis=0)
    own = (
        slopes**2 / np.diag(inverse)[:, None]
    )  # the sum of squares that each factor alone explains
    # Where one factor fixes the ranks exactly, nothing is left to correlate with the others.
    left = np.where(own + unexplained > 1e-20 * (y**2).sum(axis=0), own + unexplained, np.nan)
    return np.asarray((np.sign(slopes) * np.sqrt(own / left)).T)


def prcc_variables(solved: Solved) -> tuple[dict[str, Any], list[str]]:
    factors, cells = solved.inputs.shape
    found = partial_rank_correlation(solved.inputs, solved.varying_outputs())
    freedom = cells - factors - 1
    with np.errstate(divide="ignore"):
        p_value = 2 * stats.t.sf(abs(found) * np.sqrt(freedom / (1 - found**2)), freedom)
        fisher, spread = np.arctanh(found), stats.norm.ppf(0.975) / np.sqrt(freedom - 1)
    dims, what = ("output", "factor"), "partial rank correlation"
    series = {
        name: np.concatenate(
            [
                partial_rank_correlation(solved.inputs, only_varying(values, solved.rtol))
                for values in solved.series(name)
            ]
        )
        for name in solved.series_names
    }
    return {
        "prcc": (dims, found, {"long_name": what}),
        "prcc_low": (dims, np.tanh(fisher - spread), {"long_name": "low end of its 95% interval"}),
        "prcc_high": (
            dims,
            np.tanh(fisher + spread),
            {"long_name": "high end of its 95% interval"},
        ),
        "p_value": (dims, p_value, {"long_name": "two-sided p-value of no correlation"}),
        **over_time(series, "prcc", "factor", what),
    }, []
