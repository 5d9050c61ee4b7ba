"""Branches side by side in a standing loop, and the tree that stands in for such loops."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.network.graph import components


def banks(grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chords that have the same two voltages as another branch; that branch; and whether the
    two point the same way. Ideal couplers may lie between them, or sources of one voltage."""
    ideal = grid.looped & (grid.z == 0)
    node = components(grid.n_bus, grid.start[ideal], grid.end[ideal])
    held = np.flatnonzero(grid.is_source & ~grid.controlled)
    phasors = (grid.v_set * np.exp(1j * grid.angle))[held]
    same = np.arange(grid.n_bus)
    same[node[held]] = grid.n_bus + np.unique(phasors, return_inverse=True)[1]
    rows = np.flatnonzero(grid.looped & ~ideal)
    rows = rows[np.argsort(grid.chord[rows], kind="stable")]
    start, end = same[node[grid.start]], same[node[grid.end]]
    pairs = (np.minimum(start, end) * 2 * grid.n_bus + np.maximum(start, end))[rows]
    _, first, which = np.unique(pairs, return_index=True, return_inverse=True)
    leader = rows[first[which]]
    follows = (leader != rows) & grid.chord[rows] & (start != end)[rows]
    rows, leader = rows[follows], leader[follows]
    return rows, leader, start[rows] == start[leader]


def is_equivalent(grid: Grid) -> bool:
    """Whether `radial_equivalent` has the grid's own voltages and losses: every loop is a bank
    whose units have one ratio."""
    if not grid.chord.any():
        return True
    rows, leader, along = banks(grid)
    ratio = grid.tap * np.exp(1j * grid.shift)
    alike = np.where(along, ratio[rows] == ratio[leader], (ratio[rows] == 1) & (ratio[leader] == 1))
    others = grid.looped & (grid.z != 0) & ~np.isin(np.arange(grid.n_branch), [rows, leader])
    return len(rows) == grid.chord.sum() and bool(alike.all()) and not others.any()


def radial_equivalent(grid: Grid) -> Grid:
    """A grid without chords, for methods that only know trees. It proposes, and bounds nothing.

    A bank becomes one branch. In any other ring, two paths are taken to share the current evenly.
    """
    if not grid.chord.any():
        return grid
    rows, leader, along = banks(grid)
    z, tap, i_max = grid.z.copy(), grid.tap.copy(), grid.i_max.copy()
    firsts = np.unique(leader)
    unit = np.append(firsts, rows)
    bank = np.searchsorted(firsts, np.append(firsts, leader))
    admittance = np.zeros(len(firsts), complex)
    np.add.at(admittance, bank, 1 / grid.z[unit])
    z[firsts] = 1 / admittance
    share = np.abs(z[firsts][bank] / grid.z[unit])
    ratios = grid.tap[unit] ** np.append(np.ones(len(firsts)), np.where(along, 1, -1))
    tap[firsts], i_max[firsts] = (
        np.bincount(bank, share * ratios) / np.bincount(bank, share),
        np.inf,
    )
    np.minimum.at(i_max, firsts[bank], grid.i_max[unit] / share)
    ring = grid.looped & ~np.isin(np.arange(grid.n_branch), leader)
    at_start, at_end = (shunt * grid.chord for shunt in grid.end_shunts(True))
    return grid.replace(
        z=np.where(ring, z / 2, z),
        tap=tap,
        i_max=np.where(ring, 2 * i_max, i_max),
        shunt=grid.shunt + grid.at_buses(grid.start, at_start) + grid.at_buses(grid.end, at_end),
        charging=grid.charging * ~grid.chord,
        looped=grid.looped & False,
        chord=grid.chord & False,
    )
