"""Sweeps in local processes and on a real Dask cluster on loopback, with kills on the way."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import feederlab as fl
from feederlab.cli import main

PARAMETERS = "n: int = 0\nlabel: str = 'a'\ngate: str = ''\nseed = 5"
# The last run waits at a gate, so that a test can kill something while it is under way.
BODY = """import pathlib, time
import feederlab as fl
if gate and n == 3:
    pathlib.Path(gate, "waiting").touch()
    while not pathlib.Path(gate, "open").exists():
        time.sleep(0.05)
fl.record(value=int(pathlib.Path("factor.txt").read_text()) // n, kind=type(label).__name__)"""


@pytest.fixture
def work(tmp_path, monkeypatch):
    (folder := tmp_path / "driver").mkdir()
    cells = [new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}), new_code_cell(BODY)]
    nbformat.write(new_notebook(cells=cells), folder / "mine.ipynb")
    (folder / "factor.txt").write_text("60")
    monkeypatch.chdir(folder)
    return folder


def until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def records():
    return {path: path.stat().st_mtime_ns for path in Path("out/runs").glob("[!.]*/run.json")}


def test_types_failures_provenance_and_changed_inputs(work, capsys):
    words = ["sweep", "mine.ipynb", "--grid", "n=0,2", "--grid", "label=007", "--out", "out"]
    assert main([*words, "--json"]) == 1
    failed, finished = json.loads(capsys.readouterr().out)["runs"]
    assert "ZeroDivisionError" in failed["run_error"]
    assert (finished["label"], finished["kind"], finished["value"]) == ("007", "str", 30)
    record = json.loads(Path("out/runs", finished["run"], "run.json").read_text())
    assert (record["seed"], list(record["inputs"])) == (5, ["factor.txt"])
    assert "cvxpy" in record["versions"]

    Path("steps.yaml").write_text("steps:\n- notebook: mine.ipynb\n  grid: {n: [2], label: [007]}")
    before = records()
    assert (fl.sweep("steps.yaml", "out").value.tolist(), records()) == ([30], before)
    Path("factor.txt").write_text("80")
    assert fl.sweep("steps.yaml", "out").value.tolist() == [40]
    assert main(["sweep", "mine.ipynb", "--grid", "lable=x", "--out", "out"]) == 2
    assert "Did you mean 'label'" in capsys.readouterr().err


def test_a_killed_driver_resumes(work, tmp_path):
    words = ["sweep", "mine.ipynb", "--grid", "n=1,3", "-p", "gate", str(tmp_path), "--out", "out"]
    with subprocess.Popen([sys.executable, "-m", "feederlab", *words]) as driver:
        try:
            until(lambda: (tmp_path / "waiting").exists() and records())
        finally:
            driver.kill()
    before = records()
    (tmp_path / "open").touch()
    assert main(words) == 0
    assert len(before) == 1
    assert before.items() < records().items()


@pytest.fixture
def cluster(work, tmp_path):
    """Two workers without our files, and a function that starts a sweep on them."""
    contact = tmp_path / "scheduler.json"
    common = ["--host", "127.0.0.1", "--scheduler-file", str(contact), "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(name, *words):
            (home := tmp_path / name).mkdir()
            process = stack.enter_context(
                subprocess.Popen([sys.executable, "-m", *words], cwd=home)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "distributed.cli.dask_scheduler", "--port", "0", *common)
        until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        worker = ["distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", *common]
        workers = [start(name, *worker) for name in ("one", "two")]

        def sweep(grid):
            words = ["sweep", "mine.ipynb", "--grid", grid, "-p", "gate", str(tmp_path)]
            words += ["--scheduler", json.loads(contact.read_text())["address"], "--out", "out"]
            driver = subprocess.Popen([sys.executable, "-m", "feederlab", *words])
            stack.callback(stack.enter_context(driver).kill)
            return driver

        yield workers, sweep


def running(workers):
    children = (Path(f"/proc/{each.pid}/task").glob("*/children") for each in workers)
    return [any(map(Path.read_text, files)) for files in children]


def test_a_cluster_without_our_files_survives_a_killed_worker(cluster, tmp_path):
    workers, sweep = cluster
    driver = sweep("n=1,3,2")
    until(lambda: (tmp_path / "waiting").exists() and len(records()) == 2)
    busy = running(workers)
    workers[busy.index(True) if any(busy) else 0].kill()
    (tmp_path / "open").touch()
    assert driver.wait(180) == 0
    assert pd.read_csv("out/results.csv").value.tolist() == [60, 20, 30]


@pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")
def test_an_interrupt_ends_the_runs_on_a_cluster(cluster, tmp_path):
    workers, sweep = cluster
    driver = sweep("n=3")
    until((tmp_path / "waiting").exists)
    assert any(running(workers))
    driver.send_signal(signal.SIGINT)
    assert driver.wait(60) == 130
    until(lambda: not any(running(workers)))
    assert [worker.poll() for worker in workers] == [None, None]


def test_notebooks_are_copied_but_over_nothing(tmp_path):
    (tmp_path / "quickstart.ipynb").write_text("mine")
    assert main(["notebooks", str(tmp_path)]) == 0
    assert sorted(path.stem for path in tmp_path.iterdir()) == fl.list_notebooks()
    assert (tmp_path / "quickstart.ipynb").read_text() == "mine"
