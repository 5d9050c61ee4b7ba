"""The solved state of a grid, in per unit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.powerflow.compensation import compensated
from feederlab.powerflow.sweep import Packed, pack, sweep_all


@dataclass(frozen=True)
class State:
    """Phasors of the bus voltages, 0 where dark, and of the currents in series impedances."""

    grid: Grid
    closed: np.ndarray
    voltage: np.ndarray
    current: np.ndarray
    output: np.ndarray

    @cached_property
    def v(self) -> np.ndarray:
        return np.abs(self.voltage)

    @property
    def energised(self) -> np.ndarray:
        return self.v > 0

    @property
    def conducting(self) -> np.ndarray:
        """The closed branches, with the chords of standing loops."""
        return self.closed | self.grid.chord

    @property
    def v_lowest(self) -> float:
        return float(self.v[self.energised].min()) if self.energised.any() else 0.0

    @cached_property
    def series_power(self) -> tuple[np.ndarray, np.ndarray]:
        """The power entering each series impedance from the start and from the end."""
        at_end = -self.voltage[self.grid.end] * np.conj(self.current)
        return self.grid.z * np.abs(self.current) ** 2 - at_end, at_end

    @cached_property
    def end_power(self) -> tuple[np.ndarray, np.ndarray]:
        """The power entering each branch, shunts included, at its start and at its end."""
        at_start, at_end = self.grid.end_shunts(self.closed)
        return (
            self.series_power[0] + at_start * self.v[self.grid.start] ** 2,
            self.series_power[1] + at_end * self.v[self.grid.end] ** 2,
        )

    @cached_property
    def branch_loss(self) -> np.ndarray:
        return (self.end_power[0] + self.end_power[1]).real

    @property
    def loss(self) -> float:
        return float(self.branch_loss.sum())

    @cached_property
    def end_current(self) -> np.ndarray:
        """The larger of the currents at a branch's two ends."""
        grid, v = self.grid, np.where(self.energised, self.v, 1)
        at_start = np.abs(self.end_power[0]) / v[grid.start] * grid.tap
        return np.maximum(at_start, np.abs(self.end_power[1]) / v[grid.end])

    @cached_property
    def load(self) -> np.ndarray:
        """The load served at each bus."""
        return self.grid.load_at(self.v) * self.energised

    @cached_property
    def supply(self) -> np.ndarray:
        """The power that each source delivers; 0 at other buses."""
        grid = self.grid
        drawn = self.load + grid.shunt * self.v**2 - grid.at_buses(grid.generators.bus, self.output)
        drawn += grid.at_buses(grid.start, self.end_power[0])
        drawn += grid.at_buses(grid.end, self.end_power[1])
        return drawn * grid.is_source


def solve_state(grid: Grid, closed: np.ndarray, packed: Packed | None = None) -> State | None:
    """The AC state with these branches closed, or None if the voltage collapses.

    Pass `packed` when solving one grid many times.
    """
    generators = grid.generators
    if not generators.regulating.any() and (swept := _swept(grid, closed, packed or pack(grid))):
        return State(grid, closed, *swept, generators.output * (swept[0][generators.bus] != 0))

    from feederlab.powerflow.newton import newton

    solved = newton(grid, closed | grid.chord)
    return None if solved is None else State(grid, closed, *solved)


def _swept(grid: Grid, closed: np.ndarray, packed: Packed) -> tuple[np.ndarray, np.ndarray] | None:
    if grid.chord.any():
        return compensated(grid, closed, packed)
    voltage = np.where(grid.is_source, grid.v_set * np.exp(1j * grid.angle), 0)
    current = np.zeros(grid.n_branch, dtype=complex)
    settled = sweep_all(*packed, closed, grid.shift, grid.start, voltage, current)
    return (voltage, current) if settled else None
