"""From a solved sample to the dataset of its analysis."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from fracsweep.analysis.equilibrium.thresholds import reproduction_number
from fracsweep.analysis.labelled import compartment_coordinate, remarks, split_initial
from fracsweep.analysis.sensitivity.factors import Factor, Sampling
from fracsweep.analysis.sensitivity.morris import morris_variables
from fracsweep.analysis.sensitivity.prcc import prcc_variables
from fracsweep.analysis.sensitivity.sampling import OUTPUTS, Array, Solved
from fracsweep.analysis.sensitivity.sobol import sobol_variables
from fracsweep.model.definition import Model
from fracsweep.solver.variables import Attributes, labelled

_ANALYSES = {"sobol": sobol_variables, "morris": morris_variables, "prcc": prcc_variables}


def sensitivity_variables(
    model: Model,
    fixed: Mapping[str, float],
    sampling: Sampling,
    factors: list[Factor],
    inputs: Array,
    cells: xr.Dataset,
) -> tuple[dict[str, Any], Attributes]:
    """`inputs` is the sample [factor, cell], and `cells` is its solution."""
    values = {**fixed, **{factor.name: row for factor, row in zip(factors, inputs, strict=True)}}
    R0, notes = reproduction_number(model, *split_initial(model, values))
    rtol = json.loads(cells.attrs["solver"])["rtol"]
    solved = Solved(sampling, factors, inputs, cells, R0, list(model.compartments), rtol)
    variables, more_notes = _ANALYSES[sampling.kind](solved)
    coordinates: dict[str, Any] = {
        "output": (("output",), list(OUTPUTS), labelled("output")),
        "factor": (("factor",), [factor.label for factor in factors], labelled("factor")),
    }
    if any("t" in variable[0] for variable in variables.values() if isinstance(variable[0], tuple)):
        coordinates |= compartment_coordinate(model)
        coordinates["t"] = (("t",), cells["t"].values, cells["t"].attrs)
    return coordinates | variables, {
        "samples": sampling.samples,
        "seed": str(sampling.seed),
        "factors": json.dumps({factor.label: factor.as_written() for factor in factors}),
        "solver": cells.attrs["solver"],
        **remarks(notes + solved.notes() + more_notes, solved.warnings()),
    }
