"""The report's tables, each of which is also saved as CSV and as LaTeX."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fracsweep.files.escape import csv_text, latex_text
from fracsweep.model.definition import OUTCOMES
from fracsweep.model.typeset import TEXT
from fracsweep.report.view import View

Cell = str | float


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def is_numeric(self, column: int) -> bool:
        return not any(isinstance(row[column], str) for row in self.rows)

    def save(self, folder: Path) -> None:
        def field(cell: Cell) -> str:
            return (
                csv_text(cell) if isinstance(cell, str) else "" if math.isnan(cell) else str(cell)
            )

        lines = [",".join(map(field, row)) for row in (self.header, *self.rows)]
        (folder / f"{self.name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        (folder / f"{self.name}.tex").write_text(self._latex(), encoding="utf-8")

    def _latex(self) -> str:
        def line(row: Sequence[Cell]) -> str:
            return " & ".join(latex_text(shown(cell)) for cell in row) + r" \\"

        columns = range(len(self.header))
        wide = [max(len(shown(row[k])) for row in (self.header, *self.rows)) > 40 for k in columns]
        paragraph = rf"p{{{0.55 / max(sum(wide), 1):.2f}\linewidth}}"
        kinds = "".join(
            paragraph if wide[k] else "r" if self.is_numeric(k) else "l" for k in columns
        )
        body = [line(self.header), r"\hline", *map(line, self.rows), r"\hline"]
        return "\n".join([rf"\begin{{tabular}}{{{kinds}}}", r"\hline", *body, r"\end{tabular}", ""])


def shown(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int):
        return f"{cell:,}"
    return "–" if math.isnan(cell) else f"{cell:.6g}".replace("-", "−")


def at_fixed_values(view: View) -> dict[str, Any]:
    stored = view.results.get("thresholds")
    return dict(json.loads(stored.attrs["at_fixed_values"])) if stored else {}


def overview(views: list[View]) -> Table:
    rows = []
    for view in views:
        fixed, sweep = at_fixed_values(view), view.results["sweep"].attrs
        rows.append(
            [
                view.sweep.model.name,
                fixed.get("R0", math.nan),
                fixed.get("critical_vaccination", math.nan),
                *(int(sweep[key]) for key in ("cells", "failed_cells", "negative_cells")),
                float(f"{sweep['measured_error']:.1e}"),
            ]
        )
    header = [
        "model",
        "R0",
        "critical vaccination",
        "cells",
        "failed",
        "negative",
        "measured error",
    ]
    return Table(
        "overview", "R0 and the critical vaccination are at the fixed values.", header, rows
    )


def model_tables(view: View) -> Iterator[Table]:
    yield _parameters(view)
    yield _compartments(view)
    name, results = view.sweep.model.name, view.results
    if found := results.get("elasticity"):
        outputs = [n for n in ("R0", *OUTCOMES) if n in found]
        # Differences are good to about 1e-8, so later digits are noise.
        columns = [
            found["parameter"].values.tolist(),
            *((found[n].values.round(8) + 0.0).tolist() for n in outputs),
        ]
        caption = "Elasticities at the fixed values"
        yield Table(
            f"{name}_elasticity", caption, ["parameter", *outputs], list(zip(*columns, strict=True))
        )
    for stage, caption, variables in (
        (
            "sobol",
            "Sobol indices, and half their 95% intervals",
            ["S1", "S1_conf", "ST", "ST_conf"],
        ),
        ("morris", "Morris screening", ["mu", "mu_star", "mu_star_conf", "sigma"]),
        ("prcc", "Partial rank correlation", ["prcc", "prcc_low", "prcc_high", "p_value"]),
    ):
        if found := results.get(stage):
            values = np.stack([found[variable].values for variable in variables], axis=-1)
            rows = [
                [str(output), str(factor), *values[i, j].tolist()]
                for i, output in enumerate(found["output"].values)
                for j, factor in enumerate(found["factor"].values)
            ]
            yield Table(f"{name}_{stage}", caption, ["output", "factor", *variables], rows)


def _described(entry: Any, overridden: bool) -> str:
    return str(entry.description + " (assumed)" * (entry.assumed and not overridden)).strip()


def _varied(view: View, name: str) -> str:
    for columns in view.sweep.design.axes.values():
        for column in columns:
            if column.sets == name:
                low, high = np.nanmin(column.values), np.nanmax(column.values)
                return f"{low:.4g} to {high:.4g}" if low < high else f"at {low:.4g}"
    return ""


def _parameters(view: View) -> Table:
    model, fixed = view.sweep.model, view.sweep.design.fixed
    rows: list[list[Cell]] = [
        ["alpha", fixed["alpha"], _varied(view, "alpha"), "", "order of the derivative"]
    ]
    for name, entry in model.parameters.items():
        described = _described(entry, fixed[name] != entry.value)
        rows.append([name, fixed[name], _varied(view, name), entry.unit, described])
    header = ["parameter", "fixed value", "in the sweep", "unit", "description"]
    return Table(f"{model.name}_parameters", "Parameters", header, rows)


def _compartments(view: View) -> Table:
    model, fixed, states = view.sweep.model, view.sweep.design.fixed, at_fixed_values(view)
    absent = [math.nan] * len(model.compartments)
    rows: list[list[Cell]] = [
        [
            name,
            fixed.get(
                name, entry.initial.value if entry.initial.op == "number" else TEXT(entry.initial)
            ),
            *(states.get(state, absent)[k] for state in ("disease_free", "endemic")),
            entry.unit,
            _described(entry, name in fixed),
        ]
        for k, (name, entry) in enumerate(model.compartments.items())
    ]
    header = ["compartment", "initial", "disease-free", "endemic", "unit", "description"]
    return Table(
        f"{model.name}_compartments",
        "Compartments, and equilibria at the fixed values",
        header,
        rows,
    )
