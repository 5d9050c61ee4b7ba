"""Set generators and source voltages for one topology, by local search on the AC power flow."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import within_ratings
from feederlab.powerflow.limits import overshoot
from feederlab.powerflow.state import State, solve_state
from feederlab.powerflow.sweep import pack
from feederlab.search.plan import Cost, Plan, best_of, judge

_STEP = 1e-6
_WATCHED = -0.03
"""Limits with more room than this share are left out until they are broken."""
_EXCESS_PRICE = 1e3


def has_controls(grid: Grid) -> bool:
    """Whether a topology leaves anything to decide."""
    return bool(grid.generators.dispatchable.any() or grid.controlled.any())


def tune(grid: Grid, closed: np.ndarray, cost: Cost, budget: Budget) -> Plan | None:
    """The best plan found from the grid's present settings; None if the voltage collapses.

    It is a local optimum, which proves nothing.
    """
    grid = grid.with_output(within_ratings(grid, grid.generators.output))
    if not has_controls(grid):
        return judge(solve_state(grid, closed), cost)
    controls = Controls(grid, closed)
    x, state = controls.start, controls.state(controls.start)
    if state is None:
        x = np.full(len(x), 0.5)
        state = controls.state(x)
    best = judge(state, cost)
    watched = np.zeros(0 if state is None else len(overshoot(state)), dtype=bool)
    while state is not None and len(x) and not budget.spent:
        watched |= overshoot(state) > _WATCHED
        x = _descend(controls, x, state, cost, watched, budget)
        state = controls.state(x, final=True)
        best = best_of(best, judge(state, cost))
        if state is None or (overshoot(state)[~watched] <= 0).all():
            break
    return best


class Controls:
    """The free settings as a vector, each scaled to run from 0 to 1."""

    def __init__(self, grid: Grid, closed: np.ndarray) -> None:
        self.grid, self.closed, self._packed = grid, closed, pack(grid)
        generators = grid.generators
        v_low, v_high = (limit[grid.controlled] for limit in grid.voltage_range())
        self._low = np.concatenate([generators.low.real, generators.low.imag, v_low])
        self._span = np.concatenate([generators.high.real, generators.high.imag, v_high])
        self._span -= self._low
        output = generators.output
        self._present = np.concatenate([output.real, output.imag, grid.v_set[grid.controlled]])
        live = grid.energised(closed)[generators.bus]
        usable = np.concatenate([live, live & ~generators.regulating, np.ones(len(v_low), bool)])
        self._free = usable & (self._span > 0)
        self.start = ((self._present - self._low)[self._free] / self._span[self._free]).clip(0, 1)
        self._by_factor = np.isfinite(generators.q_per_p) & generators.dispatchable

    def _settings(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self._present.copy()
        values[self._free] = self._low[self._free] + x * self._span[self._free]
        p, q, v = np.split(values, np.array([1, 2]) * len(self.grid.generators))
        return p + 1j * q, v

    def power_factor_overshoot(self, x: np.ndarray) -> np.ndarray:
        output = self._settings(x)[0][self._by_factor]
        reach = self.grid.generators.q_per_p[self._by_factor] * np.abs(output.real)
        return np.append(output.imag - reach, -output.imag - reach)

    def state(self, x: np.ndarray, final: bool = False) -> State | None:
        output, v = self._settings(x)
        grid = self.grid.with_output(within_ratings(self.grid, output) if final else output)
        buses = self._packed.buses
        if len(v):
            v_set = grid.v_set.copy()
            v_set[grid.controlled], buses["v_set"][grid.controlled] = v, v**2
            grid = grid.replace(v_set=v_set)
        buses["power"] = grid.load_power - grid.generation
        return solve_state(grid, self.closed, self._packed)


def _descend(
    controls: Controls,
    x: np.ndarray,
    state: State,
    cost: Cost,
    watched: np.ndarray,
    budget: Budget,
) -> np.ndarray:
    """Sequential quadratic programming. A priced slack lets it start outside the limits."""
    scale = abs(cost(state)) or 1.0
    count, n_watched = len(x), int(watched.sum())
    values: dict[bytes, np.ndarray] = {}

    def figures(x: np.ndarray) -> np.ndarray:
        """The cost, then the overshoot of each watched limit and power factor."""
        if (key := x.tobytes()) not in values:
            if len(values) > 2 * count + 4:
                values.clear()
            state = controls.state(x)
            network = np.full(n_watched + 1, 1e3)
            if state is not None:
                network = np.append(cost(state) / scale, overshoot(state)[watched])
            values[key] = np.append(network, controls.power_factor_overshoot(x))
        return values[key]

    def slopes(x: np.ndarray) -> np.ndarray:
        here = figures(x)
        return np.array([(figures(x + step) - here) / _STEP for step in _STEP * np.eye(count)]).T

    def halt(_: np.ndarray) -> None:
        if budget.spent:
            raise StopIteration

    softened = (np.arange(len(figures(x)) - 1) < n_watched) / _EXCESS_PRICE
    limits = {
        "type": "ineq",
        "fun": lambda y: softened * y[-1] - figures(y[:-1])[1:],
        "jac": lambda y: np.column_stack([-slopes(y[:-1])[1:], softened]),
    }
    found = minimize(
        lambda y: figures(y[:-1])[0] + y[-1],
        np.append(x, _EXCESS_PRICE * figures(x)[1 : n_watched + 1].max(initial=0)),
        jac=lambda y: np.append(slopes(y[:-1])[0], 1),
        bounds=[(0, 1)] * count + [(0, None)],
        constraints=[limits] if len(softened) else [],
        method="SLSQP",
        callback=halt,
        options={"maxiter": 150, "ftol": 1e-10},
    )
    return found.x[:-1].clip(0, 1)
