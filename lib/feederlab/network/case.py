"""The case: a network and everything that studies need to know about it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import feederlab
from feederlab.basics.checks import (
    checked_choice,
    checked_list,
    checked_mapping,
    checked_number,
    checked_type,
)
from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.basics.summary import Summary, listed
from feederlab.network.circuit import Circuit
from feederlab.network.reading import Reading
from feederlab.network.schema import MOST_BUSES, TABLES
from feederlab.network.tables import Origin, Report, own_columns, typed_table
from feederlab.network.validate import check_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Case:
    """A network as pandas tables, each indexed by the user's identifiers as text.

    Building one validates it, and raises `CaseError` with all its faults. The tables may be
    edited in place: every study validates them again.

    `origins` tells messages which file and rows each table came from.
    """

    buses: pd.DataFrame
    branches: pd.DataFrame
    generators: pd.DataFrame
    storage: pd.DataFrame
    candidates: pd.DataFrame
    switches: pd.DataFrame
    profiles: pd.DataFrame
    circuit: Circuit | None = None
    """The script of an unbalanced OpenDSS circuit. The tables are then its one-line diagram."""

    def __init__(
        self,
        buses: pd.DataFrame,
        branches: pd.DataFrame,
        *,
        generators: pd.DataFrame | None = None,
        storage: pd.DataFrame | None = None,
        candidates: pd.DataFrame | None = None,
        switches: pd.DataFrame | None = None,
        profiles: pd.DataFrame | None = None,
        name: str = "case",
        description: str = "",
        origins: Mapping[str, Origin] | None = None,
    ) -> None:
        raw = {
            "buses": buses,
            "branches": branches,
            "generators": generators,
            "storage": storage,
            "candidates": candidates,
            "switches": switches,
            "profiles": profiles,
        }
        for key, given in raw.items():
            if given is not None or key == "buses":
                checked_type(key, given, pd.DataFrame, "a pandas DataFrame")
        checked_type("name", name, str, "text")
        checked_type("description", description, str, "text")
        report = Report(checked_mapping("origins", origins))
        if len(buses) > MOST_BUSES:
            report.add("buses", None, f"has {len(buses):,} buses, and the limit is {MOST_BUSES:,}")
            raise CaseError(report.problems)
        tables = {key: typed_table(raw[key], table, report) for key, table in TABLES.items()}
        check_tables(tables, report)
        if report.problems:
            files = list(dict.fromkeys(problem.file for problem in report.problems))
            raise CaseError(
                sorted(report.problems, key=lambda p: (files.index(p.file), p.row or 0))
            )
        for key, frame in tables.items():
            setattr(self, key, frame)
        self.name = name
        self.description = description
        self._origins = {key: (origin, tables[key].index) for key, origin in report.origins.items()}
        self._own = {key: frozenset(own_columns(frame, key)) for key, frame in tables.items()}
        self._reading = Reading()
        self._first_state = self.branches.closed.copy()

    @property
    def reading(self) -> pd.DataFrame:
        """How the input was understood: what each column or sheet was read as, in what unit, what
        was worked out, and what was left out."""
        return self._reading.table

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by name, the empty ones included."""
        return {key: getattr(self, key) for key in TABLES}

    def replace(self, **changes: Any) -> Case:
        """A validated copy, with the given tables, name or description replaced."""
        parts = self.tables | {"name": self.name, "description": self.description} | changes
        if unknown := [key for key in parts if key not in (*TABLES, "name", "description")]:
            raise InputError(f"a case has no {unknown[0]!r}; its tables are {', '.join(TABLES)}")
        origins = {
            key: origin
            for key, (origin, index) in self._origins.items()
            if isinstance(parts[key], pd.DataFrame) and index.equals(parts[key].index)
        }
        return rebuilt(self, parts, origins)

    def with_open(self, open_branches: Iterable[object]) -> Case:
        """A copy in which these branches are open and all others are closed."""
        return self.with_closed(~self.mask("branches", open_branches))

    def with_closed(self, closed: np.ndarray, **changes: Any) -> Case:
        """A copy with these states, one for each branch, and any `changes` of `replace`."""
        branches = _with_states(changes.pop("branches", self.branches), closed)
        switches = self.switches.assign(closed=_switch_states(branches, self.switches))
        return self.replace(branches=branches, switches=switches, **changes)

    def with_limits(self, v_min_pu: float | None = None, v_max_pu: float | None = None) -> Case:
        """A copy with these voltage limits at every bus but the sources."""
        buses = self.buses.copy()
        for column, value in (("v_min_pu", v_min_pu), ("v_max_pu", v_max_pu)):
            if value is not None:
                checked_number(column, value, 0, 2, above_low=True)
                buses[column] = buses[column].where(buses.is_source.astype(bool), value)
        given = v_min_pu is not None or v_max_pu is not None
        crossed = buses[buses.v_min_pu > buses.v_max_pu]
        if given and len(crossed):
            raise InputError(
                f"the lowest allowed voltage, {crossed.v_min_pu.iloc[0]:g} pu, is above the "
                f"highest, {crossed.v_max_pu.iloc[0]:g} pu, at bus {crossed.index[0]!r}"
            )
        return self.replace(buses=buses)

    def mask(self, table: str, names: Iterable[object]) -> np.ndarray:
        """Which rows of a table are named. An unknown name is an error."""
        table = checked_choice("table", table, TABLES)
        wanted = [branch_name(self, name) for name in checked_list(f"the names of {table}", names)]
        index = self.tables[table].index
        unknown = [name for name in wanted if name not in index]
        if unknown:
            listed = ", ".join(map(repr, unknown))
            raise InputError(f"{self.name} has no {TABLES[table].key} {listed}")
        return index.isin(wanted)

    def switch_states(self, closed: np.ndarray) -> np.ndarray:
        """Which rows of `switches` are closed when these branches are.

        A closed branch has them all closed. An open one has a switch open at its `open_end` and
        none elsewhere, unless it is out of service or cannot be switched: then they stay.
        """
        return _switch_states(_with_states(self.branches, closed), self.switches)

    def problem(self, table: str, name: str, cause: str) -> Problem:
        """A problem placed at the file and row that an element was read from."""
        table, name = checked_choice("table", table, TABLES), str(name)
        checked_type("cause", cause, str, "text")
        origin, index = self._origins.get(table, (Origin(table), pd.Index([])))
        if name not in index:
            self.mask(table, [name])
            origin, index = Origin(table), self.tables[table].index
        report = Report({table: origin})
        report.add(table, index.get_loc(name), cause)
        return report.problems[0]

    def plot(self, ax: Axes | None = None) -> Figure:
        """The one-line diagram of the present state, coloured by voltage."""
        return feederlab.plot_network(self, ax=ax)

    def _repr_html_(self) -> str:
        buses, branches = self.buses, self.branches
        switches, levels = branches.closed[branches.switchable], np.unique(buses.base_kv.round(3))
        rows = {
            "Buses": f"{len(buses):,}, at {listed([f'{kv:g}' for kv in levels[::-1]], 6)} kV",
            "Sources": listed(buses.index[buses.is_source], 6),
            "Load": f"{buses.p_kw.sum():,.1f} kW, {buses.q_kvar.sum():,.1f} kvar",
            "Branches": f"{len(branches):,}, of which {len(switches):,} can be switched",
            "Open": listed(branches.index[~branches.closed], 12),
            "Voltage limits": f"{buses.v_min_pu.min():g} to {buses.v_max_pu.max():g} pu",
            "Generators": f"{len(self.generators)}, giving {self.generators.p_kw.sum():,.1f} kW",
            "Storage": f"{len(self.storage)}, of {self.storage.energy_kwh.sum():,.1f} kWh",
            "Candidates": str(len(self.candidates)),
            "Profiles": f"{len(self.profiles):,} periods, {self.profiles.hours.sum():,g} h",
        }
        rows = {k: text for k, text in rows.items() if len(self.tables.get(k.lower(), [k]))}
        read = [
            (f"{where}: {given}", f"{what} ({remark})" if remark else what)
            for where, given, what, remark in self._reading.remarkable()
        ]
        title = f"{'Unbalanced case' if self.circuit else 'Case'} {self.name}"
        study = "fl.schedule(case)" if len(self.profiles) else "fl.reconfigure(case)"
        summary = Summary(title, "", rows, "How the input was read" * bool(read), read)
        return summary.as_html("case.plot()", "fl.power_flow(case)", study, "fl.explore(case)")

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(t)} {key}" for key, t in self.tables.items() if len(t))
        return "\n".join([f"<Case {self.name!r}: {counts}>", *self._reading.lines()])


