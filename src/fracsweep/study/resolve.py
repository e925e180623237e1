"""Resolve a study's entry against one model, and report every value that the model cannot take."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fracsweep.analysis.sensitivity.factors import SAMPLINGS, Factor, check_factors, factor_entries
from fracsweep.files import limits
from fracsweep.files.document import Document
from fracsweep.files.errors import shorten, suggest
from fracsweep.files.table import Table
from fracsweep.model.definition import Model, find
from fracsweep.solver.program import Program
from fracsweep.solver.run import check_method
from fracsweep.solver.settings import OPTIONS, SettingError, Settings
from fracsweep.solver.variables import labelled, variable_attributes
from fracsweep.study import spacing
from fracsweep.study.definition import Sweep
from fracsweep.study.design import Column, Design, Regions
from fracsweep.study.schema import StudyEntry, Values

_POINTS = 101
_TAKEN = (
    *("scenario", "cell", "label", "model", "compartment", "horizon", "time_unit", "R0"),
    *("critical_vaccination", "disease_free", "endemic"),
)
"""The names of dimensions and variables in results, which an axis cannot have too."""


def variable(model: Model, name: str) -> str:
    """In a scenario or a table, a compartment's own name also stands for its initial value."""
    return find(name, model.compartments) or model.variable(name)


