"""The analyses as Python functions. Each takes a model, and values, as `solve` does."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import xarray as xr
from numpy.typing import ArrayLike

from fracsweep.analysis import labelled
from fracsweep.analysis.equilibrium.thresholds import thresholds as threshold_arrays
from fracsweep.analysis.sensitivity.factors import (
    Factor,
    Morris,
    Prcc,
    Sampling,
    Sobol,
    check_factors,
    factor_entries,
)
from fracsweep.analysis.sensitivity.indices import sensitivity_variables
from fracsweep.analysis.sensitivity.sampling import draw
from fracsweep.files.document import Document
from fracsweep.files.errors import ResultWarning
from fracsweep.files.schema import validate
from fracsweep.model.definition import Model
from fracsweep.model.loader import load_model
from fracsweep.solver.api import solve
from fracsweep.solver.arguments import argument, batch, horizon_of, saved_times
from fracsweep.solver.variables import model_attributes

_Model: TypeAlias = str | os.PathLike[str] | Model
_Numbers: TypeAlias = Mapping[str, float] | None
_Factors: TypeAlias = Mapping[str, Any] | Sequence[str] | None


def thresholds(
    model: _Model,
    *,
    alpha: ArrayLike = 1.0,
    parameters: Mapping[str, ArrayLike] | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
    formulas: bool = False,
) -> xr.Dataset:
    """R0, the critical vaccination, equilibria and their stability, as in `thresholds.nc`.

    `formulas` adds the closed forms, which take some seconds. The attribute `notes` says what
    does not apply.
    """
    model = load_model(model)
    cells = batch(model, alpha, parameters, initial)
    found = threshold_arrays(model, *labelled.split_initial(model, cells.values))
    attributes = labelled.threshold_attributes(model)
    variables = {
        name: ((*cells.dims, "compartment")[: array.ndim], array, attributes[name])
        for name, array in found.arrays.items()
    }
    texts, notes = labelled.formula_variables(model) if formulas else ({}, [])
    return xr.Dataset(
        variables | texts,
        cells.coords | labelled.compartment_coordinate(model),
        model_attributes(model) | labelled.remarks(found.notes + notes),
    )


def elasticity(
    model: _Model,
    t: ArrayLike,
    *,
    alpha: float = 1.0,
    parameters: _Numbers = None,
    initial: _Numbers = None,
) -> xr.Dataset:
    """Normalised sensitivity indices at one cell, as in `elasticity.nc`."""
    model, times = load_model(model), saved_times(t)
    values = _one_cell(model, alpha, parameters, initial)
    variables, attributes = labelled.elasticity_variables(model, values, times, horizon_of(times))
    return xr.Dataset(variables, attrs=model_attributes(model) | attributes)


def sobol(
    model: _Model,
    t: ArrayLike,
    *,
    factors: _Factors = None,
    samples: int = 1024,
    seed: int = 0,
    second_order: bool = False,
    **fixed: Any,
) -> xr.Dataset:
    """Sobol indices, as in `sobol.nc`.

    `factors` is written as in a study file. Other keywords go to `solve`, and fix what is not a
    factor.
    """
    options = {"factors": factors, "samples": samples, "seed": seed, "second_order": second_order}
    return _sensitivity(model, t, Sobol, options, **fixed)


def morris(
    model: _Model,
    t: ArrayLike,
    *,
    factors: _Factors = None,
    samples: int = 100,
    seed: int = 0,
    levels: int = 4,
    **fixed: Any,
) -> xr.Dataset:
    """Morris screening over `samples` trajectories, as in `morris.nc`. See `sobol`."""
    options = {"factors": factors, "samples": samples, "seed": seed, "levels": levels}
    return _sensitivity(model, t, Morris, options, **fixed)


def prcc(
    model: _Model,
    t: ArrayLike,
    *,
    factors: _Factors = None,
    samples: int = 1024,
    seed: int = 0,
    **fixed: Any,
) -> xr.Dataset:
    """Partial rank correlation on a Latin hypercube, as in `prcc.nc`. See `sobol`."""
    return _sensitivity(
        model, t, Prcc, {"factors": factors, "samples": samples, "seed": seed}, **fixed
    )


def _one_cell(
    model: Model, alpha: float, parameters: _Numbers, initial: _Numbers
) -> dict[str, float]:
    cells = batch(model, alpha, parameters, initial)
    with argument("parameters"):
        if cells.dims:
            raise ValueError("this analysis fixes each value at one number; pass no arrays")
    return {name: float(value) for name, value in cells.values.items()}


def _sensitivity(
    model: _Model,
    t: ArrayLike,
    kind: type[Sampling],
    options: dict[str, Any],
    alpha: float = 1.0,
    parameters: _Numbers = None,
    initial: _Numbers = None,
    **solver: Any,
) -> xr.Dataset:
    model = load_model(model)
    document = Document(kind.kind, options)
    sampling = validate(document, kind)
    document.raise_problems()
    with argument("factors"):
        factors = [Factor.of(model, *entry) for entry in factor_entries(model, sampling).items()]
        check_factors(sampling, factors)
    fixed = _one_cell(model, alpha, parameters, initial)
    inputs = draw(sampling, factors)
    values = fixed | {factor.name: row for factor, row in zip(factors, inputs, strict=True)}
    cells = solve(
        model,
        t,
        alpha=values["alpha"],
        parameters={name: values[name] for name in model.parameters},
        initial={name: values[name] for name in model.compartments if name in values},
        **solver,
    )
    variables, attributes = sensitivity_variables(model, fixed, sampling, factors, inputs, cells)
    for message in attributes["warnings"].splitlines():
        warnings.warn(message, ResultWarning, stacklevel=3)
    return xr.Dataset(variables, attrs=model_attributes(model) | attributes)
