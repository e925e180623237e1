import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import settings

from fracsweep.model.loader import parse_model

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture
def model():
    """Build a model from the text of its file."""
    return lambda text: parse_model(textwrap.dedent(text), "test")


class Project:
    """A user's folder, in which Snakemake runs the checkout's workflow."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir(exist_ok=True)

    def write(self, name, text):
        (self.folder / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return self

    def command(self, *arguments, cores=2):
        snakemake = [sys.executable, "-m", "snakemake", f"--snakefile={ROOT / 'Snakefile'}"]
        return [*snakemake, f"--cores={cores}", "--configfile=study.yaml", *arguments]

    def run(self, *targets, options=(), cores=2, succeeds=True, **process):
        """Returns all that was printed."""
        command = self.command(*options, "--", *(f"results/{t}" for t in targets), cores=cores)
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **process)
        assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
        return done.stdout + done.stderr

    def planned(self):
        """The rule, model and stage of each job that a run would start."""
        text = self.run(options=["--dry-run"])
        jobs = re.findall(r"rule (\w+):\n(?:    .*\n)*?    wildcards: (.*)", text)
        wildcards = [(rule, dict(re.findall(r"(\w+)=([^,]*)", given))) for rule, given in jobs]
        return {(rule, given.get("model"), given.get("stage")) for rule, given in wildcards}

    def load(self, name):
        return xr.load_dataset(self.folder / "results" / name)


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my studies: #1")


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    return lambda: Project(tmp_path_factory.mktemp("project") / "my studies")


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def cli():
    """Run the installed command with no environment activated."""

    def run(*arguments, cwd=None):
        command = [Path(sys.executable).with_name("fracsweep"), *arguments]
        environment = os.environ | {"PATH": os.defpath}
        return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)

    return run
