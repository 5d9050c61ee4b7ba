"""Which limits a solved state breaks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.grid.ranges import upper
from feederlab.network.case import Case
from feederlab.powerflow.state import State

TOLERANCE = 1e-6
"""A limit counts as broken when passed by more than this share of itself."""

_PARTS: dict[str, Any] = {"source_active": np.real, "source_reactive": np.imag}
_WORDING = {
    "undervoltage": "bus {element} is at {value:.4f} pu, under its limit of {limit:g} pu",
    "overvoltage": "bus {element} is at {value:.4f} pu, over its limit of {limit:g} pu",
    "overcurrent": "branch {element} carries {value:.1f} A, over its limit of {limit:g} A",
    "source_overload": "source {element} supplies {value:.1f} kVA, over its limit of {limit:g} kVA",
    "source_active": "source {element} supplies {value:.1f} kW, past its limit of {limit:g} kW",
    "source_reactive": "source {element} gives {value:.1f} kvar, past its limit of {limit:g} kvar",
    "generator_limit": "generator {element} holds an island at {value:.1f} kVA, outside its limits",
    "unbalance": "bus {element} has {value:.2f}% of unbalance, over its limit of {limit:g}%",
    "backfeed": "bus {element} is fed backwards through a transformer",
    "unserved": "bus {element} has {value:g} kW of load and no supply",
}


@dataclass(frozen=True)
class Violation:
    """A broken limit. `value` and `limit` are in pu, A, kVA or kW, as suits the kind."""

    kind: str
    element: str
    value: float
    limit: float
    period: str | None = None
    """Of a schedule."""

    def __str__(self) -> str:
        when = "" if self.period is None else f" in period {self.period}"
        return _WORDING[self.kind].format(**vars(self)) + when


def _checks(state: State) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each kind of limit: the values, the limits, and the share by which they are passed."""
    grid, v = state.grid, state.v
    # A source holds the voltage that it is given, whatever its bus's limits say.
    judged = state.energised & ~grid.is_source
    judged[grid.generators.bus[grid.generators.reference]] = True
    current, supply = state.end_current * state.conducting, np.abs(state.supply)
    checks = {
        "undervoltage": (v, grid.v_min, np.where(judged, 1 - v / grid.v_min, -1)),
        "overvoltage": (v, grid.v_max, np.where(judged, v / grid.v_max - 1, -1)),
        "overcurrent": (current * grid.base_a, grid.i_max * grid.base_a, current / grid.i_max - 1),
        "source_overload": (
            supply * grid.base_kva,
            grid.s_max * grid.base_kva,
            supply / grid.s_max - 1,
        ),
    }
    for kind, part in _PARTS.items() if (ranged := grid.ranged_sources).any() else ():
        # These limits may be 0, so what passes them counts in per unit.
        low, value, high = map(part, (grid.supply_low, state.supply, grid.supply_high))
        nearer = np.where(low - value > value - high, low, high)
        over = np.where(ranged, np.maximum(low - value, value - high).clip(-1), -1)
        checks[kind] = value * grid.base_kva, nearer * grid.base_kva, over
    if grid.one_way.any():
        checks["backfeed"] = v, 0 * v, np.where(state.energised & ~grid.fed(state.closed), 1.0, -1)
    return checks | (_references(state) if grid.generators.reference.any() else {})


def _references(state: State) -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """A generator that holds an island must stay within its ranges and its power factor."""
    generators, base = state.grid.generators, state.grid.base_kva
    output, low, high = state.supply[generators.bus], generators.low, generators.high
    by_factor = np.isfinite(generators.q_per_p)
    reach = np.where(by_factor, np.where(by_factor, generators.q_per_p, 0) * output.real, np.inf)
    reactive = np.max([(low - output).imag, (output - high).imag, abs(output.imag) - reach], axis=0)
    reactive[~np.isnan(generators.v_set)] = -np.inf
    size = np.maximum(np.maximum(abs(low), abs(high)), 1e-9)
    over = np.max([(low - output).real, (output - high).real, reactive], axis=0) / size
    return {
        "generator_limit": (
            abs(output) * base,
            size * base,
            np.where(generators.reference, over, -1),
        )
    }


def overshoot(state: State) -> np.ndarray:
    """The share by which each limit is passed: negative where it holds with room to spare."""
    return np.concatenate([over for _, _, over in _checks(state).values()])


def excess(state: State) -> float:
    """The sum of the shares by which limits are passed: 0 when all hold."""
    over = overshoot(state)
    return float(over[over > TOLERANCE].sum())


def broken_by_period(state: State, count: int) -> np.ndarray:
    """The number of broken limits in each of so many periods that lie side by side."""
    broken = [(over > TOLERANCE).reshape(count, -1) for _, _, over in _checks(state).values()]
    return np.hstack(broken).sum(axis=1)


def violations(case: Case, state: State) -> list[Violation]:
    """Every broken limit, worst first within each kind, and then every load without supply."""
    found = []
    for kind, (value, limit, over) in _checks(state).items():
        table = {"overcurrent": case.branches, "generator_limit": case.generators}
        names = table.get(kind, case.buses).index
        broken = np.flatnonzero(over > TOLERANCE)
        for at in broken[np.argsort(-over[broken])]:
            found.append(Violation(kind, names[at], float(value[at]), round(float(limit[at]), 9)))
    dark = case.buses.p_kw[~state.energised & (state.grid.load != 0)]
    return found + [Violation("unserved", bus, p_kw, 0.0) for bus, p_kw in dark.items()]


def tightened(grid: Grid, state: State) -> Grid:
    """The grid with each kind of limit narrower by a little more than the state passes it."""
    worst = {kind: over.max(initial=0) for kind, (_, _, over) in _checks(state).items()}
    room = {kind: 1.2 * share + 1e-4 if share > TOLERANCE else 0 for kind, share in worst.items()}
    generators, less = grid.generators, 1 - room.get("generator_limit", 0)
    high = np.where(
        generators.forming, upper(generators.high * less, generators.low), generators.high
    )
    inward = (
        room.get("source_active", 0) + 1j * room.get("source_reactive", 0)
    ) * grid.ranged_sources
    return grid.replace(
        supply_low=grid.supply_low + inward,
        supply_high=grid.supply_high - inward,
        v_min=grid.v_min * (1 + room["undervoltage"]),
        v_max=grid.v_max * (1 - room["overvoltage"]),
        i_max=grid.i_max / (1 + room["overcurrent"]),
        s_max=grid.s_max / (1 + room["source_overload"]),
        generators=replace(generators, high=high),
    )
