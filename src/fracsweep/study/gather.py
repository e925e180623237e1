"""Gather a run's chunks into its result: one merged file, or a folder of parts."""

import json
import os
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from fracsweep.solver.status import Tally
from fracsweep.solver.verify import checked_cells, measure_error
from fracsweep.study import store
from fracsweep.study.chunks import checksum, signature, write_chunk
from fracsweep.study.design import Region, Regions, shifted
from fracsweep.study.parts import INDEX, Parts, part_name
from fracsweep.study.run import Run

_CHECKED_CELLS = 64


def merge(plan: dict[str, Any], output: Path) -> None:
    run = _tidy_run(plan, output.parent)
    with store.creating(output) as dataset:
        variables = run.declare(dataset, run.design.whole)

        def copy(chunk: netCDF4.Dataset, region: Region) -> bool:
            total = 0
            for piece in run.pieces(region):
                for name, variable in variables.items():
                    values = chunk[name][(*piece, ...)]
                    variable[(*shifted(piece, region), ...)] = values
                    total += checksum(values)
            _release(chunk.filepath())
            return bool(str(total % 2**64) == chunk.checksum)

        tally = _visit_chunks(run, plan["chunk_cells"], copy)
        _finish(dataset, plan, run, tally, lambda name, cell: variables[name][(*cell, ...)])


def link_parts(plan: dict[str, Any], output: Path, planned: Path) -> None:
    """Keep the chunks as they are, under an index. No values are copied."""
    run = _tidy_run(plan, planned.parent)
    regions = Regions.of(run.design.shape, plan["chunk_cells"])
    tally = _visit_chunks(run, plan["chunk_cells"], lambda chunk, region: True)
    output.mkdir()
    for index in range(len(regions)):
        source, target = run.chunk_path(plan["chunk_cells"], index), output / part_name(index)
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)
    with store.creating(
        output / INDEX, {"part_axis": regions.axis, "part_step": regions.step}
    ) as dataset:
        run.put_coordinates(dataset, run.design.whole)
        _finish(dataset, plan, run, tally, Parts(output, regions).read)


def _release(path: str) -> None:
    """Let the merged file reuse the chunk's pages of the system's cache."""
    if hasattr(os, "posix_fadvise"):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _tidy_run(plan: dict[str, Any], folder: Path) -> Run:
    """Remove what killed jobs left, and chunks of another size."""
    for path in [*folder.glob(".*.part"), *folder.glob("*-*.nc")]:
        if not path.name.startswith(f"{plan['chunk_cells']}-"):
            path.unlink()
    return Run.of(plan, folder)


def _visit_chunks(
    run: Run, chunk_cells: int, use: Callable[[netCDF4.Dataset, Region], bool]
) -> Tally:
    """Call `use` on each chunk. One that is damaged, or that `use` finds so, is solved again."""

    def visit(path: Path, region: Region) -> Tally | None:
        chunk = None
        with suppress(OSError, RuntimeError):
            chunk = netCDF4.Dataset(path)
        if chunk is None:
            return None
        with chunk:
            chunk.set_auto_maskandscale(False)
            is_sound = getattr(chunk, "chunk", None) == signature(path) and use(chunk, region)
            return Tally(**json.loads(chunk.tally)) if is_sound else None

    total = Tally()
    for index, region in enumerate(Regions.of(run.design.shape, chunk_cells)):
        path = run.chunk_path(chunk_cells, index)
        if not (tally := visit(path, region)):
            print(f"{path} is damaged, so its cells are solved again.", file=sys.stderr)
            write_chunk(run, chunk_cells, index)
            if not (tally := visit(path, region)):
                raise store.StoreError(f"{path} does not read back as written; check the disk.")
        total += tally
    return total


def _finish(
    dataset: netCDF4.Dataset,
    plan: dict[str, Any],
    run: Run,
    tally: Tally,
    read: Callable[[str, tuple[int, ...]], Any],
) -> None:
    indices = checked_cells(run.program, run.design.size, len(run.times), _CHECKED_CELLS)
    places = [tuple(map(int, np.unravel_index(index, run.design.shape))) for index in indices]
    errors, doubts = measure_error(
        run.program,
        run.cells(indices),
        run.times,
        run.horizon,
        run.settings,
        lambda name: np.array([read(name, place) for place in places]),
    )
    findings = {
        "cells": tally.cells,
        "failed_cells": tally.failed.total(),
        "negative_cells": tally.negative.total(),
        "warnings": "\n".join(plan["cautions"] + tally.warnings() + doubts),
        "solver": json.dumps(run.settings.in_use()),
    }
    dataset.setncatts(plan["record"] | findings | errors | store.versions())
    store.announce(plan["name"], findings)