def rebuilt(case: Case, parts: dict[str, Any], origins: Mapping[str, Origin]) -> Case:
    """A case from these parts, which has been read as `case` was and repeats no warning."""
    origins = {key: replace(origins.get(key, Origin(key)), known=case._own[key]) for key in TABLES}
    return explained(derived(Case(**parts, origins=origins), case), case._reading)


def derived(case: Case, origin: Case) -> Case:
    """The case, as another state of `origin`: with its circuit, and drawn as it is."""
    case.circuit, case._first_state = origin.circuit, origin._first_state
    return case


def first_state(case: Case) -> np.ndarray:
    """Which branches were closed when the case was made, before any study or outage."""
    first, index = case._first_state, case.branches.index
    if first.index.equals(index):
        return first.to_numpy(bool)
    return np.where(
        index.isin(first.index), first.reindex(index, fill_value=False), case.branches.closed
    )


def updated(case: Case, rows: Mapping[str, pd.DataFrame]) -> Case:
    """The case with these values in the named tables, by identifier and column."""
    changes = {name: case.tables[name].copy() for name in rows}
    for name, values in rows.items():
        changes[name].loc[values.index, values.columns] = values
    return case.replace(**changes) if changes else case


def balanced(case: Case, what: str) -> Case:
    """The case, unless it is an unbalanced circuit, which `what` cannot take."""
    if case.circuit is not None:
        raise InputError(
            f"{case.name} is an unbalanced OpenDSS circuit, and {what} takes only balanced cases; "
            "power_flow, reconfigure, restore and n_minus_one take it"
        )
    return case


