"""A wheel carries the cases and notebooks, and works away from the checkout."""

import json
import os
import re
import secrets
import signal
import subprocess
import sys
import time
import tomllib
import zipfile
from contextlib import closing, suppress
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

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
        "JUPYTER_PATH": str(Path(sys.prefix, "share/jupyter")),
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


def test_the_wheel_runs_a_study_a_lesson_and_a_circuit(site):
    figures = installed(
        site,
        "import json, feederlab as fl; "
        "run = fl.run_notebook('tutorial_1_power_flow', 'out', progress=False); "
        "best = [fl.reconfigure(name, progress=False).loss_kw for name in ('baran33', 'ieee123')]; "
        "print(json.dumps([*best, 'class Diagram' in run.report.read_text(encoding='utf-8')]))",
    )
    assert figures == pytest.approx([139.55, 93.99, True], abs=0.01)


def test_the_conda_environment_agrees_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = project["optional-dependencies"]
    assert conda[0].startswith(f"python{project['requires-python']},")
    assert f"mosek::{extras['mosek'][0]}" in conda
    assert set(re.fullmatch(r"-e \.\[(.*)\]", pip["pip"][0])[1].split(",")) <= extras.keys()
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]


def test_colabs_pinned_versions_are_allowed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    allowed = {each.name: each.specifier for each in map(Requirement, listed)}
    for name, version in {"ipykernel": "6.17.1", "ipywidgets": "7.7.1", "pandas": "2.2.2"}.items():
        assert version in allowed[name]


@pytest.mark.skipif(os.name != "posix", reason="needs make")
def test_make_lab_serves_the_notebooks(tmp_path):
    token = secrets.token_hex()
    env = os.environ | {f"JUPYTER_{k}_DIR": str(tmp_path) for k in ("CONFIG", "DATA", "RUNTIME")}
    options = "OPTIONS=--no-browser --ip=127.0.0.1 --port=0 --allow-root"
    # The environment is there already, so make is told to install nothing.
    words = ["make", "-o", ".venv/.installed-runtime", f"BIN={Path(sys.executable).parent}"]
    with subprocess.Popen(
        [*words, "lab", options],
        cwd=ROOT,
        env=env | {"JUPYTER_TOKEN": token},
        start_new_session=True,
    ) as server:
        try:
            listing = None
            for _ in range(600):
                time.sleep(0.2)
                with suppress(OSError, StopIteration, ValueError):
                    port = json.loads(next(tmp_path.glob("jpserver-*.json")).read_text())["port"]
                    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
                        connection.request("GET", f"/api/contents?token={token}")
                        listing = json.load(connection.getresponse())
                    break
        finally:
            os.killpg(server.pid, signal.SIGTERM)
    assert "quickstart.ipynb" in [each["name"] for each in listing["content"]]
