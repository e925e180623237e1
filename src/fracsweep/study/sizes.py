"""How much work and disk a study needs. It follows from the study, never from the machine."""

import math

from fracsweep.files import limits
from fracsweep.study.definition import Sweep
from fracsweep.study.design import Regions

_CORES = 32
_SHORTEST_JOB, _LONGEST_JOB = 0.7, 7.0  # seconds of solving; a job takes about 0.3 s to start
_CHUNK_BYTES = 2**30


def runs(sweep: Sweep) -> dict[str, tuple[int, ...]]:
    """The shape of each set of cells to solve: the grid, and each sample."""
    samples = {
        f"{kind}_samples": (sweep.sampling(kind).cells(len(factors)),)
        for kind, factors in sweep.factors.items()
    }
    return {"sweep": sweep.design.shape} | samples


def cell_seconds(sweep: Sweep) -> float:
    """A rough cost, to size chunks and time limits."""
    size, settings = len(sweep.model.compartments), sweep.settings
    seconds = 7e-6 * size * (1 + size / 30) + 1e-8 * size * sweep.points
    if settings.step:
        steps = sweep.horizon / settings.step
        return seconds + size * steps * (4e-7 + 1e-10 * steps)
    return (
        seconds * math.pow(1e-6 / settings.rtol, 0.15) * (10 if sweep.model.varies_in_time else 1)
    )


def cell_bytes(sweep: Sweep) -> int:
    series = len(sweep.model.compartments) + bool(sweep.model.infected)
    return 8 * series * sweep.points * (sweep.entry.keep == "trajectories") + 41


def threshold_bytes(sweep: Sweep) -> int:
    return sweep.design.size * 8 * (7 + 2 * len(sweep.model.compartments))


def summary_bytes(sweep: Sweep) -> int:
    """Of its share of the NetCDF file and of the CSV file."""
    return sweep.design.size * (57 + 140 + 15 * len(sweep.design.axes))


def chunk_cells(sweep: Sweep, run: str = "sweep") -> int:
    """Long enough to hide a job's start, and then as many as fill a workstation."""
    if sweep.entry.chunk_cells:
        return sweep.entry.chunk_cells
    cells, seconds = math.prod(runs(sweep)[run]), cell_seconds(sweep)
    wanted = min(max(cells / _CORES, _SHORTEST_JOB / seconds), _LONGEST_JOB / seconds)
    return math.ceil(
        max(min(wanted, _CHUNK_BYTES / cell_bytes(sweep)), 4 * cells / limits.CHUNKS, 8)
    )


def chunks(sweep: Sweep, run: str = "sweep") -> Regions:
    return Regions.of(runs(sweep)[run], chunk_cells(sweep, run))


def chunk_count(sweep: Sweep) -> int:
    return sum(len(chunks(sweep, run)) for run in runs(sweep))


def result_bytes(sweep: Sweep, result: str) -> int:
    if result in runs(sweep):
        return math.prod(runs(sweep)[result]) * cell_bytes(sweep)
    return threshold_bytes(sweep) if result == "thresholds" else 0


def kept_bytes(sweep: Sweep) -> int:
    """What the finished results take."""
    solved = sum(result_bytes(sweep, run) for run in runs(sweep))
    entry = sweep.entry
    return solved + entry.thresholds * threshold_bytes(sweep) + entry.summary * summary_bytes(sweep)


def passing_bytes(sweep: Sweep) -> int:
    """What the chunks take until they are merged."""
    merged = [run for run in runs(sweep) if run != "sweep" or sweep.entry.layout == "single"]
    return sum(result_bytes(sweep, run) for run in merged)


def readable(size: float) -> str:
    power = min(max(int(math.log10(max(size, 1) * 1.001) // 3), 1), 5)
    return f"{size / 1000**power:.3g} {'kMGTP'[power - 1]}B"


def describe(sweep: Sweep) -> str:
    cells = sum(map(math.prod, runs(sweep).values()))
    jobs = chunk_count(sweep)
    return (
        f"{sweep.study}/{sweep.model.name}: {cells:,} cell{'s' * (cells > 1)} "
        f"in {jobs:,} solve job{'s' * (jobs > 1)}; {readable(kept_bytes(sweep))} of results, "
        f"and {readable(passing_bytes(sweep))} more until they are merged"
    )
