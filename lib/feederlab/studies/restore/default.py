"""The default method: search, then the tight model for each aim in turn."""

from __future__ import annotations

from copy import copy

from feederlab.solving.building import check_size
from feederlab.solving.findings import Findings
from feederlab.solving.run import Run
from feederlab.studies.restore.aims import Aims
from feederlab.studies.restore.question import Restoration


def search_and_prove(question: Restoration, run: Run, found: Findings) -> None:
    aims, grid = Aims(question, run, found), question.grid
    if run.method == "exhaustive":
        aims.exhaust()
        return
    aims.search(0.5 if run.method == "auto" else 0.9)
    for aim in aims.open_aims() if run.method == "auto" else ():
        check_size(grid, run.budget)
        from feederlab.studies.restore.model import RestorationModel

        asked = _fully_supplied(question) if aim and aims.serves_all else question
        known = [aims.best] if aims.best is not None and aims.best.feasible else []
        RestorationModel.relaxed(asked, run, known).prove_aim(aims, aim, run, found)


def _fully_supplied(question: Restoration) -> Restoration:
    """The same question without the binaries that could leave a load dark."""
    grid, other = question.grid, copy(question)
    if not grid.freedom.forming.any():
        loaded = (question.weights > 0) & grid.energised(grid.usable)
        freedom = grid.freedom.replace(optional=grid.freedom.optional & ~loaded)
        other.grids = [each.replace(freedom=freedom) for each in question.grids]
    return other
