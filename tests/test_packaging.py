import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

import fracsweep


@pytest.fixture
def project_table(root):
    return tomllib.loads((root / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_has_the_packages_dependencies(root, project_table):
    listed = yaml.safe_load((root / "environment.yml").read_text())["dependencies"]
    python = "python" + project_table["requires-python"]
    assert listed[:-2] == [python, *project_table["dependencies"]]


def test_every_dependency_is_pinned_within_its_bounds(root, project_table):
    pins = re.findall(r"^(\S+)==(\S+)$", (root / "requirements.txt").read_text(), re.MULTILINE)
    pinned = {name.lower().replace("_", "-"): version for name, version in pins}
    extras = [text for extra in project_table["optional-dependencies"].values() for text in extra]
    for requirement in map(Requirement, [*project_table["dependencies"], *extras]):
        assert pinned[requirement.name] in requirement.specifier


def test_the_version_and_the_public_names(project_table):
    assert fracsweep.__version__ == project_table["version"]
    assert all(callable(getattr(fracsweep, name)) for name in fracsweep.__all__)


@pytest.mark.wheel
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_fresh_install_gets_from_init_to_a_report(root, tmp_path, source):
    def run(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(sys.executable, "-m", "venv", "env")
    programs, package = tmp_path / "env/bin", f"git+{root.as_uri()}"
    if source == "wheel":
        run(programs / "pip", "wheel", "--no-deps", root)
        (package,) = tmp_path.glob("*.whl")
    run(programs / "pip", "install", "--constraint", root / "requirements.txt", package)
    run(programs / "fracsweep", "init", "my study")
    shown = run(programs / "fracsweep", "run", "--cores", "2", cwd=tmp_path / "my study")
    assert shown == f"Report: {tmp_path}/my study/results/first/report.html\n"
    assert (tmp_path / "my study/results/first/model/sweep.nc").is_file()
