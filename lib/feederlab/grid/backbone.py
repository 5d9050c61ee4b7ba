"""An unbalanced circuit with what no switch separates merged, in per unit.

A lateral without a switch becomes a load, a loss and narrower voltage limits at the bus that it
leaves. A run of lines becomes one, with its loads shared between its ends.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import block_diag

from feederlab.grid.phases import PhaseGrid, Switched
from feederlab.grid.sections import Sections
from feederlab.io.opendss.wiring import inverse, winding_kv

BASE_KVA = 1000.0
"""Of one phase."""
REGULATION = 0.1
"""The share by which a regulator is taken to raise or lower the voltage at most."""


@dataclass(frozen=True)
class _Link:
    """The conductors between two buses."""

    branch: np.ndarray
    start: np.ndarray
    end: np.ndarray
    partner: np.ndarray
    ratio: np.ndarray
    regulated: np.ndarray
    s_max: np.ndarray
    z: np.ndarray
    is_line: bool

    def reversed(self) -> _Link:
        ends = self.end, self.start, np.full(len(self.end), -1), 1 / self.ratio
        return _Link(self.branch, *ends, self.regulated, self.s_max, self.z, self.is_line)

    def beside(self, other: _Link) -> _Link:
        parts = {
            name: np.append(mine, getattr(other, name))
            for name, mine in vars(self).items()
            if name not in ("z", "is_line")
        }
        return _Link(**parts, z=block_diag(self.z, other.z), is_line=self.is_line and other.is_line)


class Backbone:
    """Arrays by node and by conductor. `nodes` and `branch` give their rows in the circuit."""

    base_kva = BASE_KVA

    def __init__(self, sections: Sections, formers: Collection[int] = ()) -> None:
        self.sections, self.formers = sections, sorted(formers)
        self.grid = grid = sections.grid
        wiring = grid.wiring
        self._phasor = np.exp(-2j * np.pi / 3 * (wiring.phase - 1))
        self._load, self._loss = self._loads(grid), np.zeros(len(wiring.bus))
        judged = wiring.is_phase & wiring.reachable
        self._low, self._high = np.where(judged, grid.v_min, 0.0), np.where(judged, grid.v_max, 2.0)
        links = self._merged(grid)

        def joined(name: str, kind: type = float) -> np.ndarray:
            return np.concatenate([np.zeros(0, kind), *(getattr(link, name) for link in links)])

        held = [node for unit in self.formers for node in grid.unit_nodes[unit]]
        ends = joined("start", int), joined("end", int)
        self.nodes = nodes = np.unique(
            np.concatenate([*ends, np.flatnonzero(grid.is_source), held])
        ).astype(int)
        self.start, self.end = (np.searchsorted(nodes, each) for each in ends)
        self.branch, self.ratio = joined("branch", int), joined("ratio")
        self.regulated, self.s_max = joined("regulated", bool), joined("s_max")
        self.load, self.lateral_loss = self._load[nodes], self._loss[nodes]
        self.v_min, self.v_max = self._low[nodes], np.maximum(self._high, self._low)[nodes]
        self.is_source, self.section = grid.is_source[nodes], sections.of_node[nodes]
        self.v_given = np.where(wiring.given_pu > 0.5, wiring.given_pu, 1.0)[nodes]
        self.phasor = self._phasor[ends[0]]
        self.z = (
            sp.csr_array(sp.block_diag([link.z for link in links]))
            if links
            else sp.csr_array((0, 0))
        )
        self.drop = (
            2 * sp.diags_array(self.phasor) @ self.z.conj() @ sp.diags_array(self.phasor.conj())
        )
        """The real part of this times the conductors' powers is their drop in squared voltage."""
        self.resistance_root = (
            sp.csr_array(sp.block_diag([_root(link.z.real) for link in links])) if links else self.z
        )
        self._around: list[list[tuple[int, int]]] = [[] for _ in nodes]
        for conductor, (one, other) in enumerate(
            zip(self.start.tolist(), self.end.tolist(), strict=True)
        ):
            self._around[one].append((other, conductor))
            self._around[other].append((one, conductor))

    def _loads(self, grid: PhaseGrid) -> np.ndarray:
        """Nominal loads, and capacitors and generators as they are now."""
        wiring, found = grid.wiring, np.zeros(len(grid.wiring.bus), complex)
        factor = grid.engine.description["load_factor"]
        taken = [(part, part["drawn"]) for part in wiring.shunts]
        outputs = (grid.case.generators.p_kw + 1j * grid.case.generators.q_kvar).to_numpy()
        taken += [
            (unit, -outputs[row]) for row, unit in enumerate(grid.units) if row not in self.formers
        ]
        for load in wiring.loads:
            p, q = grid.load_factors[wiring.buses.get_loc(load["buses"][0])]
            power = complex(p * load["power"].real, q * load["power"].imag)
            taken.append((load, power * (1 if load["fixed"] else factor)))
        for part, power in taken:
            if len(nodes := wiring.nodes(part)) == 2 and part["phases"] == 1:
                found[nodes] += self._between(power / BASE_KVA, *nodes)
            elif nodes:
                found[nodes] += power / BASE_KVA / len(nodes)
        return found

    def _between(self, power: complex, one: int, other: int) -> np.ndarray:
        """What a load between two phases draws from each."""
        a, b = self._phasor[[one, other]]
        return power * np.array([a, -b]) / (a - b) if a != b else np.full(2, power / 2)

    def _link(self, grid: PhaseGrid, row: int, wires: np.ndarray) -> _Link:
        wiring, count = grid.wiring, len(wires)
        branch, start, end = wiring.branches[row], wiring.wire_start[wires], wiring.wire_end[wires]
        part, base, ratio = branch.part, wiring.base_v, np.ones(len(wires))
        if wiring.is_line[row]:
            used = wiring.wire_conductor[wires]
            z = inverse(part["admittance"][used][:, used]) * 1000 * BASE_KVA / base[end[0]] ** 2
        else:
            (_, kva, r, tap, _), (_, _, r_low, tap_low, _) = (
                part["windings"][t] for t in (0, branch.terminal)
            )
            z = np.eye(count) * complex(r + r_low, part["x_percent"]) / 100 * BASE_KVA * count / kva
            turns = winding_kv(part, branch.terminal) * tap_low / (winding_kv(part, 0) * tap)
            ratio = turns * base[start] / base[end]
        regulated = np.full(count, part["name"] in grid.engine.description["regulators"])
        s_max = grid.i_max[row] * base[end] / 1000 / BASE_KVA
        columns = (
            np.full(count, row),
            start,
            end,
            wiring.wire_partner[wires],
            np.where(regulated, 1, ratio),
        )
        return _Link(*columns, regulated, s_max, z, bool(wiring.is_line[row]))

    def _merged(self, grid: PhaseGrid) -> list[_Link]:
        wiring, switches = grid.wiring, self.sections.pairs
        order = np.argsort(wiring.wire_branch, kind="stable")
        rows, firsts = np.unique(wiring.wire_branch[order], return_index=True)
        kept = set(wiring.bus[grid.is_source]) | {
            wiring.bus[grid.unit_nodes[u][0]] for u in self.formers
        }
        links, fixed = [], dict[int, dict[int, _Link]]()
        for row, wires in zip(rows.tolist(), np.split(order, firsts[1:]), strict=False):
            one, other = wiring.start[row], wiring.end[row]
            if row not in switches and not grid.closed[row]:
                continue
            link, twin = self._link(grid, row, wires), fixed.get(one, {}).get(other)
            if row in switches or (twin and np.isin(link.end, twin.end).any()):
                links.append(link)
                kept |= {one, other}
            else:
                _join(fixed, one, other, twin.beside(link) if twin else link)
        waiting = [bus for bus in fixed if bus not in kept]
        while waiting:  # Laterals first, since they hide the runs.
            if len(fixed[bus := waiting.pop()]) == 1 and bus not in kept:
                parent, _ = fixed[bus].popitem()
                self._fold(fixed[parent].pop(bus))
                waiting.append(parent)
        for bus in (bus for bus in fixed if len(fixed[bus]) == 2 and bus not in kept):
            one, other = fixed[bus]
            if other not in fixed[one] and (run := self._run(fixed[one][bus], fixed[bus][other])):
                del fixed[one][bus], fixed[other][bus]
                fixed[bus].clear()
                _join(fixed, one, other, run)
        return links + [link for one in fixed for other, link in fixed[one].items() if one < other]

    def _fold(self, link: _Link) -> None:
        load, given = self._load[link.end], self.grid.wiring.given_pu
        loss = self._loss_in(link.z, load, link.start)
        np.add.at(self._loss, link.start, self._loss[link.end] + loss / len(load))
        for power, node, partner in zip(load, link.start, link.partner, strict=True):
            if partner < 0:
                self._load[node] += power
            else:
                self._load[[node, partner]] += self._between(power, node, partner)
        if not link.regulated.any():
            drop = (given[link.start] - given[link.end]) * (given[link.end] > 0.5)
            np.maximum.at(self._low, link.start, self._low[link.end] + drop)
            np.minimum.at(self._high, link.start, self._high[link.end] + drop)

    def _loss_in(self, z: np.ndarray, power: np.ndarray, nodes: np.ndarray) -> float:
        current = power.conj() * self._phasor[nodes]
        return float((current.conj() @ z.real @ current).real)

    def _run(self, near: _Link, far: _Link) -> _Link | None:
        """Two lines in a row as one, if they have the same phases."""
        if not (near.is_line and far.is_line and sorted(near.end) == sorted(far.start)):
            return None
        order = np.argsort(far.start)[np.argsort(np.argsort(near.end))]
        z, end, middle = far.z[np.ix_(order, order)], far.end[order], near.end
        share = abs(near.z.trace()) / (abs(near.z.trace()) + abs(z.trace()) + 1e-30)
        own = self._loss_in(near.z, self._load[middle], middle) * (1 - share) / len(middle)
        for nodes, part in ((near.start, 1 - share), (end, share)):
            self._load[nodes] += part * self._load[middle]
            self._loss[nodes] += part * (self._loss[middle] + own)
        given = self.grid.wiring.given_pu
        drop = (given[end] - given[middle]) * (given[middle] > 0.5)
        self._low[end] = np.maximum(self._low[end], self._low[middle] + drop.clip(max=0))
        self._high[end] = np.minimum(self._high[end], self._high[middle] + drop.clip(min=0))
        return replace(near, end=end, z=near.z + z, s_max=np.minimum(near.s_max, far.s_max[order]))

    def estimate(self, state: Switched) -> tuple[float, float]:
        """The excess over the limits and the loss in kW, by the linear model with these switches.
        A regulator holds the voltage that it has now, as far as it can."""
        closed = self.grid.closed_in(state)[self.branch].tolist()
        order = np.flatnonzero(self.grid.roots(state)[self.nodes]).tolist()
        seen, arcs = set(order), []
        for node in order:
            for other, conductor in self._around[node]:
                if closed[conductor] and other not in seen:
                    seen.add(other)
                    order.append(other)
                    arcs.append((node, other, conductor))
        below, flow, ends = self.load.tolist(), np.zeros(len(closed), complex), self.end.tolist()
        for node, other, conductor in reversed(arcs):
            below[node] += below[other]
            flow[conductor] = below[other] if ends[conductor] == other else -below[other]
        drop, held = (self.drop @ flow).real.tolist(), (self.v_given**2).tolist()
        v, ratio, regulated = list(held), (self.ratio**2).tolist(), self.regulated.tolist()
        for node, other, k in arcs:
            v[other] = (
                v[node] * ratio[k] - drop[k] if ends[k] == other else (v[node] + drop[k]) / ratio[k]
            )
            if regulated[k]:
                v[other] = min(
                    max(held[other], v[other] * (1 - REGULATION) ** 2),
                    v[other] * (1 + REGULATION) ** 2,
                )
        pu = np.sqrt(np.maximum(v, 0))
        over = ((self.v_min - pu).clip(0) + (pu - self.v_max).clip(0))[order].sum()
        over += (np.abs(flow) / self.s_max - 1).clip(0).sum()
        for unit in state.holding:
            output = sum(below[k] for k in np.searchsorted(self.nodes, self.grid.unit_nodes[unit]))
            over += max(0.0, output.real - self.grid.case.generators.p_max_kw.iloc[unit] / BASE_KVA)
        loss = (np.abs(self.resistance_root @ (flow.conj() * self.phasor)) ** 2).sum()
        return float(over), BASE_KVA * float(loss + self.lateral_loss[order].sum())


def _join(fixed: dict[int, dict[int, _Link]], one: int, other: int, link: _Link) -> None:
    fixed.setdefault(one, {})[other] = link
    fixed.setdefault(other, {})[one] = link.reversed()


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.sqrt(values.clip(0))[:, None] * vectors.T
