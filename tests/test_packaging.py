"""A wheel carries the cases and notebooks, and works away from the checkout."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def installed(site, code):
    """Run with the wheel and its dependencies. `-S` leaves out the editable install."""
    packages = [entry for entry in sys.path if entry.endswith("-packages")]
    env = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(site), *packages]),
        "FEEDERLAB_CASE_PATH": "",
    }
    command = [sys.executable, "-S", "-c", code]
    done = subprocess.run(command, cwd=site.parent, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_wheel_lists_its_own_cases_and_notebooks(site):
    home, cases, notebooks = installed(
        site,
        "import json, feederlab; from feederlab.pipeline.notebook import list_notebooks; "
        "print(json.dumps([feederlab.__file__, feederlab.list_cases(), list_notebooks()]))",
    )
    assert Path(home).is_relative_to(site)
    assert {"baran33", "zhang118", "mantovani136"} <= set(cases)
    assert "quickstart" in notebooks
    assert (site / "feederlab/_bundled/cases/baran33/README.md").is_file()


def test_the_wheel_has_its_types_and_imports_lazily(site):
    loaded = installed(
        site,
        "import json, sys, feederlab.formulations, feederlab.modeling; "
        "print(json.dumps(list(sys.modules)))",
    )
    assert not {"cvxpy", "numba", "numpy", "pandas"} & set(loaded)
    assert (site / "feederlab/py.typed").is_file()


def test_the_wheels_command_checks_a_bundled_case(site):
    state = installed(
        site,
        "from importlib.metadata import distribution; "
        "[script] = distribution('feederlab').entry_points; "
        "raise SystemExit(script.load()(['check', 'mantovani136', '--json']))",
    )
    assert state["loss_kw"] == pytest.approx(320.36, abs=0.01)