def with_unbalance_limit(case: Case, percent: float | None) -> Case:
    if percent is None:
        return case
    most = checked_number("max_unbalance_percent", percent, 0, 100, above_low=True)
    if case.circuit is None:
        raise InputError(
            f"max_unbalance_percent is for OpenDSS circuits, and {case.name} is balanced"
        )
    limited = case.replace()
    limited.circuit = replace(case.circuit, max_unbalance_percent=most)
    return limited


def branch_name(case: Case, name: object) -> str:
    """In a circuit, `Line.Sw1` is `sw1`."""
    return str(name) if case.circuit is None else str(name).lower().removeprefix("line.")


def explained(case: Case, reading: Reading) -> Case:
    case._reading = reading
    return case


def reading_of(case: Case) -> Reading:
    return case._reading


def _with_states(branches: pd.DataFrame, closed: np.ndarray) -> pd.DataFrame:
    checked_type("branches", branches, pd.DataFrame, "a pandas DataFrame")
    with suppress(TypeError, ValueError):
        changed = branches.assign(closed=closed)
        states = changed.closed.to_numpy()
        if ((states == 0) | (states == 1)).all():
            return changed
    raise InputError(f"closed must hold True or False for each of the {len(branches)} branches")


def _switch_states(branches: pd.DataFrame, switches: pd.DataFrame) -> np.ndarray:
    """Where the switches contradict their branch, the branch decides."""
    present = switches.closed.to_numpy(bool)
    if not len(present):
        return present
    row, end = branches.index.get_indexer(switches.branch), switches.end.to_numpy()
    closed, open_end = branches.closed.to_numpy(bool)[row], branches.open_end.to_numpy()[row]
    to_open = ~closed & ((open_end == "both") | (open_end == end))
    place = 2 * row + (end == "to")
    operated = ~np.isin(place, place[~present]) & ~pd.Series(place).duplicated().to_numpy()
    operable = (branches.switchable & branches.in_service).to_numpy(bool)[row]
    return np.where(closed | operable, ~to_open | (present & ~operated), present)
