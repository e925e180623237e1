"""Solve a chunk of cells into a file of its own."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracsweep.solver.program import Program
from fracsweep.solver.run import compile_method
from fracsweep.solver.settings import Settings
from fracsweep.solver.status import Tally
from fracsweep.solver.variables import file_attributes
from fracsweep.study import store
from fracsweep.study.design import Regions, extent, first_index, shifted
from fracsweep.study.run import Run


def compile_model(plan: dict[str, Any], output: Path) -> None:
    """Fill the cache once, before the jobs that would each fill it."""
    program = Program(**plan["program"])
    for settings in (Settings(), Settings(**plan["settings"])):
        compile_method(program, settings)
    output.touch()


def solve_chunk(plan: dict[str, Any], output: Path) -> None:
    chunk_cells, index = map(int, output.stem.split("-"))
    write_chunk(Run.of(plan, output.parent), chunk_cells, index)


def write_chunk(run: Run, chunk_cells: int, index: int) -> None:
    region = Regions.of(run.design.shape, chunk_cells)[index]
    path = run.chunk_path(chunk_cells, index)
    tally, total = Tally(), 0
    with store.creating(path, file_attributes("Part of a sweep")) as dataset:
        variables = run.declare(dataset, region)
        for piece in run.pieces(region):
            start = first_index(shifted(piece, region), run.design.shape)
            solution = run.solve_span(start, start + math.prod(extent(piece)))
            tally += solution.tally(run.program)
            for name, values in solution.variables(run.program).items():
                variables[name][(*piece, ...)] = values.reshape(extent(piece) + values.shape[1:])
                total += checksum(values)
        dataset.setncatts(
            {
                "chunk": signature(path),
                "checksum": str(total % 2**64),
                "tally": json.dumps(vars(tally)),
            }
        )


def signature(path: Path) -> str:
    """Which chunk of which run belongs at this path."""
    return f"{path.parent.name}/{path.stem}"


def checksum(values: NDArray[Any]) -> int:
    """A sum of the bits, which shows damage and does not depend on how the array is cut."""
    return int(np.asarray(values).view(f"u{values.itemsize}").sum(dtype=np.uint64))
