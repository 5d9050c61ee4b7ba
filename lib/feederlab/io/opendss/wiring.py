"""A circuit as a graph of nodes, each of which is one phase of one bus."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.text import refusal
from feederlab.network.graph import components, reached

PHASES = (1, 2, 3)
"""The nodes that carry supply. Node 0 is the ground, and any other is taken for a neutral."""
_IN_SERIES = ("upfc", "gicline", "gictransformer", "vsconverter")
_SAME_LEVEL = 0.25
_GROUNDED_PU = 0.1

Part = dict[str, Any]
"""An element, as the engine's process describes it."""


@dataclass(frozen=True)
class Branch:
    """An element between the buses of its first terminal and of another."""

    name: str
    part: Part
    terminal: int
    first: int
    """The element's first entry among the engine's currents."""


class Wiring:
    """Buses, branches and nodes are numbered here as in the case's tables.

    A wire joins one node to another through a branch. A transformer has a wire to each node of a
    secondary winding, from the first node of the winding that feeds it.
    """

    def __init__(self, description: dict[str, Any], voltage: np.ndarray, where: str) -> None:
        if odd := [name for name in description["names"] if name.startswith(_IN_SERIES)]:
            raise refusal(where, f"{odd[0]} is of a kind that cannot be studied")
        names = [name.rsplit(".", 1) for name in description["nodes"]]
        self.buses = pd.Index(dict.fromkeys(bus for bus, _ in names), name="bus")
        self.bus = self.buses.get_indexer([bus for bus, _ in names])
        self.phase = np.array([int(node) for _, node in names])
        self._row = {(bus, int(node)): row for row, (bus, node) in enumerate(names)}
        self.element = {name: row for row, name in enumerate(description["names"])}
        devices = description["devices"]
        self.sources = [each for each in devices if "basekv" in each]
        self.loads = [each for each in devices if "power" in each]
        self.units = [each for each in devices if "kva" in each]
        self.branches, self.shunts = _branches(description["parts"])
        self.start, self.end = (
            self.buses.get_indexer([b.part["buses"][b.terminal * side] for b in self.branches])
            for side in (0, 1)
        )
        self.is_line = np.array(["windings" not in each.part for each in self.branches], dtype=bool)
        self._conductors(description["parts"])
        self._wires()
        self._bases(description["bases"], voltage)
        self.given_pu = np.abs(voltage) / self.base_v if len(voltage) else 0 * self.base_v
        self.is_phase = np.isin(self.phase, PHASES) & ~(
            self.given_live & (self.given_pu < _GROUNDED_PU) & bool(len(voltage))
        )
        """Without the nodes numbered as phases that lie at the ground's voltage."""

    def nodes(self, part: Part, terminal: int = 0) -> list[int]:
        """The phase nodes of an element's terminal."""
        bus, numbers = part["buses"][terminal], part["nodes"][terminal].tolist()
        return [self._row[bus, k] for k in dict.fromkeys(numbers) if k in PHASES]

    @cached_property
    def joined_nodes(self) -> list[list[int]]:
        """The phases of each load, generator and transformer terminal that has several."""
        found = [self.nodes(each) for each in (*self.loads, *self.units)]
        found += [self.nodes(b.part) for b in self.branches if "windings" in b.part]
        found = [[node for node in nodes if self.reachable[node]] for nodes in found]
        return [nodes for nodes in found if len(nodes) > 1]

    @cached_property
    def load_share(self) -> np.ndarray:
        """By node, its share of its bus's load."""
        kw = np.zeros(len(self.bus))
        for load in self.loads:
            nodes = self.nodes(load)
            kw[nodes] += (abs(load["power"].real) + 1e-12) / max(len(nodes), 1)
        return kw / np.bincount(self.bus, kw).clip(1e-15)[self.bus]

    def _conductors(self, parts: list[Part]) -> None:
        """For each of the engine's currents: its node (-1 for the ground), branch and side."""
        self.conductor_node = np.array(
            [
                self._row.get((bus, k), -1)
                for part in parts
                for bus, numbers in zip(part["buses"], part["nodes"].tolist(), strict=True)
                for k in numbers
            ],
            dtype=int,
        )
        self.conductor_branch = np.full(len(self.conductor_node), -1)
        self.conductor_side = np.zeros(len(self.conductor_node), dtype=int)
        for row, branch in reversed(list(enumerate(self.branches))):
            buses, count = branch.part["buses"], branch.part["nodes"].shape[1]
            for terminal, bus in enumerate(buses):
                if bus in (buses[0], buses[branch.terminal]):
                    at = branch.first + terminal * count
                    self.conductor_branch[at : at + count] = row
                    self.conductor_side[at : at + count] = bus != buses[0]

    def _wires(self) -> None:
        """`wire_partner` is the other node of a primary winding between two phases, or -1."""
        sure: list[tuple[int, int, int, int, int]] = []
        spare = []
        for row, branch in enumerate(self.branches):
            part = branch.part
            if "windings" in part:
                first, more = self._windings(branch)
                sure += [(*wire, row, -1) for wire in first]
                spare += [(*wire, row, -1) for wire in more]
                continue
            broken = part["open"].any(axis=0) & ~is_open(part)
            for k, (one, other) in enumerate(part["nodes"].T.tolist()):
                if one in PHASES and other in PHASES and not broken[k]:
                    ends = self._row[part["buses"][0], one], self._row[part["buses"][1], other]
                    sure.append((*ends, -1, row, k))
        self.is_source = np.zeros(len(self.bus), dtype=bool)
        self.is_source[[node for each in self.sources for node in self.nodes(each)]] = True
        while True:  # A winding's second node needs a wire only if nothing else reaches it.
            wires = np.array(sure, dtype=int).reshape(-1, 5).T
            fed = reached(self.is_source, wires[0], wires[1])
            needed = {wire[1]: wire for wire in spare if fed[wire[0]] and not fed[wire[1]]}
            if not needed:
                break
            sure += needed.values()
        self.wire_start, self.wire_end, self.wire_partner, self.wire_branch = wires[:4]
        self.wire_conductor, self.reachable = wires[4], fed
        self.given_closed = np.array([not is_open(b.part, b.terminal) for b in self.branches], bool)
        self.given_live = self.energised(self.given_closed, self.is_source)

    def _windings(self, branch: Branch) -> tuple[list[tuple[int, int, int]], ...]:
        part, first, more = branch.part, [], []
        phases, buses = part["phases"], part["buses"]

        def ends(terminal: int, phase: int) -> list[int]:
            numbers = part["nodes"][terminal]
            delta = phases == 3 and part["windings"][terminal][4]
            pair = numbers[phase], numbers[(phase + 2) % 3 if delta else phases]
            return [self._row[buses[terminal], k] for k in pair if k in PHASES]

        for terminal in (t for t, bus in enumerate(buses) if bus == buses[branch.terminal]):
            for phase in range(phases):
                if (high := ends(0, phase)) and (low := ends(terminal, phase)):
                    between = len(high) > len(low) or len(high) > 1 < len(buses) - 1
                    first.append((high[0], low[0], high[1] if between else -1))
                    more += [(high[-1], low[1], -1)] if len(low) > 1 else []
        return first, more

    def energised(self, closed: np.ndarray, roots: np.ndarray) -> np.ndarray:
        """By node, whether the closed branches join it to one of the `roots`."""
        used = closed[self.wire_branch]
        return reached(roots, self.wire_start[used], self.wire_end[used])

    def branch_amps(self, current: np.ndarray) -> np.ndarray:
        """By branch, the highest current of a phase, in amperes at its second bus. That of a
        transformer is its first winding's, to which the engine's rating applies."""
        branch, found = self.conductor_branch, np.zeros(len(self.branches) + 1)
        counted = np.isin(np.append(self.phase, 0)[self.conductor_node], PHASES)
        counted &= (self.conductor_side == 0) | np.append(self.is_line, False)[branch]
        np.maximum.at(found, branch[counted], np.abs(current[counted]))
        return found[:-1] * self.level_kv[self.start] / self.level_kv[self.end]

    def _bases(self, stated: dict[str, float], voltage: np.ndarray) -> None:
        """The engine's bases, but for those that the windings show to be of another level, as for
        a bus that was dark when they were worked out."""
        lines = self.is_line
        self.level = level = components(len(self.buses), self.start[lines], self.end[lines])
        steps: dict[int, list[tuple[int, float]]] = {}
        for row in np.flatnonzero(~lines):
            branch, one, other = self.branches[row], level[self.start[row]], level[self.end[row]]
            steps.setdefault(one, []).append((other, winding_kv(branch.part, branch.terminal)))
            steps.setdefault(other, []).append((one, winding_kv(branch.part, 0)))
        rated = np.full(level.max() + 1, np.nan)
        queue = deque(
            (
                level[self.buses.get_loc(s["buses"][0])],
                s["basekv"] / np.sqrt(3 if s["phases"] > 1 else 1),
            )
            for s in self.sources
        )
        while queue:
            at, kv = queue.popleft()
            if np.isnan(rated[at]):
                rated[at] = kv
                queue.extend(steps.get(at, ()))
        own = np.array([stated.get(bus, 0.0) for bus in self.buses])
        seen = np.zeros(len(own))
        np.maximum.at(seen, self.bus, np.abs(voltage) / 1000 if len(voltage) else 0.0)
        fits = [np.abs(own - kv) < _SAME_LEVEL * own for kv in (rated[level], seen)]
        usual = pd.Series(own).where(fits[0] | fits[1]).groupby(level).median().to_numpy()
        self.level_kv = np.nan_to_num(np.where(np.isnan(usual), rated, usual), nan=1.0)[level]
        """By bus, the base between a phase and the ground that its voltage level shares."""
        kept = fits[0] | fits[1]
        self.rebased = ~kept & (seen > 0)
        self.base_v = 1000 * np.where(kept, own, self.level_kv)[self.bus]


