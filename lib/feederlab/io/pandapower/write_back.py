"""Put a case's decisions onto the pandapower network that it came from."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.pandapower.buses import GENERATOR_SIGNS
from feederlab.io.pandapower.convert import from_pandapower
from feederlab.io.pandapower.tables import TABLE_COLUMN
from feederlab.network.case import Case
from feederlab.network.errors import InputError


def open_switches(case: Case) -> list[int] | None:
    """The indices in `net.switch` that are open; None unless the case came from pandapower."""
    if TABLE_COLUMN not in case.branches:
        return None
    names = case.switches.index[~case.switches.closed]
    return sorted(int(name) for name in names if name.removeprefix("-").isdecimal())


def to_pandapower(case: Case, net: Any) -> Any:
    """A copy of `net` with the case's switch states, outputs, source voltages and shed loads."""
    before, net = from_pandapower(net), deepcopy(net)
    for name in ("buses", "branches", "generators"):
        ours, theirs = case.tables[name].index, before.tables[name].index
        if len(strangers := ours.symmetric_difference(theirs)):
            raise InputError(f"the case and the network differ in {name}, such as {strangers[0]!r}")

    closed = case.branches.closed[before.branches.index]
    states = before.switch_states(closed.to_numpy())
    net["switch"].loc[before.switches.index.astype(int), "closed"] = states
    changed = closed[closed != before.branches.closed]
    for name, state in changed[~changed.index.isin(before.switches.branch)].items():
        table, _, index = name.rpartition(":")
        net[table or "line"].loc[int(index), "in_service"] = state

    for name, unit in _changed(case, before, "generators", ["p_kw", "q_kvar"]).iterrows():
        table, _, index = name.partition(":")
        net[table].loc[int(index), ["p_mw", "scaling"]] = unit.p_kw / GENERATOR_SIGNS[table], 1.0
        if table != "gen":
            net[table].loc[int(index), "q_mvar"] = unit.q_kvar / GENERATOR_SIGNS[table]
    for name, bus in _changed(case, before, "buses", ["v_set_pu"]).iterrows():
        net["ext_grid"].loc[net["ext_grid"].bus == int(name), "vm_pu"] = bus.v_set_pu
    loads = _changed(case, before, "buses", ["p_kw", "q_kvar"])
    shed = loads.index[(loads == 0).all(axis=1)].astype(int)
    net["load"].loc[net["load"].bus.isin(shed), "in_service"] = False
    return net


def _changed(case: Case, before: Case, table: str, columns: list[str]) -> pd.DataFrame:
    old = before.tables[table][columns]
    new = case.tables[table].loc[old.index, columns]
    return new[~np.isclose(new, old, rtol=1e-12, atol=0).all(axis=1)]
