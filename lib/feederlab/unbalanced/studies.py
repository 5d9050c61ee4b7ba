"""Where `reconfigure` and `restore` hand over a circuit."""

from __future__ import annotations

from typing import Any

from feederlab.network.case import Case
from feederlab.network.outages import Outages
from feederlab.results.result import Result
from feederlab.solving.question import answer
from feederlab.solving.run import Run
from feederlab.unbalanced.default import search_and_prove
from feederlab.unbalanced.question import CircuitReconfiguration
from feederlab.unbalanced.restoration import CircuitRestoration


def reconfigure_circuit(case: Case, max_operations: int | None, run: Run) -> Result:
    return answer(CircuitReconfiguration(case, max_operations), run, search_and_prove, _model)


def restore_circuit(out: Outages, assumed: Any, max_operations: int | None, run: Run) -> Result:
    return answer(CircuitRestoration(out, assumed, max_operations), run, search_and_prove, _model)


def _model() -> type:
    from feederlab.unbalanced.model import CircuitModel

    return CircuitModel
