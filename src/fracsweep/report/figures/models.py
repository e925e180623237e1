"""A study's models side by side. Their units differ, so curves are relative."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from fracsweep.report.figures.outcomes import MOST_LINE_POINTS
from fracsweep.report.figures.style import (
    GREY,
    Drawn,
    legend,
    line_styles,
    panels,
    plain,
    spread_over,
    symbol,
)
from fracsweep.report.view import View, thinned


def models(views: list[View]) -> Iterator[Drawn]:
    views = [view for view in views if view.sweep.model.infected]
    if not views:
        return
    first = views[0]
    options = first.sweep.entry.figures
    names: list[str] = list(dict.fromkeys(options.outcomes)) or ["peak"]
    shown = first.numeric_axes[:3]
    if not shown:
        yield _dots(views, names)
        return
    names = names + ["R0"] * ("thresholds" in first.results)
    figure, axes = panels(options, len(names) * len(shown), len(shown), height=0.7)
    styles = line_styles(options, len(views), ordered=False)
    for index, panel in enumerate(axes):
        name, axis = names[index // len(shown)], shown[index % len(shown)]
        thin = thinned(len(first.values(axis)), MOST_LINE_POINTS)
        for view, style in zip(views, styles, strict=True):
            stored = view.results["thresholds" if name == "R0" else "sweep"][name]
            values = stored.isel(view.held(axis) | {axis: thin}).values
            base = 1 if name == "R0" else float(stored.isel(view.held()))
            xs = np.array(view.sweep.multiples.get(axis, view.values(axis)))[thin]
            label = plain(view.sweep.model.name)
            panel.plot(
                xs,
                values / (base or np.nan),
                marker="o" * (len(xs) < 8),
                markersize=3,
                label=label,
                **style,
            )
        panel.update_datalim([(xs[0], 1), (xs[-1], 1)])
        spread_over(panel, "x", xs)
        panel.axhline(1, color=GREY, linewidth=0.6, zorder=0)
        panel.set_xlabel(
            plain(symbol(axis) + " (× own value)" * (axis in first.sweep.multiples), 30)
        )
        panel.set_ylabel(name if name == "R0" else f"relative {name.replace('_', ' ')}")
        _logarithmic_if_wide(panel)
    legend(figure, axes[0])
    caption = (
        "The models compared along each axis, with the other axes near each model's fixed values. "
        "Each outcome is relative to its value there, and is left out if that is 0 or failed."
    )
    yield Drawn("models", figure, caption)


def _logarithmic_if_wide(panel: Axes) -> None:
    if 30 * panel.dataLim.minposy < panel.dataLim.ymax:
        panel.set_yscale("log", nonpositive="mask")
        panel.minorticks_off()


def _dots(views: list[View], names: list[str]) -> Drawn:
    figure, axes = panels(views[0].sweep.entry.figures, len(names), sharey=True)
    for panel, name in zip(axes, names, strict=True):
        values = np.array([float(view.results["sweep"][name].isel(view.held())) for view in views])
        panel.plot(values, range(len(views)), "o")
        panel.set(xlabel=f"{name.replace('_', ' ')}, in each model's units")
        panel.set_xscale("log" if 0 < 30 * values.min() < values.max() else "linear")
        panel.set_yticks(range(len(views)), [plain(view.sweep.model.name) for view in views])
        panel.grid(axis="y")
    return Drawn("models", figure, "The models' outcomes." + views[0].where(views[0].held()))
