"""Put a case's decisions onto the pandapower network that it came from."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.io.pandapower.buses import GENERATOR_SIGNS
from feederlab.io.pandapower.convert import from_pandapower
from feederlab.io.pandapower.tables import TABLE_COLUMN, place_of
from feederlab.network.case import Case

_NOT_WRITTEN = {
    "buses": [
        *("base_kv", "is_source", "angle_deg", "shunt_kw", "shunt_kvar"),
        *("p_z_share", "p_i_share", "q_z_share", "q_i_share"),
    ],
    "branches": ["r_ohm", "x_ohm", "g_us", "b_us", "tap", "shift_deg"],
}
"""The columns that bear on a power flow and have no single place in a network."""


def open_switches(case: Case) -> list[int] | None:
    """The indices in `net.switch` that are open; None unless the case came from pandapower."""
    if TABLE_COLUMN not in case.branches:
        return None
    names = case.switches.index[~_switch_states(case)]
    return sorted(int(name) for name in names if name.removeprefix("-").isdecimal())


def to_pandapower(case: Case, net: Any) -> Any:
    """A copy of `net` with the case's switch states, outputs, set voltages and loads.

    Raises `InputError` if the case differs in a way that cannot be written, as in an impedance.
    """
    before, net = from_pandapower(net), deepcopy(net)
    for name in ("buses", "branches", "generators", "switches"):
        ours, theirs = case.tables[name].index, before.tables[name].index
        if len(strangers := ours.symmetric_difference(theirs)):
            raise InputError(f"the case and the network differ in {name}, such as {strangers[0]!r}")
    for name, columns in _NOT_WRITTEN.items():
        for column in columns:
            if len(rows := _changed(case, before, name, [column])):
                raise InputError(
                    f"the case and the network differ in {column} of {rows.index[0]!r} in {name}, "
                    "which cannot be written back; change the network and load it again"
                )
    _write_states(case, before, net)
    _write_generation(case, before, net)
    _write_loads(case, before, net)
    return net


def _switch_states(case: Case) -> np.ndarray:
    return case.switch_states(case.branches.closed.to_numpy(bool))


def _write_states(case: Case, before: Case, net: Any) -> None:
    states = _switch_states(case)
    net["switch"].loc[case.switches.index.astype(int), "closed"] = states
    opened = set(zip(case.switches.branch[~states], case.switches.end[~states], strict=True))
    old = before.branches[before.branches.kind != "switch"]
    new = case.branches.loc[old.index]
    changed = (new.closed != old.closed) | (~new.closed & (new.open_end != old.open_end))
    for name, branch in new[changed | (old.in_service & ~new.in_service)].iterrows():
        ends = ("from", "to") if branch.open_end == "both" else (branch.open_end,)
        in_service = branch.in_service and (branch.closed or all((name, e) in opened for e in ends))
        if branch.in_service and not in_service and branch.open_end != "both":
            raise InputError(f"branch {name!r} has no open switch at its {branch.open_end} end")
        table, index = place_of(name, "line")
        net[table].loc[int(index), "in_service"] = in_service


def _write_generation(case: Case, before: Case, net: Any) -> None:
    for name, unit in _changed(case, before, "generators", ["p_kw", "q_kvar"]).iterrows():
        table, _, index = name.partition(":")
        if table == "xward":  # Its reactive power follows from its voltage.
            continue
        if table not in GENERATOR_SIGNS:
            raise InputError(f"the output of {name!r} cannot be shared among its phases")
        net[table].loc[int(index), ["p_mw", "scaling"]] = unit.p_kw / GENERATOR_SIGNS[table], 1.0
        if table != "gen":
            net[table].loc[int(index), "q_mvar"] = unit.q_kvar / GENERATOR_SIGNS[table]
    for name, unit in _changed(case, before, "generators", ["v_set_pu"]).iterrows():
        table, _, index = name.partition(":")
        stopped = np.isnan(unit.v_set_pu)
        if table != "gen" or (stopped and case.generators.loc[name, ["p_kw", "q_kvar"]].any()):
            raise InputError(f"in pandapower every gen holds a voltage and no other unit: {name!r}")
        column, value = ("in_service", False) if stopped else ("vm_pu", unit.v_set_pu)
        net["gen"].loc[int(index), column] = value
    for name in case.generators.index[case.generators.is_reference]:
        table, _, index = name.partition(":")
        if table != "gen":
            raise InputError(f"{name!r} holds an island, which in pandapower only a gen can do")
        net["gen"].loc[int(index), "slack"] = True
    for name in case.buses.index[case.buses.source_in_service != before.buses.source_in_service]:
        infeeds, units = net["ext_grid"], net["gen"]
        supplying = bool(case.buses.source_in_service[name])
        infeeds.loc[infeeds.bus == int(name), "in_service"] = supplying
        slack = (units.bus == int(name)) & units.slack.astype(bool)
        units.loc[slack, "in_service"] = supplying
    for name, bus in _changed(case, before, "buses", ["v_set_pu"]).iterrows():
        for sources in (net["ext_grid"], net["gen"]):
            if before.buses.is_source[name]:
                sources.loc[sources.bus == int(name), "vm_pu"] = bus.v_set_pu


def _write_loads(case: Case, before: Case, net: Any) -> None:
    """Scale everything that makes up a bus's load; a load that is shed goes out of service."""
    for name, new in _changed(case, before, "buses", ["p_kw", "q_kvar"]).iterrows():
        old = before.buses.loc[name, new.index].to_numpy(dtype=float)
        p, q = np.divide(new.to_numpy(), old, out=np.zeros(2), where=old != 0)
        load, motor, ward = (net[table].bus == int(name) for table in ("load", "motor", "ward"))
        others = (net.get(table) for table in ("xward", "asymmetric_load"))
        if any(each is not None and (each.bus == int(name)).any() for each in others):
            raise InputError(f"the load at bus {name!r} has an xward or an asymmetric part")
        if new[old == 0].any() or (motor.any() and not np.isclose(p, q, rtol=1e-9, atol=0)):
            raise InputError(f"the load at bus {name!r} is no multiple of that in the network")
        net["ward"].loc[ward, ["ps_mw", "qs_mvar"]] *= p, q
        if new.any():
            net["load"].loc[load, ["p_mw", "q_mvar"]] *= p, q
            net["motor"].loc[motor, "scaling"] *= p
        else:
            net["load"].loc[load, "in_service"] = False
            net["motor"].loc[motor, "in_service"] = False


def _changed(case: Case, before: Case, table: str, columns: list[str]) -> pd.DataFrame:
    old = before.tables[table][columns]
    new = case.tables[table].loc[old.index, columns]
    return new[~np.isclose(new, old, rtol=1e-9, atol=1e-12, equal_nan=True).all(axis=1)]
