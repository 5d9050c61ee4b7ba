"""Find the load to blame when a state has no power-flow solution."""

from __future__ import annotations

import numpy as np

from feederlab.basics.errors import CaseError
from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.powerflow.state import State, solve_state


class CollapseError(CaseError):
    """The load is beyond what the network can carry at any voltage."""


def collapse_error(case: Case, grid: Grid, closed: np.ndarray, where: str) -> CollapseError:
    """Scale the load down until it can be carried, and name the bus that sags the most."""

    def at(scale: float) -> State | None:
        scaled = grid.replace(
            load_power=grid.load_power * scale,
            load_current=grid.load_current * scale,
            load_impedance=grid.load_impedance * scale,
        )
        return solve_state(scaled.with_output(grid.generators.output * scale), closed)

    low, high, state = 1e-12, 1.0, at(1e-12)
    if state is None:
        source = case.buses.index[grid.is_source][0]
        cause = (
            f"no power-flow solution {where}, even without load: look for sources of different "
            "voltage joined by zero impedance, and for shunts or taps in the wrong unit"
        )
        return CollapseError([case.problem("buses", source, cause)])
    for _ in range(14):
        middle = np.sqrt(low * high)
        if (trial := at(middle)) is None:
            high = middle
        else:
            low, state = middle, trial
    strain = np.abs(grid.load - grid.generation) * np.abs(1 - state.v) * state.energised
    bus = case.buses.iloc[np.argmax(strain)]
    cause = (
        f"voltage collapse {where}: the network carries only about {100 * low:.2g}% of the load, "
        f"and bus {bus.name!r} ({bus.p_kw:g} kW, {bus.q_kvar:g} kvar at {bus.base_kv:g} kV) "
        "strains it most; check the units of loads, impedances and base_kv"
    )
    return CollapseError([case.problem("buses", bus.name, cause)])
