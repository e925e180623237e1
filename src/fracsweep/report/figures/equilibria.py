"""The infected at equilibrium against transmission and vaccination, marked stable or unstable."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fracsweep.report.figures.outcomes import MOST_LINE_POINTS, axis_label
from fracsweep.report.figures.style import Drawn, legend, panels, spread_over, with_unit
from fracsweep.report.view import View, thinned
from fracsweep.solver.variables import variable_attributes


def equilibria(view: View) -> Iterator[Drawn]:
    model = view.sweep.model
    roles = [view.axis_of("transmission"), view.axis_of("vaccination")]
    others = [axis for axis in view.numeric_axes if view.sets(axis) != "alpha"]
    shown = list(dict.fromkeys(filter(None, roles))) or others[:2]
    if not ("thresholds" in view.results and shown and model.infected):
        return
    figure, axes = panels(view.sweep.entry.figures, len(shown))
    caption = "The infected at each equilibrium. Filled marks are stable, and open ones unstable."
    drawn = False
    for panel, axis in zip(axes, shown, strict=True):
        thin = thinned(len(view.values(axis)), MOST_LINE_POINTS)
        held = _held(view, axis, thin)
        along = view.results["thresholds"].isel(held | {axis: thin})
        xs = view.values(axis)[thin]
        for state, colour in (("disease_free", "C0"), ("endemic", "C3")):
            level = along[state].load().sel(compartment=list(model.infected)).values.sum(axis=-1)
            _branch(
                panel, xs, level, along[f"{state}_stable"].values, state.replace("_", "-"), colour
            )
            drawn |= bool(np.isfinite(along[f"{state}_stable"]).any())
        spread_over(panel, "x", xs)
        panel.set_xlabel(axis_label(view, axis))
        panel.set_ylabel(with_unit("infected", variable_attributes(model)["infected"]))
        caption += f" Against {axis}:" + view.where(held).replace(" At", " at", 1)
    legend(figure, axes[0])
    if drawn:
        yield Drawn("equilibria", figure, caption)


def _held(view: View, axis: str, thin: slice) -> dict[str, int]:
    """If no endemic state lies along the usual cut, move to a transmission at which one does."""
    held, other = view.held(axis), view.axis_of("transmission")
    if not other or other == axis or other in view.sweep.entry.figures.at:
        return held
    positions = np.array(view.spread(other, 100))
    plane = view.results["thresholds"]["endemic_count"].isel(held | {axis: thin, other: positions})
    endemic = positions[(plane > 0).mean(axis).values > 0.3]
    return (
        held | {other: int(endemic[abs(endemic - held[other]).argmin()])} if endemic.size else held
    )


def _branch(panel: Axes, xs: Any, level: Any, stable: Any, name: str, colour: str) -> None:
    marks: dict[str, Any] = {
        "marker": "o",
        "markersize": 3.5,
        "color": colour,
        "markevery": max(1, len(xs) // 25),
    }
    panel.plot(xs, level, color=colour, linewidth=0.5, alpha=0.5)
    panel.plot(xs, np.where(stable == 1, level, np.nan), label=f"{name}, stable", **marks)
    unstable = np.where(stable == 0, level, np.nan)
    panel.plot(xs, unstable, "--", label=f"{name}, unstable", markerfacecolor="white", **marks)
