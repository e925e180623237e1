"""The papers' methods beside the accurate solver, for one cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fracsweep.analysis.equilibrium.cells import Array
from fracsweep.model.definition import Model
from fracsweep.solver.methods.batches import series_of
from fracsweep.solver.methods.curve import Start, step_count
from fracsweep.solver.methods.homotopy import HBARS, best_hbar, homotopy, residual
from fracsweep.solver.methods.series import Series, transform
from fracsweep.solver.methods.validity import allowed_error, out_of_range
from fracsweep.solver.program import Program
from fracsweep.solver.run import check_method, solve_cells
from fracsweep.solver.settings import OPTIONS, SettingError, Settings
from fracsweep.solver.solution import Cells
from fracsweep.solver.status import MEANINGS, Status
from fracsweep.solver.variables import file_attributes, labelled

METHODS = tuple(method for method in OPTIONS if method != "collocation")
STEP_COUNTS = (200, 400, 800, 1600, 3200)
TERMS = (2, 4, 6, 8, 12, 16, 24)

_ACCURATE = Settings(rtol=1e-11)
_NOISE = 1e-9
"""Below this, an error may be that of the accurate solver."""
_RESTARTED_TERMS = 4
_MOST_RESTARTS = 2000

_VARIABLES = {
    "error_by_step": ("scheme step", "largest relative error up to the horizon"),
    "observed_order": ("scheme", "order of convergence between the two shortest usable steps"),
    "error_by_terms": ("scheme terms", "largest relative error up to series_horizon"),
    "valid_until": ("scheme terms", "time up to which the series matches the accurate solver"),
    "trusted_until": ("scheme terms", "time up to which the series is returned unflagged"),
    "series_horizon": ("", "end of the span over which series are compared"),
    "accurate": ("compartment t", "accurate solution"),
    "curve": ("scheme compartment t", "solution by the method"),
    "curve_step": ("scheme", "step of the example curve"),
    "curve_terms": ("scheme", "terms of the example curve"),
    "hbar_curve": ("terms compartment hbar", "homotopy series at series_horizon"),
    "hbar_residual": ("terms hbar", "root mean square residual up to series_horizon"),
    "best_hbar": ("terms", "ħ with the least residual"),
}
_TIMES = ("step", "t", "valid_until", "trusted_until", "series_horizon", "curve_step")
_AXES = {
    "scheme": "method",
    "step": "step",
    "terms": "terms after the initial value",
    "compartment": "compartment",
    "t": "time",
    "hbar": "convergence-control parameter ħ",
}


def compare_methods(
    model: Model,
    values: Mapping[str, float],
    horizon: float,
    methods: Sequence[str] | None = None,
    steps: Sequence[float] | None = None,
    terms: Sequence[int] | None = None,
) -> xr.Dataset:
    """`values` holds alpha, every parameter, and any initial values by compartment.

    An error is the worst over times and compartments, relative to that compartment's largest
    value. What does not apply or fails is NaN, and `attrs["notes"]` says why.

    The methods lie along `scheme`, as xarray would read `.sel(method=...)` as an option.
    """
    if unknown := [method for method in methods or () if method not in METHODS]:
        raise ValueError(f"{unknown[0]!r} cannot be compared; use one of {', '.join(METHODS)}")
    steps = steps if steps is not None and len(steps) else [horizon / n for n in STEP_COUNTS]
    terms = terms if terms is not None and len(terms) else TERMS
    axes: dict[str, Any] = {
        "scheme": list(dict.fromkeys(methods or METHODS)),
        "step": np.unique([Settings.of("euler", step=step).step for step in steps]),
        "terms": np.unique([Settings.of("dtm", terms=count).terms for count in terms]),
    }
    with np.errstate(all="ignore"):
        comparison = _Comparison(model, Problem.of(model, values, horizon), axes)
        for method in axes["scheme"]:
            comparison.add(method)
    found = comparison.found
    names = _AXES | {name: long_name for name, (_, long_name) in _VARIABLES.items()}
    for name, long_name in names.items():
        found[name].attrs = labelled(long_name, model.time_unit if name in _TIMES else "")
    notes = "\n".join(dict.fromkeys(comparison.notes))
    return found.assign_attrs(file_attributes(model.title), model=model.name, notes=notes)


@dataclass(frozen=True)
class Problem:
    """One cell up to a horizon. Its curves are [compartment, time]."""

    program: Program
    cells: Cells
    start: Start
    horizon: float

    @classmethod
    def of(cls, model: Model, values: Mapping[str, float], horizon: float) -> "Problem":
        program = Program.of(model)
        cells = Cells.of(program, model.defaults | dict(values), 1)
        return cls(program, cells, Start.of(program, cells), horizon)

    @property
    def times(self) -> Array:
        """Where errors are measured."""
        return np.linspace(0, self.horizon, 101)

    def check(self, settings: Settings) -> list[str]:
        return check_method(self.program, settings, self.horizon, self.start.orders.min())

    def solve(self, times: Array, settings: Settings = _ACCURATE) -> tuple[Array, Status]:
        solution = solve_cells(self.program, self.cells, times, self.horizon, settings)
        return solution.values[: len(self.start.state), 0], Status(solution.status[0])


def relative_error(curve: Array, accurate: Array) -> float:
    size = np.abs(accurate).max(axis=1, keepdims=True)
    return float((np.abs(curve - accurate) / np.where(size == 0, 1, size)).max())


def values_of(series: Series, times: Array) -> Array:
    """One cell's series as [compartment, time], valid or not."""
    return series.at(times[:, None])[..., 0]


