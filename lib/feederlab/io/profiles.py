"""Give a case the user's own profiles, and choose a span of its periods."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.cells import header_text
from feederlab.io.conversion import name_periods
from feederlab.io.delimited import read_sheet
from feederlab.io.headers import match
from feederlab.io.metered import metered, meters
from feederlab.io.pandapower.curves import joined_profiles
from feederlab.io.sheet import RawTable, tidy
from feederlab.io.text import refusal, warn
from feederlab.io.vocabulary import TYPED
from feederlab.network.case import Case, reading_of, rebuilt
from feederlab.network.periods import between, period_hours, unused_profiles, used_profiles
from feederlab.network.reading import Reading
from feederlab.network.schema import PROFILES
from feederlab.network.tables import Origin, Report, typed_table

_UNITS = {"p_mw": "MW", "q_mvar": "Mvar", "p_kw": "kW", "q_kvar": "kvar"}


def with_profiles(case: Case, profiles: Any, start: object = None, end: object = None) -> Case:
    """The case for a study over time. None keeps its own profiles, or gives it a single hour."""
    if profiles is None and case.profiles.index.empty:
        profiles = reading_of(case).series or None
    if profiles is not None:
        case = _with_table(case, profiles)
    elif case.profiles.index.empty:
        if used := used_profiles(case):
            raise InputError(f"{case.name} names the profile {min(used)!r}, but has no periods")
        case = case.replace(profiles=pd.DataFrame({"period": ["1"]}))
    if (unused := unused_profiles(case)) and not used_profiles(case):
        raise InputError(_unused(case, unused))
    return between(case, start, end)


def _unused(case: Case, names: list[str]) -> str:
    return (
        f"nothing in {case.name} uses the profile {', '.join(map(repr, names[:10]))}. Name a "
        f'profile at each load or generator, as with case.buses["profile"] = {names[0]!r} on the '
        "case from load_case, or name the columns after the buses whose kW they hold"
    )


def _with_table(case: Case, profiles: Any) -> Case:
    """What the table does not replace stays, if the periods are the same or among the case's."""
    used = used_profiles(case)
    raw, origin, by_element = _table(profiles, used)
    raw = _curves(raw, used, origin)
    named, report = "period" in raw, Report({"profiles": origin})
    frame = typed_table(
        raw if named else raw.assign(period=np.arange(1, len(raw) + 1)), PROFILES, report
    )
    if report.problems or frame.index.empty:
        raise CaseError(report.problems or [Problem(origin.file, None, "has no periods")])
    others = [name for name in frame if name not in (*used, "hours", "weight")]
    tables = case.tables
    if found := meters(case, others):
        energies = any(each.unit == "kwh" for each in found)
        hours = period_hours(case, frame) if energies else np.ones(len(frame))
        tables |= metered(case, frame, found, hours, by_element)
        frame = tables["profiles"]
    if left := sorted(used_profiles(tables, {*frame.columns, *case.profiles.columns}) - {*frame}):
        frame = _joined(frame, raw, case.profiles, left, origin)
    parts = tables | {"profiles": frame, "name": case.name, "description": case.description}
    case = rebuilt(case, parts, {"profiles": origin})
    if unused := [name for name in unused_profiles(case) if name in others]:
        if used_profiles(case).isdisjoint(raw.columns):
            raise InputError(f"{origin.file}: {_unused(case, unused)}")
        warn(
            origin.file,
            f"nothing names {', '.join(map(repr, unused[:20]))} as its profile, so it is not used",
        )
    return case


def _curves(raw: pd.DataFrame, used: set[str], origin: Origin) -> pd.DataFrame:
    """Headers take the letter case that the case has for them, and columns of remarks go."""
    own = {column.name for column in PROFILES.columns}
    for name in used - {*raw}:
        alike = [given for given in raw if given.casefold() == name.casefold()]
        if len(alike) == 1 and alike[0] not in used | own:
            raw = raw.rename(columns={alike[0]: name})
    others = raw.loc[:, ~raw.columns.isin(used | own)]
    remarks = {}
    for name, cells in others.select_dtypes(exclude="number").items():
        words = [cell for cell in cells.unique() if isinstance(cell, str) and cell]
        if words and pd.to_numeric(cells, errors="coerce").isna().all():
            remarks[name] = f"it holds text, such as {words[0]!r}"
    for name, cause in remarks.items():
        if {*raw} <= {"period", *remarks}:
            raise refusal(origin.file, f"has no curve. Column {name!r} is none; {cause}")
        warn(origin.file, f"column {name!r} is not used; {cause}")
    return raw.drop(columns=list(remarks))


