"""A circuit's one-line diagram as the tables of a case."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from feederlab.io.opendss.engine import Engine, engine_for
from feederlab.io.opendss.wiring import Branch, Wiring, inverse, is_open
from feederlab.io.text import warn
from feederlab.network.case import Case, explained
from feederlab.network.graph import loop_labels, parents, sources_as_one
from feederlab.network.reading import NOT_USED, Reading
from feederlab.network.tables import Origin

_DEFAULT_AMPS = 400.0
_IDLE = ("loadshape", "monitor", "energymeter", "sensor")
_AS_READ: WeakKeyDictionary[Engine, Case] = WeakKeyDictionary()


def read_opendss(path: Path) -> Case:
    engine, reading = engine_for(path), Reading()
    case = as_read(engine).replace(name=engine.description["name"])
    case.circuit = engine.script.circuit
    _explain(engine, case, reading, str(path))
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
    for branch, start, end in zip(wiring.branches, wiring.start, wiring.end, strict=True):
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
                "i_max_a": _rating(engine, branch) * wiring.level_kv[start] / wiring.level_kv[end],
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
    table.loc[_hopeless(engine, table), "i_max_a"] = np.nan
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


def _rating(engine: Engine, branch: Branch) -> float:
    """The engine gives every line 400 A unless told otherwise, which is no rating."""
    part = branch.part
    stated = not engine.script.rated.isdisjoint((part["name"], f"linecode.{part.get('code')}"))
    own = "windings" in part or (part["name"].startswith("line.") and part["amps"] != _DEFAULT_AMPS)
    return part["amps"] if (stated or own) and 0 < part["amps"] < np.inf else np.nan


def _hopeless(engine: Engine, table: pd.DataFrame) -> np.ndarray:
    """The branches that are overloaded as given and on no loop, so no switching relieves them."""
    wiring = engine.wiring
    if engine.given.fault or not len(table):
        return np.zeros(len(table), dtype=bool)
    node, usable = sources_as_one(wiring.is_source), table.in_service.to_numpy()[wiring.wire_branch]
    label = loop_labels(len(node), node[wiring.wire_start], node[wiring.wire_end], usable)
    switched = (label >= 0) & np.isin(label, label[table.switchable.to_numpy()[wiring.wire_branch]])
    over = wiring.branch_amps(engine.given.current) > table.i_max_a.to_numpy()
    return over & ~np.isin(np.arange(len(table)), wiring.wire_branch[switched])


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


def _explain(engine: Engine, case: Case, reading: Reading, where: str) -> None:
    wiring, described, branches = engine.wiring, engine.description, case.branches

    def doubt(names: list[str] | pd.Index, what: str, remark: str) -> None:
        if len(names):
            shown = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
            reading.add(where, shown, what, remark)
            warn(where, f"{shown}: {what}; {remark}")

    counts = Counter(name.partition(".")[0] for name in described["names"])
    for kind, count in counts.items():
        reading.add(
            where,
            f"{count} of class {kind}",
            "in the engine's power flow" if kind not in _IDLE else "no part of a snapshot",
        )
    closed = branches.closed[branches.switchable]
    switches = f"{len(closed)} switches, {(~closed).sum()} open"
    reading.add(where, "lines that are switches, open, disabled or protected", switches)
    if any(command.startswith("New loadshape.") for command in engine.script.commands):
        reading.add(where, "load shapes", "no part of a snapshot")
    for command in engine.limits:
        reading.add(where, "the limit on iterations", command)

    for what, places in engine.script.skipped.items():
        first, more = places[0], f" and {len(places) - 1} more" * (len(places) > 1)
        reading.add(
            first.file,
            what,
            NOT_USED,
            f"line {first.row}{more}: {first.cause}",
        )
    if engine.script.skipped:
        warn(
            where, f"skipped {', '.join(engine.script.skipped)}; `case.reading` says where and why"
        )
    for remark in engine.remarks[:20]:
        warn(remark.file, remark.cause, remark.row)

    rated = np.array(
        [np.isfinite(_rating(engine, branch)) for branch in wiring.branches], dtype=bool
    )
    if unrated := int((~rated).sum()):
        reading.add(where, f"{unrated} branches without a stated rating", "no current limit")
    doubt(
        branches.index[rated & branches.i_max_a.isna()],
        "over the rating as given",
        "no switching relieves that, so the rating is no limit",
    )
    doubt(wiring.buses[wiring.rebased], "no fitting voltage base", "that of the windings is taken")
    grounded = np.isin(wiring.phase, (1, 2, 3)) & ~wiring.is_phase
    doubt(
        [described["nodes"][k] for k in np.flatnonzero(grounded)],
        "at the ground's voltage",
        "taken for a neutral",
    )
    cut_off = [
        each["name"]
        for each in wiring.loads
        if not wiring.reachable[wiring.nodes(each)].all()
        or (each["power"].real and not case.buses.p_kw[each["buses"][0]])
    ]
    cut_off += [each["name"] for each in wiring.units if each["name"] not in case.generators.index]
    doubt(cut_off, "no path to a source", "no switching can supply that")
    tripped = [
        name
        for name, line, _ in described["controls"]
        if line in engine.given.open
        and line not in described["open_at_first"]
        and not name.startswith("swtcontrol.")
    ]
    doubt(tripped, "operates in the circuit as given", "its line is taken as open")
    if described["controls_off"]:
        doubt(
            ["ControlMode=off"],
            "the script turns its controls off",
            "taps and capacitors stay as they are",
        )
