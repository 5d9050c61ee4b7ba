"""Transformers that always run in parallel, which radiality counts as one branch."""

from __future__ import annotations

import numpy as np
import pandas as pd

from feederlab.network.grid import Grid


def merge_parallel(grid: Grid, among: np.ndarray) -> Grid:
    """Let the first of each bank of closed, unswitchable branches stand for the whole bank.

    The others become open and unswitchable. Only branches with one ratio and shift form a bank.
    """
    rows = np.flatnonzero(among & grid.closed & ~grid.switchable & (grid.z != 0))
    keys = {name: getattr(grid, name)[rows] for name in ("start", "end", "tap", "shift")}
    table = pd.DataFrame(keys, index=rows)
    table = table[table.duplicated(keep=False)]
    if table.empty:
        return grid
    z, charging, i_max, closed = (
        values.copy() for values in (grid.z, grid.charging, grid.i_max, grid.closed)
    )
    for members in table.groupby(list(keys)).groups.values():
        bank = np.asarray(members)
        z[bank[0]] = 1 / (1 / grid.z[bank]).sum()
        charging[bank[0]], charging[bank[1:]] = grid.charging[bank].sum(), 0
        i_max[bank[0]] = (grid.i_max[bank] * np.abs(grid.z[bank] / z[bank[0]])).min()
        closed[bank[1:]] = False
    return grid.replace(z=z, charging=charging, i_max=i_max, closed=closed)
