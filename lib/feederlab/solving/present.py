"""Hold an answer against the present state, which it must beat or find fault with."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.network.graph import loop_labels
from feederlab.powerflow.limits import violations
from feederlab.powerflow.state import State
from feederlab.results.display import listed
from feederlab.search.plan import Plan
from feederlab.search.tuning import within_ratings
from feederlab.solving.run import Findings

KEPT = "The method's own answer is worse than the present state, which is kept."


def hold_against_present(case: Case, grid: Grid, found: Findings, present: Plan | None) -> None:
    """Where the present state is better, it becomes the answer, or the note says what it breaks."""
    if present is None or not present.cost < found.cost - 1e-9 * (1 + abs(present.cost)) < np.inf:
        return
    faults = broken_rules(case, grid) + broken_limits(case, present.state)
    if faults or not present.feasible:
        note = better_but(faults)
    else:
        note = KEPT
        found.metrics["rejected_objective"] = found.cost
        found.best = present
    found.note = f"{found.note} {note}".strip()


def better_but(faults: list[str]) -> str:
    reasons = "; and ".join(faults) or "it breaks a constraint"
    return f"The present state has a better objective, but {reasons}."


def not_radial(case: Case, grid: Grid) -> list[str]:
    node = np.where(grid.is_source, np.argmax(grid.is_source), np.arange(grid.n_bus))
    used = grid.closed & grid.energised(grid.closed)[grid.start]
    looped = loop_labels(grid.n_bus, node[grid.start], node[grid.end], used) >= 0
    names = listed(case.branches.index[looped], 12)
    fault = f"the network is not radial: the branches {names} form a loop or join two sources"
    return [fault] if grid.freedom.radial and looped.any() else []


def broken_rules(case: Case, grid: Grid) -> list[str]:
    """What keeps the present switches and outputs from being an answer, whatever the flows are."""
    live, faults = grid.energised(grid.closed), not_radial(case, grid)
    if (dark := grid.energised(grid.usable) & ~live & ~grid.freedom.optional).any():
        border = grid.switchable & (dark[grid.start] != dark[grid.end])
        faults.append(
            f"it does not supply every bus: {listed(case.buses.index[dark], 6)} behind the open "
            f"branches {listed(case.branches.index[border], 6)}"
        )
    output = grid.generators.output
    outside = (np.abs(within_ratings(grid, output) - output) > 1e-9) & ~grid.generators.reference
    if outside.any():
        names = listed(case.generators.index[outside], 6)
        faults.append(f"the generators {names} run outside their limits")
    return faults


def broken_limits(case: Case, state: State) -> list[str]:
    broken = [each for each in violations(case, state) if each.kind != "unserved"]
    return [f"it breaks limits: {listed(broken, 3, '; ')}"] if broken else []
