"""Run a notebook over a grid of parameters, and gather the results into one table."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from feederlab.basics.checks import checked_list, checked_mapping, checked_path
from feederlab.basics.errors import InputError
from feederlab.io.atomic import replacing
from feederlab.io.delimited import write_csv
from feederlab.pipeline.engine import run_jobs
from feederlab.pipeline.folders import writable_folder
from feederlab.pipeline.steps import Step, is_pipeline, read_pipeline
from feederlab.pipeline.store import StoredRun

TABLE = "results.csv"


def sweep(
    notebook: str | Path,
    out: str | Path,
    grid: Mapping[str, Iterable[Any]] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    inputs: Iterable[str] = (),
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """A row for each combination of the `grid`'s values, also written to `out/results.csv`.

    `notebook` is a bundled name, a path, or a YAML pipeline. `parameters` are the same in every
    run. `inputs` are further files or folders that the notebook reads. Runs go to `workers` local
    processes, or to the Dask `scheduler`. A failed run has its error in its row. Calling again
    repeats only the runs that failed, are missing, or have a changed input.
    """
    folder = writable_folder(out)
    grid, parameters = checked_mapping("grid", grid), checked_mapping("parameters", parameters)
    inputs = checked_list("inputs", inputs)
    for each in inputs:
        checked_path("input", each)
    if not is_pipeline(notebook):
        steps = [Step(notebook, grid, parameters, inputs)]
    elif grid or parameters or inputs:
        raise InputError(f"{notebook}: a pipeline holds its own grids, parameters and inputs")
    else:
        steps = read_pipeline(Path(notebook))
    runs = []
    # A step may read what an earlier one wrote, so its inputs are read when its turn comes.
    for step in steps:
        jobs = list(step.jobs(folder))
        runs += run_jobs(jobs, folder, scheduler=scheduler, workers=workers, progress=progress)
    table = _table(runs)
    with replacing(folder / TABLE) as draft:
        write_csv(table.map(_as_cell), draft)
    return table


def _as_cell(value: object) -> object:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def _table(runs: list[StoredRun]) -> pd.DataFrame:
    """A figure that has a parameter's name gets the prefix `result_`."""
    given = dict.fromkeys(name for run in runs for name in run.record["parameters"])
    rows = []
    for run in runs:
        record = run.record
        row = dict.fromkeys(given) | record["parameters"]
        row |= {f"run_{key}": record[key] for key in ("notebook", "status", "error", "seconds")}
        rows.append(
            row | {f"result_{k}" if k in row else k: v for k, v in record["figures"].items()}
        )
    index = pd.Index([run.folder.name for run in runs], name="run")
    table = pd.DataFrame(rows, index, dtype=object)
    return _inferred(table, given)


def _inferred(table: pd.DataFrame, given: Iterable[str]) -> pd.DataFrame:
    """Columns take their values' type. Parameters of mixed types keep each value as it was."""
    mixed = [name for name in given if table[name].map(type).nunique() > 1]
    columns = {k: c if k in mixed else pd.Series(c.tolist(), c.index) for k, c in table.items()}
    return pd.DataFrame(columns)
