"""Sensitivity indices: as bars, over time, and as the sample grows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fracsweep.report.figures.style import GREY, Drawn, legend, line_styles, panels, plain, symbol
from fracsweep.report.figures.trajectories import MOST_TIMES, label_series
from fracsweep.report.view import View, thinned

_MOST_BARS = 14
_MOST_LINES = 8


def _largest(sizes: Any, most: int) -> Any:
    return np.argsort(-np.nan_to_num(sizes), kind="stable")[:most]


def _names(array: xr.DataArray, dim: str, order: Any) -> list[str]:
    return [plain(symbol(name), 18) for name in array[dim].values[order]]


def _bar_panels(view: View, titles: Sequence[str], bars: float, **shared: Any) -> Any:
    columns = min(len(titles), 3)
    height = (
        (0.55 + 0.16 * min(bars, _MOST_BARS)) * max(columns, 2) / view.sweep.entry.figures.width
    )
    figure, axes = panels(view.sweep.entry.figures, len(titles), columns, height, **shared)
    for panel, title in zip(axes, titles, strict=True):
        panel.set_title(title.replace("_", " "))
        panel.axvline(0, color=GREY, linewidth=0.6)
        panel.invert_yaxis()
    return figure, axes


def _signed_bars(panel: Axes, values: xr.DataArray, dim: str, errors: Any = None) -> None:
    order = _largest(abs(values.values), _MOST_BARS)
    shown = values.values[order]
    colours = np.where(shown > 0, "C3", "C0")
    panel.barh(
        range(len(order)),
        shown,
        color=colours,
        xerr=None if errors is None else errors[:, order],
        error_kw={"linewidth": 0.8},
    )
    panel.set_yticks(range(len(order)), _names(values, dim, order))


def _defined(array: xr.DataArray) -> list[str]:
    return [
        str(name) for name in array["output"].values if np.isfinite(array.sel(output=name)).any()
    ]


def _series(
    view: View, dataset: xr.Dataset, compartments: str, infected: str
) -> dict[str, xr.DataArray]:
    """The chosen compartments' parts of a variable over time."""
    thin = {"t": thinned(dataset.sizes["t"], MOST_TIMES)}
    return {
        name: (
            dataset[infected] if name == "infected" else dataset[compartments].sel(compartment=name)
        )
        .isel(thin)
        .load()
        for name in view.series()
    }


def _over_time(view: View, series: dict[str, xr.DataArray], dim: str, quantity: str) -> Any:
    options = view.sweep.entry.figures
    sizes = sum(abs(array).fillna(0).mean("t").values for array in series.values())
    order = _largest(sizes, _MOST_LINES)
    figure, axes = panels(options, len(series))
    for panel, (name, array) in zip(axes, series.items(), strict=True):
        styles = line_styles(options, len(order), ordered=False)
        for k, label, style in zip(order, _names(array, dim, order), styles, strict=True):
            panel.plot(array["t"], array.isel({dim: k}), label=label, **style)
        label_series(view, panel, name, quantity)
    legend(figure, axes[0])
    return figure, axes


def elasticities(view: View) -> Iterator[Drawn]:
    if not (found := view.results.get("elasticity")):
        return
    at = f" At the fixed values, with α = {view.sweep.design.fixed['alpha']:.4g}."
    names = ["R0", *view.sweep.entry.figures.outcomes]
    if names := [name for name in names if name in found and np.isfinite(found[name]).any()]:
        figure, axes = _bar_panels(view, names, found.sizes["parameter"])
        for panel, name in zip(axes, names, strict=True):
            _signed_bars(panel, found[name], "parameter")
            panel.set_xlabel("elasticity")
        caption = "Elasticities: the percentage change for a rise of 1% in each parameter."
        yield Drawn("elasticity", figure, caption + at)
    series = _series(view, found, "trajectory", "infected")
    figure, axes = _over_time(view, series, "parameter", "elasticity")
    compressed = False
    for panel, array in zip(axes, series.values(), strict=True):
        # At order 1 a dying infection is enormously sensitive to alpha, which would hide the rest.
        if (largest := float(abs(array).fillna(0).max())) > 50:
            panel.set_yscale("symlog", linthresh=1, linscale=max(1, np.log10(largest) / 4))
            panel.yaxis.get_major_locator().set_params(numticks=7)
            panel.minorticks_off()
            compressed = True
    caption = "Elasticities of each compartment over time, to the parameters that matter most." + at
    yield Drawn(
        "elasticity_over_time",
        figure,
        caption + " Some scales are logarithmic past ±1." * compressed,
    )


