"""A plan is the slice of a study that one stage uses. Its digest names the stage's working folder.

So an edit reruns just the stages whose plans it changes, and no job can mix up two versions.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fracsweep.files import limits
from fracsweep.files.text import read_text
from fracsweep.solver.native.machine import source_digest
from fracsweep.solver.program import Program
from fracsweep.solver.variables import model_attributes, variable_attributes
from fracsweep.study import sizes
from fracsweep.study.definition import Studies, Study, Sweep
from fracsweep.study.design import Design

WHOLE = ".all"
"""In place of the model for a stage that spans a study, and of both if it spans a file."""

_AXES = ("grid", "scenarios", "cells")
_SOLVING = ("time", "solver", "keep")

# The source files that decide each kind of result. An edit to one reruns those stages.
_SOLVER = ("solver/**/*.py", "model/graph.py", "model/derivatives.py")
_SAMPLER = (*_SOLVER, "analysis/sensitivity/factors.py", "analysis/sensitivity/sampling.py")
_ANALYSIS = (*_SOLVER, "analysis/**/*.py", "study/analyses.py")
_REPORT = ("report/**/*.py", "report/templates/*")


@dataclass(frozen=True)
class Plan:
    study: str
    model: str
    stage: str
    sources: tuple[str, ...]
    content: dict[str, Any]
    incidental: dict[str, Any] = field(default_factory=dict)
    """What the job is also told, but which changes no value."""

    @cached_property
    def digest(self) -> str:
        key = [self.study, self.model, self.stage, source_digest(*self.sources), self.content]
        return hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]

    def text(self) -> str:
        name = f"{self.study}/{self.model}/{self.stage}"
        return json.dumps(
            {"name": name} | self.content | self.incidental, default=np.ndarray.tolist
        )


def plans(studies: Studies) -> Iterator[Plan]:
    for study in studies.studies.values():
        for sweep in study.sweeps.values():
            yield from _model_plans(sweep)
        yield from _study_plans(study)
    if studies.claims:
        content = {"path": str(studies.claims), "text": _digest_of(studies.claims)}
        yield Plan(WHOLE, WHOLE, "claims", (*_ANALYSIS, *_REPORT, "model/builtin/*"), content)


def analyses(sweep: Sweep) -> dict[str, tuple[str, ...]]:
    """Each analysis that is asked for, and the keys of the study that it depends on."""
    entry = sweep.entry
    asked: dict[str, Any] = {
        "thresholds": entry.thresholds and _AXES,
        "elasticity": entry.elasticity and ("time",),
        "methods": entry.compare and ("time", "compare"),
    }
    sampled: dict[str, tuple[str, ...]] = {kind: (*_SOLVING, kind) for kind in sweep.factors}
    return {stage: keys for stage, keys in asked.items() if keys} | sampled


def _model_plans(sweep: Sweep) -> Iterator[Plan]:
    place = sweep.study, sweep.model.name
    yield _run_plan(sweep, None)
    for kind in sweep.factors:
        yield _run_plan(sweep, kind)
    for stage, keys in analyses(sweep).items():
        yield Plan(*place, stage, _ANALYSIS, {"record": sweep.record(*keys)})
    drawn = {"record": sweep.record(*_AXES, *_SOLVING, "figures"), "of": list(analyses(sweep))}
    yield Plan(*place, "figures", _REPORT, drawn)


def _run_plan(sweep: Sweep, kind: str | None) -> Plan:
    """Of the grid, or of one kind of sample. Rewording the model file changes neither."""
    stage = f"{kind}_samples" if kind else "sweep"
    attributes = variable_attributes(sweep.model)
    design = Design(sweep.design.fixed, {}) if kind else sweep.design
    factors = sweep.factors[kind] if kind else []
    record = sweep.record(*_SOLVING, *([kind] if kind else _AXES))
    content = {
        "program": asdict(Program.of(sweep.model)),
        "cells": [
            design.fixed,
            *([c.label, c.sets, c.values.tolist()] for a in design.axes.values() for c in a),
        ],
        "sample": [record["study"], [factor.name for factor in factors]] if kind else None,
        "horizon": sweep.horizon,
        "points": sweep.points,
        "keep": sweep.entry.keep,
        "settings": asdict(sweep.settings),
        "units": {name: entry.get("unit_label") for name, entry in attributes.items()},
    }
    incidental = {
        "cells": None,
        "design": design.as_json(),
        "factors": [[f.label, f.name, attributes[f.name]] for f in factors],
        "attributes": attributes,
        "chunk_cells": sizes.chunk_cells(sweep, stage),
        "cautions": sweep.cautions,
        "record": model_attributes(sweep.model) | record,
    }
    sources = _SAMPLER if kind else _SOLVER
    return Plan(sweep.study, sweep.model.name, stage, sources, content, incidental)


def _study_plans(study: Study) -> Iterator[Plan]:
    def records(*keys: str) -> dict[str, Any]:
        return {
            "records": [sweep.record(*_AXES, *_SOLVING, *keys) for sweep in study.sweeps.values()]
        }

    if study.entry.summary:
        yield Plan(study.name, WHOLE, "summary", ("study/summary.py",), records("thresholds"))
    if len(study.sweeps) > 1:
        yield Plan(study.name, WHOLE, "figures", _REPORT, records("figures", "thresholds"))
    every_analysis = ("thresholds", "elasticity", "sobol", "morris", "prcc", "compare")
    yield Plan(study.name, WHOLE, "report", _REPORT, records("title", "figures", *every_analysis))


def _digest_of(path: Path) -> str:
    return hashlib.sha256(read_text(path, limits.FILE_BYTES).encode()).hexdigest()
