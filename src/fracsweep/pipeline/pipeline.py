"""The studies as the rules see them. Most methods take a job's wildcards."""

import math
import shutil
from pathlib import Path
from typing import Any

from fracsweep.files.atomic import replacing
from fracsweep.pipeline.plans import WHOLE, analyses, plans
from fracsweep.study import sizes
from fracsweep.study.definition import Studies, Sweep

PLANS = ".snakemake/fracsweep"
REPORT_MARK = "Report: "
WORK = "results/.work/{study}/{model}/{stage}/{digest}"


class Pipeline:
    def __init__(self, studies: Studies) -> None:
        self.studies = studies.studies
        self.plans = {(p.study, p.model, p.stage): p for p in plans(studies)}

    def write_plans(self) -> None:
        for plan in self.plans.values():
            path, text = Path(PLANS, f"{plan.digest}.json"), plan.text()
            if not path.exists() or path.read_text() != text:
                with replacing(path) as aside:
                    aside.write_text(text)

    def sweeps(self) -> list[Sweep]:
        return [sweep for study in self.studies.values() for sweep in study.sweeps.values()]

    def sweep(self, wildcards: Any) -> Sweep:
        return self.studies[wildcards.study].sweeps[wildcards.model]

    def work(self, study: str, model: str, stage: str) -> str:
        """The working folder of a stage. No rule makes that of a stage that is not asked for."""
        plan = self.plans.get((study, model, stage))
        digest = plan.digest if plan else "not-asked-for-in-the-study"
        return WORK.format(study=study, model=model, stage=stage, digest=digest)

    def targets(self) -> list[str]:
        """Marks are among them, since Snakemake remakes a missing file only if it is wanted."""
        files = [f"{self.work(*key)}/planned" for key in self.plans]
        for name, study in self.studies.items():
            files += [f"results/{name}/report.html", *self.results(name), *self.figures(name)]
            files += [
                f"results/{name}/summary.{kind}" for kind in ("nc", "csv") if study.entry.summary
            ]
        return files + ["results/claims.html"] * ((WHOLE, WHOLE, "claims") in self.plans)

    def results(self, study: str, model: str = WHOLE, only: tuple[str, ...] = ()) -> list[str]:
        """The sweep and the analyses of one model or of all."""
        return [
            f"results/{study}/{name}/{stage}.{_suffix(sweep, stage)}"
            for name, sweep in self.studies[study].sweeps.items()
            for stage in ("sweep", *analyses(sweep))
            if model in (name, WHOLE) and stage in (only or [stage])
        ]

    def figures(self, study: str) -> list[str]:
        across = [f"results/{study}/figures"] * ((study, WHOLE, "figures") in self.plans)
        return across + [f"results/{study}/{model}/figures" for model in self.studies[study].sweeps]

    def chunks(self, study: str, model: str, stage: str) -> list[str]:
        sweep, folder = self.studies[study].sweeps[model], self.work(study, model, stage)
        cells, count = sizes.chunk_cells(sweep, stage), len(sizes.chunks(sweep, stage))
        return [f"{folder}/{cells}-{index}.nc" for index in range(count)]

    def sample(self, wildcards: Any) -> list[str]:
        return [] if wildcards.stage == "sweep" else [WORK.format(**wildcards) + "/sample.npy"]

    def describe(self) -> list[str]:
        lines = [sizes.describe(sweep) for sweep in self.sweeps()]
        return lines + [f"Warning: {text}" for sweep in self.sweeps() for text in sweep.cautions]

    def closing_lines(self) -> list[str]:
        """The results' warnings, which a job on a cluster printed out of sight, and the reports."""
        import netCDF4

        from fracsweep.study.parts import INDEX

        found = []
        for path in (Path(name) for study in self.studies for name in self.results(study)):
            if (file := path / INDEX if path.is_dir() else path).exists():
                with netCDF4.Dataset(file) as dataset:
                    name = path.relative_to("results").with_suffix("")
                    lines = getattr(dataset, "warnings", "").splitlines()
                    found += [f"Warning for {name}: {line}" for line in lines]
        for sweep in self.sweeps():
            folder = Path("results", sweep.study, sweep.model.name)
            asked = {Path(name).name for name in self.results(sweep.study, sweep.model.name)}
            asked |= {f"{run}.nc" for run in sizes.runs(sweep) if run != "sweep"}
            for path in sorted(folder.glob("*")):
                if path.suffix in (".nc", ".parts") and path.name not in asked:
                    found.append(f"Warning: {path} is not asked for now, so it may be out of date.")
        pages = [Path(name).absolute() for name in self.targets() if name.endswith(".html")]
        return found + [f"{REPORT_MARK}{page}" for page in pages if page.exists()]

    def disk_shortfall(self, outputs: set[str]) -> str:
        """Why the jobs that make these files cannot fit the disk, or "" if they can."""
        needed = 0.0
        for sweep in self.sweeps():
            place = sweep.study, sweep.model.name
            for stage in (*sizes.runs(sweep), "thresholds"):
                merged = f"{self.work(*place, stage)}/result.nc" in outputs
                chunks = self.chunks(*place, stage) if stage in sizes.runs(sweep) else [""]
                unsolved = len(outputs.intersection(chunks)) / len(chunks)
                needed += (merged + unsolved) * sizes.result_bytes(sweep, stage)
            if f"{self.work(sweep.study, WHOLE, 'summary')}/result.nc" in outputs:
                needed += sizes.summary_bytes(sweep)
        free = shutil.disk_usage("results" if Path("results").is_dir() else ".").free
        if needed <= free:
            return ""
        return (
            f"The studies need {sizes.readable(needed)} of disk, but {sizes.readable(free)} is "
            "free. Use `keep: outcomes` to store no time series, `layout: parts` to merge nothing, "
            "`summary: false`, or fewer cells or times."
        )

    def memory(self, wildcards: Any, attempt: int) -> int:
        """In MB. Only a sample is held whole; all else is worked through in pieces."""
        if wildcards.get("model", WHOLE) == WHOLE:
            return 1500 * attempt
        sweep, stage = self.sweep(wildcards), wildcards.get("stage", "")
        size, kind = len(sweep.model.compartments), stage.removesuffix("_samples")
        cells = sizes.runs(sweep).get(f"{kind}_samples", (0,))[0]
        sample = 40 * cells * len(sweep.factors.get(kind, ()))
        return (
            math.ceil(1000 + (sample + 200 * size * sweep.points + 2000 * size**2) / 1e6) * attempt
        )

    def solve_minutes(self, wildcards: Any, attempt: int) -> int:
        return _minutes(int(wildcards.cells) * sizes.cell_seconds(self.sweep(wildcards)), attempt)

    def minutes(self, wildcards: Any, attempt: int) -> int:
        """For a job that passes once over a stage's cells, reading and writing 200 MB a second."""
        study = self.studies.get(wildcards.get("study"))
        stage, seconds = wildcards.get("stage", ""), 20.0
        for name, sweep in study.sweeps.items() if study else ():
            if wildcards.get("model", WHOLE) in (name, WHOLE):
                run = stage if stage in sizes.runs(sweep) else f"{stage}_samples"
                cells = math.prod(sizes.runs(sweep).get(run, sweep.design.shape))
                each = sizes.cell_seconds(sweep) if stage == "thresholds" else 5e-6
                seconds += cells * each + sizes.result_bytes(sweep, run) / 2e8
                seconds += 200 * len(sweep.model.defaults) * sizes.cell_seconds(sweep)
        return _minutes(seconds, attempt)


def _suffix(sweep: Sweep, stage: str) -> str:
    return "parts" if (stage, sweep.entry.layout) == ("sweep", "parts") else "nc"


def _minutes(seconds: float, attempt: int) -> int:
    """Ten times the estimate, since models differ, and twice as long at each retry."""
    return math.ceil(3 + seconds / 6) << (attempt - 1)
