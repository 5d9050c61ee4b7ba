"""The switching order of an unbalanced circuit, with each step solved by the engine."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from feederlab.grid.phases import PhaseGrid, Switched
from feederlab.grid.sections import Sections
from feederlab.network.case import Case
from feederlab.network.graph import loop_labels, sources_as_one
from feederlab.powerflow.limits import TOLERANCE
from feederlab.powerflow.phases import PhaseFlow, solve_states
from feederlab.switching.order import UNSYNCHRONISED
from feederlab.switching.tables import LOOP, STATE, Order, as_order

_MOST_ANGLE_DEG = 15


def circuit_order(before: Case, after: Case, isolation: pd.DataFrame | None = None) -> Order:
    """As `switching_order`. Positions count from the answer: they hold what is still to change."""
    log = _Log(before, after)
    for switch, branch in (
        () if isolation is None else zip(isolation.switch, isolation.branch, strict=True)
    ):
        log.act(
            after.branches.index.get_loc(branch),
            closes=False,
            switch=switch,
            note="isolates the fault",
        )
    while log.pending:
        log.next_step()
    return as_order(log.actions, log.steps)


class _Log:
    def __init__(self, before: Case, after: Case) -> None:
        differs = before.branches.closed != after.branches.closed
        free = after.branches.assign(
            switchable=after.branches.switchable | differs,
            in_service=after.branches.in_service | differs,
        )
        self._grid = grid = PhaseGrid(after.replace(branches=free))
        self._sections, self._names = Sections(grid), after.branches.index
        self._held_before = set(np.flatnonzero(before.generators.is_reference).tolist())
        self._wanted = grid.energised(grid.present)
        self.pending = frozenset(np.flatnonzero(differs).tolist())
        self.actions: list[dict[str, Any]] = []
        self.steps: list[dict[str, Any]] = []

    def _state(self, pending: frozenset[int]) -> Switched:
        """A generator holds its island once that is cut off, or until other supply reaches it."""
        state, grid = Switched(pending), self._grid
        for unit in sorted(grid.present.holding) + sorted(self._held_before - grid.present.holding):
            live, held = grid.energised(state), state._replace(holding=state.holding | {unit})
            island, alone = grid.energised(held) & ~live, Switched(holding=frozenset([unit]))
            within = unit not in grid.present.holding or not (island & ~grid.energised(alone)).any()
            state = held if within and not live[grid.unit_nodes[unit]].any() else state
        return state

    def _flow(self, pending: frozenset[int]) -> PhaseFlow:
        return solve_states(self._grid, [self._state(pending)])[0]

    def _lost(self, pending: frozenset[int], opening: int) -> np.ndarray:
        one, other = (self._grid.energised(self._state(p)) for p in (pending, pending - {opening}))
        return one & ~other & self._grid.wiring.is_phase

    def act(
        self, row: int, closes: bool, switch: str = "", note: str = "", step: bool = True
    ) -> dict[str, Any]:
        wiring, moves = self._grid.wiring, row in self.pending
        lost = self._lost(self.pending, row) & (not closes and not switch)
        self.pending -= {row}
        flow = self._flow(self.pending)
        figures = STATE | {"within_limits": False}
        if not flow.fault:
            figures = {
                "loss_kw": flow.loss_kw,
                "v_min_pu": flow.v_min_pu,
                "within_limits": flow.excess == 0,
            }
        name = self._names[row]
        self.actions.append(
            {"action": "close" if closes else "open", "switch": switch or name, "branch": name}
            | {"interrupted": list(wiring.buses[np.unique(wiring.bus[lost])]), "note": note}
            | {"interrupted_kw": self._grid.node_kw[lost].clip(0).sum()}
            | figures
            | LOOP
        )
        if moves and step:
            self.steps.append({"close": name * closes, "open": name * (not closes)} | figures)
        return self.actions[-1]

    def next_step(self) -> None:
        """An open that darkens nothing that is to have supply, or else the safest transfer."""
        closes = sorted(row for row in self.pending if self._grid.closed[row])
        opens = sorted(self.pending - set(closes))
        for row in opens:
            if not closes or not (self._lost(self.pending, row) & self._wanted).any():
                self.act(row, closes=False)
                return
        transfers = []
        for closing in closes:
            opening = self._breaking(closing, opens)
            after = self._flow(self.pending - {closing, *opening})
            note = self._unsafe(closing, after) if opening else ""
            transfers.append((after.excess, bool(note), closing, opening, note))
            if transfers[-1][:2] == (0, False):
                break
        *_, closing, opening, note = min(transfers)
        if note or not opening:
            for row in opening:
                self.act(row, closes=False, note=f"opens first: {note}")
            stopping = (
                self._state(self.pending).holding - self._state(self.pending - {closing}).holding
            )
            names = ", ".join(self._grid.case.generators.index[sorted(stopping)])
            self.act(closing, closes=True, note=names and f"stop {names} first: {UNSYNCHRONISED}")
            return
        figures = self._loop(closing)
        self.act(closing, closes=True, step=False).update(figures)
        for row in opening:
            self.act(row, closes=False)
        self.steps[-len(opening)]["close"] = self._names[closing]

    def _breaking(self, closing: int, opens: list[int]) -> list[int]:
        """The opens that break the loops of a close, in each of its phases."""
        pending, found = self.pending - {closing}, list[int]()
        holding = self._state(self.pending).holding
        while loop := [
            r for r in self._sections.walk(Switched(pending, holding)).loop if r in opens
        ]:
            found.append(loop[0])
            pending -= {loop[0]}
        return found

    def _angle(self, row: int) -> float:
        flow, wiring = self._flow(self.pending), self._grid.wiring
        one, other = (
            ends[wiring.wire_branch == row] for ends in (wiring.wire_start, wiring.wire_end)
        )
        both = flow.live[one] & flow.live[other]
        if flow.solution.fault or not both.any():
            return np.nan
        voltage = flow.solution.voltage
        return float(np.abs(np.angle(voltage[one[both]] / voltage[other[both]], deg=True)).max())

    def _unsafe(self, closing: int, after: PhaseFlow) -> str:
        """Why this close must not make a loop."""
        if self._state(self.pending).holding - self._state(self.pending - {closing}).holding:
            return UNSYNCHRONISED
        if (angle := self._angle(closing)) >= _MOST_ANGLE_DEG:
            return f"the voltages across the switch are {angle:.0f} degrees apart"
        loop = self._flow(self.pending - {closing})
        if loop.fault:
            return f"in the loop {loop.fault}"
        if loop.excess > max(self._flow(self.pending).excess, after.excess) + TOLERANCE:
            return f"in the loop, {loop.violations[0]}"
        return ""

    def _loop(self, closing: int) -> dict[str, Any]:
        flow, wiring = self._flow(self.pending - {closing}), self._grid.wiring
        node, branch = sources_as_one(self._grid.is_source), wiring.wire_branch
        used = self._grid.closed_in(flow.state)[branch]
        label = loop_labels(len(node), node[wiring.wire_start], node[wiring.wire_end], used)
        on_loop = branch[(label >= 0) & np.isin(label, label[branch == closing])]
        members = flow.branches.iloc[np.union1d(on_loop, [closing])]
        figures = {"angle_deg": self._angle(closing), "switch_i_a": flow.branches.i_a.iloc[closing]}
        figures |= {"loop_i_a": members.i_a.max(), "loop_i_branch": members.i_a.idxmax()}
        if (loading := members.loading_percent).notna().any():
            figures |= {
                "loop_loading_percent": loading.max(),
                "loop_loading_branch": loading.idxmax(),
            }
        return figures
