"""Read the names of periods as times, and find how long each period is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

REPEATED = " (2)"
"""Ends the name of a time that comes a second time, when the clocks go back."""

_CLOCK = r"\d{1,2}(?:[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?| ?[ap]\.?m\.?)"
_STAMP = re.compile(
    rf"(?P<day>.*?)(?:^|[ ,t_]+|(?<=\d{{4}}):)(?P<clock>{_CLOCK})(?: ?(?:h|uhr))?"
    rf"(?P<zone> ?(?:z|utc|gmt|ces?t|mes?z)|(?<=[:.]\d\d)[+-](?:0\d|1[0-4]):?[034][05]|)"
    rf"(?:(?<!^) ?(?:-|–|to) ?(?:\S*\d[./-]\S* )?(?P<until>{_CLOCK}))?"
)
_LIKE_TIME = re.compile(r"\d:\d\d|\d+[./-]\w+[./-]\d+|\d ?[ap]m\b")
_ZONE_HOURS = {"cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_MONTHS = (
    "jan ene,feb fev fév,mar mär mrz,apr abr avr,may mai,jun,jul,aug ago aoû,sep set,oct okt out,"
    "nov,dec dez dic déc"
)
_MONTH = {name: k for k, names in enumerate(_MONTHS.split(","), 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Santiago"),
    *("America/Sao_Paulo", "America/Mexico_City", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Tehran", "Asia/Jerusalem", "Africa/Cairo"),
)
"""One for each rule on when the clocks change."""


@dataclass(frozen=True)
class Times:
    starts: np.ndarray
    """In hours that have really passed, or as counted if not `timed`."""
    timed: bool
    lengths: np.ndarray | None = None
    """Where the names are ranges."""
    stamps: pd.DatetimeIndex | None = None
    """As written, where the names have dates that can be read in only one way."""

    @property
    def usual(self) -> float:
        steps = np.diff(self.starts)
        return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0

    @property
    def uneven(self) -> int:
        steps = np.diff(self.starts)
        wanted = self.usual if self.lengths is None else self.lengths[:-1]
        return int((~np.isclose(steps, wanted, rtol=0.02) | (steps <= 0)).sum())


class UnreadTime(ValueError):
    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


def read_times(periods: Sequence[str] | np.ndarray) -> Times | None:
    """None for names that neither count nor tell the time."""
    names = pd.Index(periods, dtype=object)
    if not len(names):
        return None
    numbers = pd.to_numeric(names.str.replace(",", "."), errors="coerce").to_numpy(float)
    if np.isfinite(numbers).all() and not names.str.fullmatch(r"(19|20)\d{10}").all():
        return Times(numbers, bool((numbers % 1).any()))
    texts = [" ".join(name.removesuffix(REPEATED).lower().split()) for name in names]
    texts = [
        re.sub(r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d):?(\d\d)$", r"\1-\2-\3 \4:\5", t) for t in texts
    ]
    if any(map(_LIKE_TIME.search, texts)) or _day_numbers(texts[0]):
        return _stamped(texts)
    counted = names.str.extract(r"^\D+(\d+)$")[0]
    return Times(counted.to_numpy(float), False) if counted.notna().all() else None


def distinct_times(periods: np.ndarray) -> np.ndarray:
    """The names, with the hour marked that comes twice when the clocks go back."""
    marked = np.where(pd.Index(periods).duplicated(), periods + REPEATED, periods)
    with suppress(UnreadTime):
        if (times := read_times(marked)) and times.timed and (np.diff(times.starts) > 0).all():
            return marked
    return periods


def _stamped(texts: list[str]) -> Times:
    parts = [_parts(text) for text in texts]
    days, clocks, zones, ends = (
        np.array(column, dtype=object) for column in zip(*parts, strict=True)
    )
    clock, until = _hours(clocks), _hours(ends)
    if len(bad := np.flatnonzero(np.isnan(clock) & (clocks != ""))):
        raise UnreadTime(bad[0], "has no such time of day")
    clock = np.nan_to_num(clock)
    lengths = None if np.isnan(until).any() else 24 - (clock - until) % 24
    if (days == "").mean() >= 0.5:
        if len(bad := np.flatnonzero((clocks == "") | (days != ""))):
            raise UnreadTime(bad[0], "cannot be read as a time")
        return Times(clock + 24 * np.cumsum(np.diff(clock, prepend=0) <= -12), True, lengths)
    offset = pd.Series(zones).map({zone: _offset(zone) for zone in set(zones)}).to_numpy()
    readings = []
    for numbers in _days(days):
        written = pd.to_datetime(np.round(3600 * (24 * numbers + clock)), unit="s")
        plain = Times(24 * numbers + clock - offset, True, lengths, written)
        readings.append(plain if offset.any() else _with_clock_changes(plain))
    fewest = min(each.uneven for each in readings)
    first, *others = [each for each in readings if each.uneven == fewest]
    others = [each for each in others if (each.starts != first.starts).any()]
    if not fewest and any(not np.isclose(each.usual, first.usual) for each in others):
        raise UnreadTime(0, "may have the day or the month first")
    return Times(first.starts, True, lengths) if others else first


def _parts(text: str) -> tuple[str, str, str, str]:
    """The day, the time of day, the zone, and the end of a range."""
    if not (found := _STAMP.fullmatch(text)):
        return text, "", "", ""
    day, clock, zone, until = found.groups("")
    if zone.startswith("-") and (not day or clock.count(":") == 1):  # As in 00:00-00:30.
        return day, clock, "", zone[1:]
    return day, clock, zone.strip(), until


def _hours(clocks: np.ndarray) -> np.ndarray:
    def hours(clock: str) -> float:
        hour, minute, second, *_ = (*map(int, re.findall(r"\d+", clock)), 0, 0, 0)
        if not clock or minute > 59 or second > 59 or hour > (12 if "m" in clock else 24):
            return np.nan
        hour = hour % 12 + 12 * ("p" in clock) if "m" in clock else hour
        return hour + minute / 60 + second / 3600

    return pd.Series(clocks).map({clock: hours(clock) for clock in set(clocks)}).to_numpy(float)


def _offset(zone: str) -> float:
    if zone[:1] not in ("+", "-"):
        return _ZONE_HOURS.get(zone, 0)
    return int(zone[0] + "1") * (int(zone[1:3]) + int(zone[-2:]) / 60)


def _day_numbers(text: str) -> dict[str, int]:
    """Days since 1970, for each order of day, month and year in which the text is a date."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bde\b", "", _WEEKDAY.sub("", text))
    fields = re.findall(r"\d+|[^\W\d]+", text)
    if len(fields) != 3 or len(text) > 40:
        return {}
    found = {}
    for order in ("dmy",) if "." in text and fields[0].isdigit() else ("dmy", "mdy"):
        found[order] = dict(zip(order, fields, strict=True))
    if len(fields[0]) == 4 or ("-" in text and fields[1].isdigit()):
        found["ymd"] = dict(zip("ymd", fields, strict=True))
    numbers = {}
    for order, part in found.items():
        with suppress(ValueError, OverflowError):
            year, month = int(part["y"]), _MONTH.get(part["m"][:3]) or int(part["m"])
            year += 2000 - 100 * (year > 68) if len(part["y"]) == 2 else 0
            if 1900 <= year <= 2200:
                numbers[order] = (date(year, month, int(part["d"])) - date(1970, 1, 1)).days
    return numbers


