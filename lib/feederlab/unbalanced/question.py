"""What the two studies ask of an unbalanced circuit, and how the engine judges a state."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from feederlab.basics.checks import checked_count
from feederlab.basics.clock import Budget
from feederlab.formulations.names import formulation_class
from feederlab.grid.backbone import Backbone
from feederlab.grid.phases import PhaseGrid, Switched
from feederlab.grid.sections import SOURCE, Sections
from feederlab.network.case import Case
from feederlab.powerflow.phases import PhaseFlow, solve_states
from feederlab.results.result import Result
from feederlab.solving.decided import without_generators
from feederlab.solving.findings import Findings
from feederlab.solving.question import Admit, Question
from feederlab.solving.run import Run


class Judged(NamedTuple):
    """Less excess over the limits is better, and then lower `aims`, each before the next."""

    excess: float
    aims: tuple[float, ...]
    state: Switched

    @property
    def feasible(self) -> bool:
        return self.excess == 0

    @property
    def cost(self) -> float:
        return self.aims[0]

    @property
    def rank(self) -> tuple[float, ...]:
        return self.excess, *self.aims


class CircuitReconfiguration(Question):
    """Every phase that has supply keeps it, and every load within reach gets it."""

    study, objective_name = "reconfigure", "loss_kw"
    formers: Sequence[int] = ()
    """The generators that may hold an island."""

    def __init__(self, case: Case, max_operations: int | None) -> None:
        self.cap = (
            np.inf if max_operations is None else checked_count("max_operations", max_operations)
        )
        self.case, self.phases = case, PhaseGrid(case)
        self.judged: dict[Switched, Judged] = {}
        self.best: Judged | None = None
        self.faults_seen: Counter[str] = Counter()
        self.solve_seconds = 0.0
        """What the engine has taken for a state, on average."""

    @cached_property
    def sections(self) -> Sections:
        return Sections(self.phases)

    @cached_property
    def backbone(self) -> Backbone:
        return Backbone(self.sections, [*self.formers, *self.phases.present.holding])

    @cached_property
    def required(self) -> set[int]:
        sections, present = self.sections, self.phases.present
        loaded = sections.of(np.flatnonzero(self.phases.node_kw))
        return sections.walk(present).live.keys() | (
            loaded & sections.within_reach(present.holding)
        )

    def relaxation(self) -> Any:
        return formulation_class("lindist3flow")

    def states(
        self,
        around: Switched,
        most: float,
        budget: Budget,
        required: Iterable[int] | None = None,
        most_opens: float = np.inf,
    ) -> Iterator[Switched]:
        """The radial states within the cap, at most so many switches from `around`."""
        held = self.phases.present.holding
        needed = set(self.required if required is None else required) - {SOURCE}
        most = most if around.changed else min(most, self.cap)
        for state in self.sections.states(
            around, most, needed, [*self.formers, *held], lambda: budget.spent, most_opens
        ):
            if len(state.changed) <= self.cap and held <= state.holding:
                yield from self.variants(state)

    def variants(self, state: Switched) -> Iterable[Switched]:
        return [state]

    def aims(self, state: Switched, loss_kw: float) -> tuple[float, ...]:
        return round(loss_kw, 7), len(state.changed)

    def flows(self, states: Sequence[Switched], seconds: float) -> list[list[PhaseFlow]]:
        """For each state, the flows in which its limits must hold. The first is the lasting one."""
        return [[flow] for flow in solve_states(self.phases, states, seconds)]

    def judge(self, states: Sequence[Switched], budget: Budget) -> list[Judged]:
        """A state that the engine had no time for is left out."""
        new, started = [state for state in states if state not in self.judged], budget.elapsed
        for state, flows in zip(new, self.flows(new, max(budget.left, 5.0)), strict=True):
            if any(flow.solution.timed_out for flow in flows):
                continue
            self.faults_seen.update([flow.fault for flow in flows if flow.fault][:1])
            excess = sum(flow.excess for flow in flows)
            self.judged[state] = judged = Judged(
                excess, self.aims(state, np.inf if flows[0].fault else flows[0].loss_kw), state
            )
            if np.isfinite(excess) and (self.best is None or judged.rank < self.best.rank):
                self.best = judged
        if new:
            self.solve_seconds += (
                ((budget.elapsed - started) / len(new) - self.solve_seconds)
                * len(new)
                / max(len(self.judged), len(new))
            )
        return [self.judged[state] for state in states if state in self.judged]

    def hold_against_present(self, run: Run, found: Findings, admit: Admit | None = None) -> None:
        """Every method judges the present state itself. This says why a better one is no answer."""
        present, best = self.phases.present, self.best
        if (
            best is None
            or not best.feasible
            or best.state == present
            or self.study != "reconfigure"
        ):
            return
        [flow] = solve_states(self.phases, [present])
        if not flow.fault and flow.loss_kw < best.cost:
            broken = [*["it is not radial"] * (not flow.radial), *map(str, flow.violations[:3])]
            if broken:
                found.say(f"The present state has a better objective, but {'; '.join(broken)}.")

    def decided(self, state: Switched) -> Case:
        rows = np.arange(len(self.case.generators))
        generators = self.case.generators.assign(is_reference=np.isin(rows, list(state.holding)))
        case = self.case.with_closed(self.phases.closed_in(state), generators=generators)
        return without_generators(case, np.isin(rows, list(state.off)))

    def findings(self, found: Findings) -> Findings:
        found.best = self.best  # type: ignore[assignment]
        found.metrics["states_checked"] = len(self.judged)
        for fault, count in self.faults_seen.items():
            found.say(
                f"In {count} of {len(self.judged)} states checked, {fault}; those are no answer."
            )
        if not self.judged and found.bound == np.inf and not found.note:
            found.say(
                "No radial state supplies every phase"
                + " within max_operations" * bool(np.isfinite(self.cap))
                + "."
            )
        return found

    def result(self, run: Run, found: Findings) -> Result:
        decided = self.best and self.decided(self.best.state)
        return self.concluded(run, self.findings(found), self.case, decided)
