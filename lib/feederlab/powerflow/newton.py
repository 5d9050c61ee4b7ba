"""Newton's method in polar form, for meshed states and generators that hold a voltage."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import MatrixRankWarning, spsolve

from feederlab.grid.grid import Grid
from feederlab.network.graph import components, incidence

_ROUNDS = 40
_STEP_TOLERANCE = 1e-10


def newton(grid: Grid, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The bus voltages, series currents and generator outputs; None if there is no solution.

    Buses joined by zero impedance are solved as one.
    """
    live = grid.energised(closed)
    active = closed & live[grid.start]
    ideal = active & (grid.z == 0)
    group = np.full(grid.n_bus, -1)
    label = components(grid.n_bus, grid.start[ideal], grid.end[ideal])
    group[live] = np.unique(label[live], return_inverse=True)[1]
    merge = incidence(group.max() + 1, group[live]) @ incidence(grid.n_bus, np.flatnonzero(live)).T

    ratio = grid.tap * np.exp(1j * grid.shift)
    across = sp.diags_array(1 / ratio) @ incidence(grid.n_bus, grid.start).T
    across = across - incidence(grid.n_bus, grid.end).T
    series = np.divide(1, grid.z, out=np.zeros_like(grid.z), where=active & ~ideal)
    network = merge @ across.conj().T @ sp.diags_array(series) @ across @ merge.T
    at_start, at_end = grid.end_shunts(closed)
    shunt = grid.shunt + grid.at_buses(grid.start, at_start) + grid.at_buses(grid.end, at_end)

    sources = np.flatnonzero(grid.is_source)
    slack = np.isin(np.arange(merge.shape[0]), group[sources])
    voltage = np.zeros(merge.shape[0], dtype=complex)
    phasors = grid.v_set[sources] * np.exp(1j * grid.angle[sources])
    voltage[group[sources]] = phasors
    if not np.allclose(voltage[group[sources]], phasors):
        return None  # Sources of different voltage are shorted together.
    generators = grid.generators
    holder = generators.regulating & live[generators.bus] & ~slack[group[generators.bus]]
    held = np.full(len(voltage), np.nan)
    held[group[generators.bus[holder]]] = generators.v_set[holder]

    power = grid.load_power - grid.generation
    loads = merge @ np.column_stack([power, grid.load_current, grid.load_impedance + shunt])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MatrixRankWarning)
        solved = _iterate(sp.csr_array(network), loads, voltage, slack, held)
    if solved is None:
        return None
    voltage, mismatch = merge.T @ solved[0], solved[1]

    output = generators.output * live[generators.bus]
    place = group[generators.bus[holder]]
    output[holder] += 1j * mismatch.imag[place] / np.bincount(place)[place]
    current = series * (across @ voltage)
    if ideal.any():
        magnitude = np.abs(voltage)
        drawn = grid.load_at(magnitude) + shunt * magnitude**2
        drawn -= grid.at_buses(generators.bus, output)
        leaving = np.conj(drawn / np.where(live, voltage, 1)) + across.conj().T @ current
        current[ideal] = _ideal_currents(grid, across.tocsr()[ideal].real, label, leaving)
    return voltage, current, output


def _iterate(
    network: sp.csr_array,
    loads: np.ndarray,
    voltage: np.ndarray,
    slack: np.ndarray,
    held: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The voltages, and the power that each bus lacks at them."""
    free, loose = np.flatnonzero(~slack), np.flatnonzero(~slack & np.isnan(held))
    if not len(free):
        return voltage, np.zeros_like(voltage)
    # Start from no load, which follows taps and phase shifts.
    voltage[free] = spsolve(network[free][:, free].tocsc(), -(network @ voltage)[free])
    magnitude, angle = np.where(np.isnan(held), np.abs(voltage), held), np.angle(voltage)
    step = np.array([np.inf])
    for _ in range(_ROUNDS):
        if not (magnitude > 0.1).all():
            return None
        voltage = magnitude * np.exp(1j * angle)
        injected = voltage * np.conj(network @ voltage)
        mismatch = injected + loads[:, 0] + loads[:, 1] * magnitude + loads[:, 2] * magnitude**2
        if np.abs(step).max() < _STEP_TOLERANCE:
            return voltage, mismatch
        coupling = sp.diags_array(voltage) @ (network @ sp.diags_array(voltage)).conj()
        by_angle = sp.csr_array(1j * (sp.diags_array(injected) - coupling))
        own = injected / magnitude + loads[:, 1] + 2 * loads[:, 2] * magnitude
        by_magnitude = sp.csr_array(coupling @ sp.diags_array(1 / magnitude) + sp.diags_array(own))
        columns = sp.hstack([by_angle[:, free], by_magnitude[:, loose]], format="csr")
        jacobian = sp.vstack([columns[free].real, columns[loose].imag], format="csc")
        step = spsolve(jacobian, -np.concatenate([mismatch.real[free], mismatch.imag[loose]]))
        angle[free] += step[: len(free)]
        magnitude[loose] += step[len(free) :]
    return None


def _ideal_currents(
    grid: Grid, across: sp.csr_array, label: np.ndarray, leaving: np.ndarray
) -> np.ndarray:
    """Currents in zero-impedance branches, shared around their loops as if all were alike."""
    anchored = grid.is_source.copy()
    first = np.unique(label, return_index=True)[1]
    anchored[first[~np.isin(label[first], label[grid.is_source])]] = True
    free = across[:, np.flatnonzero(~anchored)]
    if not free.shape[1]:
        return np.zeros(across.shape[0], dtype=complex)
    laplacian = (free.T @ free).astype(complex).tocsc()
    return free @ np.atleast_1d(spsolve(laplacian, -leaving[~anchored]))
