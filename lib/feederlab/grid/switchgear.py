"""The grid that a study switches: with standing loops, open ends and one-way transformers."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.network.graph import components, reached
from feederlab.network.loops import standing_loops
from feederlab.network.outages import equipped_ends


def switched_grid(case: Case, *, ends: str = "given", backfeed: bool = True) -> Grid:
    """`ends` says for which branches the study chooses the open end: for none (`given`), for those
    that it opens (`opened`), or for `all`. Without `backfeed`, lost infeeds stay dark."""
    grid = Grid.from_case(case)
    if not backfeed and (lost := case.buses.is_source.to_numpy() & ~grid.is_source).any():
        grid = _without_backfeed(case, grid, lost & ~grid.energised(grid.closed))
    looped, chord = standing_loops(case, (grid.one_way != 0) & grid.switchable)
    switchable = grid.switchable & ~looped
    either_end = switchable & equipped_ends(case).all(axis=0) & (grid.open_end != "both")
    either_end &= (grid.charging != 0) & {"given": False, "opened": grid.closed, "all": True}[ends]
    return grid.replace(
        closed=grid.closed & ~chord,
        switchable=switchable,
        looped=looped,
        chord=chord,
        either_end=either_end,
    )


def _without_backfeed(case: Case, grid: Grid, lost: np.ndarray) -> Grid:
    """The transformers below a lost infeed feed only downwards. One at the infeed itself that has
    no breaker is taken out by the substation's own."""
    kv = case.buses.base_kv.to_numpy()
    down = np.sign(kv[grid.start] - kv[grid.end]).astype(int)
    down *= case.branches.kind.to_numpy() == "transformer"
    level = grid.usable & (down == 0)
    high = np.where(down > 0, grid.start, grid.end)
    one_way = down * (grid.usable & reached(lost, grid.start[level], grid.end[level])[high])
    by_source = (one_way != 0) & lost[high] & ~grid.switchable
    return grid.replace(
        one_way=one_way,
        switchable=grid.switchable | by_source,
        open_end=np.where(by_source, "both", grid.open_end),
    )


def without_dead_infeeds(grid: Grid) -> Grid:
    """For studies that supply every bus within reach: what only back-feeding reaches is cut off."""
    if not grid.one_way.any():
        return grid
    fixed = grid.closed & ~grid.switchable
    rigid = components(grid.n_bus, grid.start[fixed], grid.end[fixed])
    dead = np.isin(rigid, rigid[~grid.fed(grid.usable)])
    border = grid.energised(grid.usable)[grid.start] & (dead[grid.start] != dead[grid.end])
    return grid.replace(closed=grid.closed & ~border, switchable=grid.switchable & ~border)
