"""The lengths and weights of a case's periods, and the profiles that it uses."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from copy import copy

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, InputError
from feederlab.network.blends import terms
from feederlab.network.case import Case
from feederlab.network.schema import TABLES
from feederlab.network.tables import cell_name
from feederlab.network.times import Times, UnreadTime, read_times

_MEND = "write times as 2026-01-31 00:15, or number the periods and give their hours"


def used_profiles(case: Case | Mapping[str, pd.DataFrame], known: Collection[str] = ()) -> set[str]:
    """Of a case, or of its tables with these profiles. A name that is not known counts too."""
    tables = case.tables if isinstance(case, Case) else case
    known = {*known, *map(str, tables["profiles"].columns)}
    blends = {
        cell_name(blend)
        for table in TABLES.values()
        for column in table.columns
        if column.refers_to == "profiles"
        for blend in tables[table.name][column.name].unique()
    }
    return {name for blend in blends for name in terms(blend, known) or [blend]} - {""}


def unused_profiles(case: Case) -> list[str]:
    used = {*used_profiles(case), "hours", "weight"}
    return [name for name in case.profiles.columns if name not in used]


def is_weighted(case: Case) -> bool:
    return "weight" in case.profiles and "weight" not in used_profiles(case)


def period_weights(case: Case) -> np.ndarray:
    if not is_weighted(case):
        return np.ones(len(case.profiles))
    weights = case.profiles.weight
    if (weights < 0).any() or not weights.any():
        cause = "weights must not be negative, and not all be 0"
        raise CaseError([case.problem("profiles", weights.idxmin(), cause)])
    return weights.to_numpy()


def period_hours(case: Case, profiles: pd.DataFrame | None = None) -> np.ndarray:
    """Times give the length of a period unless `hours` does. A skipped period is refused, unless
    the periods have weights and so are samples. `profiles` stand in for the case's own."""
    if profiles is not None:
        case = copy(case)
        case.profiles = profiles
    periods, hours = case.profiles.index, case.profiles.hours.to_numpy()
    stated, times = (hours != 1).any(), _times(case, strict=(hours == 1).all())
    if times is not None and times.lengths is not None and not stated:
        hours, stated = times.lengths, True
    if (
        times is None
        or len(periods) < 2
        or (is_weighted(case) and (times.uneven or not times.timed))
    ):
        return hours
    usual, steps = times.usual, np.diff(times.starts)
    if not stated and usual > 0 and not np.isclose(usual, 1):
        if not times.timed:
            cause = f"period advances by {usual:g}; give each period's length in a column hours"
            raise CaseError([case.problem("profiles", periods[1], cause)])
        hours = np.full(len(hours), round(usual * 3600) / 3600)
    expected = [hours[:-1], hours[1:], *([] if times.timed or usual <= 0 else [usual])]
    wrong = min((~np.isclose(steps, each, rtol=0.02) for each in expected), key=np.sum)
    if wrong.any():
        cause = "period {!r} does not follow {!r}: a period is missing, or out of order"
        raise CaseError(
            case.problem("profiles", periods[k + 1], cause.format(periods[k + 1], periods[k]))
            for k in np.flatnonzero(wrong)[:200]
        )
    return hours


def _times(case: Case, strict: bool) -> Times | None:
    try:
        return read_times(case.profiles.index)
    except UnreadTime as error:
        name = case.profiles.index[error.position]
        if not strict:
            return None
        problem = case.problem("profiles", name, f"period {name!r} {error}; {_MEND}")
        raise CaseError([problem]) from None


def between(case: Case, start: object, end: object) -> Case:
    """With the periods from `start` to `end`, both included. A date stands for its whole day."""
    if start is None and end is None:
        return case
    first, last = _place(case, "start", start), _place(case, "end", end)
    if first > last:
        periods = case.profiles.index
        raise InputError(
            f"no period lies from {start or 'the first'} to {end or 'the last'}; "
            f"the profiles run from {periods[0]} to {periods[-1]}"
        )
    return case.replace(
        profiles=case.profiles.assign(hours=period_hours(case)).iloc[first : last + 1]
    )


def _place(case: Case, side: str, value: object) -> int:
    periods = case.profiles.index
    if value is None:
        return 0 if side == "start" else len(periods) - 1
    if str(value) in periods:
        return int(periods.get_loc(str(value)))
    times = _times(case, strict=True)
    try:
        named = read_times([str(value)])
    except UnreadTime:
        named = None
    if times is None or times.stamps is None or named is None or named.stamps is None:
        raise InputError(
            f"{side} must name a period, such as {periods[0]!r}, not {value!r}. A date or time "
            "such as '2026-01-31' will do where the periods have dates that read only one way"
        )
    limit = named.stamps[0]
    if side == "start":
        return int(np.append(np.flatnonzero(times.stamps >= limit), len(periods))[0])
    limit += pd.Timedelta(seconds=0 if ":" in str(value) else 86399)
    return int(np.append(-1, np.flatnonzero(times.stamps <= limit))[-1])
