"""The names and units under which people type a case's columns."""

from __future__ import annotations

from math import nan

from feederlab.network.schema import TABLES, Column, Table

_PER_KM = {"km": "1", "m": "1000", "mi": "0.621371192237334", "kft": "3.280839895013123"}
UNITS = {
    "kw": {"kw": "1", "mw": "1000", "w": "0.001"},
    "kvar": {"kvar": "1", "mvar": "1000", "var": "0.001"},
    "kva": {"kva": "1", "mva": "1000"},
    "kwh": {"kwh": "1", "mwh": "1000"},
    "kv": {"kv": "1", "v": "0.001"},
    "ohm": {"ohm": "1", "ohms": "1"},
    "a": {"a": "1", "amp": "1", "amps": "1", "amperes": "1", "ka": "1000"},
    "us": {"us": "1"},
    "pu": {"pu": "1"},
    "km": {"km": "1", "m": "0.001", "mi": "1.609344", "ft": "0.0003048", "kft": "0.3048"},
    "ohm_per_km": {f"ohm{per}{k}": v for k, v in _PER_KM.items() for per in (" per ", " ")},
    "us_per_km": {f"us per {k}": v for k, v in _PER_KM.items()},
}
"""For each unit of a column, the units accepted, with the factor from each."""


def _numbers(names: str) -> tuple[Column, ...]:
    return tuple(Column(name, "number", nan, "") for name in names.split())


_LOAD = _numbers("p_pu q_pu load_kva power_factor")
_TYPED_ONLY = {
    "buses": (*_LOAD, *_numbers("capacitor_kvar")),
    "branches": (
        *_numbers("r_pu x_pu b_pu r_ohm_per_km x_ohm_per_km b_us_per_km length_km"),
        *_numbers("rating_kva p_kw q_kvar base_kv"),
        *_LOAD,
        Column("is_open", "flag", False, ""),
    ),
    "profiles": (Column("date", "text", "", ""), *_numbers("weight")),
}
"""Columns that are no part of a case, but from which its own are worked out."""

_BUS = TABLES["buses"].columns
LOADS = Table(
    "loads",
    (
        Column("load", "text", "", ""),
        Column("bus", "text", None, "", refers_to="buses"),
        *(each for each in _BUS if each.name in ("p_kw", "q_kvar", "profile", "q_profile", "name")),
        *_LOAD,
    ),
)
TYPED = {
    name: Table(name, table.columns + _TYPED_ONLY.get(name, ()), table.required)
    for name, table in TABLES.items()
} | {"loads": LOADS}

CONVERTED = {
    **{f"{part}_{form}": f"{part}_ohm" for part in "rx" for form in ("pu", "ohm_per_km")},
    **{"b_pu": "b_us", "b_us_per_km": "b_us", "rating_kva": "i_max_a", "is_open": "closed"},
    **{"p_pu": "p_kw", "q_pu": "q_kvar", "load_kva": "p_kw", "power_factor": "q_kvar"},
    "capacitor_kvar": "shunt_kvar",
}
"""What each stands in for. Beside that column it is one of the user's own."""

ALIASES = {
    "buses.bus": "bus_i bus_no bus_number node node_id",
    "buses.base_kv": "vn vnom vbase un voltage nominal_voltage base_voltage",
    "buses.p_kw": "pd pl p_load load load_p active_power",
    "buses.q_kvar": "qd ql q_load load load_q reactive_power",
    "buses.is_source": "source slack is_slack",
    "branches.branch": "branch_no branch_number line line_id",
    "branches.from_bus": "from f_bus bus_from from_node sending_bus",
    "branches.to_bus": "to t_bus bus_to to_node receiving_bus",
    "branches.r_ohm": "resistance",
    "branches.x_ohm": "reactance",
    "branches.closed": "is_closed status in_service",
    "branches.switchable": "is_switchable has_switch",
    "branches.i_max_a": "max_i ampacity",
    "generators.generator": "gen",
    "generators.bus": "node",
    "generators.p_kw": "pg",
    "generators.q_kvar": "qg",
    "storage.bus": "node",
    "profiles.period": "hour time timestamp datetime interval time_step scenario zeit",
    "profiles.weight": "probability",
}
"""Other names of a column, without their unit."""

FILLERS = {"of", "at", "the", "in", "data", "value"}
_COUNT = "no number num nr id sl s"
_AT_BUS = "load loads demand power bus node receiving end to nominal peak total l d"
_LINE = "line branch section series total positive sequence"
_OF_LOADS = {
    "p_kw": f"* p pl pd pload real active | {_AT_BUS}",
    "q_kvar": f"* q ql qd qload reactive | {_AT_BUS}",
    "p_pu": f"p pl pd pload real active | {_AT_BUS}",
    "q_pu": f"q ql qd qload reactive | {_AT_BUS}",
    "load_kva": "load demand apparent | s power peak",
    "power_factor": "pf factor cos cosφ cosphi | power phi φ load",
}
_BASE = "* base vbase nominal rated | voltage v level"
WORDS = {
    **{f"{t}.{k}": v for t in ("buses", "branches", "loads") for k, v in _OF_LOADS.items()},
    **{f"{t}.bus": f"bus node location | {_COUNT}" for t in TYPED if t != "branches"},
    "buses.base_kv": _BASE,
    "buses.is_source": "source slack swing substation | is bus node",
    "buses.v_min_pu": "min minimum lower lowest vmin | v vm u voltage limit",
    "buses.v_max_pu": "max maximum upper highest vmax | v vm u voltage limit",
    "buses.capacitor_kvar": "capacitor capacitors cap qc | q shunt bank size",
    "branches.branch": f"branch line br section {_COUNT} | serial",
    "branches.from_bus": f"from sending send start fr fb se | bus node end {_COUNT}",
    "branches.to_bus": f"to receiving receive recv rec rc end tb re | bus node {_COUNT}",
    **{
        f"branches.{part}_{unit}": f"{words} | {_LINE}"
        for part, words in (("r", "r r1 resistance"), ("x", "x x1 reactance"))
        for unit in ("ohm_per_km", "ohm", "pu")
    },
    "branches.b_us_per_km": f"b susceptance | {_LINE}",
    "branches.length_km": "length len distance l | line section",
    "branches.i_max_a": "rating capacity ampacity limit max maximum imax rated | i current line "
    "thermal",
    "branches.rating_kva": "rating capacity limit max maximum smax rate | s a line thermal",
    "branches.base_kv": _BASE,
    "branches.closed": "status state closed | switch normal normally initial line branch",
    "branches.is_open": "open tie | is normally switch line",
    "branches.switchable": "has switchable | switch a",
    "generators.generator": f"generator gen dg unit {_COUNT} |",
    "generators.p_kw": "* p pg | output size power active real generation dg",
    "generators.q_kvar": "* q qg | output power reactive generation dg",
    "loads.load": f"load customer {_COUNT} |",
}
"""The words that tell a column, and after the bar those that may stand beside them. A star says
that the unit alone tells it."""

TITLES = {
    "buses": "bus buses busses node nodes busdata nodedata bd",
    "branches": "branch branches line lines linedata branchdata ld",
    "loads": "load loads loaddata demand demands",
    "generators": "generator generators gen gens dg dgs der pv solar wind generation",
    "storage": "storage battery batteries",
    "candidates": "candidates",
    "switches": "switches",
    "profiles": "profile profiles curves timeseries",
}
"""The words in the name of a sheet, a file or a matrix that suggest a table."""
