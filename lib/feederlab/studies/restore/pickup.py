"""The moment at which supply returns: cold load, and no help from generation that has tripped."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_flag, checked_number
from feederlab.grid.grid import Grid
from feederlab.network.case import Case
from feederlab.powerflow.state import State


@dataclass(frozen=True)
class Assumptions:
    """As the arguments of `restore`."""

    generation_trips: bool = True
    curtail: bool = True
    cold_load: float = 1.0
    backfeed: bool = False

    def __post_init__(self) -> None:
        for name in ("generation_trips", "curtail", "backfeed"):
            checked_flag(name, getattr(self, name))
        checked_number("cold_load", self.cold_load, 1, 20)


class PickUp:
    """`dark` are the buses that are without supply once the faults are isolated."""

    def __init__(self, case: Case, grid: Grid, dark: np.ndarray, assumed: Assumptions) -> None:
        units, self._case = grid.generators, case
        following = dark[units.bus] & ~case.generators.grid_forming.to_numpy()
        priced = case.generators.curtail_cost_per_mwh.notna().to_numpy()
        self.curtailable = following & priced & bool(assumed.curtail)
        """The generators that may be left off for good."""
        self._tripped = tripped = following & bool(assumed.generation_trips)
        factor = np.where(grid.load.real < 0, not assumed.generation_trips, assumed.cold_load)
        self._factor = np.where(dark & (grid.load != 0), factor, 1.0)
        giving = (units.low != 0) | (units.high != 0) | units.regulating
        self.matters = bool((tripped & giving).any() or (self._factor != 1).any())

    def grid(self, grid: Grid) -> Grid:
        units, on = grid.generators, ~self._tripped
        units = replace(
            units,
            **{name: getattr(units, name) * on for name in ("output", "low", "high")},
            v_set=np.where(on, units.v_set, np.nan),
        )
        return grid.replace(
            load_power=grid.load_power * self._factor,
            load_current=grid.load_current * self._factor,
            load_impedance=grid.load_impedance * self._factor,
            generators=units,
        )

    def tables(self, state: State) -> dict[str, pd.DataFrame]:
        """What differs from the answer in this state at pick-up."""
        loads = self._case.buses[["p_kw", "q_kvar"]].mul(self._factor, axis=0)
        units = state.grid.generators
        output = units.output * state.grid.base_kva
        columns = {"p_kw": output.real, "q_kvar": output.imag, "v_set_pu": units.v_set}
        tables = {
            "pickup_buses": loads[self._factor != 1],
            "pickup_generators": pd.DataFrame(columns, self._case.generators.index)[
                ~units.reference
            ],
        }
        return {name: table for name, table in tables.items() if len(table)}
