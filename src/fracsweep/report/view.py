"""One model's stored results, and how to cut a grid of any size down to what fits a page."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fracsweep.study.backend import open_results
from fracsweep.study.definition import Sweep
from fracsweep.study.loader import restore

CAPTIONS = "captions.json"
"""In a folder of figures: the caption of each, in their order."""


@dataclass(frozen=True)
class View:
    record: dict[str, str]
    sweep: Sweep
    results: dict[str, xr.Dataset]
    """By stage, opened lazily."""

    @classmethod
    def of(cls, record: dict[str, str], paths: Iterable[Path]) -> "View":
        return cls(record, restore(record), open_results(paths, record["model"]))

    def values(self, axis: str) -> Any:
        return self.sweep.design.axes[axis][0].values

    def sets(self, axis: str) -> str:
        return self.sweep.design.axes[axis][0].sets

    @property
    def axes(self) -> list[str]:
        """Those with more than one value."""
        return [axis for axis in self.sweep.design.axes if len(self.values(axis)) > 1]

    @property
    def numeric_axes(self) -> list[str]:
        return [axis for axis in self.axes if self.sets(axis)]

    def axis_of(self, name: str) -> str | None:
        """The axis that varies alpha, or the parameter in a role."""
        name = self.sweep.model.roles.get(name, name)
        return next((axis for axis in self.axes if self.sets(axis) == name), None)

    def held(self, *shown: str | None) -> dict[str, int]:
        """A position on each other axis: the one asked for, or that nearest the fixed value."""
        positions = {}
        for axis in [axis for axis in self.sweep.design.axes if axis not in shown]:
            target = self.sweep.design.fixed.get(self.sets(axis))
            target = self.sweep.entry.figures.at.get(axis, target)
            is_numeric = target is not None and axis != "scenario"
            positions[axis] = int(abs(self.values(axis) - target).argmin()) if is_numeric else 0
        return positions

    def spread(self, axis: str, most: int) -> list[int]:
        """Up to `most` positions, evenly from the first to the last."""
        length = len(self.values(axis))
        return sorted({round(x) for x in np.linspace(0, length - 1, min(most, length))})

    def name_at(self, axis: str, position: int) -> str:
        """As in `alpha = 0.5`, or a scenario's or a row's own name."""
        columns = {column.label: column.values[position] for column in self.sweep.design.axes[axis]}
        if not self.sets(axis):
            return str(columns.get("scenario") or columns.get("label") or f"cell {position}")
        return f"{'α' if axis == 'alpha' else axis} = {columns[axis]:.4g}"

    def where(self, held: dict[str, int]) -> str:
        """A sentence that says where the axes that are not shown are held."""
        names = [self.name_at(axis, position) for axis, position in held.items()]
        if "alpha" not in {c.sets for columns in self.sweep.design.axes.values() for c in columns}:
            names.append(f"α = {self.sweep.design.fixed['alpha']:.4g}")
        return f" At {', '.join(names)}." if names else ""

    def shortened(self, axis: str | None, positions: list[int]) -> str:
        total = len(self.values(axis)) if axis else 0
        return f" {len(positions)} of the {total:,} values of {axis} are shown." * (
            total > len(positions)
        )

    def series(self, most: int = 12) -> list[str]:
        """The compartments to draw."""
        model = self.sweep.model
        names = self.sweep.entry.figures.compartments or list(model.compartments)
        return (
            names if len(names) <= most else [*["infected"] * bool(model.infected), *names][:most]
        )


def thinned(length: int, most: int) -> slice:
    return slice(None, None, -(-length // most))
