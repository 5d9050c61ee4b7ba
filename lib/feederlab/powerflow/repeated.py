"""Many power flows of one network, without the cost of tables."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feederlab.basics.compiled import compiled
from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid, zip_loads, zip_shares
from feederlab.io.load import load_balanced
from feederlab.powerflow.state import solve_state
from feederlab.powerflow.sweep import norm2, pack, sweep_all


class Flows(NamedTuple):
    """Arrays in the order of the case's tables, with a row for each scenario if there are several.

    A bus without supply is at 0 pu. A scenario beyond voltage collapse is NaN throughout.
    """

    v_pu: np.ndarray
    i_a: np.ndarray
    loss_kw: Any


class RepeatedFlow:
    """A case, validated once, to be solved under many loads and switch states."""

    def __init__(self, case: object) -> None:
        case = load_balanced(case, "RepeatedFlow").replace()
        self._grid = grid = Grid.from_case(case)
        self._buses, self._arcs = pack(grid)
        self._present = [case.buses[name].to_numpy(copy=True) for name in ("p_kw", "q_kvar")]
        self._shares = zip_shares(case) / grid.base_kva
        self._fixed = np.array([-grid.generation, grid.shunt])
        self._sources = np.where(grid.is_source, grid.v_set * np.exp(1j * grid.angle), 0)
        self._by_sweep = not grid.generators.regulating.any()

    def solve(
        self,
        p_kw: ArrayLike | None = None,
        q_kvar: ArrayLike | None = None,
        closed: ArrayLike | None = None,
    ) -> Flows:
        """Loads are by bus and `closed` by branch, in the order of the case's tables. Each may have
        a row for each scenario, and is the case's own if left out."""
        grid = self._grid
        given = (
            _checked("p_kw", p_kw, self._present[0]),
            _checked("q_kvar", q_kvar, self._present[1]),
            _checked("closed", closed, grid.closed),
        )
        counts = {len(values) for values in given if values.ndim == 2}
        if len(counts) > 1:
            raise InputError(f"the numbers of scenarios differ: {sorted(counts)}")
        p, q, states = (values.reshape(-1, values.shape[-1]) for values in given)
        count = max(counts, default=1)
        v, i = np.empty((count, grid.n_bus)), np.empty((count, grid.n_branch))
        loss = np.full(count, np.nan)
        if self._by_sweep:
            network = self._buses.copy(), self._arcs, grid.shift, grid.start, self._sources
            _sweeps(*network, self._shares, self._fixed, p, q, states, v, i, loss)
        for row in np.isnan(loss).nonzero()[0]:
            v[row], i[row], loss[row] = self._slowly(*(a[row % len(a)] for a in (p, q, states)))
        pick = slice(None) if counts else 0
        return Flows(v[pick], i[pick] * grid.base_a, loss[pick] * grid.base_kva)

    def _slowly(self, p: np.ndarray, q: np.ndarray, closed: np.ndarray) -> tuple[Any, Any, float]:
        power, current, impedance = zip_loads(self._shares, p, q)
        grid = self._grid.replace(load_power=power, load_current=current, load_impedance=impedance)
        state = solve_state(grid, closed)
        return (np.nan,) * 3 if state is None else (state.v, state.end_current, state.loss)


def _checked(name: str, values: ArrayLike | None, present: np.ndarray) -> np.ndarray:
    if values is None:
        return present
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers") from None
    if array.ndim not in (1, 2) or array.shape[-1] != len(present):
        raise InputError(f"{name} needs {len(present)} values a row; its shape is {array.shape}")
    flags = present.dtype == bool
    if not (valid := (array == 0) | (array == 1) if flags else np.isfinite(array)).all():
        at, wanted = np.argwhere(~valid)[0].tolist(), "1 or 0" if flags else "a finite number"
        raise InputError(f"{name}{at} must be {wanted}, not {array[tuple(at)]}")
    return array.astype(present.dtype, copy=False)


@compiled()
def _sweeps(
    buses: np.ndarray,
    arcs: np.ndarray,
    shift: np.ndarray,
    start: np.ndarray,
    sources: np.ndarray,
    shares: np.ndarray,
    fixed: np.ndarray,
    p: np.ndarray,
    q: np.ndarray,
    states: np.ndarray,
    v: np.ndarray,
    i: np.ndarray,
    loss: np.ndarray,
) -> None:
    """Fill the rows of `v`, `i` and `loss` for the scenarios that a sweep can solve."""

    def part(kind: int, bus: int, row: int) -> complex:
        share = shares[kind, bus]
        return complex(share.real * p[row % len(p), bus], share.imag * q[row % len(q), bus])

    for row in range(len(loss)):
        for at in range(len(buses)):
            bus = buses[at]
            bus.power, bus.current = part(0, at, row) + fixed[0, at], part(1, at, row)
            bus.impedance = part(2, at, row) + fixed[1, at]
        closed = states[row % len(states)]
        voltage, current = sources.copy(), np.zeros(len(start), np.complex128)
        if not sweep_all(buses, arcs, closed, shift, start, voltage, current):
            continue
        for at in range(len(buses)):
            v[row, at] = np.sqrt(norm2(voltage[at]))
        i[row], loss[row] = 0.0, 0.0
        for arc in arcs:
            near, series = voltage[arc.tail], current[arc.branch]
            if near == 0:
                continue
            forward = start[arc.branch] == arc.tail
            beside = voltage[arc.head] + arc.z * series if forward else -near
            shunt = arc.shunt_closed if closed[arc.branch] else arc.shunt_open
            power = beside * np.conj(series) + shunt * norm2(near)
            loss[row] += power.real
            size = np.sqrt(norm2(power) / (norm2(near) * arc.tail_ratio))
            i[row, arc.branch] = max(i[row, arc.branch], size)
