"""The job that writes a study's report: one page that works offline, and its tables."""

import base64
import json
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from fracsweep.files.atomic import replacing
from fracsweep.model.definition import Model
from fracsweep.model.graph import Expr, symbol
from fracsweep.model.parser import parse
from fracsweep.model.typeset import LATEX, MATHML, Notation
from fracsweep.report import tables
from fracsweep.report.findings import findings, remarks
from fracsweep.report.view import CAPTIONS, View

_PROVENANCE = ("study", "solver", "versions", "cpu", "format_version")


def write_report(plan: dict[str, Any], page: Path, table_folder: Path, *inputs: Path) -> None:
    results = [path for path in inputs if path.suffix]
    views = [View.of(record, results) for record in plan["records"]]
    sections = [_section(view, page.parent / view.sweep.model.name) for view in views]
    overview = tables.overview(views)
    table_folder.mkdir(exist_ok=True)
    for table in [overview, *(table for section in sections for table in section["tables"])]:
        table.save(table_folder)
    for model in (view.sweep.model for view in views):
        lines = [f"{left} &= {right}" for left, right in _equations(model, LATEX, "D^{{{}}} {}")]
        text = "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}\n"
        (table_folder / f"{model.name}_equations.tex").write_text(text, encoding="utf-8")
    first, across = views[0].sweep, page.parent / "figures"
    render(
        "report.html",
        page,
        title=first.entry.title or first.study,
        overview=overview,
        across=_figures(across) if across in inputs else [],
        sections=sections,
    )


def render(template: str, page: Path, **context: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fracsweep.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = tables.shown
    with replacing(page) as aside:
        aside.write_text(environment.get_template(template).render(context), encoding="utf-8")


def _section(view: View, folder: Path) -> dict[str, Any]:
    model, stored = view.sweep.model, view.results["sweep"].attrs
    derivative = '<msup><mi>D</mi><mrow>{}</mrow></msup><mspace width="0.1em"></mspace>{}'
    equations = _equations(model, MATHML, derivative)
    return {
        "model": model,
        "findings": findings(view),
        "warnings": remarks(view, "warnings"),
        "notes": remarks(view, "notes"),
        # The notation escapes every name, and a name is all of the user's text that it holds.
        "equations": [tuple(map(Markup, sides)) for sides in equations],
        "formulas": [(Markup(left), Markup(MATHML(right))) for left, right in _formulas(view)],
        "tables": list(tables.model_tables(view)),
        "figures": _figures(folder / "figures"),
        "provenance": {key: stored[key] for key in _PROVENANCE} | {"study": view.record["study"]},
    }


def _equations(model: Model, notation: Notation, derivative: str) -> list[tuple[str, str]]:
    """The left and the right side of each definition, and then of each equation."""
    written = model.written
    sides = [(notation.name(name), expr) for name, expr in written.get("definitions", {}).items()]
    for name in model.compartments:
        order = notation(written.get("orders", {}).get(name, symbol("alpha")))
        sides.append((derivative.format(order, notation.name(name)), written["equations"][name]))
    return [(left, notation(right)) for left, right in sides]


def _formulas(view: View) -> list[tuple[str, Expr]]:
    if not (stored := view.results.get("thresholds")):
        return []
    model = view.sweep.model
    states = zip(model.compartments, stored["disease_free_formula"].values, strict=True)
    texts = {MATHML.name("R0"): stored["R0_formula"].item()} | {
        f"<msup><mrow>{MATHML.name(name)}</mrow><mi>df</mi></msup>": text for name, text in states
    }
    return [
        (left, parse(text, model.parameters))
        for left, text in texts.items()
        if text not in ("", "0")
    ]


def _figures(folder: Path) -> list[dict[str, str]]:
    captions = json.loads((folder / CAPTIONS).read_text())
    return [
        {
            "caption": caption,
            "png": base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        }
        for name, caption in captions.items()
    ]
