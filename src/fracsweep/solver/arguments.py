"""Check the arguments of the public functions, and broadcast them into cells."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fracsweep.files import limits
from fracsweep.files.errors import InputError, Problem
from fracsweep.model.definition import Model
from fracsweep.solver.settings import SettingError
from fracsweep.solver.variables import labelled, variable_attributes


@contextmanager
def argument(name: str) -> Iterator[None]:
    """Turn a ValueError into an InputError that names the argument."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        source = error.key if isinstance(error, SettingError) else name
        raise InputError(Problem(source, str(error))) from None


def saved_times(t: Any) -> NDArray[np.float64]:
    with argument("t"):
        times = np.atleast_1d(_numbers(t))
        if times.ndim > 1 or not 0 < times.size <= limits.SAVED_TIMES:
            raise ValueError(f"must be a list of 1 to {limits.SAVED_TIMES:,} times")
        if not (times[0] >= 0 and (np.diff(times) > 0).all() and times[-1] <= limits.HORIZONS[1]):
            raise ValueError(f"must ascend from 0 or later, up to {limits.HORIZONS[1]:g}; sort it")
    return times


def horizon_of(times: NDArray[np.float64]) -> float:
    return max(float(times[-1]), limits.HORIZONS[0])


@dataclass(frozen=True)
class Batch:
    """Cells as the arguments give them."""

    values: dict[str, Any]
    """Every input, and the initial values that were given. The arrays broadcast to `shape`."""
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, Any]
    lowest_order: float

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def flat(self) -> dict[str, Any]:
        return {k: np.broadcast_to(v, self.shape).ravel() for k, v in self.values.items()}


def batch(
    model: Model,
    alpha: Any,
    parameters: Mapping[str, Any] | None,
    initial: Mapping[str, Any] | None,
) -> Batch:
    given: dict[str, xr.DataArray] = {}
    labels: dict[str, str] = {}

    def take(source: str, values: Any, resolve: Callable[[str], str], label: str = "{}") -> None:
        with argument(source):
            for written, value in dict(values or {}).items():
                name = resolve(str(written))
                if name in given:
                    remedy = "pass it as `alpha=`" if name == "alpha" else "keep one"
                    raise ValueError(f"{name} is given twice; {remedy}")
                given[name] = _labelled_array(name, value)
                model.check_values(name, given[name].values)
                labels[name] = label.format(written)

    take("alpha", {"alpha": alpha}, str)
    take("parameters", parameters, model.setting)
    take("initial", initial, model.compartment, "initial_{}")
    with argument("parameters"):
        lengths = {name: a.sizes["cell"] for name, a in given.items() if "cell" in a.dims}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"arrays differ in length, {lengths}; for a grid, pass DataArrays")
        joined = xr.broadcast(*xr.align(*given.values(), join="exact"))
        dims = tuple(map(str, joined[0].dims))
        attributes = variable_attributes(model)
        if clash := set(dims) & attributes.keys() - model.defaults.keys():
            raise ValueError(f"{clash.pop()!r} names both a dimension and a result; rename one")
        values: dict[str, Any] = model.defaults
        for name, array in given.items():
            absent = [dim for dim in dims if dim not in array.dims]
            values[name] = array.expand_dims(absent).transpose(*dims).values
        lowest_order = model.check_orders(values)
    coords: dict[str, Any] = {}
    for name, array in given.items():
        initial_value = labelled(f"initial {name}") if name in model.compartments else {}
        coords[labels[name]] = (array.dims, array.values, attributes[name] | initial_value)
    for array in given.values():
        coords |= {
            str(name): coordinate.variable
            for name, coordinate in array.coords.items()
            if coordinate.ndim
        }
    return Batch(values, dims, joined[0].shape, coords, lowest_order)


def _numbers(value: Any) -> NDArray[np.float64]:
    try:
        if np.asarray(value).dtype.kind not in "cmM":
            return np.array(value, dtype=float)
    except (ValueError, TypeError):
        pass
    raise ValueError("must be real numbers")


def _labelled_array(name: str, value: Any) -> xr.DataArray:
    try:
        numbers = _numbers(value)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
    if isinstance(value, xr.DataArray):
        return value.copy(data=numbers)
    if numbers.ndim > 1:
        raise ValueError(f"{name} has {numbers.ndim} dimensions; pass a DataArray that names them")
    return xr.DataArray(numbers, dims=["cell"] * numbers.ndim)
