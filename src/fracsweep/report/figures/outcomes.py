"""The outcomes over the grid: as maps where it has two axes besides alpha, and else as lines."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from fracsweep.report.figures.style import (
    Drawn,
    legend,
    line_styles,
    panels,
    plain,
    spread_over,
    symbol,
    with_unit,
)
from fracsweep.report.view import View, thinned
from fracsweep.solver.variables import variable_attributes

_MOST_MAP_POINTS = 300
MOST_LINE_POINTS = 1000


def axis_label(view: View, axis: str) -> str:
    column = view.sweep.design.axes[axis][0]
    own_name = column.sets and column.sets != axis.removeprefix("initial_")
    return with_unit(f"{axis}, {column.sets}" if own_name else symbol(axis), column.attributes, 40)


def outcome_label(view: View, name: str, width: int = 32) -> str:
    attributes = variable_attributes(view.sweep.model)[name]
    return with_unit(attributes["long_name"], attributes, width)


def outcomes(view: View) -> Iterator[Drawn]:
    if not (view.sweep.model.infected and view.axes and view.sweep.entry.figures.outcomes):
        return
    orders = view.axis_of("alpha")
    preferred = [view.axis_of("transmission"), view.axis_of("vaccination"), *view.numeric_axes]
    others = [axis for axis in dict.fromkeys(preferred) if axis and axis != orders]
    if len(others) >= 2:
        for name in dict.fromkeys(view.sweep.entry.figures.outcomes):
            yield _map(view, name, *others[:2])
    else:
        yield _lines(view, next(iter(others), orders or view.axes[0]))


def _map(view: View, name: str, x: str, y: str) -> Drawn:
    options = view.sweep.entry.figures
    across = view.axis_of("alpha") or ("scenario" if "scenario" in view.axes else None)
    positions = view.spread(across, 6) if across else [0]
    held = view.held(x, y, across)
    thin = {axis: thinned(len(view.values(axis)), _MOST_MAP_POINTS) for axis in (x, y)}
    xs, ys = (view.values(axis)[thin[axis]] for axis in (x, y))

    def slices(stage: str, variable: str) -> Any:
        """[panel, y, x]"""
        stored = view.results[stage][variable].isel(held | thin)
        parts = [stored.isel({across: k} if across else {}).load() for k in positions]
        return np.array([part.transpose(y, x).values for part in parts])

    maps = slices("sweep", name)
    thresholds = slices("thresholds", "R0") if "thresholds" in view.results else maps * np.nan
    known = maps[np.isfinite(maps)]
    norm = Normalize(known.min(), known.max()) if known.size else Normalize(0, 1)
    colours = sns.color_palette(options.palette, as_cmap=True).with_extremes(bad="0.8")
    figure, axes = panels(options, len(positions), sharex=True, sharey=True)
    crossed = False
    for panel, position, values, R0 in zip(axes, positions, maps, thresholds, strict=True):
        spread_over(panel, "x", xs)
        spread_over(panel, "y", ys)
        mesh = panel.pcolormesh(
            xs, ys, values, norm=norm, cmap=colours, shading="nearest", rasterized=True
        )
        panel.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
        panel.set_title(plain(view.name_at(across, position)) if across else "")
        if _threshold_line(panel, xs, ys, R0) and not crossed:
            legend(figure, panel)
            crossed = True
    figure.supxlabel(axis_label(view, x), size="medium")
    figure.supylabel(axis_label(view, y), size="medium")
    figure.colorbar(mesh, ax=axes, label=outcome_label(view, name, 45), aspect=30)
    what = variable_attributes(view.sweep.model)[name]["long_name"]
    caption = (
        f"The {what}, over {x} and {y}." + view.where(held) + view.shortened(across, positions)
    )
    caption += " The white line is R0 = 1, interpolated between cells." * crossed
    caption += " R0 is below 1 throughout." * bool((thresholds < 1).all())
    caption += " R0 is above 1 throughout." * bool((thresholds > 1).all())
    caption += " Grey cells failed." * (known.size < maps.size)
    return Drawn(f"map_{name}", figure, caption)


def _threshold_line(panel: Axes, xs: Any, ys: Any, R0: Any) -> bool:
    if not ((R0 < 1).any() and (R0 > 1).any()):
        return False
    contour = panel.contour(xs, ys, R0, levels=[1], colors="white", linewidths=1.4)
    outline: list[Any] = [patheffects.withStroke(linewidth=2.6, foreground="black")]
    contour.set_path_effects(outline)
    panel.plot([], [], color="white", path_effects=outline, label="R0 = 1")
    return True


def _lines(view: View, x: str) -> Drawn:
    options = view.sweep.entry.figures
    preferred = [view.axis_of("alpha"), *view.axes]
    lines = next((axis for axis in preferred if axis and axis != x), None)
    positions = view.spread(lines, 6) if lines else [0]
    held, thin = view.held(x, lines), thinned(len(view.values(x)), MOST_LINE_POINTS)
    xs = view.values(x)[thin] if view.sets(x) else np.arange(len(view.values(x)))[thin]
    styles = line_styles(options, len(positions), ordered=bool(lines and view.sets(lines)))
    figure, axes = panels(options, len(options.outcomes))
    for panel, name in zip(axes, options.outcomes, strict=True):
        for position, style in zip(positions, styles, strict=True):
            at = held | {x: thin} | ({lines: position} if lines else {})
            marks: dict[str, Any] = {
                "marker": "o" if len(xs) <= 25 or not view.sets(x) else "",
                "markersize": 3.5,
            }
            joined = style if view.sets(x) else style | {"linestyle": ""}
            label = plain(view.name_at(lines, position)) if lines else None
            panel.plot(
                xs, view.results["sweep"][name].isel(at).values, label=label, **marks, **joined
            )
        panel.set(xlabel=axis_label(view, x), ylabel=outcome_label(view, name))
        if view.sets(x):
            spread_over(panel, "x", xs)
        elif len(xs) <= 15:
            panel.set_xticks(xs)
            panel.set_xticklabels(
                [plain(view.name_at(x, k), 16) for k in xs], rotation=40, ha="right"
            )
    legend(figure, axes[0])
    caption = f"Outcomes against {x}." + view.where(held) + view.shortened(lines, positions)
    return Drawn("outcomes", figure, caption)
