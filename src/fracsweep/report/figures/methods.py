"""The papers' methods beside the accurate solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from fracsweep.report.figures.style import Drawn, legend, line_styles, panels, plain, with_unit
from fracsweep.report.figures.trajectories import label_series
from fracsweep.report.view import View


def methods(view: View) -> Iterator[Drawn]:
    if not (found := view.results.get("methods")):
        return
    found = found.load()
    names = [str(name) for name in found["scheme"].values]
    styles = line_styles(view.sweep.entry.figures, len(names), ordered=False)
    each = {
        name: (found.sel(scheme=name), style) for name, style in zip(names, styles, strict=True)
    }
    compartments = [name for name in view.series() if name != "infected"] or list(
        found["compartment"].values[:4]
    )
    at = f" At the fixed values, with α = {view.sweep.design.fixed['alpha']:.4g}."
    drawn = [*_errors(view, found, each), _curves(view, found, each, compartments)]
    if np.isfinite(found["hbar_curve"]).any():
        drawn.append(_hbar(view, found, compartments[:5]))
    yield from (Drawn(one.name, one.figure, one.caption + at) for one in drawn)


def _errors(view: View, found: xr.Dataset, each: dict[str, Any]) -> Iterator[Drawn]:
    time = found["t"].attrs
    early = f"relative error to t = {float(found['series_horizon']):.3g}"
    kinds = {
        "error_by_step": ("step", with_unit("step", time), "relative error"),
        "error_by_terms": ("terms", "terms", early),
        "valid_until": ("terms", "terms", with_unit("valid until", time)),
    }
    kinds = {name: labels for name, labels in kinds.items() if (found[name] > 0).any()}
    if not kinds:
        return
    each = {
        name: one for name, one in each.items() if any(one[0][k].notnull().any() for k in kinds)
    }
    figure, axes = panels(view.sweep.entry.figures, len(kinds), height=0.95)
    for panel, (variable, (x, xlabel, ylabel)) in zip(axes, kinds.items(), strict=True):
        for name, (of, style) in each.items():
            order = float(of["observed_order"])
            label = f"{name}, order {order:.2f}" if np.isfinite(order) else name
            panel.plot(
                of[x],
                of[variable].where(of[variable] > 0),
                marker="o",
                markersize=3,
                label=label,
                **style,
            )
        panel.set(
            xscale="log" if x == "step" else "linear",
            yscale="linear" if variable == "valid_until" else "log",
            xlabel=xlabel,
            ylabel=ylabel,
        )
        panel.minorticks_off()
        if x == "step":
            panel.set_xticks(found[x][::2], [f"{step:.2g}" for step in found[x].values[::2]])
        else:
            panel.locator_params("x", integer=True)
    legend(figure, axes[0])
    caption = (
        "Each method's error against its step or its terms, and how far in time each series stays "
        "valid. The orders are observed ones. A missing point failed or does not apply."
    )
    yield Drawn("method_errors", figure, caption)


def _curves(view: View, found: xr.Dataset, each: dict[str, Any], compartments: list[str]) -> Drawn:
    figure, axes = panels(view.sweep.entry.figures, len(compartments))
    for panel, compartment in zip(axes, compartments, strict=True):
        accurate = found["accurate"].sel(compartment=compartment)
        panel.plot(found["t"], accurate, color="0.8", linewidth=4, label="accurate")
        for name, (of, style) in each.items():
            if np.isfinite(curve := of["curve"].sel(compartment=compartment)).any():
                step, terms = float(of["curve_step"]), float(of["curve_terms"])
                label = (
                    name + f", step {step:.3g}" * (step > 0) + f", {terms:g} terms" * (terms > 0)
                )
                panel.plot(found["t"], curve, label=label, linewidth=1.1, **style)
        label_series(view, panel, compartment)
    legend(figure, axes[0])
    return Drawn(
        "method_curves",
        figure,
        "Each method beside the accurate solution. A series ends where it is flagged.",
    )


def _hbar(view: View, found: xr.Dataset, compartments: list[str]) -> Drawn:
    options, terms = view.sweep.entry.figures, found["terms"].values[:5]
    time = float(found["series_horizon"])
    figure, (*axes, last) = panels(options, len(compartments) + 1)
    for count, style in zip(terms, line_styles(options, len(terms), ordered=True), strict=True):
        of = found.sel(terms=count)
        last.plot(found["hbar"], of["hbar_residual"], label=f"{count} terms", **style)
        for panel, compartment in zip(axes, compartments, strict=True):
            panel.plot(found["hbar"], of["hbar_curve"].sel(compartment=compartment), **style)
    for panel, compartment in zip(axes, compartments, strict=True):
        accurate = found["accurate"].sel(compartment=compartment)
        level = float(np.interp(time, found["t"], accurate))
        panel.axhline(level, color="0.8", linewidth=3, zorder=0)
        if (change := abs(level - float(accurate[0]))) > 0:
            panel.set_ylim(level - 1.5 * change, level + 1.5 * change)
        panel.set(
            xlabel="ħ",
            ylabel=with_unit(f"{compartment} at t = {time:.3g}", {}),
            title=plain(compartment),
        )
    last.set(xlabel="ħ", ylabel="root mean square", yscale="log", title="residual")
    legend(figure, last)
    caption = (
        "ħ-curves of the homotopy series, and its residual. The grey line is the accurate value."
    )
    return Drawn("hbar_curves", figure, caption)
