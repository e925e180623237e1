"""From a study file to its studies, with every mistake in it and its models reported together."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from fracsweep.files import limits
from fracsweep.files.document import Document
from fracsweep.files.errors import InputError, Key
from fracsweep.files.schema import validate
from fracsweep.files.table import Table, parse_table
from fracsweep.files.text import read_text
from fracsweep.model.definition import Model
from fracsweep.model.loader import load_model, locate, parse_model
from fracsweep.study.definition import TABLE_NAME, Studies, Study, Sweep
from fracsweep.study.resolve import Resolver
from fracsweep.study.schema import StudyEntry, StudyFile
from fracsweep.study.sizes import chunk_count

_FOLDER = re.compile(rf"\w(?:[\w .,+()-]{{0,{limits.NAME_LENGTH - 2}}}[\w+)-])?")
_STUDY_FOLDERS = ("figures", "tables")


def resolve_studies(document: Document, folder: Path) -> Studies:
    """Paths in the document start from `folder`."""
    if isinstance(document.data, dict) and "studies" not in document.data:
        if "equations" in document.data:
            document.report((), "is a model file; name it under `models` in a study file")
        elif "models" in document.data:
            document.report((), "has no `studies`; indent its keys under `studies:` and a name")
        document.raise_problems()
    file = validate(document, StudyFile)
    studies: dict[str, Study] = {}
    for name, entry in file.studies.items():
        with _at(document, ("studies", name)):
            _check_folder(name, studies)
        studies[name] = _study(document, folder, name, entry)
    claims = folder / file.claims if file.claims else None
    if claims and not claims.is_file():
        document.report(("claims",), f"there is no file {str(claims)!r}; check the path")
    document.raise_problems()
    return Studies(studies, claims)


def restore(record: Mapping[str, str]) -> Sweep:
    """The sweep that `Sweep.record` describes."""
    document = Document("the recorded study", json.loads(record["study"]))
    ((name, entry),) = validate(document, StudyFile).studies.items()
    model = parse_model(record["model_text"], record["model"])
    table = _table(record["cells_text"], TABLE_NAME, model) if entry.cells else None
    sweep = Resolver(document, name, entry, model, table).sweep(needs_time=False)
    document.raise_problems()
    return sweep


@contextmanager
def _at(document: Document, key: Key) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        document.problems += error.problems
    except ValueError as error:
        document.report(key, str(error))


def _study(document: Document, folder: Path, name: str, entry: StudyEntry) -> Study:
    key = ("studies", name)
    models: dict[str, Model] = {}
    for index, written in enumerate(entry.models):
        with _at(document, (*key, "models", index)):
            model = load_model(locate(written, folder))
            _check_folder(model.name, [*models, *_STUDY_FOLDERS])
            models[model.name] = model
    table = None
    if entry.cells and models:
        with _at(document, (*key, "cells")):
            path = folder / entry.cells.replace("\\", "/")
            table = _table(
                read_text(path, limits.TABLE_BYTES), str(path), next(iter(models.values()))
            )
    sweeps = {m.name: Resolver(document, name, entry, m, table).sweep() for m in models.values()}
    for sweep in sweeps.values():
        if sweep.design.size <= limits.CELLS and (chunks := chunk_count(sweep)) > limits.CHUNKS:
            message = f"gives {chunks:,} jobs, past the limit of {limits.CHUNKS:,}; raise it"
            document.report((*key, "chunk_cells"), message)
    return Study(name, entry, sweeps)


def _check_folder(name: str, taken: Mapping[str, object] | list[str]) -> None:
    """The names of studies and models become folders."""
    if not _FOLDER.fullmatch(name):
        raise ValueError(
            f"{name!r} cannot name a folder; rename it with up to {limits.NAME_LENGTH} letters, "
            "digits, spaces and _ . , + - ( ), starting with a letter or a digit"
        )
    if name.casefold() in map(str.casefold, taken):
        raise ValueError(f"the results already have a folder named {name!r}; rename or remove one")


def _table(text: str, source: str, model: Model) -> Table:
    initial = [f"{prefix}{name}" for name in model.compartments for prefix in ("", "initial_")]
    return parse_table(text, source, list({*model.defaults, "α", *model.roles, *initial}))
