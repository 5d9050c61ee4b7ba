"""Signs that a valid case has a quantity in the wrong unit, or an unlikely supply."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from feederlab.basics.errors import Problem
from feederlab.network.case import Case
from feederlab.network.graph import downstream


def unit_doubts(case: Case) -> Iterator[Problem]:
    """The thresholds lie well outside the published feeders, from low to high voltage."""
    buses, branches = case.buses, case.branches
    if (high := buses.base_kv >= 1000).any() or (
        buses.base_kv.min() >= 200 and buses.p_kw.max() < 1000
    ):
        bus = high.idxmax()
        yield case.problem("buses", bus, f"base_kv is {buses.base_kv[bus]:g}; is it in V, not kV?")
        return
    kv = buses.base_kv.mode().iloc[0]
    level = buses[buses.base_kv == kv]
    load = np.hypot(level.p_kw, level.q_kvar)
    lines = branches[branches.to_bus.isin(level.index) & (branches.kind == "line")]
    ohm = np.hypot(lines.r_ohm, lines.x_ohm)
    if (load > 0).any() and (ohm > 0).any():
        infeeds = max(1, level.is_source.sum() + (branches.kind == "transformer").sum())
        # The drop across a typical line, were it to carry all that an infeed does.
        drop = load.sum() / infeeds * ohm[ohm > 0].median() / (1000 * kv**2)
        largest = f"the largest load is {load.max():.3g} kVA at {kv:g} kV"
        if kv >= 3 and load.max() < 10 and drop < 1e-3:
            yield case.problem("buses", load.idxmax(), f"{largest}; are loads in MW, not kW?")
        elif drop > 2:
            cause = f"{largest}, beyond what these lines can carry; are loads in W, or r_ohm in mΩ?"
            yield case.problem("buses", load.idxmax(), cause)
        elif kv >= 3 and ohm.max() < 0.1 and drop < 2e-3 and len(ohm) > 10:
            cause = f"the largest impedance is {ohm.max():.3g} Ω; are r_ohm and x_ohm in per unit?"
            yield case.problem("branches", ohm.idxmax(), cause)
    if branches.i_max_a.max() < 3:
        cause = (
            f"the largest i_max_a is {branches.i_max_a.max():g}; is it in kA or per unit, not A?"
        )
        yield case.problem("branches", branches.i_max_a.idxmax(), cause)


def fed_from_low_voltage(case: Case) -> str:
    """A sentence on the loads above 1 kV whose only supply is from a network below that."""
    buses, branches = case.buses, case.branches[case.branches.closed]
    low = buses.base_kv.to_numpy() <= 1
    if low.all() or not low.any():
        return ""
    ends = [buses.index.get_indexer(branches[side]) for side in ("from_bus", "to_bus")]
    tail, head = np.concatenate(ends), np.concatenate(ends[::-1])
    held = buses.index.isin(case.generators.bus[case.generators.is_reference])
    sources = (buses.is_source & buses.source_in_service).to_numpy() | held
    rising = low[tail] & ~low[head]
    behind = downstream(sources, tail, head) & ~downstream(sources, tail[~rising], head[~rising])
    loaded = buses.index[behind & ~low & (buses.p_kw > 0).to_numpy()]
    if loaded.empty:
        return ""
    through = np.tile(branches.index, 2)[rising & behind[head] & ~behind[tail]]
    return (
        f"The medium-voltage load at bus {', '.join(loaded[:10])} is fed backwards through the "
        f"low-voltage transformer {', '.join(through[:10])}."
    )
