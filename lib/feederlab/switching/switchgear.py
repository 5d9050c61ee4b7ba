"""Which real switches take a case from one state to another."""

from __future__ import annotations

from collections.abc import Container
from typing import NamedTuple

import numpy as np
import pandas as pd

from feederlab.network.case import Case

FROM, TO, BOTH = 1, 2, 3
"""The ends at which a branch is open, as bits; 0 for a closed branch."""
_ENDS = {"from": FROM, "to": TO, "both": BOTH}


class Action(NamedTuple):
    closes: bool
    switch: str
    branch: int
    end: int
    """Where the switch sits."""


class Switchgear:
    """Branches are numbered as in `after`. One that `before` lacks is open there."""

    start: np.ndarray
    """By branch, the open ends before the first action."""
    final: np.ndarray
    """Those after the last."""
    isolating: list[Action]
    """The opens of the table `isolation`, in its order."""
    closes: dict[int, list[Action]]
    opens: dict[int, list[Action]]
    """By branch, without the isolating ones."""

    def __init__(self, before: Case, after: Case, isolation: pd.DataFrame | None = None) -> None:
        index, switches = after.branches.index, after.switches
        self.final = _open_ends(after).to_numpy()
        start = _open_ends(before).reindex(index, fill_value=BOTH).to_numpy()
        was = _closed_switches(before).reindex(switches.index, fill_value=False).to_numpy(bool)
        will = _closed_switches(after).to_numpy(bool)
        branch, end = index.get_indexer(switches.branch), switches.end.map(_ENDS).to_numpy(np.int8)

        self._held = np.zeros(len(index), dtype=np.int8)
        np.bitwise_or.at(self._held, branch[~was & ~will], end[~was & ~will])
        self._held[~before.branches.in_service.reindex(index, fill_value=True).to_numpy()] = BOTH

        self.isolating = [] if isolation is None else _isolating(after, isolation)
        self._actions: dict[int, list[Action]] = {}
        for action in self.isolating:
            self._actions.setdefault(action.branch, []).append(action)
        listed = {(action.switch, action.branch) for action in self.isolating}
        self.closes, self.opens = {}, {}
        for at in np.flatnonzero(was != will).tolist():
            if (switches.index[at], branch[at]) not in listed:
                self._add(Action(bool(will[at]), switches.index[at], int(branch[at]), int(end[at])))

        # Where no listed switch makes the change, the branch is its own switch.
        changed = np.flatnonzero((start == 0) != (self.final == 0)).tolist()
        for at in sorted({*changed, *self.closes}):
            opened = any(not action.closes for action in self._actions.get(at, ()))
            if not self.final[at] and at not in self.closes:
                self._add(Action(True, index[at], at, int(start[at])))
            elif self.final[at] and not opened and not (start[at] and self._held[at]):
                self._add(Action(False, _breaker(before, index[at]), at, int(self.final[at])))
        operated = list(self._actions)
        self.start = self.final.copy()
        self.start[operated] = start[operated]

    def _add(self, action: Action) -> None:
        (self.closes if action.closes else self.opens).setdefault(action.branch, []).append(action)
        self._actions.setdefault(action.branch, []).append(action)

    def passes_through_closed(self, branch: int) -> bool:
        """Whether a branch that stays open is closed between its closes and its opens."""
        return not self.open_ends(branch, {*self.isolating, *self.closes[branch]})

    def open_ends(self, branch: int, done: Container[Action]) -> int:
        """Where the branch is open once these actions are done."""
        actions, ends = self._actions[branch], int(self._held[branch])
        if all(action in done for action in actions):
            return int(self.final[branch])
        for action in actions:
            if (action in done) != action.closes:
                ends |= action.end
        return ends


def _open_ends(case: Case) -> pd.Series:
    branches = case.branches
    ends = branches.open_end.map(_ENDS).where(branches.in_service, BOTH)
    return ends.where(~branches.closed, 0).astype(np.int8)


def _closed_switches(case: Case) -> pd.Series:
    return pd.Series(case.switch_states(case.branches.closed.to_numpy(bool)), case.switches.index)


def _isolating(case: Case, isolation: pd.DataFrame) -> list[Action]:
    switches = case.switches
    ends = dict(zip(zip(switches.index, switches.branch, strict=True), switches.end, strict=True))
    rows = dict.fromkeys(zip(map(str, isolation.switch), map(str, isolation.branch), strict=True))
    return [
        Action(False, name, case.branches.index.get_loc(on), _ENDS[ends.get((name, on), "both")])
        for name, on in rows
    ]


def _breaker(case: Case, branch: str) -> str:
    """What opens a branch that no listed switch opens: a source's breaker, or the branch itself."""
    if branch in case.branches.index and not case.branches.switchable[branch]:
        for bus in (case.branches.from_bus[branch], case.branches.to_bus[branch]):
            if case.buses.is_source[bus]:
                return f"source:{bus}"
    return branch
