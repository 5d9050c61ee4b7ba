"""Lines, transformers, impedances and switches as a case's branches and switches."""

from __future__ import annotations

import numpy as np
import pandas as pd

from feederlab.io.pandapower.tables import TABLE_COLUMN, Elements, Net

_SWITCH_IMPEDANCE = (2 + 1j) / np.sqrt(5)
"""The direction that pandapower gives a switch's `z_ohm`."""


class _Ends:
    """The buses of two-ended elements."""

    def __init__(self, elements: Elements, one: str, other: str) -> None:
        buses = elements.net["bus"]
        self.elements = elements
        self.rows = [elements.rows_in(buses, column) for column in (one, other)]
        self.kv = [np.append(buses.number("vn_kv"), np.nan)[rows] for rows in self.rows]
        self.dead = [~np.append(buses.in_service, True)[rows] for rows in self.rows]
        self.names = [np.array([*buses.identifiers, ""], object)[rows] for rows in self.rows]

    def table(self, z: np.ndarray, y: np.ndarray, **columns: object) -> pd.DataFrame:
        """`z` in ohms and `y` in siemens."""
        return pd.DataFrame(
            {
                "branch": self.elements.identifiers,
                "from_bus": self.names[0],
                "to_bus": self.names[1],
                "r_ohm": z.real,
                "x_ohm": z.imag,
                "g_us": 1e6 * y.real,
                "b_us": 1e6 * y.imag,
                "name": self.elements.text("name"),
                TABLE_COLUMN: self.elements.name,
                **columns,
            }
        )


def branches_and_switches(net: Net) -> tuple[pd.DataFrame, pd.DataFrame]:
    switches = net["switch"]
    kinds = switches.text("et")
    switches.refuse(~np.isin(kinds, ["l", "t", "b"]), "is of an unknown kind, or at no winding")
    lines = _Ends(net["line"], "from_bus", "to_bus")
    trafos = _Ends(net["trafo"], "hv_bus", "lv_bus")
    couplers = _Ends(switches.where(kinds == "b"), "bus", "element")
    line_states, line_switches = _states(lines, switches.where(kinds == "l"))
    trafo_states, trafo_switches = _states(trafos, switches.where(kinds == "t"))
    if not np.isin(kinds, ["l", "b"]).any():
        line_states["switchable"] = ~lines.dead[0] & ~lines.dead[1]
    trafo_states["open_end"][trafos.dead[0] | trafos.dead[1]] = "both"

    coupler_switches = pd.DataFrame(
        {
            "switch": couplers.elements.frame.index,
            "branch": couplers.elements.identifiers,
            "end": "from",
            "closed": couplers.elements.flag("closed", True),
        }
    )
    branches = [
        _lines(lines).assign(**line_states),
        _transformers(trafos).assign(**trafo_states),
        _couplers(couplers),
        _impedances(_Ends(net["impedance"], "from_bus", "to_bus")),
    ]
    all_switches = stacked([line_switches, trafo_switches, coupler_switches])
    return stacked(branches), all_switches.sort_values("switch")


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _states(ends: _Ends, switches: Elements) -> tuple[dict[str, np.ndarray], pd.DataFrame]:
    """The columns `closed`, `switchable` and `open_end`, and the table of these switches."""
    elements, count = ends.elements, len(ends.elements)
    row, bus = switches.rows_in(elements, "element"), switches.rows_in(elements.net["bus"], "bus")
    known = (row >= 0) & (bus >= 0)
    switches, row, bus = switches.where(known), row[known], bus[known]
    at_start, closed = bus == ends.rows[0][row], switches.flag("closed", True)
    switches.refuse(~at_start & (bus != ends.rows[1][row]), f"is at no end of its {elements.name}")

    def having(mask: np.ndarray) -> np.ndarray:
        return np.bincount(row[mask], minlength=count) > 0

    in_service = elements.in_service
    start_open = having(at_start & ~closed) | ends.dead[0] | ~in_service
    end_open = having(~at_start & ~closed) | ends.dead[1] | ~in_service
    equipped = having(at_start), having(~at_start)
    open_end = np.select(
        [start_open & end_open, start_open, end_open, *equipped],
        ["both", "from", "to", "from", "to"],
        "both",
    )
    states = {
        "closed": ~start_open & ~end_open,
        "switchable": (equipped[0] | equipped[1]) & in_service & ~ends.dead[0] & ~ends.dead[1],
        "open_end": open_end,
    }
    table = {
        "switch": switches.frame.index,
        "branch": np.array(elements.identifiers, object)[row],
        "end": np.where(at_start, "from", "to"),
        "closed": closed,
    }
    return states, pd.DataFrame(table)


def _limit(elements: Elements, amperes: np.ndarray) -> np.ndarray:
    amperes = amperes * elements.number("df", 1) * elements.number("parallel", 1)
    amperes *= elements.number("max_loading_percent", 100) / 100
    return np.where(np.isfinite(amperes) & (amperes > 0), amperes, np.nan)


