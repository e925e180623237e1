"""Writing NetCDF files piece by piece, whole or not at all."""

import json
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fracsweep.files.atomic import replacing

PIECE_BYTES = 2**24
"""How much is held in memory at once."""

_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "sympy",
    "SALib",
    "xarray",
    "netCDF4",
    "snakemake",
)


class StoreError(OSError):
    """A file could not be written or read. The message says what to do."""


@contextmanager
def creating(path: Path, attributes: Mapping[str, Any] | None = None) -> Iterator[netCDF4.Dataset]:
    try:
        with replacing(path) as aside:
            dataset = netCDF4.Dataset(aside, "w")
            try:
                dataset.set_fill_off()  # filling first would double the writing
                dataset.setncatts(attributes or {})
                yield dataset
            except BaseException:
                with suppress(RuntimeError, OSError):
                    dataset.close()
                raise
            dataset.close()
    except (RuntimeError, OSError) as error:
        raise error if isinstance(error, StoreError) else unwritten(path, error) from None


def unwritten(path: Path, error: Exception) -> StoreError:
    folder = next(parent for parent in path.absolute().parents if parent.is_dir())
    free = shutil.disk_usage(folder).free
    return StoreError(
        f"{path} could not be written ({error}). Its disk has {free / 1e6:,.0f} MB free. If that "
        "or a quota is the cause, free some space or use `keep: outcomes`, and run again. "
        "Finished chunks and earlier results are kept."
    )


def declare(
    dataset: netCDF4.Dataset,
    name: str,
    dims: Sequence[str],
    dtype: Any,
    attributes: Mapping[str, Any],
) -> Any:
    """Add a variable, tied to the coordinates that `put_coordinates` gave its dimensions."""
    variable = dataset.createVariable(name, dtype, tuple(dims), fill_value=False)
    variable.set_auto_maskandscale(False)
    tied = [
        other
        for other in getattr(dataset, "auxiliary_coordinates", "").split()
        if set(dataset[other].dimensions) <= {*dims, f"{other}_length"}
    ]
    variable.setncatts(dict(attributes) | ({"coordinates": " ".join(tied)} if tied else {}))
    if "flag_values" in attributes:
        variable.flag_values = np.array(attributes["flag_values"], dtype)
    return variable


def put(dataset: netCDF4.Dataset, variables: Mapping[str, Any]) -> None:
    """Write whole variables, each given as xarray takes one: (dims, values, attributes)."""
    for name, (dims, values, *attributes) in variables.items():
        dims, values = (dims,) if isinstance(dims, str) else dims, np.asarray(values)
        for dim, length in zip(dims, values.shape, strict=True):
            if dim not in dataset.dimensions:
                dataset.createDimension(dim, length)
        described = attributes[0] if attributes else {}
        if values.dtype.kind in "UO":
            # As characters, since CF wants a one-dimensional coordinate to be numeric.
            encoded = np.strings.encode(values.astype(str), "utf-8")
            length = dataset.createDimension(f"{name}_length", max(encoded.itemsize, 1))
            values = np.array(encoded, f"S{length.size}")[..., None].view("S1")
            dims, described = (*dims, length.name), described | {"_Encoding": "utf-8"}
        variable = declare(dataset, name, dims, values.dtype, described)
        variable.set_auto_chartostring(False)
        variable[...] = values


def put_coordinates(dataset: netCDF4.Dataset, coordinates: Mapping[str, Any]) -> None:
    put(dataset, coordinates)
    if auxiliary := [name for name in coordinates if name not in dataset.dimensions]:
        dataset.auxiliary_coordinates = " ".join(auxiliary)


def versions() -> dict[str, str]:
    """The attributes that say what software and CPU made a result."""
    from importlib.metadata import version

    from fracsweep import __version__
    from fracsweep.solver.native.machine import cpu

    own = {"fracsweep": __version__, "python": sys.version.split()[0]}
    return {
        "versions": json.dumps(own | {name: version(name) for name in _LIBRARIES}),
        "cpu": cpu(),
    }


def announce(name: str, attributes: Mapping[str, Any]) -> None:
    for kind in ("warning", "note"):
        for line in attributes.get(f"{kind}s", "").splitlines():
            print(f"{kind.title()} for {name}: {line}", file=sys.stderr)
