"""`fracsweep check`: what a model or a study means, as lines of text."""

import math
from collections.abc import Iterator
from pathlib import Path

from fracsweep.analysis.equilibrium.formulas import formulas
from fracsweep.analysis.equilibrium.slips import likely_slips
from fracsweep.analysis.equilibrium.thresholds import thresholds
from fracsweep.files.document import Document, parse_document, read_document
from fracsweep.model.definition import Model
from fracsweep.model.graph import node, symbol
from fracsweep.model.loader import built_in_models, load_model
from fracsweep.model.schema import ModelFile
from fracsweep.model.typeset import TEXT
from fracsweep.study import sizes
from fracsweep.study.definition import Studies
from fracsweep.study.loader import resolve_studies


def check_file(file: str) -> list[str]:
    path = built_in_models().get(file, Path(file))
    document = read_document(path)
    keys = set(document.data) if isinstance(document.data, dict) else set()
    if "studies" not in keys and "models" not in keys and keys & ModelFile.model_fields.keys():
        return list(_model(load_model(path), document))
    return list(_studies(resolve_studies(document, path.parent)))


def _model(model: Model, document: Document) -> Iterator[str]:
    yield f"{model.title}\n\nEquations as read"
    for name, expr in model.written.get("definitions", {}).items():
        yield f"  {name} = {TEXT(expr)}"
    written = model.written["equations"]
    for name in model.compartments:
        order = model.written.get("orders", {}).get(name, symbol("alpha"))
        yield f"  {TEXT(node('pow', symbol('D'), order))} {name} = {TEXT(written[name])}"
    derived, found = formulas(model), thresholds(model, model.defaults)
    if derived.total_rate:
        yield f"\nRate of change of the total\n  {derived.total_rate.text}"

    values = {name: array.tolist() for name, array in found.arrays.items()}
    if not math.isnan(values["R0"]):
        yield f"\nR0 = {values['R0']:.6g}" + (f"\n   = {derived.R0.text}" if derived.R0 else "")
    if not math.isnan(critical := values["critical_vaccination"]):
        yield f"R0 is 1 at {model.roles['vaccination']} = {critical:.6g}"
    for state, title in (
        ("disease_free", "Disease-free state"),
        ("endemic", "Endemic equilibrium"),
    ):
        if math.isnan(values[state][0]):
            yield from [f"\n{title}: none"] * (values["endemic_count"] == 0 and state == "endemic")
            continue
        yield f"\n{title}{_stability(values[f'{state}_critical_order'])}"
        for name, value in zip(model.compartments, values[state], strict=True):
            formula = derived.disease_free.get(name) if state == "disease_free" else None
            shown = f"{value:.6g}"
            yield f"  {name} = {shown}" + (
                f" = {formula.text}" if formula and formula.text != shown else ""
            )
    yield from (f"\nNote: {note}" for note in dict.fromkeys(found.notes + derived.notes))
    yield from _slips(model, document)


def _stability(critical_order: float) -> str:
    if math.isnan(critical_order):
        return ""
    if 0 < critical_order <= 1:
        return f", stable below order {critical_order:.6g}"
    return f", {'stable' if critical_order else 'unstable'} at every order"


def _slips(model: Model, document: Document) -> Iterator[str]:
    for key, message in likely_slips(model):
        document.report(key, message)
    yield from (f"\nWarning: {problem}" for problem in document.problems)


def _studies(studies: Studies) -> Iterator[str]:
    sweeps = [sweep for study in studies.studies.values() for sweep in study.sweeps.values()]
    for sweep in sweeps:
        yield sizes.describe(sweep)
        for axis, (column, *others) in sweep.design.axes.items():
            span = f" from {column.values[0]:.6g} to {column.values[-1]:.6g}" if column.sets else ""
            sets = ", ".join(other.label for other in others if other.sets)
            yield f"  {axis}: {len(column.values):,} values{span}" + f", setting {sets}" * bool(
                sets
            )
        yield from (f"  Warning: {caution}" for caution in sweep.cautions)
    needed = sum(sizes.kept_bytes(sweep) + sizes.passing_bytes(sweep) for sweep in sweeps)
    yield f"Disk needed: {sizes.readable(needed)}"
    for model in {sweep.model.name: sweep.model for sweep in sweeps}.values():
        yield from _slips(model, parse_document(model.text, model.name))
