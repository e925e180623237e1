"""Each compartment over time."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from fracsweep.report.figures.style import Drawn, legend, line_styles, panels, plain, with_unit
from fracsweep.report.view import View, thinned
from fracsweep.solver.variables import variable_attributes

MOST_TIMES = 4000


def label_series(view: View, axes: Axes, name: str, quantity: str = "") -> None:
    """Title a panel by its compartment, over time. It shows the compartment, or else `quantity`."""
    attributes = variable_attributes(view.sweep.model)
    description = attributes[name]["long_name"]
    title = (
        description
        if description.startswith(name + " (") or description == name
        else f"{name}: {description}"
    )
    axes.set_title(plain(title, 28))
    axes.set_xlabel(with_unit("time", attributes["t"]))
    axes.set_ylabel(quantity or plain(attributes[name].get("unit_label", name), 24))
    axes.margins(x=0)


def trajectories(view: View) -> Iterator[Drawn]:
    sweep, options = view.results["sweep"], view.sweep.entry.figures
    if "t" not in sweep.dims:
        return
    preferred = [options.lines, view.axis_of("alpha"), "scenario", *view.axes]
    lines = next((axis for axis in preferred if axis in view.axes and axis != options.rows), None)
    rows = next((a for a in (options.rows, "scenario") if a in view.axes and a != lines), None)
    along_lines = view.spread(lines, 6 if view.sets(lines) else 8) if lines else [0]
    along_rows = view.spread(rows, 6) if rows else [0]
    held, names = view.held(lines, rows), view.series(4 if len(along_rows) > 3 else 12)

    # With rows, each row's panels start on a line of their own.
    columns = min(len(names), 4) if rows else None
    per_row = len(names) + -len(names) % columns if columns else len(names)
    figure, axes = panels(
        options, per_row * len(along_rows), columns, 0.95 if columns == 4 else 0.8
    )
    styles = line_styles(options, len(along_lines), ordered=bool(lines and view.sets(lines)))
    times = {"t": thinned(sweep.sizes["t"], MOST_TIMES)}
    for index, panel in enumerate(axes):
        row, column = divmod(index, per_row)
        if column >= len(names):
            panel.remove()
            continue
        for position, style in zip(along_lines, styles, strict=True):
            at: dict[Any, Any] = {lines: position, rows: along_rows[row]}
            curve = sweep[names[column]].isel(held | times | {k: v for k, v in at.items() if k})
            label = plain(view.name_at(lines, position)) if lines else None
            panel.plot(curve["t"], curve.values, label=label, **style)
        label_series(view, panel, names[column])
        if rows:
            panel.set_title(
                f"{plain(names[column])}\n{plain(view.name_at(rows, along_rows[row]), 24)}"
            )
            if row:
                panel.sharey(axes[column])
    for panel in figure.axes:
        if options.log and panel.dataLim.ymax > 0:
            panel.set_yscale("log")
        panel.autoscale(axis="y")
    legend(figure, axes[0])
    caption = "Compartments over time" + (
        f", with a line for each value of {lines}." if lines else "."
    )
    caption += (
        view.where(held) + view.shortened(lines, along_lines) + view.shortened(rows, along_rows)
    )
    if len(names) < len(options.compartments or view.sweep.model.compartments):
        caption += " Choose other compartments with `figures: {compartments: [...]}`."
    yield Drawn("trajectories", figure, caption)
