"""The cells of a run. Each is found from its index, so nothing ever lists them all."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Region: TypeAlias = tuple[slice, ...]


@dataclass(frozen=True)
class Column:
    """A coordinate along an axis."""

    label: str
    sets: str
    """The input or the compartment that takes these values, or "" if they only name the cells."""
    values: Any
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Design:
    fixed: dict[str, float]
    axes: dict[str, list[Column]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(columns[0].values) for columns in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def whole(self) -> Region:
        return tuple(slice(0, length) for length in self.shape)

    def cells(self, indices: NDArray[np.int64]) -> dict[str, Any]:
        """The values of the cells with these flat indices."""
        return self._values(np.unravel_index(indices, self.shape) if self.axes else ())

    def mesh(self, region: Region) -> dict[str, Any]:
        """The values over a region, as arrays that broadcast against each other."""
        return self._values(np.ix_(*(np.arange(part.start, part.stop) for part in region)))

    def _values(self, positions: Sequence[Any]) -> dict[str, Any]:
        return self.fixed | {
            column.sets: column.values[position]
            for columns, position in zip(self.axes.values(), positions, strict=True)
            for column in columns
            if column.sets
        }

    def coordinates(self, region: Region) -> dict[str, Any]:
        return {
            column.label: ((axis,), column.values[part], column.attributes)
            for (axis, columns), part in zip(self.axes.items(), region, strict=True)
            for column in columns
        }

    def as_json(self) -> dict[str, Any]:
        axes = {
            axis: [[c.label, c.sets, c.values.tolist(), c.attributes] for c in columns]
            for axis, columns in self.axes.items()
        }
        return {"fixed": self.fixed, "axes": axes}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Design":
        axes = {
            axis: [
                Column(label, sets, np.array(v), attributes) for label, sets, v, attributes in rows
            ]
            for axis, rows in data["axes"].items()
        }
        return cls(data["fixed"], axes)


@dataclass(frozen=True)
class Regions:
    """An array cut into boxes, each of which is also a run of consecutive cells.

    A box has one position on each axis before `axis`, up to `step` on it, and all of the rest.
    """

    shape: tuple[int, ...]
    axis: int
    step: int

    @classmethod
    def of(cls, shape: tuple[int, ...], most_cells: int) -> "Regions":
        for axis, length in enumerate(shape):
            if fit := max(most_cells, 1) // math.prod(shape[axis + 1 :]):
                return cls(shape, axis, math.ceil(length / math.ceil(length / fit)))
        return cls((), 0, 1)

    @property
    def counts(self) -> tuple[int, ...]:
        """How many boxes lie along each axis, up to `axis`."""
        outer = self.shape[: self.axis + 1]
        return (*outer[:-1], *(math.ceil(length / self.step) for length in outer[-1:]))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __getitem__(self, index: int) -> Region:
        if not self.shape:
            return ()
        *outer, along = map(int, np.unravel_index(index, self.counts))
        start = along * self.step
        return (
            *(slice(position, position + 1) for position in outer),
            slice(start, min(start + self.step, self.shape[self.axis])),
            *(slice(0, length) for length in self.shape[self.axis + 1 :]),
        )

    def __iter__(self) -> Iterator[Region]:
        return (self[index] for index in range(len(self)))


def extent(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def shifted(inner: Region, outer: Region) -> Region:
    """A region of `outer`, in the positions of the array that `outer` is a region of."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(o.start + i.start, o.start + i.stop) for i, o in pairs)


def first_index(region: Region, shape: tuple[int, ...]) -> int:
    return sum(part.start * math.prod(shape[axis + 1 :]) for axis, part in enumerate(region))