def _lines(ends: _Ends) -> pd.DataFrame:
    line = ends.elements
    hertz = line.net.entries.get("f_hz", 50)
    if not isinstance(hertz, int | float | np.number) or not 0 < hertz < np.inf:
        line.net.report("line", None, f"the network's f_hz is no frequency: {hertz!r:.40}")
        hertz = np.nan
    length, parallel = line.number("length_km"), line.number("parallel", 1)
    z = line.number("r_ohm_per_km") + 1j * line.number("x_ohm_per_km")
    y = 1e-6 * line.number("g_us_per_km", 0) + 2e-9j * np.pi * hertz * line.number("c_nf_per_km", 0)
    limit = _limit(line, 1000 * line.number("max_i_ka", np.nan))
    return ends.table(z * length / parallel, y * length * parallel, kind="line", i_max_a=limit)


def _tapped(trafo: Elements) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The rated voltage of each side at the present taps, and the phase shift in degrees."""
    kv = {side: trafo.number(f"vn_{side}_kv") for side in ("hv", "lv")}
    shift = trafo.number("shift_degree", 0)
    for tap in ("tap", "tap2"):
        kind = trafo.text(f"{tap}_changer_type")
        if f"{tap}_changer_type" not in trafo:
            kind = np.where(trafo.flag(f"{tap}_phase_shifter", False), "Ideal", "Ratio")
        trafo.refuse((kind == "Tabular") & trafo.in_service, "has a tabular tap changer")
        steps = np.nan_to_num(
            trafo.number(f"{tap}_pos", np.nan) - trafo.number(f"{tap}_neutral", np.nan)
        )
        change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
        degrees = trafo.number(f"{tap}_step_degree", 0)
        factor = 1 + change * np.exp(1j * np.radians(degrees))
        turn = np.where(degrees != 0, np.radians(steps * degrees), 2 * np.arcsin(change / 2))
        factor = np.select(
            [np.isin(kind, ["Ratio", "Symmetrical"]), kind == "Ideal"],
            [factor, np.exp(1j * turn)],
            1,
        )
        for side, direction in (("hv", 1), ("lv", -1)):
            here = np.where(trafo.text(f"{tap}_side") == side, factor, 1)
            kv[side] = kv[side] * np.abs(here)
            shift = shift + direction * np.degrees(np.angle(here))
    return kv, shift


def _transformers(ends: _Ends) -> pd.DataFrame:
    trafo = ends.elements
    for column in ("tap_dependency_table", "tap_dependent_impedance"):
        trafo.refuse(trafo.flag(column, False) & trafo.in_service, "has tap-dependent parameters")
    for column in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
        trafo.refuse(trafo.number(column, 0.5) != 0.5, "divides its leakage impedance unevenly")
    kv, shift = _tapped(trafo)
    mva, parallel = trafo.number("sn_mva"), trafo.number("parallel", 1)
    whole, resistive = trafo.number("vk_percent") / 100, trafo.number("vkr_percent") / 100
    trafo.refuse(np.abs(whole) < resistive, "has vkr_percent above vk_percent")
    z = resistive + 1j * np.sign(whole) * np.sqrt(np.maximum(whole**2 - resistive**2, 0))
    iron, no_load = trafo.number("pfe_kw", 0) / 1000 / mva, trafo.number("i0_percent", 0) / 100
    y = iron - 1j * np.sqrt(np.maximum(no_load**2 - iron**2, 0))
    ohms = kv["lv"] ** 2 / (mva * parallel)
    star_to_delta = 1 + z * y / 4
    return ends.table(
        z * star_to_delta * ohms,
        y / star_to_delta / ohms,
        kind="transformer",
        tap=kv["hv"] / kv["lv"] * ends.kv[1] / ends.kv[0],
        shift_deg=shift,
        i_max_a=_limit(trafo, 1000 * mva / (np.sqrt(3) * trafo.number("vn_lv_kv"))),
    )


def _couplers(ends: _Ends) -> pd.DataFrame:
    switch, alive = ends.elements, ~ends.dead[0] & ~ends.dead[1]
    return ends.table(
        switch.number("z_ohm", 0) * _SWITCH_IMPEDANCE,
        np.zeros(len(switch)),
        kind="switch",
        closed=switch.flag("closed", True) & alive,
        switchable=alive,
        i_max_a=_limit(switch, 1000 * switch.number("in_ka", np.nan)),
    )


def _impedances(ends: _Ends) -> pd.DataFrame:
    element = ends.elements
    closed = element.in_service & ~ends.dead[0] & ~ends.dead[1]
    z, back = (
        element.number(f"r{way}_pu") + 1j * element.number(f"x{way}_pu") for way in ("ft", "tf")
    )
    y, far = (element.number(f"g{at}_pu", 0) + 1j * element.number(f"b{at}_pu", 0) for at in "ft")
    element.refuse(closed & ((z != back) | (y != far)), "is not symmetric")
    ohms = ends.kv[1] ** 2 / element.number("sn_mva")
    kind = np.where(ends.kv[0] == ends.kv[1], "line", "transformer")
    return ends.table(z * ohms, 2 * y / ohms, kind=kind, closed=closed, switchable=False)
