"""The states that a switching order passes through."""

from __future__ import annotations

import pandas as pd

from feederlab.network.case import Case
from feederlab.results.display import described_action
from feederlab.results.result import Result


def state_after(result: Result, steps: int) -> Case:
    """A branch with several switches opens with the first of them, and closes with the last."""
    order, table = result.switching, result.case.branches
    closed, last = table.closed.copy(), ~order.duplicated(["branch", "action"], keep="last")
    for row, completes in zip(order.iloc[:steps].itertuples(), last, strict=False):
        closed[row.branch] = row.action == "close" and completes and table.in_service[row.branch]
    return result.case.with_closed(closed.to_numpy(bool))


def step_in_words(order: pd.DataFrame, steps: int) -> str:
    if not steps:
        return f"Before the first of {len(order)} steps"
    action, remarks = described_action(next(order.iloc[steps - 1 :].itertuples()))
    return f"Step {steps} of {len(order)}: {action}" + (f" ({remarks})" if remarks else "")
