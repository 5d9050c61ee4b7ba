"""Gather a study's results into a front."""

from __future__ import annotations

from collections.abc import Sequence

from feederlab.pareto.epsilon import Trace
from feederlab.pareto.front import Front, payoff_table, point_table
from feederlab.results.result import Result
from feederlab.solving.run import Run


def study_front(
    names: Sequence[str],
    results: Sequence[Result],
    run: Run,
    trace: Trace | None = None,
    also: Sequence[str] = (),
    proved: bool = False,
    message: str = "",
) -> Front:
    """`names` are the objectives among the results' metrics, and `also` further ones to show."""
    results = [result for result in results if result.schedule is not None]
    columns = [*names, *also, "bound", "gap", "v_min_pu", "violations", "status"]
    rows = []
    for result in results:
        periods = result.tables["periods"]
        row = {"bound": result.bound, "gap": result.gap, "status": result.status}
        row |= {"v_min_pu": periods.v_min_pu.min(), "violations": int(periods.violations.sum())}
        rows.append(result.metrics | row)
    table = point_table(rows, columns).astype({"bound": float, "gap": float})
    ends = table[list(names)].to_numpy(float)[[0, -1] if rows else []]
    if run.budget.spent:
        ended = "Interrupted" if run.budget.interrupted else "The time limit was reached"
        message = f"{message} {ended}.".strip()
    return Front(
        objectives=dict.fromkeys(names, "min"),
        table=table,
        results=results,
        payoff=payoff_table(list(ends) if trace is None else trace.payoff, names),
        proved=proved if trace is None else trace.proved,
        solves=0 if trace is None else trace.solves,
        seconds=run.budget.elapsed,
        message=message or ("" if results else "No answer was found."),
    )
