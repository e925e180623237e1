"""Read a claims file, and run its checks."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fracsweep.analysis.claims import curves, quantities
from fracsweep.analysis.claims.case import Case
from fracsweep.analysis.claims.finding import Finding
from fracsweep.analysis.claims.schema import Check, ClaimsFile, Entry
from fracsweep.files.document import read_document
from fracsweep.files.errors import suggest
from fracsweep.files.schema import validate
from fracsweep.model.definition import Model
from fracsweep.model.loader import load_model, locate, parse_model

_KINDS: dict[str, Callable[[Case, Any], Finding]] = {
    "value": quantities.value,
    "formula": quantities.formula,
    "signs": quantities.signs,
    "persistence": quantities.persistence,
    "relaxation": curves.relaxation,
    "ordering": curves.ordering,
    "solves": curves.solves,
    "beats": curves.beats,
}


@dataclass(frozen=True)
class Claim:
    model: str
    claim: str
    printed: str
    computed: str
    agrees: bool
    rests_on: str
    """The assumed values on which the verdict depends, if any."""
    note: str
    numbers: dict[str, float]
    """The computed numbers, by their description."""


def check_claims(path: str | os.PathLike[str]) -> list[Claim]:
    """Every claim in the file, in order. One that cannot be computed raises InputError."""
    document = read_document(Path(path))
    file = validate(document, ClaimsFile)
    document.raise_problems()
    examples = {name: parse_model(text, name) for name, text in file.examples.items()}
    claims = []
    for name, entries in file.papers.items():
        for place, entry in enumerate(entries):
            try:
                model = load_model(locate(name, Path(path).parent))
                claims.append(_claim(model, entry, examples))
            except ValueError as error:
                document.report(("papers", name, place), str(error))
    document.raise_problems()
    return claims


def _claim(model: Model, entry: Entry, examples: dict[str, Model]) -> Claim:
    findings = [_finding(model, check, examples) for check in entry.checks]
    verdicts = [finding.agrees for finding in findings if finding.agrees is not None]
    if not verdicts:
        raise ValueError("has no check that gives a verdict; add a printed value or a bound")
    return Claim(
        model=model.name,
        claim=entry.claim,
        printed=entry.printed,
        computed=" ".join(f"{_sentence(model, finding.text)}." for finding in findings),
        agrees=all(verdicts),
        rests_on=entry.rests_on,
        note=entry.note,
        numbers={name: x for finding in findings for name, x in finding.numbers.items()},
    )


def _finding(model: Model, check: Check, examples: dict[str, Model]) -> Finding:
    (kind,) = check.model_fields_set
    subject = getattr(check, kind)
    if subject.example and subject.example not in examples:
        remedy = suggest(subject.example, examples)
        raise ValueError(f"{subject.example!r} is not one of the examples; {remedy}")
    model = examples.get(subject.example, model)
    return _KINDS[kind](Case(model, model.defaults).given(subject.set), subject)


def _sentence(model: Model, text: str) -> str:
    """With a capital, unless it opens with a symbol or a compartment, whose case has meaning."""
    word = text.split()[0]
    is_prose = word.replace("-", "").isalpha() and word not in model.compartments
    return text[0].upper() + text[1:] if is_prose else text
