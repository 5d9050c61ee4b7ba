"""Three-winding transformers, extended wards and asymmetric loads, as the simpler elements that
stand for them in `runpp`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from feederlab.io.pandapower.tables import IDENTIFIER, Elements, Net

_SIDES = ("hv", "mv", "lv")


def with_equivalents(net: Net) -> Net:
    other = Net(dict(net.entries), net.file)
    other.problems, other.reading = net.problems, net.reading
    if len(net["trafo3w"]):
        _stars(other, other["trafo3w"])
    if len(wards := other["xward"]):
        _extended_wards(other, wards)
    for name, table in (("asymmetric_load", "load"), ("asymmetric_sgen", "sgen")):
        if len(units := other[name]):
            summed = {
                f"{part}_{unit}": sum(units.number(f"{part}_{phase}_{unit}", 0) for phase in "abc")
                for part, unit in (("p", "mw"), ("q", "mvar"))
            }
            _add(
                other,
                table,
                units,
                bus=units.number("bus"),
                scaling=units.number("scaling", 1),
                **summed,
            )
            net.reading.add(net.file, f"table {name}", table, "the sum of the three phases")
    return other


def _add(net: Net, table: str, like: Elements, suffix: str = "", /, **columns: Any) -> np.ndarray:
    """A row for each of these elements. Returns their indices."""
    old = net[table].frame
    index = int(old.index.max() if len(old) else 0) + 1 + np.arange(len(like))
    columns = {"in_service": like.in_service, "name": like.text("name")} | columns
    new = pd.DataFrame(columns | {IDENTIFIER: [name + suffix for name in like.identifiers]}, index)
    assert isinstance(net.entries, dict)
    net.entries[table] = pd.concat([old.astype(object), new.astype(object)]) if len(old) else new
    return index


def _inner_buses(net: Net, like: Elements, beside: str) -> tuple[np.ndarray, np.ndarray]:
    """Their indices and voltages. They are no real places, so their limits are wide."""
    rows = like.rows_in(net["bus"], beside)
    kv = np.append(net["bus"].number("vn_kv"), 1)[rows]
    alive = like.in_service & np.append(net["bus"].in_service | (beside != "bus"), False)[rows]
    return _add(net, "bus", like, vn_kv=kv, min_vm_pu=0.7, max_vm_pu=1.3, in_service=alive), kv


def _extended_wards(net: Net, wards: Elements) -> None:
    inner, kv = _inner_buses(net, wards, "bus")
    bus, powers = wards.number("bus"), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
    _add(net, "ward", wards, bus=bus, **{name: wards.number(name, 0) for name in powers})
    _add(net, "gen", wards, bus=inner, p_mw=0.0, vm_pu=wards.number("vm_pu"))
    z = {f"{k}{way}_pu": wards.number(f"{k}_ohm") / kv**2 for k in "rx" for way in ("ft", "tf")}
    _add(net, "impedance", wards, from_bus=bus, to_bus=inner, sn_mva=1.0, **z)
    net.reading.add(net.file, "table xward", "a ward, and a voltage held behind an impedance")


def _stars(net: Net, units: Elements) -> None:
    star, _ = _inner_buses(net, units, "hv_bus")
    mva, whole, resistive = (
        np.array([units.number(pattern.format(side)) for side in _SIDES])
        for pattern in ("sn_{}_mva", "vk_{}_percent", "vkr_{}_percent")
    )
    # Each test is between a winding and the next, on the smaller of their ratings.
    between = resistive + 1j * np.sqrt(whole**2 - resistive**2)
    between /= np.minimum(mva, np.roll(mva, -1, axis=0))
    z = (between.sum(axis=0) / 2 - np.roll(between, -1, axis=0)) * mva
    iron_at = np.where(units.text("loss_side") == "", "hv", units.text("loss_side"))
    units.refuse(~np.isin(iron_at, _SIDES), "has its iron losses at no winding")
    switches = net["switch"].frame.copy()
    at_winding = net["switch"].text("et") == "t3"
    for side, own, rating in zip(_SIDES, z, mva, strict=True):
        bus = units.number(f"{side}_bus")
        index = _add(
            net,
            "trafo",
            units,
            f":{side}",
            hv_bus=bus if side == "hv" else star,
            lv_bus=star if side == "hv" else bus,
            sn_mva=rating,
            vn_hv_kv=units.number("vn_hv_kv"),
            vn_lv_kv=units.number(f"vn_{side}_kv"),
            vk_percent=np.copysign(np.abs(own), own.imag),
            vkr_percent=own.real,
            shift_degree=units.number(f"shift_{side}_degree", 0),
            max_loading_percent=units.number("max_loading_percent", 100),
            tap_dependency_table=units.flag("tap_dependency_table", False),
            **{
                name: units.number(name, 0) * (iron_at == side) for name in ("pfe_kw", "i0_percent")
            },
            **_tap_changer(units, side),
        )
        for old, new, at in (
            zip(units.frame.index, index, bus, strict=True) if at_winding.any() else ()
        ):
            here = (
                at_winding
                & (switches.et == "t3")
                & (switches.element == old)
                & (switches.bus == at)
            )
            switches.loc[here, ["et", "element"]] = "t", new
    assert isinstance(net.entries, dict)
    net.entries["switch"] = switches
    net.reading.add(net.file, "table trafo3w", "three transformers around a star point")


def _tap_changer(units: Elements, side: str) -> dict[str, Any]:
    """At the star point, a changer acts on the other side of its winding's transformer."""
    position, neutral = (units.number(f"tap_{name}", np.nan) for name in ("pos", "neutral"))
    step = units.number("tap_step_percent", 0) * np.exp(
        1j * np.radians(units.number("tap_step_degree", 0))
    )
    inside = units.flag("tap_at_star_point", False)
    step = np.where(inside, -100 * step / (100 + step * np.nan_to_num(position - neutral)), step)
    kind = units.text("tap_changer_type") if "tap_changer_type" in units else "Ratio"
    outer = np.where(inside != (side == "hv"), "hv", "lv")
    return {
        "tap_side": np.where(units.text("tap_side") == side, outer, ""),
        "tap_pos": position,
        "tap_neutral": neutral,
        "tap_step_percent": np.abs(step),
        "tap_step_degree": np.where(
            step == 0, units.number("tap_step_degree", 0), np.angle(step, deg=True)
        ),
        "tap_changer_type": kind,
    }
