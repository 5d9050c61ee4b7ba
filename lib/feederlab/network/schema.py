"""The tables of a case: every column's type, default, range and meaning."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan
from typing import Literal

FORMAT_VERSION = 2
MOST_BUSES = 1_000_000


@dataclass(frozen=True)
class Column:
    """A column. A default of None makes it required; NaN or "" stands for "not given"."""

    name: str
    kind: Literal["text", "number", "flag"]
    default: float | bool | str | None
    meaning: str
    low: float = -inf
    high: float = inf
    above_low: bool = False
    choices: tuple[str, ...] = ()
    refers_to: str = ""


@dataclass(frozen=True)
class Table:
    """A table, whose first column identifies its rows."""

    name: str
    columns: tuple[Column, ...]
    required: bool = False

    @property
    def key(self) -> str:
        return self.columns[0].name


def _key(name: str) -> Column:
    return Column(name, "text", None, "Identifier")


def _bus(name: str, meaning: str, default: str | None = None) -> Column:
    return Column(name, "text", default, meaning, refers_to="buses")


def _number(name: str, default: float | None, meaning: str) -> Column:
    return Column(name, "number", default, meaning)


def _amount(name: str, default: float | None, meaning: str) -> Column:
    return Column(name, "number", default, meaning, low=0)


def _positive(name: str, default: float | None, meaning: str, high: float = inf) -> Column:
    return Column(name, "number", default, meaning, low=0, high=high, above_low=True)


def _share(name: str, default: float, meaning: str) -> Column:
    return Column(name, "number", default, meaning, low=0, high=1)


def _profile(name: str, meaning: str) -> Column:
    return Column(name, "text", "", meaning, refers_to="profiles")


_NAME = Column("name", "text", "", "Free text")
_COST_CURVE = (
    _number("cost_per_hour", 0.0, "Cost that does not depend on the power"),
    _number("cost_per_mw2h", 0.0, "Hourly cost of the square of the power in MW"),
    Column("cost_steps", "text", "", "Prices per MWh from higher kW on, as in `500: 40; 900: 65`"),
)

BUSES = Table(
    "buses",
    (
        _key("bus"),
        _positive("base_kv", None, "Nominal line-to-line voltage"),
        _number("p_kw", None, "Three-phase load at 1 pu; negative is net generation"),
        _number("q_kvar", None, "Three-phase reactive load at 1 pu"),
        Column("is_source", "flag", None, "The bus is a substation that holds its voltage"),
        Column("source_in_service", "flag", True, "If not, the source supplies nothing"),
        _positive("v_min_pu", 0.9, "Lowest allowed voltage", high=2),
        _positive("v_max_pu", 1.1, "Highest allowed voltage", high=2),
        _positive("v_set_pu", 1.0, "Voltage of a source", high=2),
        _number("angle_deg", 0.0, "Voltage angle of a source"),
        _positive("s_max_kva", nan, "Capacity of a source"),
        _number("supply_min_kw", nan, "Least that a source supplies; negative for exports"),
        _number("supply_max_kw", nan, "Most that a source supplies"),
        _number("supply_min_kvar", nan, "Least reactive power of a source"),
        _number("supply_max_kvar", nan, "Most reactive power of a source"),
        _number("cost_per_mwh", 0.0, "Price of the energy that a source supplies"),
        *_COST_CURVE,
        _profile("price_profile", "Profile that replaces `cost_per_mwh` in each period"),
        _share("p_z_share", 0.0, "Share of `p_kw` that is constant impedance"),
        _share("p_i_share", 0.0, "Share of `p_kw` that is constant current"),
        _share("q_z_share", 0.0, "Share of `q_kvar` that is constant impedance"),
        _share("q_i_share", 0.0, "Share of `q_kvar` that is constant current"),
        _number("shunt_kw", 0.0, "Power that a shunt draws at 1 pu"),
        _number("shunt_kvar", 0.0, "Reactive power that a shunt draws at 1 pu; capacitors < 0"),
        _amount("priority", 1.0, "Weight of the load when not all can be served"),
        _amount("shed_cost_per_mwh", nan, "Cost of shedding the load; if empty it must be served"),
        _profile("profile", "Profile that multiplies the load"),
        _profile("q_profile", "Profile that multiplies `q_kvar` in its place"),
        _number("x", nan, "Drawing coordinate"),
        _number("y", nan, "Drawing coordinate"),
        _NAME,
    ),
    required=True,
)

BRANCHES = Table(
    "branches",
    (
        _key("branch"),
        _bus("from_bus", "One end; the tapped side of a transformer"),
        _bus("to_bus", "The other end"),
        _number("r_ohm", None, "Series resistance, at the voltage of `to_bus`"),
        _number("x_ohm", None, "Series reactance, at the voltage of `to_bus`"),
        Column("closed", "flag", None, "Present state"),
        Column("switchable", "flag", True, "A study may change the state"),
        Column("in_service", "flag", True, "If not, the branch is open and cannot be closed"),
        _positive("i_max_a", nan, "Current limit at either end, in amperes at `to_bus`"),
        Column(
            "kind",
            "text",
            "line",
            "Only a transformer may join two voltage levels",
            choices=("line", "switch", "transformer"),
        ),
        _number("g_us", 0.0, "Total shunt conductance in µS, half at each end"),
        _number("b_us", 0.0, "Total shunt susceptance in µS; line charging is positive"),
        _positive("tap", 1.0, "Off-nominal ratio at `from_bus`", high=10),
        _number("shift_deg", 0.0, "Angle by which `to_bus` lags"),
        Column(
            "open_end",
            "text",
            "both",
            "Where the branch opens; open at one end, it still draws charging current",
            choices=("both", "from", "to"),
        ),
        _amount("switch_cost", 0.0, "Cost of one switch operation"),
        _amount("failures_per_year", 0.0, "Failure rate"),
        _amount("repair_hours", 0.0, "Duration of a failure"),
        _NAME,
    ),
    required=True,
)

GENERATORS = Table(
    "generators",
    (
        _key("generator"),
        _bus("bus", "Where it is connected"),
        _number("p_kw", None, "Present output"),
        _number("q_kvar", 0.0, "Present reactive output"),
        _number("p_min_kw", nan, "Lowest output; if empty, 0 or `p_kw` as `p_max_kw` is given"),
        _number("p_max_kw", nan, "Highest output; if empty, `p_kw`"),
        _number("q_min_kvar", nan, "Lowest reactive output; if empty, `q_kvar`"),
        _number("q_max_kvar", nan, "Highest reactive output; if empty, `q_kvar`"),
        _positive("power_factor_min", nan, "Lowest power factor, leading or lagging", high=1),
        _positive("v_set_pu", nan, "Voltage that it holds with unlimited reactive power", high=2),
        _number("cost_per_mwh", 0.0, "Cost of its energy"),
        *_COST_CURVE,
        _amount("curtail_cost_per_mwh", nan, "Cost of disconnecting it; if empty it must run"),
        Column("grid_forming", "flag", False, "It can hold an island"),
        Column("is_reference", "flag", False, "It now holds an island, and balances its power"),
        _profile("profile", "Profile that multiplies its output and upper limit"),
        _profile("q_profile", "Profile that multiplies a fixed `q_kvar` in its place"),
        Column("bidirectional", "flag", False, "Its profile may be negative, as a battery's is"),
        _NAME,
    ),
)

STORAGE = Table(
    "storage",
    (
        _key("storage"),
        _bus("bus", "Where it is connected"),
        _positive("energy_kwh", None, "Capacity"),
        _amount("charge_kw", None, "Highest charging power"),
        _amount("discharge_kw", None, "Highest discharging power"),
        _amount("energy_min_kwh", 0.0, "Lowest state of energy"),
        _amount("energy_start_kwh", 0.0, "State of energy before the first period"),
        _positive("charge_efficiency", 1.0, "Energy stored per energy drawn", high=1),
        _positive("discharge_efficiency", 1.0, "Energy delivered per energy taken", high=1),
        _number("cost_per_mwh", 0.0, "Cost of the energy it delivers"),
        _NAME,
    ),
)

CANDIDATES = Table(
    "candidates",
    (
        _key("candidate"),
        Column(
            "kind",
            "text",
            None,
            "What may be built",
            choices=("line", "substation", "capacitor", "generator", "storage", "demand_response"),
        ),
        _bus("bus", "Where; a line's first end; if empty, the study chooses", default=""),
        _bus("to_bus", "A line's other end", default=""),
        _amount("annual_cost", 0.0, "Annualised investment"),
        _amount("r_ohm", nan, "A line's resistance"),
        _number("x_ohm", nan, "A line's reactance"),
        _positive("i_max_a", nan, "A line's current limit"),
        _amount("p_kw", nan, "Rated power"),
        _amount("q_kvar", nan, "A capacitor's rating at 1 pu"),
        _amount("energy_kwh", nan, "Capacity of storage"),
        _number("cost_per_mwh", 0.0, "Cost of its energy"),
        _profile("profile", "Profile that multiplies `p_kw`"),
        _amount("count", 1.0, "Most devices of this kind, each at a bus of its own"),
        _amount("q_per_p", 0.0, "A generator's highest reactive output, of either sign, per kW"),
        _positive("efficiency", 1.0, "Of storage, for charging and again for discharging", high=1),
        _share("flexibility", 0.0, "Share by which demand response may raise or lower a load"),
        _NAME,
    ),
)

SWITCHES = Table(
    "switches",
    (
        _key("switch"),
        Column("branch", "text", None, "The branch that it opens", refers_to="branches"),
        Column("end", "text", None, "The end at which it sits", choices=("from", "to")),
        Column("closed", "flag", None, "Present state"),
    ),
)

PROFILES = Table(
    "profiles",
    (_key("period"), _positive("hours", 1.0, "Length of the period")),
)
"""Every further column of this table is a profile: a number for each period. One that is
named `weight` says how many times each period counts, unless something names it as its profile."""

TABLES: dict[str, Table] = {
    table.name: table
    for table in (BUSES, BRANCHES, GENERATORS, STORAGE, CANDIDATES, SWITCHES, PROFILES)
}
