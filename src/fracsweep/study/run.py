"""A run: one design of cells, and all that solving and storing it needs.

A solve job reads this and nothing else, so it imports no parser, schema or symbolic algebra.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from fracsweep.solver.native.records import WIDTH
from fracsweep.solver.program import Program
from fracsweep.solver.run import solve_cells
from fracsweep.solver.settings import Settings
from fracsweep.solver.solution import Cells, Solution
from fracsweep.study import store
from fracsweep.study.design import Column, Design, Region, Regions, extent
from fracsweep.study.spacing import evenly

SAMPLE_FILE = "sample.npy"


@dataclass(frozen=True)
class Run:
    folder: Path
    """Of its chunks, named by a digest of everything that decides their values."""
    program: Program
    design: Design
    horizon: float
    points: int
    keeps_trajectories: bool
    settings: Settings
    attributes: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, plan: dict[str, Any], folder: Path) -> "Run":
        design = Design.from_json(plan["design"])
        if plan["factors"]:
            sample = np.load(folder / SAMPLE_FILE, mmap_mode="r")
            columns = [
                Column(label, name, row, attributes)
                for (label, name, attributes), row in zip(plan["factors"], sample, strict=True)
            ]
            design = Design(design.fixed, {"cell": columns})
        return cls(
            folder=folder,
            program=Program(**plan["program"]),
            design=design,
            horizon=plan["horizon"],
            points=plan["points"],
            keeps_trajectories=plan["keep"] == "trajectories",
            settings=Settings(**plan["settings"]),
            attributes=plan["attributes"],
        )

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return np.array(evenly(0, self.horizon, self.points) if self.keeps_trajectories else [])

    def chunk_path(self, chunk_cells: int, index: int) -> Path:
        return self.folder / f"{chunk_cells}-{index}.nc"

    def pieces(self, region: Region) -> Regions:
        """The region cut into pieces that fit in memory, in positions from its own corner."""
        values = (len(self.program.compartments) + 1) * (len(self.times) + 1) + 30
        return Regions.of(extent(region), max(WIDTH, store.PIECE_BYTES // (8 * values)))

    def cells(self, indices: NDArray[np.int64]) -> Cells:
        return Cells.of(self.program, self.design.cells(indices), len(indices))

    def solve_span(self, start: int, stop: int) -> Solution:
        """Solve whole blocks, fixed by cell index, so that no value depends on where chunks end."""
        first, last = start - start % WIDTH, min(stop + -stop % WIDTH, self.design.size)
        cells = self.cells(np.arange(first, last))
        solution = solve_cells(self.program, cells, self.times, self.horizon, self.settings)
        return solution[start - first : stop - first]

    def put_coordinates(self, dataset: netCDF4.Dataset, region: Region) -> None:
        time = {"t": (("t",), self.times, self.attributes["t"])} if self.keeps_trajectories else {}
        store.put_coordinates(dataset, self.design.coordinates(region) | time)

    def declare(self, dataset: netCDF4.Dataset, region: Region) -> dict[str, Any]:
        """Give the dataset the coordinates of a region, and empty variables over it."""
        self.put_coordinates(dataset, region)
        examples = Solution.empty(self.program, 0, len(self.times)).variables(self.program)
        return {
            name: store.declare(
                dataset,
                name,
                [*self.design.axes, *["t"] * (example.ndim - 1)],
                example.dtype,
                self.attributes[name],
            )
            for name, example in examples.items()
        }
