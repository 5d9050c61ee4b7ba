"""A schedule of so many periods, such as a year's, that they are never all held at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from feederlab.basics.clock import Budget
from feederlab.grid.banks import radial_equivalent
from feederlab.grid.clusters import flow_coordinates
from feederlab.grid.grid import Grid
from feederlab.grid.ranges import within_ratings
from feederlab.powerflow.limits import excess
from feederlab.powerflow.state import solve_state
from feederlab.powerflow.sweep import pack
from feederlab.search.periods import Periods, tabulate
from feederlab.search.plan import Plan
from feederlab.studies.periods.timeline import HorizonPlan, period_figures
from feederlab.studies.schedule.question import Scheduling

T = TypeVar("T")
_BUSES_AT_ONCE = 16_000


@dataclass(frozen=True, eq=False)
class LongPlan(HorizonPlan):
    """`state` is that of the hardest period alone."""

    _: KW_ONLY
    figures: pd.DataFrame = field(compare=False)


class LongScheduling(Scheduling):
    """Generators follow their profiles, and storage is idle."""

    def loaded(self, rows: np.ndarray, grid: Grid | None = None) -> Grid:
        """Copies of the grid side by side, one for each row of curves."""
        grid = self.horizon.grid_for(grid or self.grid, rows)
        return grid.with_output(within_ratings(grid, grid.generators.output))

    @cached_property
    def points(self) -> np.ndarray:
        return flow_coordinates(self.grid, self.horizon)

    def spans(self, closed: np.ndarray | None = None) -> Iterator[slice]:
        """Of a few hundred periods each, within which no switch moves."""
        step = max(1, _BUSES_AT_ONCE // self.grid.n_bus)
        cuts = [*range(0, len(self.hours), step), len(self.hours)]
        cuts = np.union1d(cuts, [] if closed is None else _changes(closed)).astype(int).tolist()
        return map(slice, cuts[:-1], cuts[1:])

    def _by_span(self, work: Callable[[slice, np.ndarray], T], closed: np.ndarray) -> list[T]:
        jobs = [partial(work, span, closed[span.start].copy()) for span in self.spans(closed)]
        return Budget(np.inf).run(jobs)

    def screened(self, closed: np.ndarray) -> np.ndarray:
        """By period, the excess over the limits and the loss: quickly, with each bank as one."""
        grid = radial_equivalent(self.grid)
        packed = pack(grid)

        def work(span: slice, state: np.ndarray) -> np.ndarray:
            each = self.loaded(self.horizon.curves[span], grid)
            buses = np.tile(packed.buses, each.periods)
            buses["power"], buses["current"] = each.load_power - each.generation, each.load_current
            buses["impedance"] = each.load_impedance + each.shunt
            periods = Periods(buses.reshape(each.periods, -1), packed.arcs)
            return tabulate(periods, periods.new_tree(state), state[None])[:, 0]

        return np.hstack(self._by_span(work, closed))

    def checked(self, closed: np.ndarray) -> LongPlan | None:
        """The AC check of every period. None if the voltage collapses in one."""

        def work(span: slice, state: np.ndarray) -> tuple[float, pd.DataFrame] | None:
            grid = self.loaded(self.horizon.curves[span])
            if (solved := solve_state(grid, np.tile(state, grid.periods))) is None:
                return None
            return excess(solved), pd.DataFrame(period_figures(solved))

        if not all(parts := self._by_span(work, closed)):
            return None
        overs, frames = zip(*filter(None, parts), strict=True)
        figures = pd.concat(frames, ignore_index=True)
        hardest = figures.sort_values(["violations", "loss_kw"]).index[-1]
        state = solve_state(self.loaded(self.horizon.curves[[hardest]]), closed[hardest].copy())
        if state is None:
            return None
        idle: dict[str, Any] = {
            "fleet": self.fleet.take([]),
            "injection": np.zeros((0, len(closed))),
        }
        plan = LongPlan(sum(overs), 0.0, state, closed=closed, figures=figures, **idle)
        return self.judged(plan)  # type: ignore[return-value]

    def throughout(self, state: np.ndarray) -> np.ndarray:
        return np.broadcast_to(state, (len(self.hours), len(state)))

    def present(self, below: float, budget: Budget) -> Plan | None:
        """The search has tried it, if it is radial."""
        return None

    def loss_kwh(self, plan: HorizonPlan) -> float:
        assert isinstance(plan, LongPlan)
        return float(self.counted_hours @ plan.figures.loss_kw)

    def _tables(self, plan: HorizonPlan) -> dict[str, pd.DataFrame]:
        """`open_from` has the open branches of each period in which they change."""
        assert isinstance(plan, LongPlan)
        periods, starts = self.horizon.periods, np.append(0, _changes(plan.closed))
        row, branch = np.nonzero(~(plan.closed[starts] | self.grid.chord))
        opened = pd.DataFrame({"branch": self.case.branches.index[branch]}, periods[starts[row]])
        return {"periods": self._periods(dict(plan.figures)), "open_from": opened}


def _changes(closed: np.ndarray) -> np.ndarray:
    return np.flatnonzero((closed[1:] != closed[:-1]).any(axis=1)) + 1
