"""A Lagrangian bound, which relaxes the rule that every bus is fed exactly once.

Each feeder then chooses its own subtree, and earns the multiplier of every bus in it. Whatever the
multipliers are, their sum plus each feeder's least loss less earnings is below the loss of any
radial state. They are raised where buses go unfed, and lowered where they are fed twice.

A branch with the load G behind it, measured along the mean load's angle, loses at least r G² w.
Write ρ for its impedance along that angle and κ for the least ρ/r. The weight w starts at 1. It
grows by the factor 1 + 2ρG for the fall in squared voltage, and by 1 + 2κrG for the losses behind
the branch, which it must carry. Loads are rounded down to whole units, and the rest is charged at
the margin.
"""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter

import numpy as np

from feederlab.bounds.loads_only import LoadsOnly
from feederlab.bounds.subtrees import TABLE, WEIGHTS, cheapest, fill
from feederlab.grid.arcs import Arcs
from feederlab.grid.resistors import Resistors

_MOST_DENSE = 2000
"""Buses, beyond which the reach of each line takes too long to find."""
_MOST_CELLS = 60_000_000


class LagrangianRelaxation:
    """Costs are shares of `known`, the loss of some radial state. It bounds only better ones."""

    def __init__(self, loads: LoadsOnly, known: float, top_weight: float) -> None:
        grid = loads.grid
        self.arcs = arcs = Arcs(grid)
        turn = np.exp(-1j * np.angle(loads.draw.sum()))
        z = loads.z[arcs.branch]
        self.load = (loads.draw * turn).real
        # A load of another angle may drop less voltage than its projection would.
        angles = np.exp(1j * np.array([f(np.angle(z[z != 0])) for f in (np.min, np.max)]))
        by_angle = np.outer(loads.draw, angles.conj()).real / (angles * turn).real.clip(1e-9)
        self._countable = np.minimum(self.load, by_angle.min(axis=1)).clip(0)
        self._r, self._along = z.real / known, (z * turn).real
        kappa = (self._along[z.real > 0] / z.real[z.real > 0]).min()
        self._rise = 2 * (self._along + kappa * z.real)
        self._margin = (2 * self._r / self._rise.clip(1e-300))[z != 0].min()
        self.step = (top_weight - 1) / (WEIGHTS - 1)

        mesh = Resistors(grid, loads.z.real, grid.usable)
        reach = np.tile(np.sqrt(known / loads.z.real.clip(1e-100)), (2, 1))
        if grid.n_bus <= _MOST_DENSE:
            reach[:, mesh.lines] = mesh.reach(self.load, known)
        rated = (grid.i_max + np.abs(grid.charging)) * grid.v_max.max() * (1 + 1e-5)
        self.most = np.minimum.reduce(
            [
                np.where(arcs.forward, *reach[:, arcs.branch]),
                arcs.may_feed(self.load),
                rated[arcs.branch],
            ]
        ).clip(0)
        """By arc, the load that it can feed."""
        self.multipliers = 2 * mesh.potentials(self.load) * self.load / known
        self._join()

    def _join(self) -> None:
        """A table for each arc, and then one for each sum of tables that some arc needs."""
        arcs = self.arcs
        sums: dict[tuple[int, int], int] = {}
        leaving = np.split(arcs.leaving.indices, arcs.leaving.indptr[1:-1])
        self._parts = [[-1, -1] for _ in range(len(arcs))]
        for arc, head in enumerate(arcs.head):
            children = sorted(
                set(leaving[head].tolist()) - {arcs.twin[arc]},
                key=lambda c: (not arcs.only_way[c], c),
            )
            table = children[0] if children else -1
            for child in children[1:]:
                if (table, child) not in sums:
                    sums[table, child] = len(self._parts)
                    self._parts.append([table, child])
                table = sums[table, child]
            self._parts[arc][0] = table

    def unit_near(self, unit: float) -> float:
        """The unit, up to a quarter smaller, that leaves the least of the loads over."""
        tried = unit * np.linspace(0.75, 1, 400)
        return float(min(tried, key=lambda each: (self._countable % each).sum()))

    def tables(self, unit: float, most: np.ndarray) -> Tables | None:
        """None if they would be too large, or a loop has no bus with a whole unit of load."""
        arcs, count = self.arcs, len(self.arcs)
        units = np.floor(self._countable / unit).astype(int)
        tables = np.zeros(len(self._parts), TABLE)
        tables["left"], tables["right"] = np.transpose(self._parts)
        own = {"units": units[arcs.head], "size": most / unit + 1 + 1e-6}
        own["optional"] = ~arcs.only_way & arcs.grid.switchable[arcs.branch]
        own |= {
            "loss": self._r * unit**2,
            "drop": 2 * self._along * unit,
            "rise": self._rise * unit,
        }
        own["rest"] = self._margin * (self.load - unit * units)[arcs.head]
        for name, values in own.items():
            tables[name][:count] = values
        size = tables["size"]
        wanted = np.zeros(len(tables), int)
        for index in (*range(count), *range(len(tables) - 1, count - 1, -1)):
            if (left := self._parts[index][0]) >= 0:
                wanted[left] = max(wanted[left], size[index] if index < count else wanted[index])
        for index in range(count, len(tables)):
            size[index] = max(1, min(size[self._parts[index]].sum() - 1, wanted[index]))
        if WEIGHTS * size.sum() > _MOST_CELLS:
            return None
        tables["start"] = WEIGHTS * (np.cumsum(size) - size)

        reads = {
            k: [p for p in parts if p >= 0 and not tables["units"][k]]
            for k, parts in enumerate(self._parts)
        }
        try:
            order = np.array(list(TopologicalSorter(reads).static_order()))
        except CycleError:
            return None
        place = np.append(np.argsort(order), -1)
        tables["left"], tables["right"] = place[tables["left"]], place[tables["right"]]
        roots = place[np.flatnonzero(arcs.grid.is_source[arcs.tail])]
        return Tables(tables[order], roots, place[:count], unit, self.step)


class Tables:
    """The dynamic program at one unit of load."""

    def __init__(
        self, tables: np.ndarray, roots: np.ndarray, of_arc: np.ndarray, unit: float, step: float
    ) -> None:
        self._tables, self._roots, self._of_arc, self._unit, self._step = (
            tables,
            roots,
            of_arc,
            unit,
            step,
        )
        self._costs, self._shares = np.zeros((2, WEIGHTS * tables["size"].sum()), np.float32)
        self._largest = np.zeros(len(tables), np.int64)

    @property
    def carried(self) -> np.ndarray:
        """By arc, the most that any solution so far has sent through it."""
        return self._largest[self._of_arc] * self._unit

    def value(self, multipliers: np.ndarray, stop: np.ndarray) -> tuple[float, np.ndarray]:
        """The least loss less these multipliers, by arc, and how often each arc is used for it."""
        by_table = np.zeros(len(self._tables))
        by_table[self._of_arc] = multipliers
        fill(self._tables, by_table, self._step, self._costs, stop)
        if stop[0]:
            return -np.inf, np.zeros(len(multipliers))
        total, used = cheapest(
            self._tables,
            self._roots,
            by_table,
            self._step,
            self._costs,
            self._shares,
            self._largest,
        )
        return total, used[self._of_arc]
