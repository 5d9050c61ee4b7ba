"""Read a MATPOWER `.m` file as the network on which MATPOWER would run its power flow."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from feederlab.basics.errors import Problem
from feederlab.io.assemble import assemble
from feederlab.io.matpower_columns import CONSTANTS
from feederlab.io.matpower_file import MatpowerFile, Rows, read_fields
from feederlab.io.sheet import RawTable
from feederlab.io.text import warn
from feederlab.network.case import Case
from feederlab.network.costs import written_steps
from feederlab.network.reading import NOT_USED, Reading
from feederlab.network.tables import Origin

_PV, _REF, _ISOLATED = (CONSTANTS[name] for name in ("PV", "REF", "NONE"))
_MUST_BE_FINITE = {
    "bus": "BUS_I PD QD GS BS VA BASE_KV",
    "gen": "GEN_BUS PG QG VG GEN_STATUS",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B TAP SHIFT",
}
_COSTS = ["cost_per_hour", "cost_per_mwh", "cost_per_mw2h", "cost_steps"]
_LOWEST_PU, _HIGHEST_PU = 0.1, 2.0


def read_matpower(path: str | Path) -> Case:
    """The case in a MATPOWER file, which is parsed and never run.

    One `CaseError` names the line of every statement, element or value that cannot be used.
    """
    mpc = read_fields(Path(path))
    with np.errstate(all="ignore"):
        _check_values(mpc)
        reported = frozenset(problem.row for problem in mpc.problems if problem.row)
        base_kv = _base_kv(mpc)
        gen_bus = _bus_rows(mpc, mpc.gen["GEN_BUS"])
        running = (mpc.gen["GEN_STATUS"] > 0) & ~_is_isolated(mpc, gen_bus)
        generation = _costs(mpc, running).assign(bus=gen_bus, v_set_pu=mpc.gen["VG"])
        generation = generation[running & (gen_bus >= 0)]
        is_source = _sources(mpc, generation)
        listed = running & ~np.append(is_source, False)[gen_bus]
        parts = {
            "buses": (_buses(mpc, base_kv, is_source, generation), mpc.bus.lines),
            "branches": (_branches(mpc, base_kv), mpc.branch.lines),
            "generators": (_generators(mpc, gen_bus, generation)[listed], mpc.gen.lines[listed]),
        }
        reading = _left_out(mpc, running, listed)
    tables = {
        name: RawTable(frame, Origin(mpc.file, tuple(lines.tolist())), [], reported)
        for name, (frame, lines) in parts.items()
    }
    return assemble(
        tables, mpc.problems, Path(path).stem, f"MATPOWER case {Path(path).name}", reading
    )


def _left_out(mpc: MatpowerFile, running: np.ndarray, listed: np.ndarray) -> Reading:
    """The limits that are given but not used, with a warning where they could matter."""
    reading, gen, branch = Reading(), mpc.gen, mpc.branch
    reading.add(
        mpc.file, "the matrices", "a MATPOWER case", f"MW, and per unit on {mpc.base_mva:g} MVA"
    )
    if (ranged := listed & (gen["PMAX"] > gen["PMIN"])).any():
        hint = "to dispatch the generators, set p_min_kw, p_max_kw, q_min_kvar and q_max_kvar"
        reading.leave_out(mpc.file, "the range of each generator", hint, int(gen.lines[ranged][0]))
    given, hint = "the range of each source", "the nearest that we know is supply_max_kw"
    most = gen["PMAX"][running & ~listed].sum()
    if 0 < most < mpc.bus["PD"].sum() - gen["PG"][listed].sum():
        reading.leave_out(mpc.file, given, f"the load is above PMAX, and {hint}")
    else:
        reading.add(mpc.file, given, NOT_USED, hint)
    if ((branch["RATE_A"] == 0) & ((branch["RATE_B"] > 0) | (branch["RATE_C"] > 0))).any():
        reading.leave_out(mpc.file, "RATE_B or RATE_C", "only RATE_A limits a branch")
    if branch.data.shape[1] > 12 and (np.abs(branch.data[:, 11:13]) % 360 > 0).any():
        reading.leave_out(mpc.file, "ANGMIN or ANGMAX", "angles have no limits")
    return reading


def _check_values(mpc: MatpowerFile) -> None:
    for matrix, columns in _MUST_BE_FINITE.items():
        rows: Rows = getattr(mpc, matrix)
        for column in columns.split():
            mpc.flag(rows, ~np.isfinite(rows[column]), f"{column} is not a finite number")
    bus, branch = mpc.bus, mpc.branch
    mpc.flag(bus, bus["BUS_I"] % 1 > 0, "BUS_I must be a whole number")
    mpc.flag(bus, ~np.isin(bus["BUS_TYPE"], (1, 2, 3, 4)), "BUS_TYPE must be 1, 2, 3 or 4")
    mpc.flag(branch, ~np.isin(branch["BR_STATUS"], (0, 1)), "BR_STATUS must be 1 or 0")


def _bus_rows(mpc: MatpowerFile, numbers: np.ndarray) -> np.ndarray:
    """The row of each bus number, or -1."""
    row = {number: i for i, number in enumerate(mpc.bus["BUS_I"].tolist())}
    return np.array([row.get(number, -1) for number in numbers.tolist()], dtype=int)


def _is_isolated(mpc: MatpowerFile, rows: np.ndarray) -> np.ndarray:
    return np.append(mpc.bus["BUS_TYPE"] == _ISOLATED, False)[rows]


def _warn_of(mpc: MatpowerFile, rows: Rows, affected: np.ndarray, cause: str) -> None:
    if count := np.count_nonzero(affected):
        more = f" (and {count - 1} more)" if count > 1 else ""
        warn(mpc.file, cause + more, int(rows.lines[np.argmax(affected)]))


def _decimal(values: np.ndarray) -> np.ndarray:
    """Drop the rounding noise of going to per unit and back, so 0.0922 ohm stays 0.0922."""
    return np.array([float(f"{value:.14g}") for value in values.tolist()]) + 0.0


def _base_kv(mpc: MatpowerFile) -> np.ndarray:
    stated = mpc.bus["BASE_KV"]
    known = pd.Series(stated[stated > 0])
    assumed = known.mode()[0] if len(known) else 1.0
    cause = f"BASE_KV is 0 and taken as {assumed:g} kV, which affects only ohms and amperes"
    _warn_of(mpc, mpc.bus, stated == 0, cause)
    return np.where(stated == 0, assumed, stated)


def _sources(mpc: MatpowerFile, generation: pd.DataFrame) -> np.ndarray:
    """MATPOWER's slack buses: reference buses with a generator, or else the first such PV bus."""
    kind = mpc.bus["BUS_TYPE"]
    supplied = np.isin(np.arange(len(kind)), generation.bus)
    is_source, pv = (kind == _REF) & supplied, (kind == _PV) & supplied
    if is_source.any() or pv.any():
        cause = "this reference bus has no generator in service, so it is a load bus"
        _warn_of(mpc, mpc.bus, (kind == _REF) & ~supplied, cause)
    else:
        line = int(mpc.bus.lines[np.argmax(kind == _REF)])
        cause = "no source: a bus of type 3 with a generator in service is needed"
        mpc.problems.append(Problem(mpc.file, line, cause))
        return np.ones(len(kind), dtype=bool)  # Keeps the same fault from being reported again.
    if not is_source.any():
        is_source[np.argmax(pv)] = True
        _warn_of(mpc, mpc.bus, is_source, "for want of a reference bus, this PV bus is the source")
    return is_source


