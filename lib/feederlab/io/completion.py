"""Complete typed tables: buses from a single table, the loads, the source, and the open ties."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError, Problem
from feederlab.io.cells import cell_text
from feederlab.io.conversion import Converter, name_periods
from feederlab.io.given import Given
from feederlab.io.sheet import RawTable
from feederlab.io.text import warn
from feederlab.io.vocabulary import LOADS, TYPED
from feederlab.network.blends import summed
from feederlab.network.graph import Forest
from feederlab.network.reading import Reading
from feederlab.network.tables import Origin, Report, typed_table

_POWERS = ["p_kw", "q_kvar"]
_WHOLE, _FRACTION = re.compile(r"(\d+)[.,]0+"), re.compile(r"\d+[.,]\d*[1-9]\d*")


class Completion:
    """Tables that could not be read are None. Only `typed` ones may have identifiers that a
    spreadsheet has turned into decimals."""

    def __init__(
        self,
        tables: dict[str, RawTable | None],
        given: Given,
        reading: Reading,
        place: str,
        typed: bool,
    ) -> None:
        self._all, self._given, self._reading, self._place = tables, given, reading, place
        self._typed = typed
        self._read = {k: t for k, t in tables.items() if t and t.frame.columns.is_unique}

    def tables(self) -> dict[str, RawTable | None]:
        read, given = self._read, self._given
        converters = {k: Converter(t, self._reading, given.base_mva) for k, t in read.items()}
        for name, converter in converters.items():
            converter.flags("branches" if name == "ties" else name)
            converter.loads()
        if self._typed:
            self._whole_identifiers()
        for name, table in read.items():
            name_periods(table) if name == "profiles" else None
            self._number_rows(name, table)
        if "branches" in read and {"from_bus", "to_bus"} <= {*read["branches"].frame}:
            if "buses" not in self._all:
                self._buses_from_branches()
            if "buses" in read and "bus" in read["buses"].frame:
                self._network(converters)
        if given.base_mva and not any(each.used_base for each in converters.values()):
            self._reading.leave_out(self._place, "base_mva", "no column is in per unit")
        extra = [read.pop(name) for name in ("loads", "ties") if name in read]
        if anchor := read.get("branches"):
            anchor.problems.extend(problem for table in extra for problem in table.problems)
        return {
            k: read.get(k, t) for k, t in (self._all | read).items() if k in TYPED and k != "loads"
        }

    def _network(self, converters: dict[str, Converter]) -> None:
        buses = self._read["buses"]
        self._base_voltage(buses)
        kv = pd.to_numeric(buses.frame.base_kv, errors="coerce").set_axis(buses.frame.bus)
        for name in (name for name in ("branches", "ties") if name in self._read):
            ends = self._read[name].frame.to_bus.map(kv[~kv.index.duplicated()])
            converters[name].impedances(ends.where(ends > 0, 1).to_numpy(float))
        self._join_ties()
        loaded = self._loaded_rows()
        self._sources(buses)
        self._states(loaded)
        self._loads(buses)

    def _note(self, given: str, read_as: object, remark: str = "") -> None:
        text = ", ".join(read_as) or "none" if isinstance(read_as, list) else str(read_as)
        self._reading.add(self._place, given, text, remark)

    def _whole_identifiers(self) -> None:
        """`12.0` is `12`, unless there is also a `12.1`, or another `12`."""
        for target in TYPED.values():
            places = [
                (table.frame, column.name)
                for name, table in self._read.items()
                for column in TYPED.get(name, TYPED["branches"]).columns
                if column.name in table.frame
                and (column.refers_to == target.name != "profiles" or column is target.columns[0])
            ]
            names = {cell for frame, column in places for cell in frame[column]}
            plain = {name: whole[1] for name in names if (whole := _WHOLE.fullmatch(name))}
            own = self._read.get(target.name)
            keys = set(own.frame[target.key]) if own and target.key in own.frame else set()
            distinct = len({plain.get(key, key) for key in keys}) == len(keys)
            if plain and distinct and not any(map(_FRACTION.fullmatch, names)):
                for frame, column in places:
                    frame[column] = frame[column].map(plain).fillna(frame[column])

    def _number_rows(self, name: str, table: RawTable) -> None:
        key = TYPED.get(name, TYPED["branches"]).key
        if key not in table.frame and name != "buses":
            first = (
                len(self._read["branches"].frame)
                if name == "ties" and "branches" in self._read
                else 0
            )
            table.frame.insert(0, key, [str(first + k + 1) for k in range(len(table.frame))])
            self._reading.add(table.origin.file, "the rows, counted", key)

    def _buses_from_branches(self) -> None:
        branches = self._read["branches"]
        unloaded = "loads" not in self._all and "p_kw" not in branches.headers
        if unloaded or branches.frame.empty:
            advice = "add the columns P (kW) and Q (kvar), or a table of buses"
            cause = f"has no loads: {advice}" if unloaded else "has a header, but no rows"
            branches.problems.append(Problem(self._place, None, cause))
            self._all["buses"] = None
            return
        ends = pd.Series(branches.frame[["from_bus", "to_bus"]].to_numpy().ravel())
        first = ends[ends != ""].drop_duplicates()
        if first.str.isdecimal().all():
            first = first.iloc[np.argsort(first.astype(float).to_numpy(), kind="stable")]
        frame = pd.DataFrame({"bus": first.to_numpy()})
        if "base_kv" in branches.headers:
            levels = branches.frame.pop("base_kv").replace("", None).ffill().to_numpy()
            stated = pd.Series(
                np.tile(levels, 2), [*branches.frame.to_bus, *branches.frame.from_bus]
            )
            frame["base_kv"] = frame.bus.map(stated[~stated.index.duplicated()]).fillna("")
        origin = Origin(
            branches.origin.file, tuple(branches.origin.rows[k // 2] for k in first.index)
        )
        self._read["buses"] = RawTable(frame, origin, [], branches.broken_rows)

    def _base_voltage(self, buses: RawTable) -> None:
        frame, kv, branches = buses.frame, self._given.base_kv, self._read["branches"]
        if "base_kv" in branches.headers and "base_kv" in branches.frame:
            self._reading.leave_out(branches.origin.file, "its voltage", "the buses have theirs")
            branches.frame.pop("base_kv")
        if "base_kv" not in frame:
            frame["base_kv"] = ""
            if kv is None:
                cause = "states no base voltage; give base_kv, or --base-kv on the command line"
                buses.report(None, f"{cause}: the line-to-line kV, such as 12.66")
                frame["base_kv"] = "1"
        if kv is not None:
            stated = pd.to_numeric(frame.base_kv, errors="coerce")
            if stated.notna().all() and not np.isclose(stated, kv).all():
                raise InputError(f"base_kv is {kv:g}, but {buses.origin.file} states another")
            frame["base_kv"] = frame.base_kv.replace("", cell_text(kv))
            self._note("the argument base_kv", f"{kv:g} kV")

    def _join_ties(self) -> None:
        if (ties := self._read.get("ties")) is not None:
            branches = self._read["branches"]
            frame = pd.concat([branches.frame, ties.frame], ignore_index=True).fillna("")
            file = f"{branches.origin.file} or {ties.origin.file}"
            origin = Origin(file, branches.origin.rows + ties.origin.rows, frozenset(frame))
            first = len(branches.frame)
            self._read["branches"] = replace(branches, frame=frame, origin=origin, first_tie=first)

    def _loaded_rows(self) -> np.ndarray:
        """Move the loads beside the branches to a table of their own."""
        branches = self._read["branches"]
        if not (powers := [name for name in _POWERS if name in branches.headers]):
            return np.zeros(len(branches.frame), bool)
        loads = pd.DataFrame({name: branches.frame.pop(name) for name in powers})
        loaded = (loads.replace("", "0").apply(pd.to_numeric, errors="coerce") != 0).any(axis=1)
        buses = self._read["buses"]
        if "loads" in self._read or "p_kw" in buses.frame:
            given = f"column {branches.headers[powers[0]]!r}"
            self._reading.leave_out(branches.origin.file, given, "the loads are given by bus")
            return np.zeros(len(branches.frame), bool)
        for name in (name for name in powers if (loads[name] == "").all()):
            warn(branches.origin.file, f"column {branches.headers[name]!r} is empty, so it is 0")
        loads = loads.assign(bus=branches.frame.to_bus, load=branches.frame.branch)[loaded]
        rows = tuple(branches.origin.rows[at] for at in loads.index)
        table = RawTable(
            loads.reset_index(drop=True), Origin(branches.origin.file, rows), [], frozenset()
        )
        for at in np.flatnonzero(loads.bus.duplicated()):
            table.report(
                at, f"bus {loads.bus.iloc[at]!r} has a load above too; a tie must have none"
            )
        self._read["loads"] = table
        return loaded.to_numpy()

    def _sources(self, buses: RawTable) -> None:
        frame, named, ends = buses.frame, self._given.source_bus, self._read["branches"].frame
        if named is not None:
            if unknown := [bus for bus in named if bus not in set(frame.bus)]:
                raise InputError(f"source_bus: {self._place} has no bus {unknown[0]!r}")
            self._note("the argument source_bus", named)
        elif "is_source" in frame:
            return
        else:
            fed = set(ends.to_bus[: self._read["branches"].first_tie])
            named = [bus for bus in ends.from_bus.unique() if bus and bus not in fed]
            self._note("the source", named, "no branch leads to it")
            if len(named) != 1:
                found = (
                    f"no branch leads to {', '.join(named[:9])}" if named else "every bus is fed"
                )
                cause = f"does not say which bus is_source, and {found}"
                buses.report(None, f"{cause}; give source_bus, or --source on the command line")
                named = named or list(frame.bus[:1])
        frame["is_source"] = frame.bus.isin(named)

    def _states(self, loaded: np.ndarray) -> None:
        branches, named = self._read["branches"], self._given.open_branches
        frame, places = branches.frame, np.arange(len(branches.frame))
        if (starred := frame.branch.str.endswith("*")).any() and "closed" not in frame:
            frame["branch"], frame["closed"] = frame.branch.str.rstrip("* "), ~starred
        if named is not None:
            if unknown := [name for name in named if name not in set(frame.branch)]:
                raise InputError(f"open_branches: {self._place} has no branch {unknown[0]!r}")
            frame["closed"] = ~frame.branch.isin(named)
            self._note("the argument open_branches", named)
        elif branches.first_tie is not None:
            states = np.where(places < branches.first_tie, "1", "0")
            frame["closed"] = (
                frame.closed.where(frame.closed != "", states) if "closed" in frame else states
            )
        elif "closed" not in frame:
            buses = self._read["buses"].frame
            number = {bus: k for k, bus in enumerate(buses.bus)}
            forest = Forest(buses.is_source.isin([True, "1"]).to_numpy())
            pairs = zip(frame.from_bus.map(number.get), frame.to_bus.map(number.get), strict=True)
            closed = np.array(
                [pd.isna(a + b) or forest.join(int(a), int(b)) for a, b in pairs], bool
            )
            frame["closed"], ties = closed, list(frame.branch[~closed])
            self._note("the open branches", ties, "they come last, and each closes a loop")
            if not closed[: closed.sum()].all() or loaded[~closed].any():
                cause = "this branch closes a loop, but the table does not say which are closed"
                branches.report(int(closed.argmin()), f"{cause}; give open_branches, or --open")
            elif ties and not loaded.any():
                warn(branches.origin.file, f"the last rows are taken as open: {', '.join(ties)}")

    def _loads(self, buses: RawTable) -> None:
        frame = buses.frame
        if (table := self._read.get("loads")) is None:
            empty = [name for name in _POWERS if name in frame]
            if len(empty) == 2 and self._typed:  # As at a source.
                idle = (frame[empty] == "").all(axis=1) & frame.is_source.isin([True, "1"])
                frame.loc[idle, empty] = "0"
            return
        report = Report({"loads": table.origin})
        blank = {
            name: table.frame[name].replace("", "0") for name in _POWERS if name in table.frame
        }
        loads = typed_table(table.frame.assign(**blank), LOADS, report)
        table.problems.extend(report.problems)
        for at in np.flatnonzero(~loads.bus.isin([*frame.bus, ""])):
            table.report(at, f"unknown bus {loads.bus.iloc[at]!r}")
        loads = loads.fillna(dict.fromkeys(_POWERS, 0.0))
        profiles = self._read.get("profiles")
        total = summed(loads, set(profiles.frame) if profiles else ()).reindex(frame.bus)
        for name in total:
            own = frame[name] if name in frame else pd.Series("", frame.index)
            given = np.array(list(map(cell_text, total[name])), dtype=object)
            if name in _POWERS:
                old, new = pd.to_numeric(own, errors="coerce").fillna(0), total[name].fillna(0)
                for at in np.flatnonzero((old * new.to_numpy() != 0) & ~np.isclose(old, new)):
                    buses.report(at, f"{name} differs from that in {table.origin.file}; keep one")
                own, given = own.replace("", "0"), np.where(given == "0", "", given)
            frame[name] = np.where(given == "", own, given)
        self._reading.loads = loads
