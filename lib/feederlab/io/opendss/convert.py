"""A circuit's one-line diagram as the tables of a case."""

from __future__ import annotations

from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from feederlab.io.opendss.engine import Engine, engine_for
from feederlab.io.opendss.ratings import beyond_switching, stated_ratings
from feederlab.io.opendss.remarks import explain
from feederlab.io.opendss.wiring import Branch, Wiring, inverse, is_open
from feederlab.network.case import Case, explained
from feederlab.network.graph import parents
from feederlab.network.reading import Reading
from feederlab.network.tables import Origin

_AS_READ: WeakKeyDictionary[Engine, Case] = WeakKeyDictionary()


def read_opendss(path: Path) -> Case:
    engine, reading = engine_for(path), Reading()
    case = as_read(engine).replace(name=engine.description["name"])
    case.circuit = engine.script.circuit
    explain(engine, case, reading, str(path))
    return explained(case, reading)


def as_read(engine: Engine) -> Case:
    """The tables before anybody has changed them."""
    if engine not in _AS_READ:
        wiring = engine.wiring
        branches, generators = _branches(engine), _generators(wiring)
        supplied = _suppliable(wiring, branches, generators)
        buses = _buses(engine)
        buses.loc[~supplied, ["p_kw", "q_kvar"]] = 0.0
        buses["x"], buses["y"] = _positions(engine)
        generators = generators[generators.bus.isin(buses.index[supplied])]
        origins = {name: Origin("the circuit") for name in ("buses", "branches", "generators")}
        _AS_READ[engine] = Case(buses, branches, generators=generators, origins=origins)
    return _AS_READ[engine]


def _buses(engine: Engine) -> pd.DataFrame:
    wiring, factor = engine.wiring, engine.description["load_factor"]
    load = np.zeros(len(wiring.buses), complex)
    at = wiring.buses.get_indexer([each["buses"][0] for each in wiring.loads])
    np.add.at(load, at, [each["power"] * (1 if each["fixed"] else factor) for each in wiring.loads])
    held = pd.Series({each["buses"][0]: each["pu"] for each in wiring.sources}, dtype=float)
    columns = {"base_kv": np.sqrt(3) * wiring.level_kv, "p_kw": load.real, "q_kvar": load.imag}
    columns |= {"is_source": wiring.buses.isin(held.index)}
    buses = pd.DataFrame(columns, wiring.buses).assign(v_set_pu=held)
    for command in engine.script.commands:
        for option, column in (("normvminpu", "v_min_pu"), ("normvmaxpu", "v_max_pu")):
            if command.startswith(f"Set {option}="):
                buses[column] = command.partition("=")[2].strip("[] ")
    return buses


def _positions(engine: Engine) -> np.ndarray:
    """A bus without coordinates, such as a secondary, lies at the nearest that has them."""
    wiring, given = engine.wiring, engine.script.coordinates
    xy = np.array([given.get(bus, (np.nan, np.nan)) for bus in wiring.buses])
    placed = np.isfinite(xy).all(axis=1) & (xy != 0).any(axis=1)
    if placed.sum() < max(2, len(xy) / 5):
        return np.where(placed, xy.T, np.nan)
    nearest = parents(placed, wiring.start, wiring.end)
    nearest = np.where(nearest < 0, np.arange(len(xy)), nearest)
    for _ in range(len(xy).bit_length()):
        nearest = nearest[nearest]
    return np.where(placed[nearest], xy[nearest].T, np.nan)


def _branches(engine: Engine) -> pd.DataFrame:
    wiring, described = engine.wiring, engine.description
    controlled = {line: terminal for _, line, terminal in described["controls"]}
    locked = {line for name, line, _ in described["controls"] if name in described["locked"]}
    rows = []
    ends = wiring.start, wiring.end
    for branch, start, end, rating in zip(
        wiring.branches, *ends, stated_ratings(engine), strict=True
    ):
        part, closed = branch.part, not is_open(branch.part, branch.terminal)
        name, opened = part["name"], part["open"].any(axis=1)
        operable = name.startswith("line.") and (part["switch"] or name in controlled or not closed)
        side = controlled.get(name, 0 if opened.all() or not opened.any() else 1 + opened.argmax())
        z = _impedance(branch, wiring.level_kv[end])
        rows.append(
            {
                "branch": branch.name,
                "from_bus": wiring.buses[start],
                "to_bus": wiring.buses[end],
                "r_ohm": max(z.real, 0.0),
                "x_ohm": z.imag,
                "closed": closed,
                "switchable": operable and name not in locked and not (closed and opened.any()),
                "in_service": closed or name.startswith("line."),
                "i_max_a": rating,
                "kind": "transformer"
                if "windings" in part
                else "switch"
                if part.get("switch")
                else "line",
                "open_end": "both" if part.get("switch") else ("both", "from", "to")[min(side, 2)],
            }
        )
    columns = (
        None
        if rows
        else [
            "branch",
            "from_bus",
            "to_bus",
            "r_ohm",
            "x_ohm",
            "closed",
            "switchable",
            "in_service",
            "i_max_a",
        ]
    )
    table = pd.DataFrame(rows, columns=columns).set_index("branch")
    table.loc[beyond_switching(engine, table), "i_max_a"] = np.nan
    return table


def _impedance(branch: Branch, kv: float) -> complex:
    """Of the positive sequence, for drawing distances."""
    part = branch.part
    if "windings" in part:
        (_, kva, r_high, *_), (_, _, r_low, *_) = (
            part["windings"][0],
            part["windings"][branch.terminal],
        )
        return complex(r_high + r_low, part["x_percent"]) * 10 * kv**2 * part["phases"] / kva
    z = inverse(part["admittance"])
    return z[0, 0] - (z[0, 1] if len(z) > 1 else 0)


def _generators(wiring: Wiring) -> pd.DataFrame:
    rows = [
        {
            "generator": unit["name"],
            "bus": unit["buses"][0],
            "p_kw": -unit["drawn"].real + 0.0,
            "q_kvar": -unit["drawn"].imag + 0.0,
            "p_min_kw": -abs(unit["kw"]) if unit["name"].startswith("storage.") else 0.0,
            "p_max_kw": abs(unit["kw"]),
            "q_min_kvar": -abs(unit["kva"]),
            "q_max_kvar": abs(unit["kva"]),
            "grid_forming": unit["forming"],
            "is_reference": unit["forming"] and not wiring.given_live[wiring.nodes(unit)].any(),
        }
        for unit in wiring.units
    ]
    columns = None if rows else ["generator", "bus", "p_kw", "grid_forming"]
    return pd.DataFrame(rows, columns=columns).set_index("generator")


def _suppliable(wiring: Wiring, branches: pd.DataFrame, generators: pd.DataFrame) -> np.ndarray:
    """By bus."""
    forming = wiring.buses.isin(generators.bus[generators.grid_forming.astype(bool)])
    usable = (branches.closed | (branches.switchable & branches.in_service)).to_numpy(bool)
    live = wiring.energised(usable, wiring.is_source | forming[wiring.bus])
    return np.isin(np.arange(len(wiring.buses)), wiring.bus[live])
