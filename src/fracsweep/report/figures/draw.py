"""The jobs that draw figures, and save each as PNG and PDF beside a file of their captions."""

import json
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fracsweep.report.figures import indices
from fracsweep.report.figures.equilibria import equilibria
from fracsweep.report.figures.methods import methods
from fracsweep.report.figures.models import models
from fracsweep.report.figures.outcomes import outcomes
from fracsweep.report.figures.style import Drawn, use_style
from fracsweep.report.figures.trajectories import trajectories
from fracsweep.report.view import CAPTIONS, View

_KINDS = (
    trajectories,
    outcomes,
    equilibria,
    indices.elasticities,
    indices.sobol,
    indices.morris,
    indices.prcc,
    methods,
)


def draw_model(plan: dict[str, Any], folder: Path, *results: Path) -> None:
    view = View.of(plan["record"], results)
    _save((drawn for kind in _KINDS for drawn in kind(view)), folder, view.sweep.entry.figures.dpi)


def draw_study(plan: dict[str, Any], folder: Path, *results: Path) -> None:
    views = [View.of(record, results) for record in plan["records"]]
    _save(models(views), folder, views[0].sweep.entry.figures.dpi)


def _save(figures: Iterable[Drawn], folder: Path, dpi: int) -> None:
    use_style()
    warnings.filterwarnings("ignore", "Glyph .* missing")
    folder.mkdir(parents=True, exist_ok=True)
    captions = {}
    for drawn in figures:
        figure = drawn.figure
        # Laying out is most of the cost, so it is done once for both formats.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(folder / f"{drawn.name}.png", dpi=dpi, pil_kwargs={"compress_level": 3})
        figure.savefig(folder / f"{drawn.name}.pdf", dpi=dpi, metadata={"CreationDate": None})
        captions[drawn.name] = drawn.caption
    (folder / CAPTIONS).write_text(json.dumps(captions, indent=2))
