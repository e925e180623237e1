"""What one model's results say, in sentences."""

import math
from collections.abc import Iterator

import numpy as np

from fracsweep.report.tables import at_fixed_values
from fracsweep.report.view import View
from fracsweep.study.design import Regions

Finding = tuple[str, str]
"""A heading, and its sentences."""

_OUTCOMES = {"peak": "peak", "peak_time": "time of the peak", "burden": "burden"}


def findings(view: View) -> list[Finding]:
    kinds = (_reproduction, _vaccination, _factors, _order, _cells, _error)
    return [finding for kind in kinds for finding in kind(view)]


def remarks(view: View, kind: str) -> list[str]:
    """The `notes` or the `warnings` of all the results."""
    texts = [result.attrs.get(kind, "") for result in view.results.values()]
    return list(dict.fromkeys(line for text in texts for line in text.splitlines()))


def _reproduction(view: View) -> Iterator[Finding]:
    if not (fixed := at_fixed_values(view)):
        return
    R0, stable = fixed["R0"], fixed["disease_free_stable"]
    text = (
        "It does not apply at the fixed values; see the notes."
        if math.isnan(R0)
        else f"R0 is {R0:.6g} at the fixed values."
    )
    if not math.isnan(stable):
        text += f" The disease-free state is {'stable' if stable else 'unstable'} there."
    if view.axes:
        stored = view.results["thresholds"]["R0"].variable
        low, high, above = math.inf, -math.inf, 0
        for region in Regions.of(stored.shape, 2**21):
            values = stored[region].values
            low, high = (
                np.fmin.reduce(values, None, initial=low),
                np.fmax.reduce(values, None, initial=high),
            )
            above += int((values > 1).sum())
        if low < high:
            text += f" Over the sweep R0 runs from {low:.4g} to {high:.4g}"
            text += f", and exceeds 1 in {above:,} of {stored.size:,} cells."
    yield "R0", text


def _vaccination(view: View) -> Iterator[Finding]:
    fixed, name = at_fixed_values(view), view.sweep.model.roles.get("vaccination")
    if not name or math.isnan(fixed.get("R0", math.nan)):
        return
    critical, now = fixed["critical_vaccination"], view.sweep.design.fixed[name]
    if not math.isnan(critical):
        text = f"R0 is 1 at {name} = {critical:.6g}. The fixed value is {now:.6g}."
    elif fixed["R0"] < 1:
        text = f"R0 is below 1 at every admissible value of {name}."
    else:
        text = f"No admissible value of {name} brings R0 down to 1."
    yield "Vaccination needed", text


def _factors(view: View) -> Iterator[Finding]:
    sentences: list[str] = []
    for stage, variable, measure in (
        ("sobol", "ST", "total Sobol index"),
        ("prcc", "prcc", "partial rank correlation"),
        ("morris", "mu_star", "Morris's mean effect"),
    ):
        if (found := view.results.get(stage)) and not sentences:
            for output in ("peak", "burden"):
                of = found[variable].sel(output=output)
                sentences += _leading(
                    f"For the {output}, by {measure}", of["factor"].values, of.values
                )
    if found := view.results.get("elasticity"):
        for output in ["R0", *["peak", "burden"] * (not sentences)]:
            if output in found:
                what = f"For {'the ' * (output != 'R0')}{output}, by elasticity"
                sentences += _leading(what, found["parameter"].values, found[output].values)
    if sentences:
        yield "What matters most", " ".join(sentences)


def _leading(what: str, names: np.ndarray, values: np.ndarray) -> list[str]:
    sizes = np.nan_to_num(abs(values)).round(9)
    order = [k for k in np.argsort(-sizes, kind="stable")[:3] if sizes[k] > 0.01 * sizes.max()]
    listed = ", ".join(f"{names[k]} ({values[k]:.2g})" for k in order)
    return [f"{what}: {listed}."] if order else []


def _order(view: View) -> Iterator[Finding]:
    axis, sweep = view.axis_of("alpha"), view.results["sweep"]
    if axis and "peak" in sweep:
        held, orders = view.held(axis), view.values(axis)
        changes = []
        for name, words in _OUTCOMES.items():
            low, high = (float(sweep[name].isel(held | {axis: k})) for k in (0, -1))
            change = (
                f"goes from {high:.4g} to {low:.4g}"
                if f"{low:.4g}" != f"{high:.4g}"
                else f"stays at {low:.4g}"
            )
            changes.append(f"the {words} {change.replace('nan', 'undefined')}")
        text = f"As α falls from {orders[-1]:.4g} to {orders[0]:.4g}, "
        text += f"{', '.join(changes[:-1])} and {changes[-1]}."
        yield "What α changes", text + view.where(held)
    elif (found := view.results.get("elasticity")) and "burden" in found:
        peak, burden = (
            round(float(found[n].sel(parameter="alpha")), 6) + 0.0 for n in ("peak", "burden")
        )
        if not math.isnan(peak + burden):
            text = f"At the fixed values, the elasticity to α is {peak:.3g} for the peak"
            text += f" and {burden:.3g} for the burden."
            yield "What α changes", text


def _cells(view: View) -> Iterator[Finding]:
    stored = view.results["sweep"].attrs
    cells, failed, negative = (
        int(stored[key]) for key in ("cells", "failed_cells", "negative_cells")
    )
    text = f"{failed:,} of {cells:,} failed." if failed else f"None of {cells:,} failed."
    yield "Failed cells", text + f" In {negative:,}, a compartment turns negative." * bool(negative)


def _error(view: View) -> Iterator[Finding]:
    stored = view.results["sweep"].attrs
    if (checked := int(stored["checked_cells"])) and not math.isnan(stored["measured_error"]):
        what = "trajectories" if "t" in view.results["sweep"].dims else "outcomes"
        text = (
            f"The {what} err by up to {stored['measured_error']:.1e} of their largest value, in "
            f"{checked} cell{'s' * (checked > 1)} solved again at a tolerance of "
            f"{stored['check_rtol']:.0e}."
        )
        yield "Measured error", text
