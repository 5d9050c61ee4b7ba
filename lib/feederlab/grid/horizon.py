"""A case's periods: their lengths, what the profiles make of it, and one grid for them all."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from feederlab.basics.errors import CaseError
from feederlab.grid.freedom import Freedom
from feederlab.grid.grid import Generators, Grid
from feederlab.network.blends import terms
from feederlab.network.case import Case
from feederlab.network.periods import period_hours, period_weights, used_profiles

_NOISE = 0.01
"""The share of its peak by which a generator's profile may be negative, as meters give it."""


class Horizon:
    """Arrays are by period, and then by element.

    `curves` has a column for each profile in use, and one of ones. Any rows of such values, such as
    means of several periods, can be made into grids.
    """

    def __init__(self, case: Case) -> None:
        self._case, self.periods = case, case.profiles.index
        names = sorted(used_profiles(case))
        self._columns = {name: k for k, name in enumerate([*names, ""])}
        self.curves = np.column_stack([case.profiles[names].to_numpy(float), np.ones(len(self))])
        self._load, self._output = (
            (
                self._blends(each.profile),
                self._blends(each.q_profile.where(each.q_profile != "", each.profile)),
            )
            for each in (case.buses, case.generators)
        )

    def __len__(self) -> int:
        return len(self.periods)

    @cached_property
    def hours(self) -> np.ndarray:
        return period_hours(self._case)

    @cached_property
    def counted_hours(self) -> np.ndarray:
        """Times the periods' weights."""
        return self.hours * period_weights(self._case)

    @cached_property
    def price(self) -> np.ndarray:
        buses = self._case.buses
        priced = buses.price_profile.to_numpy() != ""
        price = np.where(priced, self.factors(buses.price_profile), buses.cost_per_mwh)
        return price * buses.is_source.to_numpy()

    def check_outputs(self) -> None:
        case, units = self._case, self._case.generators
        names = sorted({*units.profile[~units.bidirectional], *case.candidates.profile} - {""})
        values = self.factors(names)
        periods, columns = np.nonzero(values < -_NOISE * np.abs(values).max(axis=0, initial=1))
        cause = (
            "multiplies a generator, but is negative; if it does draw power, mark it bidirectional"
        )
        if len(periods):
            raise CaseError(
                case.problem("profiles", self.periods[period], f"{names[column]} {cause}")
                for period, column in zip(periods[:200], columns, strict=False)
            )

    def _blends(self, names: Iterable[str]) -> sp.csc_array:
        """By curve and element."""
        names = list(names)
        known = {name: terms(name, self._columns) or {} for name in set(names)}
        entries = [
            (share, self._columns[curve], k)
            for k, name in enumerate(names)
            for curve, share in known[name].items()
        ]
        shares, rows, columns = np.reshape(entries, (-1, 3)).T
        places = rows.astype(int), columns.astype(int)
        return sp.csc_array((shares, places), shape=(len(self._columns), len(names)))

    def factors(self, names: Iterable[str]) -> np.ndarray:
        """The values of the named profiles; 1 for an empty name."""
        return self.curves @ self._blends(names)

    def load_shares(self, rows: np.ndarray, buses: Any = slice(None)) -> np.ndarray:
        """Those of the active loads are the real parts, and those of the reactive the imaginary."""
        return rows @ self._load[0][:, buses] + 1j * (rows @ self._load[1][:, buses])

    def output_shares(self, rows: np.ndarray) -> np.ndarray:
        return rows @ self._output[0] + 1j * (rows @ self._output[1])

    def grid_at(self, grid: Grid, period: int) -> Grid:
        return self.grid_for(grid, self.curves[period : period + 1])

    def grid_for(self, grid: Grid, rows: np.ndarray) -> Grid:
        """With a copy of the network for each of these rows of curves, side by side."""
        grid = grid if len(rows) == 1 else repeated(grid, len(rows))
        units, load, share = (
            grid.generators,
            self.load_shares(rows).ravel(),
            self.output_shares(rows).ravel(),
        )
        # A reactive range stays, and a range of active power cannot turn over.
        ranged = units.low.real < units.high.real
        share.real = np.where(ranged, share.real.clip(0), share.real)
        share.imag = np.where(units.low.imag == units.high.imag, share.imag, 1)
        low, high = by_parts(units.low, share), by_parts(units.high, share)
        low.real = np.where(ranged, units.low.real.clip(None, high.real), low.real)
        return grid.replace(
            load_power=by_parts(grid.load_power, load),
            load_current=by_parts(grid.load_current, load),
            load_impedance=by_parts(grid.load_impedance, load),
            generators=replace(units, output=by_parts(units.output, share), low=low, high=high),
        )


def by_parts(power: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return power.real * shares.real + 1j * (power.imag * shares.imag)


def side_by_side(grids: list[Grid]) -> Grid:
    """Grids of one size as a single one, so that one model or power flow covers them all."""
    first = grids[0]

    def joined(parts: list[Any]) -> dict[str, np.ndarray]:
        return {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in _arrays(parts[0])
        }

    return _as_one(first, len(grids), joined(grids), joined([grid.generators for grid in grids]))


def repeated(grid: Grid, count: int) -> Grid:
    own, units = (
        {name: np.tile(getattr(each, name), count) for name in _arrays(each)}
        for each in (grid, grid.generators)
    )
    return _as_one(grid, count, own, units)


def _arrays(owner: Any) -> list[str]:
    return [
        each.name for each in fields(owner) if isinstance(getattr(owner, each.name), np.ndarray)
    ]


def _as_one(first: Grid, count: int, own: dict[str, Any], units: dict[str, Any]) -> Grid:
    for arrays, name in ((own, "start"), (own, "end"), (units, "bus")):
        arrays[name] = (
            arrays[name] + np.repeat(np.arange(count), len(arrays[name]) // count) * first.n_bus
        )
    freedom = Freedom.none(count * first.n_bus, len(units["bus"]))
    return first.replace(**own, generators=Generators(**units), freedom=freedom, periods=count)
