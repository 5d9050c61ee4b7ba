"""Take branches and sources out of service."""

from __future__ import annotations

from collections.abc import Iterable

from feederlab.network.case import Case
from feederlab.network.errors import InputError

_SOURCE = "source:"


def with_outages(case: Case, outages: Iterable[object] | str | int) -> Case:
    """Each outage names a branch or else a source's bus; `source:NAME` always means the source."""
    names = outages if isinstance(outages, Iterable) and not isinstance(outages, str) else [outages]
    buses, lines, sources = case.buses.copy(), [], []
    for name in map(str, names):
        if name in case.branches.index:
            lines.append(name)
        elif (bus := name.removeprefix(_SOURCE)) in buses.index[buses.is_source]:
            sources.append(bus)
        else:
            raise InputError(f"{case.name} has no branch or source {name!r} to take out")
    if not lines and not sources:
        return case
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
