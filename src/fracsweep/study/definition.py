"""A checked study, resolved for each of its models."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracsweep.analysis.sensitivity.factors import Factor, Sampling
from fracsweep.model.definition import Model
from fracsweep.solver.settings import Settings
from fracsweep.study.design import Design
from fracsweep.study.schema import StudyEntry
from fracsweep.study.spacing import evenly

TABLE_NAME = "cells.csv"


@dataclass(frozen=True)
class Sweep:
    """One model in one study."""

    study: str
    entry: StudyEntry
    model: Model
    horizon: float
    points: int
    design: Design
    multiples: dict[str, list[float]]
    """For each axis written with `times`."""
    factors: dict[str, list[Factor]]
    """For each kind of sensitivity analysis that is asked for."""
    settings: Settings
    cautions: list[str]
    table_text: str

    @property
    def times(self) -> NDArray[np.float64]:
        return np.array(evenly(0, self.horizon, self.points))

    def sampling(self, kind: str) -> Sampling:
        sampling: Sampling = getattr(self.entry, kind)
        return sampling

    def record(self, *keys: str) -> dict[str, str]:
        """What repeats a result that depends on these keys of the study, and on the fixed values.

        `study` is a study file with every default written out, and `model_text` and `cells_text`
        are the files that it names.
        """
        fixed = self.design.fixed
        resolved: dict[str, Any] = self.entry.model_dump(by_alias=True, exclude_none=True) | {
            "models": [f"{self.model.name}.yaml"],
            "time": {"end": self.horizon, "points": self.points},
            "set": {name: fixed[name] for name in self.model.defaults},
            "initial": {name: fixed[name] for name in self.model.compartments if name in fixed},
            "cells": TABLE_NAME * bool(self.table_text),
            "solver": self.settings.in_use(),
        }
        for kind, factors in self.factors.items():
            resolved[kind]["factors"] = {factor.label: factor.as_written() for factor in factors}
        kept = {
            key: resolved[key] for key in ("models", "set", "initial", *keys) if key in resolved
        }
        return {
            "study": json.dumps({"studies": {self.study: kept}}, ensure_ascii=False),
            "model": self.model.name,
            "model_text": self.model.text,
            **({"cells_text": self.table_text} if kept.get("cells") else {}),
        }


@dataclass(frozen=True)
class Study:
    name: str
    entry: StudyEntry
    sweeps: dict[str, Sweep]
    """By the model's name."""


@dataclass(frozen=True)
class Studies:
    """All that a study file asks for."""

    studies: dict[str, Study]
    claims: Path | None
