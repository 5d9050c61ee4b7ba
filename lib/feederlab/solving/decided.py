"""Write a plan's decisions into a case."""

from __future__ import annotations

import numpy as np

from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.powerflow.state import State


def decided_case(case: Case, state: State) -> Case:
    """The case with a state's switches, generator outputs and source voltages."""
    grid, present = state.grid, Grid.from_case(case)
    changes = {}
    reference = grid.generators.reference
    output = np.where(reference, state.supply[grid.generators.bus], grid.generators.output)
    if (moved := (output != present.generators.output) | reference).any():
        rated, base = present.generators, grid.base_kva
        # Limits that were implied by the present output are written out before it moves.
        columns = {
            "p_kw": output.real,
            "q_kvar": output.imag,
            "p_min_kw": rated.low.real,
            "p_max_kw": rated.high.real,
            "q_min_kvar": rated.low.imag,
            "q_max_kvar": rated.high.imag,
        }
        changes["generators"] = table = case.generators.copy()
        for name, values in columns.items():
            table[name] = np.where(moved, values * base, table[name])
        table["is_reference"] = reference
    if grid.controlled.any():
        changes["buses"] = case.buses.assign(
            v_set_pu=np.where(grid.controlled, grid.v_set, present.v_set)
        )
    if grid.either_end.any() or grid.one_way.any():
        table = case.branches
        ends = np.where(grid.either_end & ~state.closed, grid.open_end, table.open_end)
        # What has no switch of its own is opened by taking it out of service.
        taken_out = present.closed & ~present.switchable & ~state.conducting
        changes["branches"] = table.assign(open_end=ends, in_service=table.in_service & ~taken_out)
    return case.with_closed(state.conducting, **changes)


def without_generators(case: Case, stopped: np.ndarray) -> Case:
    """The case with these generators disconnected."""
    generators = case.generators.copy()
    rating = ["p_kw", "q_kvar", "p_min_kw", "p_max_kw", "q_min_kvar", "q_max_kvar"]
    generators.loc[stopped, rating] = 0.0
    generators.loc[stopped, "v_set_pu"] = np.nan
    return case.replace(generators=generators) if stopped.any() else case