def _days(days: np.ndarray) -> Iterator[np.ndarray]:
    """For each order that suits them all."""
    codes, distinct = pd.factorize(days)
    readings, orders = [_day_numbers(text) for text in distinct], ["ymd", "dmy", "mdy"]
    for code, reading in enumerate(readings):
        if not (orders := [order for order in orders if order in reading]):
            cause = (
                "is not written as the dates above it" if reading else "cannot be read as a time"
            )
            raise UnreadTime(int(np.argmax(codes == code)), cause)
    for order in orders:
        yield np.array([reading[order] for reading in readings])[codes]


def _with_clock_changes(times: Times) -> Times:
    """A stamp may mark the start of its period, or its end."""
    assert times.stamps is not None
    best = times
    for zone in _ZONES if 0 < times.uneven < 50 else ():
        for back in (0, times.usual):
            local = times.stamps - pd.Timedelta(hours=back)
            zoned = local.tz_localize(zone, ambiguous=~local.duplicated(), nonexistent="NaT")
            if not zoned.hasnans:
                hours = ((zoned - zoned[0]) / pd.Timedelta(hours=1)).to_numpy()
                tried = Times(hours, True, times.lengths, times.stamps)
                best = tried if tried.uneven < best.uneven else best
        if not best.uneven:
            break
    return best
