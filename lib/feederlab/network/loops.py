"""The loops that are meant to be there, which every study leaves standing.

They are rings without a switch, transformers in parallel through busbar couplers, and double
cables whose listed switches are all closed. Radial means radial between the blocks that they form.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from feederlab.network.case import Case
from feederlab.network.graph import Forest, components, loop_labels, sources_as_one


class StandingLoops(NamedTuple):
    """Flags by branch."""

    members: np.ndarray
    """The branches that lie on such a loop."""
    chords: np.ndarray
    """One member for each loop. Without them, the members form trees."""


def standing_loops(case: Case, released: np.ndarray | None = None) -> StandingLoops:
    """Those of the present state. The `released` branches belong to none."""
    buses, branches = case.buses, case.branches
    closed = (
        branches.closed.to_numpy() if released is None else branches.closed.to_numpy() & ~released
    )
    is_source = (buses.is_source & buses.source_in_service).to_numpy()
    # All sources count as one bus, so a path between two of them is a loop.
    node = sources_as_one(is_source)
    start, end = (node[buses.index.get_indexer(branches[side])] for side in ("from_bus", "to_bus"))
    size = np.hypot(branches.r_ohm, branches.x_ohm).to_numpy()

    fixed = closed & ~branches.switchable.to_numpy()
    held = fixed | _double_cables(case, closed, fixed)
    if (transformer := closed & (branches.kind == "transformer").to_numpy()).any():
        coupler = closed & ((branches.kind == "switch").to_numpy() | (size == 0))
        lines = fixed & ~transformer & ~coupler
        rigid = components(len(buses), start[lines], end[lines])
        infeed = lines & np.isin(rigid[start], rigid[is_source])
        label = loop_labels(len(buses), start, end, transformer | coupler | infeed)
        held |= (label >= 0) & np.isin(label, label[transformer])

    members = loop_labels(len(buses), start, end, held) >= 0
    chords = np.zeros_like(members)
    if len(rows := np.flatnonzero(members)):
        forest = Forest(is_source)
        for row in rows[np.argsort(size[rows], kind="stable")]:
            chords[row] = not forest.join(start[row], end[row])
    return StandingLoops(members, chords)


def _double_cables(case: Case, closed: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """A branch that is its own switch, as in the papers, is an alternative and not a twin."""
    branches, found = case.branches, np.zeros_like(closed)
    if len(case.switches):
        listed = branches.index.isin(case.switches.branch) & (branches.kind == "line").to_numpy()
        rows = np.flatnonzero(fixed | (closed & listed))
        ends = [
            case.buses.index.get_indexer(branches[side])[rows] for side in ("from_bus", "to_bus")
        ]
        found[rows] = pd.Series(np.minimum(*ends) * len(case.buses) + np.maximum(*ends)).duplicated(
            False
        )
    return found
