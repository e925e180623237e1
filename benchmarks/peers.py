"""Error against time a cell, for four solvers. Writes docs/figures/peers.png."""

import warnings
from functools import partial
from pathlib import Path

import fodeint
import numpy as np
from matplotlib.figure import Figure

from benchmarks import workload
from benchmarks.workload import START, TIMES, Cells
from fracsweep.report.figures.style import use_style


def fodeint_run(cell: Cells, steps: int) -> tuple[np.ndarray, np.ndarray]:
    rates, _ = workload.equations(cell)
    times = np.linspace(0, TIMES[-1], steps + 1)
    return times, fodeint.caputoEuler(cell["alpha"], lambda y, t: rates(t, y), START, times).T


def own_run(count: int, **options: object) -> tuple[float, float]:
    cells = workload.draw(count)
    workload.ours(workload.draw(8), TIMES[:2], **options)  # compile
    seconds, result = workload.timed(lambda: workload.ours(cells, **options), 1 + 2 * (count > 8))
    first = {name: values[:4] for name, values in cells.items()}
    return seconds / count, workload.error(workload.as_array(result)[:, :4], first)


warnings.simplefilter("ignore")  # the explicit methods are unstable at their longest steps
four = workload.draw(4)
runs = {
    "fracsweep": [own_run(4096, rtol=rtol) for rtol in (1e-3, 1e-4, 1e-6, 1e-8)],
    "compiled PECE": [
        own_run(8, method="pece", step=100 / n) for n in (10_000, 20_000, 40_000, 80_000)
    ],
    "pycaputo, trapezoidal": [
        workload.peer(partial(workload.pycaputo, steps=n), four) for n in (250, 1000, 4000)
    ],
    "fodeint": [
        workload.peer(partial(fodeint_run, steps=n), four) for n in (10_000, 20_000, 40_000)
    ],
}

use_style()
figure = Figure(figsize=(5.5, 3.4), layout="constrained")
axes = figure.subplots()
for (name, points), marker in zip(runs.items(), "os^D", strict=True):
    print(name, *(f"{seconds * 1e3:.3g} ms: {error:.0e}" for seconds, error in points), sep="   ")
    axes.loglog(*np.transpose(points), marker=marker, markersize=4, label=name)
axes.set(xlabel="seconds a cell", ylabel="relative error")
axes.legend()
figure.savefig(Path(__file__).parents[1] / "docs/figures/peers.png", dpi=150)
