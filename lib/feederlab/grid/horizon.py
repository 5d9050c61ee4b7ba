"""A case's periods: their lengths, what the profiles make of it, and one grid for them all."""

from __future__ import annotations

import re
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, InputError
from feederlab.grid.freedom import Freedom
from feederlab.grid.grid import Generators, Grid
from feederlab.network.case import Case

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::\d\d)?")


class Horizon:
    """Arrays are by period, and then by element."""

    def __init__(self, case: Case) -> None:
        if case.profiles.index.empty:
            raise InputError(f"{case.name} has no profiles: add profiles.csv, or pass `profiles`")
        self._case, self.periods = case, case.profiles.index
        self.hours = _lengths(case)
        self.load = self.factors(case.buses.profile)
        self.output = self.factors(case.generators.profile)
        buses = case.buses
        priced = buses.price_profile.to_numpy() != ""
        self.price = np.where(priced, self.factors(buses.price_profile), buses.cost_per_mwh)
        self.price *= buses.is_source.to_numpy()
        negative = [
            case.problem("profiles", period, f"{name} multiplies a generator, but is negative")
            for name in sorted({*case.generators.profile, *case.candidates.profile} - {""})
            for period in self.periods[case.profiles[name] < 0]
        ]
        if negative:
            raise CaseError(negative)

    def __len__(self) -> int:
        return len(self.hours)

    def factors(self, names: Any) -> np.ndarray:
        """The values of the named profiles; 1 for an empty name."""
        return self._case.profiles.reindex(columns=list(names), fill_value=1.0).to_numpy(float)

    def grid_at(self, grid: Grid, period: int) -> Grid:
        units, load, share = grid.generators, self.load[period], self.output[period]

        def scaled(limit: np.ndarray) -> np.ndarray:
            """A reactive range stays; a fixed reactive output follows the active one."""
            fixed = units.low.imag == units.high.imag
            return limit.real * share + 1j * limit.imag * np.where(fixed, share, 1)

        low, high = scaled(units.low), scaled(units.high)
        low.real = np.where(
            units.low.real < units.high.real, units.low.real.clip(None, high.real), low.real
        )
        return grid.replace(
            load_power=grid.load_power * load,
            load_current=grid.load_current * load,
            load_impedance=grid.load_impedance * load,
            generators=replace(units, output=scaled(units.output), low=low, high=high),
        )


def side_by_side(grids: list[Grid]) -> Grid:
    """Grids of one size as a single one, so that one model or power flow covers them all."""
    first = grids[0]

    def joined(parts: list[Any], shifted: tuple[str, ...]) -> dict[str, np.ndarray]:
        return {
            field.name: np.concatenate(
                [
                    getattr(part, field.name) + k * first.n_bus
                    if field.name in shifted
                    else getattr(part, field.name)
                    for k, part in enumerate(parts)
                ]
            )
            for field in fields(parts[0])
            if isinstance(getattr(parts[0], field.name), np.ndarray)
        }

    units = Generators(**joined([grid.generators for grid in grids], ("bus",)))
    freedom = Freedom.none(len(grids) * first.n_bus, len(units))
    return first.replace(
        **joined(grids, ("start", "end")), generators=units, freedom=freedom, periods=len(grids)
    )


def _starts(periods: pd.Index) -> tuple[np.ndarray | None, bool]:
    """The periods' names as numbers, if they are, and whether those are known to be hours."""
    clocks = [_CLOCK.fullmatch(name) for name in periods]
    if all(clocks):
        hours = np.array([int(clock[1]) + int(clock[2]) / 60 for clock in clocks if clock])
        return hours + 24 * np.cumsum(np.diff(hours, prepend=0) < -12), True
    numbers = pd.to_numeric(periods.str.replace(",", "."), errors="coerce").to_numpy(float)
    if np.isfinite(numbers).all():
        return numbers, bool((numbers % 1).any())
    for form in ("ISO8601", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        stamps = pd.to_datetime(periods, errors="coerce", format=form, utc=True)
        if stamps.notna().all():
            return ((stamps - stamps[0]) / pd.Timedelta(hours=1)).to_numpy(), True
    counted = periods.str.extract(r"^\D+(\d+)$")[0]
    return (counted.to_numpy(float), False) if counted.notna().all() else (None, False)


def _lengths(case: Case) -> np.ndarray:
    """Times give the length of a period unless `hours` does. A skipped period is refused."""
    periods, hours = case.profiles.index, case.profiles.hours.to_numpy()
    starts, timed = _starts(periods)
    if starts is None or len(starts) < 2:
        return hours
    steps = np.diff(starts)
    usual = float(np.quantile(steps, 0.5, method="lower"))
    if (hours == 1).all() and usual > 0 and not np.isclose(usual, 1):
        if not timed:
            cause = f"period advances by {usual:g}; give each period's length in a column hours"
            raise CaseError([case.problem("profiles", periods[1], cause)])
        hours = np.full(len(hours), usual)
    expected = [hours[:-1], hours[1:], *([] if timed or usual <= 0 else [usual])]
    wrong = min((~np.isclose(steps, each, rtol=0.02) for each in expected), key=np.sum)
    if wrong.any():
        cause = "period {!r} does not follow {!r}: a period is missing, or out of order"
        raise CaseError(
            case.problem("profiles", periods[k + 1], cause.format(periods[k + 1], periods[k]))
            for k in np.flatnonzero(wrong)
        )
    return hours
