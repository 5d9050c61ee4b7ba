"""Solve a tree with a few chords by sweeps, in which each chord's current is a pair of loads."""

from __future__ import annotations

import numpy as np

from feederlab.grid.banks import is_equivalent, radial_equivalent
from feederlab.grid.grid import Grid
from feederlab.powerflow.sweep import Packed, pack, sweep_all

_MOST_CHORDS = 30
_FEW_PERIODS = 10
_ROUNDS = 40
_PROBE = 1e-4
_TOLERANCE = 1e-11


def compensated(
    grid: Grid, closed: np.ndarray, packed: Packed
) -> tuple[np.ndarray, np.ndarray] | None:
    """The bus voltages and series currents; None where this does not settle.

    Periods that lie side by side do not affect each other, so they share each sweep.
    """
    sources = np.where(grid.is_source, grid.v_set * np.exp(1j * grid.angle), 0)
    buses, power = packed.buses.copy(), packed.buses["power"]

    def solution(network: Packed) -> tuple[np.ndarray, np.ndarray] | None:
        voltage, current = sources.copy(), np.zeros(grid.n_branch, dtype=complex)
        settled = sweep_all(*network, closed, grid.shift, grid.start, voltage, current)
        return (voltage, current) if settled else None

    def swept(drawn: np.ndarray | float) -> tuple[np.ndarray, np.ndarray] | None:
        buses["power"] = power + drawn
        return solution(Packed(buses, packed.arcs))

    # Over many periods it pays to merge the banks, which gives their voltages in one sweep.
    merged = grid.periods > _FEW_PERIODS and is_equivalent(grid)
    if (solved := solution(pack(radial_equivalent(grid))) if merged else swept(0.0)) is None:
        return None
    live = (grid.chord & (solved[0][grid.start] != 0)).reshape(grid.periods, -1)
    if not 0 < live[0].sum() <= _MOST_CHORDS or (live != live[0]).any():
        return None if live.any() else solved
    rows = np.flatnonzero(live).reshape(grid.periods, -1)
    start, end, z = grid.start[rows], grid.end[rows], grid.z[rows]
    ratio, ends = grid.tap[rows] * np.exp(1j * grid.shift[rows]), np.append(start, end)

    def carrying(chords: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        phasors = np.append(v[start] / ratio * chords.conj(), -v[end] * chords.conj())
        return swept(grid.at_buses(ends, phasors))

    def mismatch(chords: np.ndarray, v: np.ndarray) -> np.ndarray:
        return v[start] / ratio - v[end] - z * chords

    if merged:
        chords = mismatch(0 * z, solved[0]) / z
        if solved := carrying(chords, solved[0]):
            solved[1][rows] = chords
        return solved
    chords, voltage, falls = np.zeros(rows.shape, dtype=complex), solved[0], []
    for probe in _PROBE * np.eye(rows.shape[1]):
        if (moved := carrying(chords + probe, voltage)) is None:
            return None
        falls.append((mismatch(chords, voltage) - mismatch(probe, moved[0])) / _PROBE)
    impedance = np.stack(falls, axis=2)
    if not (np.abs(np.diagonal(impedance, axis1=1, axis2=2)) > 1e-7).all():
        return None  # A loop without impedance.
    admittance = np.linalg.pinv(impedance)
    for _ in range(_ROUNDS):
        before = voltage
        chords = chords + np.einsum("tij,tj->ti", admittance, mismatch(chords, voltage))
        if (solved := carrying(chords, voltage)) is None:
            return None
        voltage, current = solved
        moved_by = np.abs(voltage - before).max()
        if max(moved_by, np.abs(mismatch(chords, voltage)).max()) < _TOLERANCE:
            current[rows] = chords
            return voltage, current
    return None
