"""A set of decisions, as the AC check judges it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from feederlab.grid.freedom import Choice
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import State

Cost = Callable[[State], float]


def loss_kw(state: State) -> float:
    return state.loss * state.grid.base_kva


@dataclass(frozen=True, order=True)
class Plan:
    """Less excess over the limits is better, and then less cost."""

    excess: float
    cost: float
    state: State = field(compare=False)
    choice: Choice | None = field(default=None, compare=False)
    """Where more than the switches was decided."""

    @property
    def feasible(self) -> bool:
        return self.excess == 0


def judge(state: State | None, cost: Cost) -> Plan | None:
    return None if state is None else Plan(excess(state), cost(state), state)


def best_of(*plans: Plan | None) -> Plan | None:
    return min((plan for plan in plans if plan is not None), default=None)
