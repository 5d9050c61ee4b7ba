"""The rules and limits that a present state breaks, in words."""

from __future__ import annotations

import numpy as np

from feederlab.basics.summary import listed
from feederlab.grid.grid import Grid
from feederlab.grid.radial import spanning_state
from feederlab.grid.ranges import within_ratings
from feederlab.network.case import Case
from feederlab.network.graph import loop_labels, sources_as_one
from feederlab.powerflow.limits import violations
from feederlab.powerflow.state import State


def not_radial(case: Case, grid: Grid) -> list[str]:
    node = sources_as_one(grid.is_source)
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


def radial_obstacle(case: Case, grid: Grid, cap: int | None = None) -> str:
    """Why no radial state can serve the load, if that is plain without a power flow."""
    if len(dark := case.buses.index[~grid.energised(grid.usable) & (grid.load != 0)]):
        return f"No switching joins these loads to a source: bus {listed(dark, 10)}."
    if cap is not None and cap < (
        least := (spanning_state(grid, grid.closed) != grid.closed).sum()
    ):
        return (
            f"max_operations is {cap}, but a radial state that supplies every bus takes at least "
            f"{least} switch operations."
        )
    return ""
