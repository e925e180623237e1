"""`fracsweep.solve`."""

import json
import os
import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from fracsweep.files.errors import ResultWarning
from fracsweep.model.definition import Model
from fracsweep.model.loader import load_model
from fracsweep.solver.arguments import argument, batch, horizon_of, saved_times
from fracsweep.solver.program import Program
from fracsweep.solver.run import check_method, solve_cells
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import Cells
from fracsweep.solver.variables import model_attributes, variable_attributes
from fracsweep.solver.verify import checked_cells, measure_error

_CHECKED_CELLS = 16


def solve(
    model: str | os.PathLike[str] | Model,
    t: ArrayLike,
    *,
    alpha: ArrayLike = 1.0,
    parameters: Mapping[str, ArrayLike] | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
    rtol: float = 1e-6,
    method: str = "collocation",
    **options: Any,
) -> xr.Dataset:
    """Solve a model's Caputo equations from time 0, on one thread.

    `model` is a built-in name, a path, or the result of `load_model`. `t` holds ascending times
    from 0 on; the last is the horizon of the outcomes. `parameters` go by name or by role.
    One-dimensional arrays of equal length give a dimension `cell`, and DataArrays broadcast by
    their own dimensions.

    Returns a variable for each compartment, with `infected`, `peak`, `peak_time`, `final`,
    `burden`, `first_negative` and `status`. A cell that fails or turns negative gives a
    ResultWarning, as does a `measured_error` above `rtol`. A mistaken argument raises InputError.
    """
    model = load_model(model)
    times = saved_times(t)
    cells = batch(model, alpha, parameters, initial)
    program, horizon = Program.of(model), horizon_of(times)
    with argument("method"):
        settings = Settings.of(method, rtol=rtol, **options)
        cautions = check_method(program, settings, horizon, cells.lowest_order)
    every = Cells.of(program, cells.flat(), cells.count)
    solution = solve_cells(program, every, times, horizon, settings)
    arrays, errors = solution.variables(program), dict[str, Any]()
    if method == "collocation" and cells.count:  # the others make no promise to check
        some = checked_cells(program, cells.count, len(times), _CHECKED_CELLS)
        errors, cautions = measure_error(
            program, every.take(some), times, horizon, settings, lambda name: arrays[name][some]
        )
    for message in cautions + solution.tally(program).warnings():
        warnings.warn(message, ResultWarning, stacklevel=2)
    attributes = variable_attributes(model)
    variables = {
        name: (
            cells.dims + ("t",) * (array.ndim - 1),
            array.reshape(cells.shape + array.shape[1:]),
            attributes[name],
        )
        for name, array in arrays.items()
    }
    return xr.Dataset(
        variables,
        cells.coords | {"t": ("t", times, attributes["t"])},
        model_attributes(model) | errors | {"solver": json.dumps(settings.in_use())},
    )
