"""The solver's benchmark: hbv_svir to t = 100 at 101 times, with no two cells at one order."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from pycaputo.controller import make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import Trapezoidal
from pycaputo.stepping import evolve

import fracsweep

MODEL = fracsweep.load_model("hbv_svir")
TIMES = np.linspace(0, 100, 101)
START = np.array([0.7, 0.2, 0.1, 0.0])
RANGES = {"alpha": (0.5, 1), "beta": (0.95, 20.49), "omega": (0, 1), "sigma": (0.01, 1)}

Cells = dict[str, Any]


def draw(count: int) -> Cells:
    shares = np.random.default_rng(0).random((count, len(RANGES))).T
    return {name: a + (b - a) * u for (name, (a, b)), u in zip(RANGES.items(), shares, strict=True)}


def each(cells: Cells, count: int) -> list[Cells]:
    return [{name: values[k] for name, values in cells.items()} for k in range(count)]


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best of some runs, and the result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def ours(cells: Cells, times: np.ndarray = TIMES, **options: Any) -> Any:
    parameters = {name: values for name, values in cells.items() if name != "alpha"}
    return fracsweep.solve(MODEL, times, alpha=cells["alpha"], parameters=parameters, **options)


def error(values: Any, cells: Cells, times: np.ndarray = TIMES) -> float:
    """The worst over times and compartments [compartment, ..., t], relative to each one's largest.

    The reference is our solver at rtol 1e-11, which the tests hold to an independent one.
    """
    exact = as_array(ours(cells, times, rtol=1e-11))
    return float((abs(values - exact).max(axis=-1) / abs(exact).max(axis=-1)).max())


def as_array(result: Any) -> np.ndarray:
    return np.array([result[name].values for name in MODEL.compartments])


def constants(cell: Cells) -> tuple[float, ...]:
    return tuple(float(cell.get(name, p.value)) for name, p in MODEL.parameters.items())


def rates(y: np.ndarray, constants: Any) -> np.ndarray:
    """The model as the user of another library would write it."""
    birth, mu, beta, gamma, delta, waning, sigma, leak, omega = constants
    S, V, I, R = y
    return np.array(
        [
            (1 - omega) * birth - beta * S * I - (mu + sigma) * S + waning * V,
            omega * birth + sigma * S - leak * beta * V * I - (mu + gamma + waning) * V,
            beta * S * I + leak * beta * V * I - (mu + delta) * I,
            gamma * V + delta * I - mu * R,
        ]
    )


def jacobian(y: np.ndarray, constants: Any) -> np.ndarray:
    _, mu, beta, gamma, delta, waning, sigma, leak, _ = constants
    S, V, I, _ = y
    return np.array(
        [
            [-beta * I - mu - sigma, waning, -beta * S, 0],
            [sigma, -leak * beta * I - mu - gamma - waning, -leak * beta * V, 0],
            [beta * I, leak * beta * I, beta * S + leak * beta * V - mu - delta, 0],
            [0, gamma, delta, -mu],
        ]
    )


def pycaputo(cell: Cells, steps: int = 1000, grading: float = 3) -> tuple[np.ndarray, np.ndarray]:
    """Its implicit trapezoidal rule on a graded mesh. The defaults are the yardstick."""
    given = constants(cell)
    control = make_graded_controller(0, TIMES[-1], nsteps=steps, r=grading)
    orders = (CaputoDerivative(cell["alpha"]),) * len(START)
    method = Trapezoidal(
        ds=orders,
        control=control,
        source=lambda t, y: rates(y, given),
        source_jac=lambda t, y: jacobian(y, given),
        y0=(START,),
    )
    events = [e for e in evolve(method, dtinit=control.dtinit) if isinstance(e, StepCompleted)]
    return np.array([e.t for e in events]), np.array([e.y for e in events]).T


def peer(solver: Callable[[Cells], Any], cells: Cells, repeats: int = 1) -> tuple[float, float]:
    """The seconds a cell and the error over four cells, at its own node after each of TIMES."""
    seconds, errors = [], []
    for cell in each(cells, 4):
        best, (times, values) = timed(lambda cell=cell: solver(cell), repeats)
        nodes = np.unique(np.searchsorted(times, TIMES - 1e-9).clip(max=len(times) - 1))
        seconds.append(best)
        errors.append(error(values[:, nodes], cell, times[nodes]))
    return float(np.mean(seconds)), float(np.max(errors))
