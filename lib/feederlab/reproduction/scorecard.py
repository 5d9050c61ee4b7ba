"""Execute the papers' notebooks, and set what they compute beside what was published."""

from __future__ import annotations

import json
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path

import pandas as pd

from feederlab.basics.checks import checked_choice, checked_flag, checked_list
from feederlab.io.atomic import replacing
from feederlab.io.bundled import bundled
from feederlab.io.delimited import write_csv
from feederlab.pipeline.engine import run_jobs
from feederlab.pipeline.figures import emitted
from feederlab.pipeline.folders import writable_folder
from feederlab.pipeline.notebook import NotebookError
from feederlab.pipeline.steps import Step
from feederlab.pipeline.store import StoredRun
from feederlab.reproduction.page import page
from feederlab.reproduction.paper import CACHE
from feederlab.reproduction.published import PAPERS, scored


def reproduce(
    papers: Iterable[str] | str = (),
    out: str | Path = "out/reproduce",
    *,
    full: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The scorecard of these papers, or of all, also in `out/scorecard.csv` and `.html`.

    `full` runs every solve, under longer limits. Calling again resumes at the first solve that
    had not ended. `scheduler` and `workers` are as in `sweep`. If a notebook fails, the scorecard
    is still written, and then `NotebookError` is raised.
    """
    names, full = checked_list("papers", papers), checked_flag("full", full)
    chosen = list(dict.fromkeys(checked_choice("paper", name, PAPERS) for name in names)) or PAPERS
    folder = writable_folder(out)
    cache = {} if scheduler else {CACHE: str(folder.absolute() / "solves")}
    steps = [
        Step(path, parameters={"full": full}, base=bundled("notebooks"))
        for paper in chosen[::-1]  # The longest is last in the list, and should not start last.
        for path in sorted(bundled("notebooks").glob(f"{paper}*.ipynb"))
    ]
    jobs = [job for step in steps for job in step.jobs(folder, cache)]
    runs = run_jobs(jobs, folder, scheduler=scheduler, workers=workers, progress=progress)
    by_paper = {p: [r for r in runs if r.record["notebook"].startswith(p)] for p in chosen}
    card = pd.concat([_score(paper, own, full) for paper, own in by_paper.items()])
    card = card.reset_index(drop=True)
    with replacing(folder / "scorecard.csv") as draft:
        numbers = {name: card[name].map(_number) for name in ("published", "computed")}
        write_csv(card.assign(**numbers).set_index("paper"), draft)
    with replacing(folder / "scorecard.html") as draft:
        links = {paper: dict(map(_link, own)) for paper, own in by_paper.items()}
        command = f"feederlab reproduce{' --full' * full}"
        draft.write_text(page(card, links, command), encoding="utf-8")
    if failed := [run for run in runs if run.error]:
        raise NotebookError("; ".join(f"{run.folder}: {run.error}" for run in failed))
    return card


def _link(run: StoredRun) -> tuple[str, str]:
    return run.notebook.stem, f"runs/{run.folder.name}/{run.notebook.stem}.html"


def _number(text: str) -> object:
    """A negative number must not be guarded as text, and keeps its printed digits."""
    try:
        return Decimal(text) if text.startswith("-") else text
    except InvalidOperation:
        return text


def _score(paper: str, runs: list[StoredRun], full: bool) -> pd.DataFrame:
    reports = [
        report
        for run in runs
        if run.notebook.is_file()
        for report in emitted(json.loads(run.notebook.read_text(encoding="utf-8")), "scorecard")
    ]
    missing = "The notebook does not compute it." if full else "Needs --full."
    return scored(paper, reports, "The notebook failed." if any(r.error for r in runs) else missing)