def winding_kv(part: Part, terminal: int) -> float:
    """Between a phase and the ground."""
    between = part["phases"] > 1 or all(k in PHASES for k in part["nodes"][terminal][:2].tolist())
    return part["windings"][terminal][0] / np.sqrt(3 if between else 1)


def is_open(part: Part, terminal: int = 1) -> bool:
    """Whether it is disabled, or open in every phase at one of these two ends."""
    one, other = (part["open"][at, : part["phases"]].tolist() for at in (0, terminal))
    return not part["enabled"] or all(map(max, one, other))


def inverse(admittance: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(admittance)
    except np.linalg.LinAlgError:
        return np.zeros_like(admittance)


def _branches(parts: list[Part]) -> tuple[list[Branch], list[Part]]:
    """A line has its own name, and any other element its class as well."""
    branches, shunts, first = [], [], 0
    for part in parts:
        buses, name = part["buses"], part["name"].removeprefix("line.")
        far = [t for t, bus in enumerate(buses) if bus not in buses[:t] and part["nodes"][t].any()]
        for count, terminal in enumerate(t for t in far if t):
            branches.append(
                Branch(f"{name}.{terminal + 1}" if count else name, part, terminal, first)
            )
        if not any(far) and part["enabled"]:
            shunts.append(part)
        first += part["nodes"].size
    return branches, shunts
