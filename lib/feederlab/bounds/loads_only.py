"""The grids in which every bus only draws power, so that voltage only falls."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.radial import in_play
from feederlab.grid.ranges import Range, demand_range, lower


@dataclass(frozen=True)
class LoadsOnly:
    """In any radial state within the limits, a branch carries at least the sum of `draw` behind it,
    at a squared voltage of no more than `v_squared`, that of the highest source."""

    grid: Grid
    draw: np.ndarray
    v_squared: float

    @classmethod
    def of(cls, grid: Grid, demand: Range | None = None) -> LoadsOnly | None:
        """None where that may fail: with generation, capacitance, taps or standing loops.

        `demand` is the grid's `demand_range`, if that is at hand.
        """
        least, _ = demand or demand_range(grid)
        playing = in_play(grid)
        draw = least * (grid.energised(playing) & ~grid.is_source)
        lines = (lower(grid.z, 0) == 0) & (grid.tap == 1)
        if (draw.real < 0).any() or (draw.imag < 0).any() or not lines[playing].all():
            return None
        if (grid.charging.real < 0).any() or grid.freedom.optional.any() or not draw.any():
            return None
        if grid.chord.any() or not (grid.freedom.radial and grid.z.real[playing].any()):
            return None
        return cls(grid, draw, float(grid.voltage_range()[1][grid.is_source].max() ** 2))

    @property
    def z(self) -> np.ndarray:
        """The impedances, as if that voltage were 1 pu."""
        return self.grid.z / self.v_squared
