"""The switching order as tables: by switch for the operator, and by branch."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from feederlab.network.case import Case
from feederlab.network.graph import loop_labels, sources_as_one
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import State
from feederlab.switching.interim import Interim
from feederlab.switching.order import Planner, Step
from feederlab.switching.switchgear import BOTH, FROM, TO, Action, Switchgear

STATE = {"loss_kw": np.nan, "v_min_pu": np.nan, "within_limits": None}
LOOP = {
    "angle_deg": np.nan,
    "switch_i_a": np.nan,
    "loop_i_a": np.nan,
    "loop_i_branch": "",
    "loop_loading_percent": np.nan,
    "loop_loading_branch": "",
}
_SWITCHING = [
    "action",
    "switch",
    "branch",
    *STATE,
    "interrupted",
    "interrupted_kw",
    *LOOP,
    "note",
]


class Order(NamedTuple):
    switching: pd.DataFrame
    """A row for each action on a switch."""
    operations: pd.DataFrame
    """A row for each step: the branch to close, then the branch to open."""


def switching_order(before: Case, after: Case, isolation: pd.DataFrame | None = None) -> Order:
    """The way from one state to the other, with the loads and generators of `after` throughout.

    `isolation` has the `switch` and `branch` of the opens that isolate a fault, which come first.
    """
    gear = Switchgear(before, after, isolation)
    log = _Log(gear, Interim(before, after, gear.start, gear.final))
    last = {action.branch: action for action in gear.isolating}
    for action in gear.isolating:
        log.act([action])[0]["note"] = "isolates the fault"
        if action == last[action.branch] and not gear.start[action.branch]:
            log.operation(opening=action.branch)

    stays_open = ~log.position.closed & (gear.final != 0)
    for branch, opens in gear.opens.items():
        if stays_open[branch] and branch not in gear.closes:
            log.act(opens)
    moving = {b: gear.passes_through_closed(b) for b in gear.closes if stays_open[b]}
    for step in Planner(log.interim, log.position).steps(moving):
        log.take(step)
    return as_order(log.actions, log.steps)


def as_order(actions: list[dict[str, Any]], steps: list[dict[str, Any]]) -> Order:
    return Order(_table(actions, _SWITCHING), _table(steps, ["close", "open", *STATE]))


def _table(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), columns)


class _Log:
    """Carries out the order switch by switch, and writes the rows of both tables."""

    def __init__(self, gear: Switchgear, interim: Interim) -> None:
        self._gear, self.interim, self.position = gear, interim, interim.start
        self._names = np.append(interim.case.branches.index.to_numpy(dtype=object), "")
        self._done: set[Action] = set()
        self.actions: list[dict[str, Any]] = []
        self.steps: list[dict[str, Any]] = []

    def act(self, actions: list[Action]) -> list[dict[str, Any]]:
        """Returns their rows."""
        first = len(self.actions)
        for action in actions:
            self._done.add(action)
            ends = self._gear.open_ends(action.branch, self._done)
            self.position = self.interim.moved(self.position, (action.branch, ends))
            row = {
                "action": "close" if action.closes else "open",
                "switch": action.switch,
                "branch": self._names[action.branch],
                "interrupted": [],
                "interrupted_kw": 0.0,
                "note": "",
            }
            self.actions.append(row | self._figures() | LOOP)
        return self.actions[first:]

    def _figures(self) -> dict[str, Any]:
        if (state := self.interim.solve(self.position)) is None:
            return STATE | {"within_limits": False if self.interim.checked else None}
        figures = state.loss * state.grid.base_kva, state.v_lowest, excess(state) == 0
        return dict(zip(STATE, figures, strict=True))

    def operation(self, closing: int = -1, opening: int = -1) -> None:
        """A row by branch, for the actions up to the last."""
        row = {"close": self._names[closing], "open": self._names[opening]}
        self.steps.append(row | {name: self.actions[-1][name] for name in STATE})

    def take(self, step: Step) -> None:
        closes, opens = self._gear.closes.get(step.closing), self._gear.opens.get(step.opening, [])
        if closes and not step.open_first:
            return self._close_first(step, closes, opens)
        if rows := self.act(opens):
            self._remark(rows[0], step, "opens first: " if step.note else "")
        if step.changes_state:
            self.operation(opening=step.opening)
        if closes and self.act(closes) and step.changes_state:
            self.operation(closing=step.closing)
        return None

    def _close_first(self, step: Step, closes: list[Action], opens: list[Action]) -> None:
        self.act(closes[:-1])
        apart, [row] = self.position, self.act(closes[-1:])
        self._remark(row, step)
        if step.looped:
            row |= self._loop(closes[-1], *map(self.interim.solve, (apart, self.position)))
            if step.note:
                row["within_limits"] = False
        self.act(opens)
        if step.changes_state:
            self.operation(step.closing, step.opening)
            if row["within_limits"] is False:
                self.steps[-1]["within_limits"] = False

    def _remark(self, row: dict[str, Any], step: Step, lead: str = "") -> None:
        row["note"] = lead + step.note
        if step.interrupted:
            load = self.interim.case.buses.p_kw.iloc[list(step.interrupted)]
            row |= {"interrupted": list(load.index), "interrupted_kw": load.clip(lower=0).sum()}

    def _loop(self, action: Action, apart: State | None, loop: State | None) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if apart is not None:
            figures["angle_deg"] = _angle_across(apart, action)
        if loop is None:
            return figures
        grid = loop.grid
        node = sources_as_one(grid.is_source)
        label = loop_labels(grid.n_bus, node[grid.start], node[grid.end], loop.closed)
        members = np.flatnonzero(label == label[action.branch])
        current = (loop.end_current * grid.base_a)[members]
        figures["switch_i_a"] = self._current_through(loop, action)
        figures["loop_i_a"] = current.max()
        figures["loop_i_branch"] = self._names[members[current.argmax()]]
        if len(rated := members[np.isfinite(grid.i_max[members])]):
            loading = 100 * loop.end_current[rated] / grid.i_max[rated]
            figures["loop_loading_percent"] = loading.max()
            figures["loop_loading_branch"] = self._names[rated[loading.argmax()]]
        return figures

    def _current_through(self, state: State, action: Action) -> float:
        """In amperes at the switch's own voltage level."""
        grid, branch = state.grid, action.branch
        if action.end == BOTH:
            return state.end_current[branch] * grid.base_a[branch]
        side = int(action.end == TO)
        bus = (grid.start, grid.end)[side][branch]
        kv = state.v[bus] * self.interim.case.buses.base_kv.iloc[bus]
        return abs(state.end_power[side][branch]) * grid.base_kva / (np.sqrt(3) * kv)


def _angle_across(state: State, action: Action) -> float:
    """A branch that hangs from one end turns the voltage a little on its way to the switch."""
    grid, branch = state.grid, action.branch
    across = state.voltage[grid.start[branch]] / state.voltage[grid.end[branch]]
    across /= np.exp(1j * grid.shift[branch])
    hanging = 1 + grid.z[branch] * np.conj(grid.charging[branch])
    across *= {FROM: hanging, TO: 1 / hanging, BOTH: 1}[action.end]
    return abs(np.angle(across, deg=True))