class _Comparison:
    """Fills in the dataset, a method at a time."""

    def __init__(self, model: Model, whole: Problem, axes: dict[str, Any]) -> None:
        self.whole, self.notes = whole, list[str]()
        self.steps, self.terms = axes["step"].tolist(), axes["terms"].tolist()
        self.middle_terms = self.terms[len(self.terms) // 2]
        self.graded = whole.horizon * np.linspace(0, 1, 513) ** 3
        self.on_graded, status = whole.solve(self.graded)
        if status:
            self.notes.append(f"The accurate solver fails, so errors are NaN: {MEANINGS[status]}.")
        # Series are compared over the span that a middling one covers, as none may reach further.
        self.early = replace(whole, horizon=self._series_horizon())
        self.on_whole, self.on_early = (p.solve(p.times)[0] for p in (whole, self.early))
        opening = np.linspace(0, min(2 * self.early.horizon, whole.horizon), 101)
        self.t = np.union1d(np.linspace(0, whole.horizon, 201), opening)
        axes = axes | {"compartment": list(model.compartments), "t": self.t, "hbar": HBARS}
        self.found = xr.Dataset(coords=axes)
        for name, (dims, _) in _VARIABLES.items():
            self.found[name] = dims.split(), np.full([len(axes[d]) for d in dims.split()], np.nan)
        self.found["series_horizon"][...] = self.early.horizon
        self.found["accurate"][...] = whole.solve(self.t)[0]

    def add(self, method: str) -> None:
        if "step" in OPTIONS[method]:
            self._vary_step(method)
        if "terms" in OPTIONS[method]:
            self._vary_terms(method)

    def _store(self, where: dict[str, Any], **values: Any) -> None:
        for name, value in values.items():
            self.found[name].loc[where] = value

    def _applies(self, settings: Settings) -> bool:
        try:
            self.notes += self.whole.check(settings)
        except SettingError as error:
            start = "" if error.key == "method" else f"The {error.key} "
            self.notes.append(f"{start}{error}.")
            return False
        if settings.terms and settings.step:
            if step_count(self.whole.horizon, settings.step) > _MOST_RESTARTS:
                self.notes.append(
                    f"{settings.method} is slow, and is left out above {_MOST_RESTARTS:,} steps."
                )
                return False
            self.notes.append(
                f"{settings.method} has {_RESTARTED_TERMS} terms as its step varies, and the step "
                f"{self.steps[-1]:.3g} as its terms vary."
            )
        return True

    def _vary_step(self, method: str) -> None:
        terms = _RESTARTED_TERMS if "terms" in OPTIONS[method] else 0
        errors: dict[float, float] = {}
        curves: dict[float, Array] = {}
        times = np.union1d(self.t, self.whole.times)
        for step in self.steps:
            if not self._applies(settings := Settings(method, step=step, terms=terms)):
                continue
            curve, status = self.whole.solve(times, settings)
            if status:
                self.notes.append(f"{method} fails at the step {step:.3g}: {MEANINGS[status]}.")
                continue
            curves[step] = curve[:, np.isin(times, self.t)]
            errors[step] = relative_error(curve[:, np.isin(times, self.whole.times)], self.on_whole)
            self._store({"scheme": method, "step": step}, error_by_step=errors[step])
        if curves:
            step = list(curves)[len(curves) // 2]
            self._store(
                {"scheme": method},
                observed_order=_observed_order(errors),
                curve=curves[step],
                curve_step=step,
                curve_terms=terms or np.nan,
            )

    def _vary_terms(self, method: str) -> None:
        step = self.steps[-1] if "step" in OPTIONS[method] else 0.0
        for terms in self.terms:
            if not self._applies(settings := Settings(method, step=step, terms=terms)):
                return
            if method == "homotopy":
                settings = replace(settings, hbar=self._choose_hbar(terms))
            series = series_of(self.whole.start, self.whole.horizon, settings)
            self._store(
                {"scheme": method, "terms": terms},
                error_by_terms=relative_error(values_of(series, self.early.times), self.on_early),
                valid_until=self._valid_until(series),
                trusted_until=min(out_of_range(series).time[0], self.whole.horizon),
            )
            if terms == self.middle_terms and not step:
                curve, _ = self.whole.solve(self.t, settings)
                self._store({"scheme": method}, curve=curve, curve_terms=terms)

    def _choose_hbar(self, terms: int) -> float:
        plain = transform(self.early.start, self.early.horizon, terms)
        family = [homotopy(plain, hbar) for hbar in HBARS]
        best = float(best_hbar(plain)[0])
        self._store(
            {"terms": terms},
            hbar_curve=np.hstack([values_of(series, self.early.times[-1:]) for series in family]),
            hbar_residual=np.hstack([residual(series) for series in family]),
            best_hbar=best,
        )
        return best

    def _valid_until(self, series: Series) -> float:
        """By the tolerance that flags a series, but with the true error in place of an estimate."""
        accurate, times = self.on_graded, self.graded
        allowed = allowed_error(
            accurate[:, None, :, None], times[None, :, None], series.start.state
        )
        matches = (np.abs(values_of(series, times) - accurate) <= allowed[:, 0, :, 0]).all(axis=0)
        return float(times[np.logical_and.accumulate(matches)].max(initial=0))

    def _series_horizon(self) -> float:
        try:
            self.whole.check(Settings("dtm", terms=self.middle_terms))
        except SettingError:
            return self.whole.horizon
        series = transform(self.whole.start, self.whole.horizon, self.middle_terms)
        return max(self._valid_until(series), float(self.graded[1]))


def _observed_order(errors: dict[float, float]) -> float:
    usable = np.log([pair for pair in sorted(errors.items()) if pair[1] > _NOISE][:2])
    if len(usable) < 2:
        return np.nan
    step_ratio, error_ratio = usable[1] - usable[0]
    return float(error_ratio / step_ratio)