def sobol(view: View) -> Iterator[Drawn]:
    if not (found := view.results.get("sobol")):
        return
    sample = f" From {found.attrs['samples']:,} base samples."
    if outputs := _defined(found["ST"]):
        figure, axes = _bar_panels(view, outputs, 1.3 * found.sizes["factor"], sharex=True)
        for panel, output in zip(axes, outputs, strict=True):
            of = found.sel(output=output)
            order = _largest(of["ST"].values, _MOST_BARS)
            for offset, name, label in ((-0.2, "ST", "total"), (0.2, "S1", "first order")):
                values, errors = of[name].values[order], of[f"{name}_conf"].values[order]
                places = np.arange(len(order)) + offset
                panel.barh(
                    places, values, 0.4, xerr=errors, label=label, error_kw={"linewidth": 0.8}
                )
            panel.set_yticks(range(len(order)), _names(of["ST"], "factor", order))
        figure.supxlabel("share of the variance", size="medium")
        legend(figure, axes[0])
        yield Drawn("sobol", figure, "Sobol indices with their 95% intervals." + sample)
        yield _convergence(view, found["ST_convergence"].load(), outputs)
    if "ST_t" in found:
        figure, _ = _over_time(
            view, _series(view, found, "ST_t", "ST_infected"), "factor", "total index"
        )
        yield Drawn("sobol_over_time", figure, "Total Sobol indices of each compartment." + sample)
        yield _bands(view, _series(view, found, "quantiles_t", "quantiles_infected"))


def _convergence(view: View, growing: xr.DataArray, outputs: list[str]) -> Drawn:
    options = view.sweep.entry.figures
    order = _largest(growing.isel(samples=-1).fillna(0).sum("output").values, _MOST_LINES)
    styles = line_styles(options, len(order), ordered=False)
    figure, axes = panels(options, len(outputs), height=0.7)
    for panel, output in zip(axes, outputs, strict=True):
        for k, label, style in zip(order, _names(growing, "factor", order), styles, strict=True):
            panel.plot(growing["samples"], growing.sel(output=output)[:, k], label=label, **style)
        panel.set(
            xscale="log",
            title=output.replace("_", " "),
            xlabel="base samples",
            ylabel="total index",
        )
        panel.minorticks_off()
    legend(figure, axes[0])
    return Drawn(
        "sobol_convergence",
        figure,
        "Total indices as the sample grows. Level lines have converged.",
    )


def _bands(view: View, series: dict[str, xr.DataArray]) -> Drawn:
    figure, axes = panels(view.sweep.entry.figures, len(series))
    for panel, (name, bands) in zip(axes, series.items(), strict=True):
        for low, high, shade in ((0.025, 0.975, 0.2), (0.25, 0.75, 0.4)):
            edges = bands.sel(quantile=low), bands.sel(quantile=high)
            label = f"middle {high - low:.0%}"
            panel.fill_between(
                bands["t"], *edges, color="C0", alpha=shade, linewidth=0, label=label
            )
        panel.plot(bands["t"], bands.sel(quantile=0.5), color="C0", label="median")
        label_series(view, panel, name)
    legend(figure, axes[0])
    return Drawn(
        "uncertainty", figure, "Each compartment's spread over the factors' distributions."
    )


def morris(view: View) -> Iterator[Drawn]:
    if not ((found := view.results.get("morris")) and (outputs := _defined(found["mu_star"]))):
        return
    figure, axes = _bar_panels(view, outputs, found.sizes["factor"])
    for panel, output in zip(axes, outputs, strict=True):
        of = found.sel(output=output)
        order = _largest(of["mu_star"].values, _MOST_BARS)
        values, errors = of["mu_star"].values[order], of["mu_star_conf"].values[order]
        places = range(len(order))
        panel.barh(places, values, xerr=errors, label="mean size, μ*", error_kw={"linewidth": 0.8})
        panel.plot(
            of["sigma"].values[order], places, "D", color="C1", markersize=4, label="spread, σ"
        )
        panel.set_yticks(places, _names(of["mu_star"], "factor", order))
    figure.supxlabel("change in the output across the factor's range", size="medium")
    legend(figure, axes[0])
    caption = "Morris's effects, with 95% intervals. A large spread means interaction or curvature."
    yield Drawn("morris", figure, caption)


def prcc(view: View) -> Iterator[Drawn]:
    if not (found := view.results.get("prcc")):
        return
    if outputs := _defined(found["prcc"]):
        figure, axes = _bar_panels(view, outputs, found.sizes["factor"], sharex=True)
        for panel, output in zip(axes, outputs, strict=True):
            of = found.sel(output=output)
            errors = abs(np.array([of["prcc_low"] - of["prcc"], of["prcc_high"] - of["prcc"]]))
            _signed_bars(panel, of["prcc"], "factor", errors)
        figure.supxlabel("partial rank correlation", size="medium")
        yield Drawn("prcc", figure, "Partial rank correlations with their 95% intervals.")
    if "prcc_t" in found:
        figure, _ = _over_time(
            view, _series(view, found, "prcc_t", "prcc_infected"), "factor", "correlation"
        )
        yield Drawn("prcc_over_time", figure, "Partial rank correlations of each compartment.")