def _costs(mpc: MatpowerFile, running: np.ndarray) -> pd.DataFrame:
    """The columns of each generator's cost, which are empty where it has none."""
    rows: list[dict[str, object]] = [{} for _ in running]
    costs = mpc.gencost
    if costs is not None and len(costs.data) >= len(rows) and costs.data.shape[1] > 4:
        rows = [_cost(row[0], row[3], row[4:]) for row in costs.data[: len(rows)]]
        unread = running & np.array([not row for row in rows], bool)
        _warn_of(
            mpc, costs, unread, "this cost is not used: it is not linear, quadratic or piecewise"
        )
        reactive = (np.arange(len(costs.data)) >= len(rows)) & costs.data[:, 4:].any(axis=1)
        _warn_of(mpc, costs, reactive, "this cost of reactive power is not used")
    elif costs is not None and costs.data.size:
        warn(mpc.file, "gencost is not used: it needs a full row for each generator")
    return pd.DataFrame(rows, range(len(rows)), _COSTS).astype({"cost_steps": object})


def _cost(model: float, count: float, terms: np.ndarray) -> dict[str, object]:
    if model == CONSTANTS["POLYNOMIAL"] and 1 <= count <= len(terms):
        rising = np.append(terms[: int(count)][::-1], [0.0, 0.0])
        if np.isfinite(rising).all() and not rising[3:].any():
            return dict(zip(_COSTS, rising[:3], strict=False))
    elif model == CONSTANTS["PW_LINEAR"] and 2 <= count <= len(terms) / 2:
        mw, cost = terms[: 2 * int(count)].reshape(-1, 2).T
        if np.isfinite(prices := np.diff(cost) / np.diff(mw)).all() and (np.diff(mw) > 0).all():
            steps = written_steps(1000 * mw[1:-1], prices[1:])
            return dict(
                zip(_COSTS, (cost[0] - prices[0] * mw[0], prices[0], 0, steps), strict=True)
            )
    return {}


