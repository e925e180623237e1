"""The look that all figures share, and how they are laid out and labelled."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fracsweep.study.schema import Figures

_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))
GREY = "0.45"


@dataclass(frozen=True)
class Drawn:
    name: str
    figure: Figure
    caption: str


def use_style() -> None:
    settings = {
        "pdf.fonttype": 42,  # journals ask for embedded TrueType
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-3, 5),
        "axes.formatter.useoffset": False,
        "legend.frameon": False,
        "lines.linewidth": 1.4,
    }
    sns.set_theme("paper", "ticks", "colorblind", "DejaVu Sans", font_scale=0.85, rc=settings)
    mpl.use("agg")


def plain(text: object, width: int = 32) -> str:
    """Users' text, wrapped, and kept from being read as mathematics or as a hidden label."""
    wrapped = textwrap.fill(str(text), width, max_lines=3, placeholder="…").replace("$", r"\$")
    return " " * wrapped.startswith("_") + wrapped


def symbol(name: str) -> str:
    return "α" if name == "alpha" else name


def with_unit(text: str, attributes: Mapping[Any, Any], width: int = 32) -> str:
    unit = attributes.get("unit_label")
    return plain(f"{text} ({unit})" if unit else text, width)


def panels(
    options: Figures, count: int, columns: int | None = None, height: float = 0.8, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is that of a panel, as a share of its width."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    width = options.width if columns > 1 else 0.65 * options.width
    size = (width, rows * height * width / max(columns, 1.3) + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in axes:
        panel.locator_params(nbins=5)
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - columns].xaxis.set_tick_params(labelbottom=True)
    return figure, axes[:count]


def line_styles(options: Figures, count: int, *, ordered: bool) -> list[dict[str, Any]]:
    """Lines differ in dash as well as in colour, so they survive printing in grey."""
    colours = sns.color_palette(options.palette if ordered else "colorblind", count)
    styles = [{"color": c, "linestyle": _DASHES[k % len(_DASHES)]} for k, c in enumerate(colours)]
    if ordered:  # the last, usually alpha = 1, is dark and solid
        return styles[::-1]
    return styles


def legend(figure: Figure, axes: Axes, title: str = "") -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        longest = max(len(line) for label in labels for line in label.splitlines() or [""])
        fit = max(1, int(figure.get_figwidth() / (0.6 + 0.065 * longest)))
        columns = math.ceil(len(labels) / math.ceil(len(labels) / fit))
        figure.legend(
            handles, labels, loc="outside upper center", ncols=columns, title=title or None
        )


def is_geometric(values: Any) -> bool:
    """Whether an axis is more evenly spread on a logarithmic scale."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 8 * values[0]:
        return False
    plain_gaps, log_gaps = np.diff(values), np.diff(np.log(values))
    return bool(log_gaps.std() / log_gaps.mean() < plain_gaps.std() / plain_gaps.mean())


def spread_over(axes: Axes, along: str, values: Any) -> None:
    """Give the x or y axis a logarithmic scale with plain numbers, if the values call for it."""
    if is_geometric(values):
        axes.set(**{f"{along}scale": "log"})
        axis = axes.xaxis if along == "x" else axes.yaxis
        subdivisions = (1.0, 2.0, 5.0) if values[-1] < 100 * values[0] else (1.0,)
        axis.set_major_locator(mpl.ticker.LogLocator(subs=subdivisions))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(mpl.ticker.NullLocator())
