"""A pandapower network as a case."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, CaseWarning, InputError, Problem
from feederlab.io.pandapower.branches import branches_and_switches
from feederlab.io.pandapower.buses import bus_table, generator_table
from feederlab.io.pandapower.costs import warn_of_other_costs
from feederlab.io.pandapower.curves import controlled_series, profile_table
from feederlab.io.pandapower.equivalents import with_equivalents
from feederlab.io.pandapower.tables import TABLE_COLUMN, Net, place_of
from feederlab.network.case import Case, explained
from feederlab.network.graph import reached
from feederlab.network.periods import unused_profiles
from feederlab.network.tables import Origin

_MODELLED = (
    *("bus", "line", "trafo", "impedance", "switch", "ext_grid"),
    *("trafo3w", "xward", "asymmetric_load", "asymmetric_sgen"),
    *("load", "motor", "ward", "shunt", "sgen", "gen", "storage"),
)
_ASSUMED_OPTIONS = {
    "trafo_model": "t",
    "enforce_q_lims": False,
    "enforce_p_lims": False,
    "voltage_depend_loads": True,
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
}
"""The options of `runpp` that change the model, at the values that a case stands for."""


def from_pandapower(net: object) -> Case:
    """The case of a pandapower network, which is left as it is.

    `CaseError` names every element that cannot be modelled.
    """
    if not isinstance(net, Mapping):
        raise InputError(f"not a pandapower network: {type(net).__name__}")
    return convert(net, "net", "pandapower network")


def convert(entries: Mapping[str, Any], file: str, default_name: str) -> Case:
    net = Net(entries, file)
    _check_tables(net)
    _check_options(net)
    with np.errstate(all="ignore"):
        net, profiles = with_equivalents(net), profile_table(net)
        curves = profiles.columns.drop("period")
        tables = {"buses": bus_table(net, curves), "generators": generator_table(net, curves)}
        net.reading.series = controlled_series(net)
        warn_of_other_costs(net)
        tables["branches"], tables["switches"] = branches_and_switches(net)
    if net.problems:
        raise CaseError(net.problems)
    tables["branches"]["in_service"] = ~_cutting_off(tables)
    origins = {name: Origin(name, known=frozenset([TABLE_COLUMN])) for name in tables}
    origins["profiles"] = Origin(f"{file}, profiles")
    origins["buses"] = Origin(f"{file}, table bus", tuple(net["bus"].frame.index))
    name = entries.get("name")
    try:
        name = name if isinstance(name, str) and name else default_name
        case = Case(**tables, profiles=profiles, name=name, origins=origins)
    except CaseError as error:
        raise CaseError(_placed(problem, tables, file) for problem in error.problems) from None
    if len(curves):
        net.reading.add(
            file, "net.profiles", "profiles", f"{len(curves)} in {len(profiles):,} periods"
        )
    if unused := unused_profiles(case):
        net.reading.leave_out(
            file, f"the profile {', '.join(unused[:10])}", "nothing in service names it"
        )
    return explained(
        case.replace(profiles=case.profiles.drop(columns=unused)) if unused else case, net.reading
    )


def _cutting_off(tables: dict[str, pd.DataFrame]) -> np.ndarray:
    """The branches out of service that leave load or generation without a path."""
    buses, branches = tables["buses"], tables["branches"]
    names = pd.Index(buses.bus)
    start, end = (names.get_indexer(branches[side]) for side in ("from_bus", "to_bus"))
    usable = (branches.closed | branches.switchable).to_numpy(bool)
    dark = ~reached(buses.is_source.to_numpy(), start[usable], end[usable])
    active = (buses.p_kw != 0) | (buses.q_kvar != 0) | names.isin(tables["generators"].bus)
    open_end = branches.open_end.to_numpy() if "open_end" in branches else ""
    hanging = ((open_end == "to") & ~dark[start]) | ((open_end == "from") & ~dark[end])
    return ~usable & ~hanging & (dark[start] | dark[end]) & (dark & active).any()


def _check_tables(net: Net) -> None:
    """Refuse what cannot be modelled. Raises at once if the tables cannot even be indexed."""
    if not len(net["bus"]):
        raise CaseError([Problem(net.file, None, "has no buses")])
    unusable = False
    for name in net.entries:
        table = net[name]
        index, columns = table.frame.index, table.frame.columns
        if name in _MODELLED:
            if len(index) and not (index.dtype.kind in "iu" and index.is_unique):
                net.report(name, None, "its index must be whole numbers, each used once")
                unusable = True
        elif not str(name).startswith(("res_", "_", "measurement")) and "bus" in str(list(columns)):
            table.refuse(table.in_service, "is an element that feederlab cannot model")
    if unusable:
        raise CaseError(net.problems)


def _check_options(net: Net) -> None:
    options = net.entries.get("user_pf_options")
    for name, value in options.items() if isinstance(options, dict) else ():
        if name in _ASSUMED_OPTIONS and value not in (_ASSUMED_OPTIONS[name], "auto"):
            message = f"{net.file}: the power flow option {name}={value!r:.40} is not used"
            warnings.warn(message, CaseWarning, stacklevel=2)


def _placed(problem: Problem, tables: dict[str, pd.DataFrame], file: str) -> Problem:
    """A fault in one of our tables, at the element that the row came from."""
    if problem.file not in tables or problem.row is None:
        return problem
    name = str(tables[problem.file].iloc[problem.row - 1, 0])
    table, index = place_of(name, "line" if problem.file == "branches" else "switch")
    return Problem(f"{file}, table {table}", int(index), problem.cause)