def _joined(
    frame: pd.DataFrame, raw: pd.DataFrame, own: pd.DataFrame, left: list[str], origin: Origin
) -> pd.DataFrame:
    if missing := [name for name in left if name not in own]:
        raise refusal(origin.file, f"has no column {missing[0]!r}, which the case names")
    if "period" in raw and frame.index.isin(own.index).all():
        own = own.loc[frame.index]
    elif len(frame) != len(own):
        given = next((name for name in frame if name != "hours"), "period")
        cause = f"{given} has {len(frame)} periods, but the case's {left[0]} has {len(own)}"
        raise refusal(origin.file, cause, min(len(frame), len(own)) + 1)
    frame = frame if "period" in raw else frame.set_axis(own.index)
    frame = frame if "hours" in raw else frame.drop(columns="hours")
    rest = own.drop(columns=frame.columns, errors="ignore").set_axis(frame.index)
    return pd.concat([frame, rest], axis=1)


def _table(profiles: Any, used: set[str]) -> tuple[pd.DataFrame, Origin, bool]:
    """With `period` as a column if there is one; and whether it is by pandapower's variables."""
    if isinstance(profiles, str | os.PathLike):
        read = _from_file(Path(profiles), used)
        return read.frame, read.origin, False
    if isinstance(getattr(profiles, "df", None), pd.DataFrame):  # pandapower's DFData.
        profiles = {("load", "p_mw"): profiles.df}
    if isinstance(profiles, pd.Series):
        profiles = profiles.to_frame("profile" if profiles.name is None else profiles.name)
    by_element = isinstance(profiles, Mapping) and {type(key) for key in profiles} == {tuple}
    if by_element:
        profiles = _from_variables(profiles)
    elif isinstance(profiles, Mapping):
        framed = any(isinstance(each, pd.DataFrame) for each in profiles.values())
        profiles = joined_profiles(profiles) if framed else _from_lists(profiles)
    if not isinstance(profiles, pd.DataFrame):
        raise InputError("profiles must be a file, a DataFrame, or lists of numbers by name")
    return _from_frame(profiles, used), Origin("profiles"), by_element


def _from_file(path: Path, used: set[str]) -> RawTable:
    reading = Reading()
    if path.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        from feederlab.io.workbook import read_sheets

        sheets = [sheet for sheet in read_sheets(path) if any(map(any, sheet.cells))]
        if not sheets:
            raise refusal(path, "is empty")
        sheet, *others = sorted(sheets, key=lambda sheet: "profile" not in sheet.title.lower())
        for other in others:
            reading.leave_out(
                str(path), repr(other.title), f"the profiles are read from {sheet.title!r}"
            )
    else:
        sheet = read_sheet(path)
    read = tidy(sheet, TYPED["profiles"], reading, own=used)
    if read.problems:
        raise CaseError(read.problems)
    name_periods(read)
    return read


def _from_frame(frame: pd.DataFrame, used: set[str]) -> pd.DataFrame:
    names, headers = list(map(header_text, frame.columns)), {}
    for place, name in enumerate(names):
        hit = None if name in used else match(name, TYPED["profiles"])
        if hit and (name == hit.column.name or hit.column.name not in names):
            names[place], headers[hit.column.name] = hit.column.name, name
    index, frame = frame.index, frame.set_axis(names, axis=1).reset_index(drop=True)
    if "date" in headers and frame.columns.is_unique:
        texts = frame.astype(dict.fromkeys({"date", "period"} & {*names}, str))
        name_periods(RawTable(frame := texts, Origin("profiles"), [], frozenset(), headers))
    elif "period" not in names and not isinstance(index, pd.RangeIndex):
        frame = frame.assign(period=index.to_numpy(object))
    return frame


def _from_variables(tables: Mapping[Any, Any]) -> pd.DataFrame:
    parts = []
    for key, table in tables.items():
        table = getattr(table, "df", table)
        if len(key) != 2 or key[1] not in _UNITS or not isinstance(table, pd.DataFrame):
            raise InputError(f"profiles: {key!r} must be like ('load', 'p_mw'), with a DataFrame")
        names = [f"{key[0]} {header_text(name)} ({_UNITS[key[1]]})" for name in table.columns]
        parts += [(-table if key[0] == "storage" else table).set_axis(names, axis=1)] * bool(names)
    if not parts or any(not part.index.equals(parts[0].index) for part in parts):
        raise InputError("profiles: the tables must have the same rows, and some columns")
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1).set_axis(
        parts[0].index
    )


def _from_lists(lists: Mapping[str, Any]) -> pd.DataFrame:
    """A single number holds in every period."""
    lengths = {name: len(values) for name, values in lists.items() if np.ndim(values)}
    longest = max(lengths.values(), default=1)
    short = [
        Problem("profiles", length + 1, f"{name} has {length} periods, but others have {longest}")
        for name, length in lengths.items()
        if length < longest
    ]
    if short:
        raise CaseError(short)
    return pd.DataFrame({k: list(v) if k in lengths else [v] * longest for k, v in lists.items()})
