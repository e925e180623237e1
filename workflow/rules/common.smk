import os
import sys
from pathlib import Path

from fracsweep import InputError
from fracsweep.pipeline.config import configured_studies
from fracsweep.pipeline.pipeline import PLANS, WHOLE, WORK, Pipeline


def read_pipeline():
    default = Path(str(workflow.current_basedir), "../../config/config.yaml").resolve()
    if workflow.modifier.base_snakefile is None:  # not a module of another workflow
        files, settings = workflow.overwrite_configfiles, workflow.config_settings.config
    else:
        files, settings = [], config
    try:
        pipeline = Pipeline(configured_studies(files, settings, default))
        if workflow.is_main_process:
            pipeline.write_plans()
            logger.info("\n".join(pipeline.describe()))
    except (InputError, OSError) as error:
        stop(error)
    return pipeline


def stop(message):
    """A raised error would point at this file, and not at the user's."""
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(1)


def refuse_if_the_disk_is_too_small():
    outputs = {str(file) for job in workflow.dag.needrun_jobs() for file in job.output}
    if shortfall := pipeline.disk_shortfall(outputs):
        stop(shortfall)


def work(name):
    """A file in the working folder, for a rule whose outputs lie there too."""
    return f"{WORK}/{name}"


def planned(stage, name="planned"):
    """A file in the working folder, for a rule whose outputs are results."""
    return lambda wildcards: f"{working_folder(wildcards, stage)}/{name.format(**wildcards)}"


def working_folder(wildcards, stage):
    study, model = (wildcards.get(key, WHOLE) for key in ("study", "model"))
    return pipeline.work(study, model, stage.format(**wildcards))


def plan_file(wildcards, input):
    return f"{PLANS}/{Path(input.planned).parent.name}.json"


def results(*stages):
    return lambda wildcards: pipeline.results(
        wildcards.study, wildcards.get("model", WHOLE), stages
    )


def chunks(stage):
    return lambda wildcards: pipeline.chunks(
        wildcards.study, wildcards.model, stage.format(**wildcards)
    )


def job(function, paths):
    """The command that calls a function of the package with its plan and these paths."""
    start = '"$FRACSWEEP_PYTHON" -P -m fracsweep.pipeline.jobs'
    return f"{start} {function} {{params.plan:q}} {paths} 2>&1 | tee {{log:q}} >&2"


pipeline = read_pipeline()

# In the environment and not in the commands, so that moving the installation reruns nothing.
os.environ.update(FRACSWEEP_PYTHON=sys.executable)

RUNS = "sweep|sobol_samples|morris_samples|prcc_samples"


wildcard_constraints:
    study=r"[^/]+",
    model=r"[^/]+",
    stage=r"[a-z_]+",
    digest=r"[0-9a-f]{16}",
    cells=r"\d+",
    chunk=r"\d+",
