"""Checks of solutions over time, and of the methods that compute them."""

import numpy as np
from scipy.special import rgamma

from fracsweep.analysis.claims.case import Case
from fracsweep.analysis.claims.finding import Finding, listed, qualified
from fracsweep.analysis.claims.schema import Beats, Ordering, Relaxation, Solves
from fracsweep.analysis.comparison import Problem, relative_error, values_of
from fracsweep.analysis.equilibrium.cells import Array
from fracsweep.files.errors import suggest
from fracsweep.solver.methods.homotopy import best_hbar, homotopy
from fracsweep.solver.methods.series import transform
from fracsweep.solver.settings import Settings


def relaxation(case: Case, check: Relaxation) -> Finding:
    limit, rate = float(case.expression(check.limit)), float(case.expression(check.rate))
    times, worst = np.linspace(0, check.until, 101), 0.0
    for order in check.orders:
        total = case.given({"alpha": order}).curves(times)[case.rows(check.of)].sum(axis=0)
        exact = limit + (total[0] - limit) * _mittag_leffler(order, -rate * times**order)
        worst = max(worst, relative_error(total[None], exact[None]))
    text = (
        f"{' + '.join(check.of)} differs by at most {worst:.0e} from the Mittag-Leffler curve "
        f"towards {check.limit} = {limit:.6g}, at alpha {listed(check.orders)}"
    )
    return Finding(text, {"limit": limit, "largest difference": worst}, rate > 0 and worst < 1e-7)


def ordering(case: Case, check: Ordering) -> Finding:
    every = check.every or max(check.at)
    regular = every * np.arange(1, max(check.at) // every + 1)
    times, names = np.union1d(check.at, regular), list(check.scenarios)
    curves = np.array(  # [scenario, order, compartment, time]
        [
            [case.given({"alpha": order} | setting).curves(times) for order in check.orders]
            for setting in check.scenarios.values()
        ]
    )
    parts, shares = [], {}
    for extreme, sign, winners in (("lowest", 1, check.lowest), ("highest", -1, check.highest)):
        for compartment, winner in winners.items():
            if winner not in names:
                raise ValueError(f"{winner!r} is not a scenario; {suggest(winner, names)}")
            values = sign * curves[:, :, case.rows([compartment])[0]]
            others = np.delete(values, names.index(winner), axis=0)
            holds = (values[names.index(winner)] < others).all(axis=0)
            statement = f"{compartment} is {extreme} with {winner}"
            shares[statement] = float(holds.mean())
            parts.append(f"{statement} in {holds.sum()} of {holds.size} comparisons")
    return Finding("; ".join(parts), shares, min(shares.values()) == 1 if shares else None)


def solves(case: Case, check: Solves) -> Finding:
    (row,), name = case.rows([check.of]), qualified(f"{check.of}({check.at:g})", check.set)
    accurate, steps = float(case.curves([check.at])[row, 0]), sorted(check.steps, reverse=True)
    settings = [Settings.of(check.method, step=step, terms=check.terms) for step in steps]
    found = [float(case.curves([check.at], each)[row, 0]) for each in settings]
    errors = np.abs(np.array(found) / accurate - 1)
    text = (
        f"{name}: {accurate:.4g}, and by {check.method} {listed(f'{x:.4g}' for x in found)} "
        f"at steps {listed(steps)}"
    )
    numbers = {f"{name}, step {step:g}": x for step, x in zip(steps, found, strict=True)}
    converges = errors[-1] < 0.01 and errors[-1] <= max(errors[0], 1e-8)
    return Finding(text, {name: accurate} | numbers, bool(converges))


def beats(case: Case, check: Beats) -> Finding:
    parts, wins = [], []
    numbers: dict[str, float] = {}
    for horizon in (check.until, *check.also_until):
        problem = Problem.of(case.model, case.values | case.initial, horizon)
        problem.check(Settings.of("homotopy", terms=check.homotopy_terms))
        accurate = case.curves(problem.times)[: len(case.model.compartments)]
        short = transform(problem.start, horizon, check.homotopy_terms)
        hbar = float(best_hbar(short)[0])
        ours, theirs = (
            relative_error(values_of(series, problem.times), accurate)
            for series in (
                homotopy(short, hbar),
                transform(problem.start, horizon, check.adomian_terms),
            )
        )
        found = {"hbar": hbar, "homotopy error": ours, "Adomian error": theirs}
        numbers |= {qualified(f"{k} to t = {horizon:g}", check.set): v for k, v in found.items()}
        parts.append(f"{ours:.2g} against {theirs:.2g} up to t = {horizon:g} (ħ = {hbar:.2f})")
        wins.append(ours < theirs)
    start = qualified("largest relative error of homotopy against Adomian", check.set)
    return Finding(f"{start}: {listed(parts)}", numbers, wins[0])


def _mittag_leffler(order: float, z: Array) -> Array:
    """By its series, which is free of cancellation for small z."""
    if np.abs(z).max() > 0.95:
        raise ValueError("needs rate × time^alpha to stay below 0.95; lower `until`")
    return np.asarray(np.polynomial.polynomial.polyval(z, rgamma(order * np.arange(600) + 1)))
