"""The order in which to open and close branches, so that customers keep their supply."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from feederlab.network.graph import Forest
from feederlab.powerflow.limits import TOLERANCE, excess, violations
from feederlab.switching.interim import Interim, Position
from feederlab.switching.supply import SupplyTree

_MOST_TRIED = 40
"""Pairs of a close and an open that are weighed for one step."""
_MOST_RETRIED = 100
"""Steps that are weighed in the search for an order that interrupts nobody."""
_CLOCK_HOUR = np.radians(30)
UNSYNCHRONISED = "an island is not synchronised"


class Step(NamedTuple):
    """A branch to close and a branch to open; -1 for none. An open point that moves to the other
    end of its branch has that branch as both."""

    closing: int = -1
    opening: int = -1
    open_first: bool = False
    looped: bool = False
    """The close makes a loop that has supply."""
    note: str = ""
    interrupted: tuple[int, ...] = ()
    avoidable: bool = False
    """The interruption is due to the flow in the loop, which may be safe in another order."""

    @property
    def changes_state(self) -> bool:
        return self.closing != self.opening


class _Pair(NamedTuple):
    """A step before its loop is judged."""

    closing: int
    opening: int
    supplies: tuple[int | None, int | None]
    """The bus that holds the voltage at each end of `closing`; None at a dark end."""


class Planner:
    """Orders the steps from a position to the final one.

    Dark branches and loops that are not to stand are opened first. Every branch that is still to
    open is then on no loop, so any of them on the loop that a close makes will break that loop.
    """

    def __init__(self, interim: Interim, position: Position) -> None:
        self._interim, self._grid, self._target = interim, interim.grid, interim.final.closed
        self._load = interim.case.buses.p_kw.clip(lower=0).to_numpy()
        self._first, self._start = self._harmless_opens(position)
        self._tree = SupplyTree(self._grid, self._start.closed)
        self._seen: set[bytes] = set()

    def steps(self, moving: dict[int, bool]) -> list[Step]:
        """`moving` has the branches that stay open but at other switches, and for each whether
        closing first would close it."""
        steps, position = list(self._first), self._start
        for branch, closed_between in moving.items():
            step = Step(branch, branch, open_first=True)
            if closed_between:
                pair = self._pairs(position, self._tree, branch)[0]._replace(opening=branch)
                step = self._judged(position, self._tree, pair)
            steps.append(step)
            position = self._after(position, step)

        waiting = np.flatnonzero(self._target & ~position.closed).tolist()
        transfers, worst = self._safest_first(position, waiting)
        if any(step.avoidable for step in transfers):
            other = self._seamless(position, self._tree, waiting, worst) or transfers
            transfers = min(transfers, other, key=lambda order: self._harm(*order))
        for step in transfers:
            position = self._after(position, step)
            _take(self._tree, step)
        steps += transfers

        def depth(branch: int) -> int:
            return len(self._tree.path(self._tree.ends[branch][0])[1])

        left = np.flatnonzero(position.closed & ~self._target).tolist()
        for branch in sorted(left, key=depth, reverse=True):
            steps.append(Step(opening=branch, interrupted=self._cut_off(position, branch)))
            position = self._opened(position, branch)
        return steps

    def _opened(self, position: Position, *branches: int) -> Position:
        final = self._interim.final.ends
        return self._interim.moved(position, *((branch, final[branch]) for branch in branches))

    def _after(self, position: Position, step: Step | _Pair) -> Position:
        return self._opened(position, *(branch for branch in step[:2] if branch >= 0))

    def _cut_off(self, position: Position, opening: int) -> tuple[int, ...]:
        live = self._interim.live
        return tuple(np.flatnonzero(live(position) & ~live(self._opened(position, opening))))

    def _excess(self, position: Position) -> float:
        state = self._interim.solve(position)
        return np.inf if state is None else excess(state)

    def _harmless_opens(self, position: Position) -> tuple[list[Step], Position]:
        """Opens that take supply from no bus that is to have it, and the position they leave."""
        grid, interim, closed, target = self._grid, self._interim, position.closed, self._target
        forest = Forest(grid.is_source)
        order = np.flatnonzero(closed)[np.argsort(~target[closed], kind="stable")]
        spare = ~interim.live(position)[grid.start]
        for branch in order.tolist():
            spare[branch] |= not forest.join(grid.start[branch], grid.end[branch])
        opens = np.flatnonzero(closed & ~target & spare).tolist()
        steps, position = [Step(opening=branch) for branch in opens], self._opened(position, *opens)

        wanted, part = interim.live(interim.final), interim.part
        parting = (part[grid.start] != part[grid.end]) | ~wanted[grid.start]
        for branch in np.flatnonzero(position.closed & ~target & parting).tolist():
            if not wanted[list(shed := self._cut_off(position, branch))].any():
                steps.append(Step(opening=branch, interrupted=shed))
                position = self._opened(position, branch)
        return steps, position

    def _safest_first(self, position: Position, waiting: list[int]) -> tuple[list[Step], float]:
        """The closes with their opens, and the most by which a state may pass the limits."""
        steps, tree, left = [], self._tree.copy(), dict.fromkeys(waiting)
        worst = max(self._excess(position), self._excess(self._interim.final))
        while left:
            tried: list[tuple[float, Step]] = []
            for over, pair in self._ranked(position, tree, left):
                if tried and over > max(worst, tried[0][0]):
                    break
                tried.append((over, self._judged(position, tree, pair)))
                if not tried[-1][1].interrupted:
                    break
            over, step = min(tried, key=lambda entry: self._harm(entry[1]))
            # Closes whose loops were refused go to the back, as later steps may relieve them.
            for _, other in tried:
                left[other.closing] = left.pop(other.closing)
            del left[step.closing]
            steps.append(step)
            _take(tree, step)
            position, worst = self._after(position, step), max(worst, over)
        return steps, worst

    def _harm(self, *steps: Step) -> tuple[float, int]:
        buses = [bus for step in steps for bus in step.interrupted]
        return self._load[buses].sum(), len(buses)

    def _seamless(
        self, position: Position, tree: SupplyTree, waiting: list[int], worst: float
    ) -> list[Step] | None:
        """An order without an avoidable interruption, by a depth-first search of bounded size."""
        if not waiting:
            return []
        for over, pair in self._ranked(position, tree, dict.fromkeys(waiting)):
            after = self._after(position, pair)
            if over > worst or len(self._seen) >= _MOST_RETRIED:
                break
            if (key := position.key + after.key) in self._seen:
                continue
            self._seen.add(key)
            if not (step := self._judged(position, tree, pair)).avoidable:
                _take(onward := tree.copy(), step)
                left = [branch for branch in waiting if branch != step.closing]
                if (rest := self._seamless(after, onward, left, worst)) is not None:
                    return [step, *rest]
        return None

    def _ranked(
        self, position: Position, tree: SupplyTree, waiting: dict[int, None]
    ) -> Iterator[tuple[float, _Pair]]:
        """The next steps, by how far the states that they leave pass the limits."""
        pairs = (pair for closing in waiting for pair in self._pairs(position, tree, closing))
        if not self._interim.checked:
            yield from ((0.0, pair) for pair in self._pairs(position, tree, next(iter(waiting))))
            return
        beyond = []
        for pair in islice(pairs, _MOST_TRIED):
            if over := self._excess(self._after(position, pair)):
                beyond.append((over, pair))
            else:
                yield over, pair
        yield from sorted(beyond, key=lambda entry: entry[0])

    def _pairs(self, position: Position, tree: SupplyTree, closing: int) -> list[_Pair]:
        """The close with each open that would keep it from joining what is supplied already."""
        islands = {tree.path(bus)[0]: bus for bus in self._grid.generators.bus[position.holding]}
        supplies, between = [], set[int]()
        for bus in tree.ends[closing]:
            root, path = tree.path(bus)
            supplies.append(supply := root if self._grid.is_source[root] else islands.get(root))
            between ^= set(path) ^ set([] if supply is None else tree.path(supply)[1])
        opens = [] if None in supplies else sorted(b for b in between if not self._target[b])
        return [_Pair(closing, opening, (supplies[0], supplies[1])) for opening in opens or [-1]]

    def _judged(self, position: Position, tree: SupplyTree, pair: _Pair) -> Step:
        """The step, with the open first unless its loop is safe."""
        closing, opening, (one, other) = pair
        if one is None or other is None:
            return Step(closing, opening, open_first=opening >= 0)
        island = one != other and not self._grid.is_source[[one, other]].all()
        barred = UNSYNCHRONISED if island else self._shifted(tree, closing, one, other)
        if opening < 0:
            return (
                self._rejoined(position, closing)
                if island
                else Step(closing, looped=True, note=barred)
            )
        if not (note := barred or self._overloaded(position, pair)):
            return Step(closing, opening, looped=True)
        dark = self._cut_off(position, opening)
        avoidable = bool(dark) and not barred
        return Step(
            closing, opening, open_first=True, note=note, interrupted=dark, avoidable=avoidable
        )

    def _rejoined(self, position: Position, closing: int) -> Step:
        """An island that is joined whole has no branch to open, so its generator stops first."""
        interim = self._interim
        stops = position.holding & ~self._opened(position, closing).holding
        stopped = position._replace(holding=position.holding & ~stops)
        dark = np.flatnonzero(interim.live(position) & ~interim.live(stopped))
        names = ", ".join(interim.case.generators.index[stops])
        note = f"stop generator {names} first: {UNSYNCHRONISED}" if names else UNSYNCHRONISED
        return Step(closing, note=note, interrupted=tuple(dark))

    def _shifted(self, tree: SupplyTree, closing: int, one: int, other: int) -> str:
        """Sources may stand a few degrees apart: under half a clock hour, the power flow judges."""
        grid, (start, end) = self._grid, tree.ends[closing]
        sources = grid.angle[one] - grid.angle[other]
        angle = sources - tree.lag(start) - grid.shift[closing] + tree.lag(end)
        angle = abs(np.angle(np.exp(1j * angle)))
        if angle < (_CLOCK_HOUR / 2 if sources else TOLERANCE):
            return ""
        return f"the phase shifts around the loop differ by {np.degrees(angle):.4g} degrees"

    def _overloaded(self, position: Position, pair: _Pair) -> str:
        """A limit that the loop breaks by more than the states on either side of it do."""
        interim = self._interim
        if not interim.checked:
            return ""
        if (loop := interim.solve(interim.moved(position, (pair.closing, 0)))) is None:
            return "the loop has no power flow solution"
        if not excess(loop):
            return ""
        passed: dict[tuple[str, str], float] = {}
        for side in (position, self._after(position, pair)):
            state = interim.solve(side)
            for old in [] if state is None else violations(interim.case, state):
                where = old.kind, old.element
                passed[where] = max(passed.get(where, 0), abs(old.value - old.limit))
        for new in violations(interim.case, loop):
            allowed = passed.get((new.kind, new.element), 0) + TOLERANCE * new.limit
            if new.kind != "unserved" and abs(new.value - new.limit) > allowed:
                return f"in the loop, {new}"
        return ""


def _take(tree: SupplyTree, step: Step) -> None:
    if step.opening >= 0:
        tree.open(step.opening)
    tree.close(step.closing)