def _buses(
    mpc: MatpowerFile, base_kv: np.ndarray, is_source: np.ndarray, generation: pd.DataFrame
) -> pd.DataFrame:
    bus = mpc.bus
    live = bus["BUS_TYPE"] != _ISOLATED
    loaded = (bus["PD"] != 0) | (bus["QD"] != 0)
    _warn_of(mpc, bus, loaded & ~live, "this bus is isolated (type 4), so its load is not served")
    at_bus = generation.groupby("bus").agg(
        dict.fromkeys(_COSTS[:3], "mean") | {"v_set_pu": "last", "cost_steps": "last"}
    )
    at_bus = at_bus.reindex(range(len(live)))
    limited = (bus["VMIN"] != 0) | (bus["VMAX"] != 0)
    return pd.DataFrame(
        {
            "bus": bus["BUS_I"],
            "base_kv": base_kv,
            "p_kw": _decimal(bus["PD"] * 1e3 * live),
            "q_kvar": _decimal(bus["QD"] * 1e3 * live),
            "is_source": is_source,
            "v_min_pu": np.where(limited, np.maximum(bus["VMIN"], _LOWEST_PU), np.nan),
            "v_max_pu": np.where(limited, np.minimum(bus["VMAX"], _HIGHEST_PU), np.nan),
            "v_set_pu": np.where(is_source, at_bus.v_set_pu, np.nan),
            "angle_deg": np.where(is_source, bus["VA"], np.nan),
            **{name: at_bus[name].where(is_source).to_numpy() for name in _COSTS},
            "shunt_kw": _decimal(bus["GS"] * 1e3 * live),
            "shunt_kvar": _decimal(bus["BS"] * -1e3 * live),
            "name": mpc.bus_names or "",
        }
    )


def _branches(mpc: MatpowerFile, base_kv: np.ndarray) -> pd.DataFrame:
    branch = mpc.branch
    start, end = _bus_rows(mpc, branch["F_BUS"]), _bus_rows(mpc, branch["T_BUS"])
    # A bus that is unknown, or whose voltage is unusable, is reported by the case.
    from_kv, to_kv = np.append(np.where(base_kv > 0, base_kv, 1.0), 1.0)[[start, end]]
    base_ohm = to_kv**2 / mpc.base_mva
    ratio, rating = branch["TAP"], branch["RATE_A"]
    # A ratio of 0 marks a line, except in files that give every line a ratio of 1.
    tapped = ratio != (1 if ratio.all() else 0)
    transformer = tapped | (branch["SHIFT"] != 0) | (np.abs(from_kv / to_kv - 1) > 1e-6)
    live = ~(_is_isolated(mpc, start) | _is_isolated(mpc, end))
    rated = (rating != 0) & (rating != np.inf)
    return pd.DataFrame(
        {
            "branch": np.arange(1, len(start) + 1),
            "from_bus": branch["F_BUS"],
            "to_bus": branch["T_BUS"],
            "r_ohm": _decimal(branch["BR_R"] * base_ohm),
            "x_ohm": _decimal(branch["BR_X"] * base_ohm),
            "closed": (branch["BR_STATUS"] != 0) & live,
            "switchable": ~transformer & live,
            "i_max_a": np.where(rated, rating * 1e3 / (np.sqrt(3) * to_kv), np.nan),
            "kind": np.where(transformer, "transformer", "line"),
            "b_us": _decimal(branch["BR_B"] / base_ohm * 1e6),
            "tap": np.where(ratio == 0, 1.0, ratio),
            "shift_deg": branch["SHIFT"],
        }
    )


def _generators(mpc: MatpowerFile, gen_bus: np.ndarray, generation: pd.DataFrame) -> pd.DataFrame:
    """Every row of `gen`. Of several that hold one bus's voltage, the last sets it."""
    gen = mpc.gen
    holds_voltage = np.append(mpc.bus["BUS_TYPE"] == _PV, False)[gen_bus]
    v_set_pu = generation.groupby("bus").v_set_pu.last().reindex(gen_bus)
    return pd.DataFrame(
        {
            "generator": np.arange(1, len(gen_bus) + 1),
            "bus": gen["GEN_BUS"],
            "p_kw": _decimal(gen["PG"] * 1e3),
            "q_kvar": _decimal(gen["QG"] * 1e3),
            "v_set_pu": np.where(holds_voltage, v_set_pu, np.nan),
            **{name: generation[name].reindex(range(len(gen_bus))).to_numpy() for name in _COSTS},
        }
    )