class Resolver:
    def __init__(
        self, document: Document, study: str, entry: StudyEntry, model: Model, table: Table | None
    ) -> None:
        self.document, self.study, self.entry = document, study, entry
        self.model, self.table = model, table
        self.attributes = variable_attributes(model)
        self.varied: dict[str, str] = {}
        self.multiples: dict[str, list[float]] = {}

    @contextmanager
    def at(self, *key: str) -> Iterator[None]:
        """Report a ValueError as a mistake at this key of the study, and go on."""
        try:
            yield
        except ValueError as error:
            more = (error.key,) if isinstance(error, SettingError) else ()
            self.document.report(("studies", self.study, *key, *more), str(error))

    def sweep(self, *, needs_time: bool = True) -> Sweep:
        entry, model = self.entry, self.model
        horizon = entry.time.end or model.horizon
        points = entry.time.points or model.points or _POINTS
        with self.at("time", "end"):
            if horizon is None and needs_time:
                raise ValueError(
                    f"is required, as {model.name} has no horizon; add time: {{end: 100}}"
                )
        with self.at("time", "points"):
            if points * len(model.compartments) > limits.CELL_VALUES:
                raise ValueError(
                    f"gives each cell over {limits.CELL_VALUES:,} values; save fewer times"
                )
        fixed = self.fixed()
        design = Design(fixed, self.grid() | self.table_axis() | self.scenarios(fixed))
        factors = {kind: self.factors(kind) for kind in SAMPLINGS if getattr(entry, kind)}
        settings, cautions = Settings(), []
        lowest_order = self.lowest_order(design, factors)
        with self.at("solver"):
            settings = Settings.of(**entry.solver.model_dump())
            cautions = check_method(Program.of(model), settings, horizon or 1, lowest_order)
        self.check_names(design, factors)
        self.check_comparison()
        self.check_figures(design)
        return Sweep(
            study=self.study,
            entry=entry,
            model=model,
            horizon=horizon or 1.0,
            points=points,
            design=design,
            multiples=self.multiples,
            factors=factors,
            settings=settings,
            cautions=cautions,
            table_text=self.table.text if self.table else "",
        )

    def fixed(self) -> dict[str, float]:
        given: dict[str, float] = {}
        for section, resolve in (("set", self.model.setting), ("initial", self.model.compartment)):
            for label, value in getattr(self.entry, section).items():
                with self.at(section, label):
                    self.give(given, resolve(label), value)
        return self.model.defaults | given

    def give(self, given: dict[str, float], name: str, value: float) -> None:
        if name in given:
            raise ValueError(f"sets {name} a second time; keep one")
        self.model.check_values(name, value)
        given[name] = value

    def column(self, label: str, name: str, values: Any, where: str) -> Column:
        self.model.check_values(name, [value for value in values if not math.isnan(value)])
        if name in self.varied:
            raise ValueError(f"varies {name}, which {self.varied[name]} varies too; keep one")
        self.varied[name] = where
        attributes = self.attributes[name]
        if name in self.model.compartments:
            label = f"initial_{name}"
            attributes = attributes | {"long_name": f"initial {attributes['long_name']}"}
        if label in _TAKEN:
            raise ValueError(
                f"{label} is the name of a result; rename the parameter, or use a role"
            )
        return Column(label, name, np.array(values, float), attributes)

    def grid(self) -> dict[str, list[Column]]:
        axes = {}
        for label, axis in self.entry.grid.items():
            with self.at("grid", label):
                name, values = self.model.variable(label), _listed(axis.times or axis)
                if axis.times:
                    pairs = sorted(zip(self.model.multiples(name, values), values, strict=True))
                    values, self.multiples[label] = map(list, zip(*pairs, strict=True))
                column = self.column(label, name, values, f"the axis {label}")
                axes[column.label] = [column]
        return axes

    def table_axis(self) -> dict[str, list[Column]]:
        if not self.table:
            return {}
        rows = len(next(iter(self.table.columns.values())))
        columns = [
            Column(
                "cell", "", np.arange(rows, dtype=np.int32), labelled("row of the table, from 0")
            )
        ]
        if self.table.labels:
            columns.append(Column("label", "", np.array(self.table.labels), labelled("label")))
        for label, values in self.table.columns.items():
            with self.at("cells"):
                try:
                    columns.append(
                        self.column(label, variable(self.model, label), values, "the table")
                    )
                except ValueError as error:
                    raise ValueError(f"in {self.table.source}, column {label}: {error}") from None
        return {"cell": columns}

    def scenarios(self, fixed: dict[str, float]) -> dict[str, list[Column]]:
        if not self.entry.scenarios:
            return {}
        settings: list[dict[str, float]] = [{} for _ in self.entry.scenarios]
        for given, (scenario, written) in zip(settings, self.entry.scenarios.items(), strict=True):
            for label, value in written.items():
                with self.at("scenarios", scenario, label):
                    self.give(given, variable(self.model, label), value)
        columns = [
            Column("scenario", "", np.array(list(self.entry.scenarios)), labelled("scenario"))
        ]
        for name in dict.fromkeys(name for given in settings for name in given):
            values = [given.get(name, fixed.get(name, math.nan)) for given in settings]
            with self.at("scenarios"):
                label = f"{name}_value" if name in _TAKEN else name
                columns.append(self.column(label, name, values, "a scenario"))
        return {"scenario": columns}

    def factors(self, kind: str) -> list[Factor]:
        sampling, factors = getattr(self.entry, kind), []
        for label, entry in factor_entries(self.model, sampling).items():
            with self.at(kind, "factors", label):
                factors.append(Factor.of(self.model, label, entry))
        with self.at(kind):
            check_factors(sampling, factors)
        return factors

    def lowest_order(self, design: Design, factors: dict[str, list[Factor]]) -> float:
        """Check every order of every cell, and at the corners of each sample's ranges."""
        with self.at("grid"):
            if design.size > limits.CELLS:
                raise ValueError(
                    f"has {design.size:,} cells, past the limit of {limits.CELLS:,}; use fewer"
                )
        used = set().union(*(order.symbols for order in self.model.orders.values()))
        designs = [
            Design(
                design.fixed, {k: v for k, v in design.axes.items() if used & {c.sets for c in v}}
            )
        ]
        for listed in factors.values():
            ends = [Column(f.label, f.name, np.array([f.low, f.high]), {}) for f in listed]
            designs.append(Design(design.fixed, {c.label: [c] for c in ends if c.sets in used}))
        lowest = 1.0
        with self.at():
            for each in designs if design.size <= limits.CELLS else ():
                for region in Regions.of(each.shape, 2**20):
                    lowest = min(lowest, self.model.check_orders(each.mesh(region)))
        return lowest

    def check_names(self, design: Design, factors: dict[str, list[Factor]]) -> None:
        """In a result, a compartment shares its names with the coordinates."""
        labels = [*design.coordinates(design.whole), *["cell"] * bool(factors)]
        for name in self.model.compartments.keys() & {*labels}:
            message = f"has an axis named {name}, as is a compartment of {self.model.name}"
            self.document.report(("studies", self.study), f"{message}; rename the compartment")

    def check_comparison(self) -> None:
        if not (compare := self.entry.compare):
            return
        for method in compare.methods or ():
            with self.at("compare", "methods"):
                _choose(method, list(OPTIONS)[1:], "one of the papers' methods")
        for key, method, option in (("steps", "euler", "step"), ("terms", "dtm", "terms")):
            for value in getattr(compare, key) or ():
                with self.at("compare", key):
                    Settings.of(method, **{option: value})

    def check_figures(self, design: Design) -> None:
        figures, model = self.entry.figures, self.model
        with self.at("figures", "compartments"):
            for name in figures.compartments:
                _choose(name, model.series, f"a compartment of {model.name}")
        for key, names in (
            ("lines", [figures.lines]),
            ("rows", [figures.rows]),
            ("at", figures.at),
        ):
            with self.at("figures", key):
                for name in filter(None, names):
                    _choose(name, list(design.axes), "an axis of this study")


def _choose(name: str, valid: list[str], what: str) -> None:
    if name not in valid:
        raise ValueError(f"{shorten(name)} is not {what}; {suggest(name, valid)}")


def _listed(axis: Values) -> list[float]:
    if axis.start is None or axis.to is None or axis.points is None:
        return spacing.distinct(axis.values or [])
    space = spacing.geometrically if axis.log else spacing.evenly
    return spacing.distinct(space(axis.start, axis.to, axis.points))
