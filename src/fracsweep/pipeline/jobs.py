"""Runs one job: python -m fracsweep.pipeline.jobs MODULE:FUNCTION PLAN PATH...

Snakemake's `script` directive would import Snakemake in each job, which takes longer than most do.
"""

import gc
import json
import os
import sys
from importlib import import_module
from pathlib import Path

from fracsweep.files.errors import InputError


def main(job: str, plan: str, *paths: str) -> int:
    module, _, function = job.partition(":")
    try:
        gc.disable()  # imports make many objects and no garbage
        run = getattr(import_module(f"fracsweep.{module}"), function)
        gc.freeze()
        gc.enable()
        run(json.loads(Path(plan).read_text()), *map(Path, paths))
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    status = main(*sys.argv[1:])
    sys.stderr.flush()
    # Every file is closed by now. HDF5 can crash at exit after a failed write, and hide the error.
    os._exit(status)
