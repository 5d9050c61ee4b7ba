"""Take branches and sources out of service, and isolate the faults."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_flag
from feederlab.basics.errors import InputError
from feederlab.network.case import Case, branch_name
from feederlab.network.graph import reached

_SOURCE = "source:"
_ENDS = ("from", "to")


@dataclass(frozen=True)
class Outages:
    given: Case
    case: Case
    """Without the branches and sources that are out."""
    isolated: Case
    """The same, with the switches around the faults open and locked."""
    zone: np.ndarray
    """By bus: joined to a fault without a switch."""
    opened: list[tuple[str, str]]
    """The switches that isolate, each with its branch."""

    @property
    def operations(self) -> int:
        """The number of sound branches that are opened to isolate."""
        return int(self.case.branches.closed.sum() - self.isolated.branches.closed.sum())

    @property
    def buses(self) -> list[str]:
        return list(self.case.buses.index[self.zone])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        if not self.opened:
            return {}
        steps = pd.RangeIndex(1, len(self.opened) + 1, name="step")
        return {"isolation": pd.DataFrame(self.opened, steps, ["switch", "branch"])}


def take_out(case: Case, outages: Iterable[object] | str | int, isolate: bool = True) -> Outages:
    """Each outage names a branch or else a source's bus; `source:NAME` always means the source."""
    isolate = checked_flag("isolate", isolate)
    names = outages if isinstance(outages, Iterable) and not isinstance(outages, str) else [outages]
    lines, sources = [], []
    for name in (branch_name(case, name) for name in names):
        if name in case.branches.index:
            lines.append(name)
        elif (bus := name.removeprefix(_SOURCE)) in case.buses.index[case.buses.is_source]:
            sources.append(bus)
        else:
            raise InputError(f"{case.name} has no branch or source {name!r} to take out")
    after = _without(case, lines, sources) if lines or sources else case
    if not (isolate and lines):
        return Outages(case, after, after, np.zeros(len(case.buses), dtype=bool), [])
    return _isolate(case, after)


def _without(case: Case, lines: list[str], sources: list[str]) -> Case:
    buses = case.buses.copy() if sources else case.buses
    if sources:
        # A busbar that is fed from elsewhere can no longer keep a source's own narrow limits.
        buses.loc[sources, "source_in_service"] = False
        buses.loc[sources, "v_min_pu"] = buses.v_min_pu.min()
        buses.loc[sources, "v_max_pu"] = buses.v_max_pu.max()
    in_service = case.branches.in_service & ~case.mask("branches", lines)
    return case.replace(
        buses=buses,
        branches=case.branches.assign(
            in_service=in_service, closed=case.branches.closed & in_service
        ),
        switches=case.switches.assign(
            closed=case.switches.closed & ~case.switches.branch.isin(lines)
        ),
    )


def equipped_ends(case: Case) -> np.ndarray:
    """By end and branch, whether `switches` lists one there."""
    found = np.zeros((2, len(case.branches)), dtype=bool)
    if len(switches := case.switches):
        side = (switches.end == "to").to_numpy(int)
        found[side, case.branches.index.get_indexer(switches.branch)] = True
    return found


def _isolate(before: Case, after: Case) -> Outages:
    """Arrays of two rows are by end and branch."""
    buses, branches, switches = before.buses, before.branches, before.switches
    closed, in_service = branches.closed.to_numpy(), branches.in_service.to_numpy()
    faulted = in_service & ~after.branches.in_service.to_numpy()
    bus = np.array([buses.index.get_indexer(branches[f"{end}_bus"]) for end in _ENDS])
    open_end = branches.open_end.to_numpy()
    opens = np.array([(open_end == end) | (open_end == "both") for end in _ENDS])
    listed = equipped_ends(before)
    listed |= listed.any(axis=0) & opens & (branches.kind.to_numpy() == "switch")
    switchable = branches.switchable.to_numpy()
    switch = np.where(listed.any(axis=0), listed & (switchable | faulted), opens & switchable)
    apart = (opens & ~closed) | ~in_service
    at_source = buses.is_source.to_numpy()[bus]
    joined = ~(switch | at_source | (apart & ~(switchable & in_service)))

    # In this graph each branch is a node too, numbered after the buses.
    body = np.broadcast_to(len(buses) + np.arange(len(branches)), bus.shape)
    dead = reached(np.append(np.zeros(len(buses), bool), faulted), bus[joined], body[joined])
    zone = dead[: len(buses)]
    dead[body[0]] |= zone[bus].all(axis=0)  # Nothing can come in by a branch within the zone.
    cut = (dead[bus] != dead[body]) & ~apart

    def name(side: int, row: int) -> str:
        if not switch[side, row]:
            return _SOURCE + buses.index[bus[side, row]]
        own = switches[switches.branch == branches.index[row]]
        return (own.end == _ENDS[side]).idxmax() if len(own) else branches.index[row]

    cleared = switches.branch[switches.closed & ~after.switches.closed]
    opened = list(zip(cleared.index, cleared, strict=True))
    for row, side in np.argwhere(cut.T & ~(faulted & listed).T):
        opened.append((name(side, row), branches.index[row]))
    opened = list(dict.fromkeys(opened))
    border = ((dead[bus] != dead[body]).any(axis=0) | dead[body[0]]) & in_service & ~faulted
    if not (zone.any() or border.any()):
        return Outages(before, after, after, zone, opened)

    operated, gap = cut.any(axis=0) & ~faulted, cut | apart
    ends = np.select([gap.all(axis=0) | opens.all(axis=0), gap[0]], ["both", "from"], "to")
    table = after.branches.assign(
        closed=after.branches.closed & ~operated,
        open_end=np.where(operated, ends, open_end),
        in_service=after.branches.in_service & ~(cut & ~switch).any(axis=0),
    )
    generators = after.generators
    isolated = after.with_closed(
        table.closed.to_numpy(),
        branches=table,
        generators=generators.assign(
            is_reference=generators.is_reference & ~generators.bus.isin(buses.index[zone])
        ),
    )
    isolated.branches["switchable"] &= ~border
    return Outages(before, after, isolated, zone, opened)
