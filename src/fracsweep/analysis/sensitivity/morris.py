"""Morris screening, by SALib. An effect is an output's change across a factor's whole range."""

from typing import Any

import numpy as np

from fracsweep.analysis.sensitivity.factors import Morris
from fracsweep.analysis.sensitivity.sampling import OUTPUTS, Solved, unit_problem, unit_sample

_MEASURES = {
    "mu": "mean elementary effect",
    "mu_star": "mean size of the elementary effects",
    "sigma": "standard deviation of the elementary effects",
    "mu_star_conf": "half the 95% interval of mu_star",
}


def morris_variables(solved: Solved) -> tuple[dict[str, Any], list[str]]:
    from SALib.analyze import morris

    sampling, factors = solved.sampling, len(solved.factors)
    assert isinstance(sampling, Morris)
    shares = unit_sample(sampling, factors)
    found = np.full((len(_MEASURES), len(OUTPUTS), factors), np.nan)
    for k, values in enumerate(solved.varying_outputs().T):
        if np.isfinite(values).all():
            random = np.random.default_rng(sampling.seed)
            problem = unit_problem(factors)
            result = morris.analyze(
                problem, shares, values, num_levels=sampling.levels, seed=random
            )
            found[:, k] = [result[name] for name in _MEASURES]
    measures = zip(_MEASURES.items(), found, strict=True)
    return {k: (("output", "factor"), v, {"long_name": what}) for (k, what), v in measures}, []
