"""A sweep kept as its chunks: a folder of NetCDF files, each a box of the grid, under an index."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from fracsweep.study.design import Regions
from fracsweep.study.store import StoreError

INDEX = "index.nc"


def part_name(index: int) -> str:
    return f"part-{index:06}.nc"


@dataclass(frozen=True)
class Parts:
    folder: Path
    regions: Regions

    def read(self, name: str, key: tuple[Any, ...]) -> NDArray[Any]:
        """A variable at ascending positions on each axis, opening only the parts that hold them.

        `key` has an integer, a slice or an array for each axis, and then may index time.
        """
        regions, axes = self.regions, len(self.regions.shape)
        wanted = [np.atleast_1d(np.arange(n)[k]) for n, k in zip(regions.shape, key, strict=False)]
        steps = [*[1] * regions.axis, regions.step][:axes]
        touched = [
            np.unique(w // step) if w.size else [0] for w, step in zip(wanted, steps, strict=False)
        ]
        result = None
        for place in itertools.product(*touched):
            index = int(np.ravel_multi_index(place, regions.counts)) if place else 0
            pairs = list(zip(wanted, regions[index], strict=True))
            spans = [slice(*np.searchsorted(w, [part.start, part.stop])) for w, part in pairs]
            local = [
                _as_slice(w[span] - part.start)
                for (w, part), span in zip(pairs, spans, strict=True)
            ]
            values = self._read_part(index, name, (*local, *key[axes:], ...))
            if result is None:
                result = np.empty((*map(len, wanted), *values.shape[axes:]), values.dtype)
            result[tuple(spans)] = values
        assert result is not None
        return result.squeeze(tuple(n for n in range(axes) if isinstance(key[n], int | np.integer)))

    def _read_part(self, index: int, name: str, key: tuple[Any, ...]) -> NDArray[Any]:
        path = self.folder / part_name(index)
        try:
            with netCDF4.Dataset(path) as part:
                part.set_auto_maskandscale(False)
                return np.asarray(part[name][key])
        except (OSError, RuntimeError) as error:
            message = f"{path} cannot be read ({error}); remove {self.folder} and run again"
            raise StoreError(message) from None


def _as_slice(positions: NDArray[np.int64]) -> Any:
    """A slice reads far faster than the same positions listed."""
    if positions.size == 0:
        return slice(0, 0)
    consecutive = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if consecutive else positions
