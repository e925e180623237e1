"""A study's outcomes across its models, as NetCDF and as CSV, written piece by piece."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from fracsweep.files.atomic import replacing
from fracsweep.files.escape import csv_text
from fracsweep.solver.solution import MEASURES
from fracsweep.solver.variables import file_attributes, labelled, variable_attributes
from fracsweep.study import store
from fracsweep.study.backend import open_results
from fracsweep.study.definition import Sweep
from fracsweep.study.design import Region, Regions, extent
from fracsweep.study.loader import restore

_THRESHOLDS = ("R0", "critical_vaccination")
_VARIABLES = (*MEASURES, "status", *_THRESHOLDS)
_ROWS = 2**16
_NUMBERS = TypeAdapter(list[Any])


def summarise(plan: dict[str, Any], netcdf: Path, table: Path, *results: Path) -> None:
    sweeps = [restore(record) for record in plan["records"]]
    first = sweeps[0]
    provenance = {"records": json.dumps(plan["records"], ensure_ascii=False), **store.versions()}
    with (
        store.creating(netcdf, file_attributes(first.study) | provenance) as dataset,
        replacing(table) as aside,
        aside.open("w", encoding="utf-8", newline="") as text,
    ):
        store.put_coordinates(dataset, _coordinates(sweeps))
        for name in _VARIABLES:
            dtype = np.int8 if name == "status" else float
            store.declare(
                dataset, name, ["model", *first.design.axes], dtype, _attributes(sweeps, name)
            )
        text.write(",".join(map(csv_text, ["model", *_labels(first), *_VARIABLES])) + "\n")
        for index, sweep in enumerate(sweeps):
            for region, values in _pieces(sweep, results):
                for name, array in values.items():
                    dataset[name][(index, *region)] = array
                text.write(_rows(sweep, region, values))


def _pieces(sweep: Sweep, paths: Iterable[Path]) -> Iterator[tuple[Region, dict[str, Any]]]:
    results = open_results(paths, sweep.model.name)
    homes = {
        name: results.get("thresholds" if name in _THRESHOLDS else "sweep") for name in _VARIABLES
    }
    stored = {name: home[name].variable for name, home in homes.items() if home and name in home}
    for region in Regions.of(sweep.design.shape, _ROWS):
        absent = np.full(extent(region), np.nan)
        yield region, {n: stored[n][region].values if n in stored else absent for n in _VARIABLES}


def _labels(sweep: Sweep) -> dict[str, tuple[int, Any]]:
    """The axis and the values of each column that tells the cells apart."""
    return {
        column.label: (axis, column.values)
        for axis, (name, columns) in enumerate(sweep.design.axes.items())
        for column in (columns[:1] if name == "scenario" else columns)
    }


def _coordinates(sweeps: list[Sweep]) -> dict[str, Any]:
    """An axis of multiples differs between models, so it holds the multiples, beside the values."""
    axes = list(sweeps[0].design.axes)
    coordinates: dict[str, Any] = {
        "model": ("model", [sweep.model.name for sweep in sweeps], labelled("model")),
        "horizon": ("model", [sweep.horizon for sweep in sweeps], labelled("horizon")),
        "time_unit": ("model", [sweep.model.time_unit for sweep in sweeps], labelled("time unit")),
    }
    for label, (axis, values) in _labels(sweeps[0]).items():
        coordinates[label] = (axes[axis], values, labelled(label))
        if multiples := sweeps[0].multiples.get(label):
            real = [_labels(sweep)[label][1] for sweep in sweeps]
            coordinates[label] = (label, multiples, labelled(f"{label}, times each model's own"))
            coordinates[f"{label}_value"] = (("model", label), real, labelled(label))
    return coordinates


def _attributes(sweeps: list[Sweep], name: str) -> dict[str, Any]:
    """What the models' descriptions of a variable have in common."""
    if name in _THRESHOLDS:
        return labelled(name.replace("_", " "))
    first, *others = (variable_attributes(sweep.model)[name] for sweep in sweeps)
    return {k: v for k, v in first.items() if all(np.array_equal(v, o.get(k, "")) for o in others)}


def _rows(sweep: Sweep, region: Region, values: dict[str, Any]) -> str:
    shape = extent(region)
    columns = [[csv_text(sweep.model.name)] * math.prod(shape)]
    for axis, labels in _labels(sweep).values():
        along = np.array(_fields(labels[region[axis]]), object)
        along = along.reshape([-1 if k == axis else 1 for k in range(len(shape))])
        columns.append(np.broadcast_to(along, shape).ravel().tolist())
    columns += [_fields(array) for array in values.values()]
    return "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _fields(values: NDArray[Any]) -> list[str]:
    """Every digit of each number. pydantic formats floats ten times as fast as `repr` does."""
    if values.dtype.kind == "U":
        return list(map(csv_text, values.tolist()))
    return (
        _NUMBERS.dump_json(values.ravel().tolist())[1:-1].replace(b"null", b"").decode().split(",")
    )
