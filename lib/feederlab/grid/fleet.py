"""The devices that tie periods together or have yet to be sited, in per unit."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from feederlab.basics.errors import InputError
from feederlab.grid.grid import Grid
from feederlab.grid.horizon import Horizon, by_parts
from feederlab.grid.ranges import Range
from feederlab.network.case import Case

KINDS = ("generator", "storage", "demand_response")
_PER_UNIT = ("charge_kw", "discharge_kw", "energy_kwh", "energy_min_kwh", "energy_start_kwh")
_OTHERS = ("charge_efficiency", "discharge_efficiency", "q_per_p", "flexibility")
_COSTS = ("cost_per_mwh", "annual_cost")


@dataclass(frozen=True)
class Fleet:
    """A row for each storage unit, and for each bus at which a candidate may be, in `KINDS`' order.

    `candidate` is empty for what exists. Powers and energies drop their unit from their names.
    """

    table: pd.DataFrame
    size: np.ndarray
    """By row and period: the most that a generator gives, or the load that may respond."""

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.table[column].to_numpy()

    def take(self, rows: Iterable[int] | np.ndarray) -> Fleet:
        rows = np.asarray(rows) if len(rows := list(rows)) else np.zeros(0, int)
        return Fleet(self.table.iloc[rows], self.size[rows])

    def of_kind(self, kind: str) -> Fleet:
        return self.take(self["kind"] == kind)

    def injection_range(self) -> Range:
        """By row and period."""
        kind, size = self["kind"][:, None], self.size
        reach = 1j * self["q_per_p"][:, None] * size.real
        shift = self["flexibility"][:, None] * (np.abs(size.real) + 1j * np.abs(size.imag))
        which = [kind == name for name in KINDS]
        low = np.select(which, [-reach, -self["charge"][:, None] + 0 * size, -shift])
        return low, np.select(which, [size + reach, self["discharge"][:, None] + 0 * size, shift])

    def energy(self, injection: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """What is stored after each period, never charging and discharging at once."""
        p = injection.real
        rate = np.where(
            p < 0, self["charge_efficiency"][:, None], 1 / self["discharge_efficiency"][:, None]
        )
        stored = self["energy_start"][:, None] - np.cumsum(p * rate * hours, axis=1)
        return np.where(self["kind"][:, None] == "storage", stored, np.nan)


def fleet_of(
    case: Case,
    grid: Grid,
    horizon: Horizon,
    sites: Mapping[str, Iterable[object]] | None = None,
    cyclic: bool = False,
) -> Fleet:
    """The case's storage and, unless `sites` is None, its candidates.

    A candidate that `sites` names is built at just those buses. `cyclic` storage must end
    with the energy that it began with.
    """
    wanted = case.candidates[case.candidates.kind.isin(KINDS) & (sites is not None)]
    if unknown := [name for name in sites or {} if name not in wanted.index]:
        raise InputError(f"{case.name} has no candidate device {unknown[0]!r}")
    buses, storage = case.buses.index, case.storage
    fed = grid.energised(grid.usable) & ~grid.is_source
    parts = [storage.assign(device=storage.index, kind="storage", candidate="", optional=False)]
    for name, row in wanted.iterrows():
        if pinned := name in (sites or {}):
            named = (sites or {})[name]
            at = case.mask("buses", named if isinstance(named, Iterable) else [named])
        else:
            at = buses == row.bus if row.bus else fed
        at = at & ((grid.load.real > 0) | (row.kind != "demand_response"))
        slots = pd.DataFrame(dict(row) | {"bus": buses[at], "candidate": name})
        parts.append(
            slots.assign(
                device=name + "@" + slots.bus,
                optional=not pinned,
                charge_kw=row.p_kw,
                discharge_kw=row.p_kw,
                charge_efficiency=row.efficiency,
                discharge_efficiency=row.efficiency,
            )
        )
    rows = pd.concat([part.astype(object) for part in parts], ignore_index=True)
    rows = rows.iloc[np.argsort(rows.kind.map(KINDS.index).to_numpy(int), kind="stable")]
    numbers = rows.reindex(columns=[*_PER_UNIT, *_OTHERS, *_COSTS, "p_kw", "count"]).astype(float)
    numbers[[*_PER_UNIT, "p_kw"]] /= grid.base_kva
    table = numbers.fillna(0).rename(columns={name: name.rpartition("_")[0] for name in _PER_UNIT})
    bus = buses.get_indexer(rows.bus)
    table = table.assign(
        bus=bus,
        cyclic=cyclic,
        optional=rows.optional.astype(bool),
        **rows[["device", "kind", "candidate"]],
    )
    profiles = rows.candidate.map(wanted.profile).fillna("")
    size = np.where(
        (table.kind == "demand_response").to_numpy(),
        by_parts(grid.load[bus], horizon.load_shares(horizon.curves, bus)),
        horizon.factors(profiles).clip(0) * table.pop("p_kw").to_numpy(),
    )
    return Fleet(table.reset_index(drop=True), size.T)
