"""The load pick-up MILP of Yun et al.: DistFlow with secants, whose ranges are renewed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np
import pandas as pd

from feederlab.basics.checks import checked_count, checked_number
from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import between, in_polygon, switched, times, where
from feederlab.modeling.devices import Generation, SourceRange, VoltageLimits
from feederlab.modeling.equation import Constraints, Elements, equation
from feederlab.modeling.formulation import Formulation, Pose, Solve, Solved
from feederlab.modeling.piecewise import filled_secants
from feederlab.modeling.ratings import assumed_ratings
from feederlab.modeling.topology import ArcTopology
from feederlab.network.graph import incidence
from feederlab.powerflow.limits import excess, tightened
from feederlab.powerflow.state import State

_ZERO_FLOW = 1e-5
"""In per unit. Solvers cannot tell a smaller flow from none."""
_MARGIN = 0.005


@dataclass(frozen=True)
class Parameters:
    segments: int = 10
    """Λ."""
    renewals: int = 5
    """The most times that the bounds are renewed; 0 is the direct procedure."""
    error_percent: float = 0.1
    """The mean errors at which renewing stops."""

    def __post_init__(self) -> None:
        checked_count("segments", self.segments, 1)
        checked_count("renewals", self.renewals)
        checked_number("error_percent", self.error_percent)


class Yun(Formulation):
    """`p` and `q` arrive at a branch's end, and `tops` are their bounds."""

    paper = "Yun, Zhou, Hu, Zhang, Yan and Feng"
    Parameters = Parameters
    fix_and_optimise = True
    decides = Formulation.decides - {"capacitors", "loops"}
    cites: ClassVar = {
        "voltage_limits": "7, 11",
        "one_parent": "13",
        "dark_buses": "14",
        "generator_limits": "15, 16",
    }
    absent: ClassVar = {
        "1, 2": "The objectives of `reconfigure` and `restore`",
        "6, 10, 21-24": "Steps of the derivation of (25) and (26)",
        "17, 18": "They fix each load by its bus's binary, and are substituted into (3) and (4)",
        "33-35": "The first bounds, in `first_tops`",
        "36-42": "The renewal of the bounds and its proofs, in `solve`",
        "43-47": "The error indices, in the result's table `steps`",
    }

    def declare(self) -> None:
        grid, count = self.grid, self.parameters.segments
        self.topology = ArcTopology(grid)
        self.p, self.q = self.variable("p", "branch", "kW"), self.variable("q", "branch", "kvar")
        self.i_squared = self.variable("i_squared", "branch", "A²")
        self.v_squared = self.variable("v_squared", "bus", "pu²")
        self.plus, self.minus = (
            [self.variable(f"{y}_{sign}", "branch", "kVA", nonneg=True) for y in "pq"]
            for sign in ("plus", "minus")
        )
        self.filled = [
            self.variable(f"{y}_blocks", "branch", "", count, bounds=[0, 1]) for y in "pq"
        ]
        self.tops = self.first_tops(grid)
        self.output = Generation(grid, self.topology.running)
        self.limits = VoltageLimits(grid, self.v_squared, self.topology)
        self.supply = self.lacking(np.real, self.p, self.output.p)
        self.ranges = SourceRange(grid, self.supply, self.lacking(np.imag, self.q, self.output.q))
        self.loss_by_bus = self.sent(times(grid.z.real, self.i_squared))
        self.loss = grid.z.real @ self.i_squared
        self.rated = Elements("bus", np.flatnonzero(grid.is_source & np.isfinite(grid.s_max)))

    def first_tops(self, grid: Grid) -> list[np.ndarray]:
        return [grid.voltage_range()[1][grid.end] * assumed_ratings(grid, self.topology.arcs)] * 2

    def lacking(self, part: Any, flow: Any, output: Any) -> cp.Expression:
        """By bus, the real or imaginary part of what is drawn and sent on, less what arrives."""
        grid = self.grid
        drawn = times(part(grid.load), self.topology.served) + times(
            part(grid.shunt), self.v_squared
        )
        if len(grid.generators):
            drawn -= incidence(grid.n_bus, grid.generators.bus) @ output
        return drawn + self.sent(flow + times(part(grid.z), self.i_squared)) - self.received(flow)

    def square(self, k: int) -> cp.Expression:
        """f(y, ȳ, Λ), of P for 0 and of Q for 1."""
        return filled_secants(self.filled[k], self.tops[k])[1]

    @equation(
        "3",
        r"\sum_{ki} P_{ki} - \sum_{ij} (P_{ij} + r_{ij} \ell_{ij}) + P_{G,i} - e_i P_{L,i} = 0",
        over="bus",
        unit="kW",
    )
    def active_balance(self) -> Constraints:
        """What arrives at a bus is drawn there or sent on, with the loss on its way."""
        return where(~self.grid.is_source, self.supply == 0)

    @equation(
        "4",
        r"\sum_{ki} Q_{ki} - \sum_{ij} (Q_{ij} + x_{ij} \ell_{ij}) + Q_{G,i} - e_i Q_{L,i} = 0",
        over="bus",
        unit="kvar",
    )
    def reactive_balance(self) -> Constraints:
        """The same for reactive power."""
        return where(~self.grid.is_source, self.lacking(np.imag, self.q, self.output.q) == 0)

    @equation(
        "5, 9",
        r"|v_i - v_j - 2(r P + x Q) - |z|^2 \ell| \le M (1 - w_{ij})",
        over="branch",
        unit="pu²",
    )
    def voltage_drop(self) -> Constraints:
        """Along branches in use. (9) prints the last term with the other sign; (5) is right."""
        grid, z, v, ratio = self.grid, self.grid.z, self.v_squared, self.grid.tap**-2
        low, high = (limit**2 for limit in grid.voltage_range())
        low = low * (self.topology.live & ~self.topology.optional)
        drop = 2 * (times(z.real, self.p) + times(z.imag, self.q)) + times(
            abs(z) ** 2, self.i_squared
        )
        return switched(
            low[grid.start] * ratio - high[grid.end],
            times(ratio, v[grid.start]) - v[grid.end] - drop,
            high[grid.start] * ratio - low[grid.end],
            1 - self.topology.in_use,
        )

    @equation("8, 12", r"\ell_{ij} \le w_{ij} \overline I_{ij}^2", over="branch", unit="A²")
    def current_limits(self) -> Constraints:
        """A branch keeps its rating, or an assumed one."""
        rating = assumed_ratings(self.grid, self.topology.arcs)
        return [self.i_squared <= times(rating**2, self.topology.in_use)]

    @equation(
        "19, 20",
        r"|P_{ij}| \le w_{ij} \overline P_{ij},\quad |Q_{ij}| \le w_{ij} \overline Q_{ij}",
        over="branch",
        unit="kVA",
    )
    def flow_limits(self) -> Constraints:
        """Only a branch in use carries power."""
        (top_p, top_q), w = self.tops, self.topology.in_use
        return [*switched(-top_p, self.p, top_p, w), *switched(-top_q, self.q, top_q, w)]

    @equation(
        "25-27, 31",
        r"\ell_{ij} = f(P_{ij}) + f(Q_{ij}),\quad"
        r" f(y) = \sum_\lambda (2\lambda - 1) \frac{\bar y}{\Lambda} \Delta_{y,\lambda}",
        over="branch",
        unit="A²",
    )
    def squared_current(self) -> Constraints:
        """At a nominal voltage of 1 pu, with each square replaced by its secants."""
        return [self.i_squared == self.square(0) + self.square(1)]

    @equation(
        "28-30, 32",
        r"y = y^+ - y^-,\quad y^+ + y^- = \sum_\lambda \Delta_{y,\lambda},\quad"
        r" 0 \le \Delta_{y,\lambda} \le \bar y / \Lambda",
        over="branch",
        unit="kVA",
    )
    def segments(self) -> Constraints:
        """The size of each flow is shared among Λ segments."""
        rows = []
        for k, y in enumerate((self.p, self.q)):
            size = filled_secants(self.filled[k], self.tops[k])[0]
            rows += [y == self.plus[k] - self.minus[k], self.plus[k] + self.minus[k] == size]
        return rows

    @equation(
        latex=r"(P_s, Q_s) \in \text{a polygon within } \overline S_s", over="rated", unit="kVA"
    )
    def source_capacity(self) -> Constraints:
        """A source supplies no more than its rating."""
        if not len(at := self.rated.rows):
            return []
        reactive = self.lacking(np.imag, self.q, self.output.q)
        return in_polygon(self.supply[at], reactive[at], self.grid.s_max[at])

    def solve(self, pose: Pose, solver: Solve, budget: Budget) -> Solved:
        """Figure 3: solve, renew the bounds from the solution, and go on from that solution."""
        model, options, rows = self, self.parameters, []
        values: dict[cp.Variable, Any] = {}
        for step in range(options.renewals + 1):
            problem = pose(model)
            binaries = {v: x for v, x in values.items() if v.attributes["boolean"]}
            share = budget.share(0.9 if step == options.renewals else 0.5 if step else 0.65)
            outcome = solver(problem, share, **({"starts": [binaries]} if step else {}))
            if outcome.objective is None and not step:
                return Solved(model, outcome)
            if outcome.objective is None:
                break
            if isinstance(problem.objective, cp.Maximize):
                model._fill_in_order(problem, solver, budget)
            values, last = {v: v.value for v in problem.variables()}, (model, outcome)
            rows.append({"seconds": budget.elapsed, "objective_kw": outcome.objective})
            rows[-1] |= model._figures() | {"proved": outcome.status == "optimal"}
            rows[-1]["bound_kw"] = np.nan if outcome.bound is None else outcome.bound
            error = max(rows[-1]["error_p_percent"], rows[-1]["error_q_percent"])
            budget.say(f"step {step}: {outcome.objective:.6g} kW, mean errors {error:.3g}%")
            if not error > options.error_percent or budget.spent:
                break
            model = model._renewed()
        for variable, value in values.items():
            variable.save_value(value)
        # A later step is confined by the bounds that an earlier one left, so its proof is too.
        model, outcome = last
        if not all(row["proved"] for row in rows):
            outcome = replace(outcome, status="feasible")
        return Solved(model, outcome, {"steps": pd.DataFrame(rows).rename_axis("renewals")})

    def _renewed(self) -> Self:
        """With bounds that keep the last solution feasible; (36) to (41)."""
        in_use, tops = self.topology.value("in_use"), []
        for k, top in enumerate(self.tops):
            root = np.sqrt(np.maximum(self.square(k).value, 0))
            tops.append(np.where(in_use, np.minimum(root + _ZERO_FLOW / 10, top), top))
        return self.changed(tops=tops)

    def _figures(self) -> dict[str, float]:
        """With (44) to (47). Where a flow is zero, its error is 0 if f is and else 100%."""
        in_use, live = self.topology.value("in_use"), self.topology.value("energised")
        figures = {}
        for k, (name, y) in enumerate((("p", self.p), ("q", self.q))):
            figures[f"error_{name}_percent"] = np.nan
            if in_use.any() and y.value is not None and (f := self.square(k).value) is not None:
                square, f = y.value[in_use] ** 2, f[in_use]
                flowing = square > _ZERO_FLOW**2
                relative = np.abs(f - square) / np.where(flowing, square, 1)
                errors = np.where(flowing, relative, f > (10 * _ZERO_FLOW) ** 2)
                figures[f"error_{name}_percent"] = 100 * float(errors.mean())
        branches, buses = int(in_use.sum()), int(live.sum())
        return figures | {"branches": branches, "buses": buses, "islands": buses - branches}

    def _fill_in_order(self, problem: cp.Problem, solver: Solve, budget: Budget) -> None:
        """Serving the most load does not fill the segments in order. The least loss for it does."""
        kept = {variable: variable.value for variable in problem.variables()}
        weights = np.maximum(self.grid.z.real, 1e-3 * self.grid.z.real.mean())
        reached = problem.objective.value
        as_good = problem.objective.expr >= reached - 1e-6 * (1 + abs(reached))
        squares = weights @ self.i_squared / weights.mean()
        margins, reward = self._island_margins()
        least = cp.Problem(cp.Minimize(squares - reward), [*problem.constraints, as_good, *margins])
        binaries = {v: value for v, value in kept.items() if v.attributes["boolean"]}
        if solver(least, budget.with_grace(1), starts=(), pinned=binaries).objective is None:
            for variable, value in kept.items():
                variable.save_value(value)

    def _island_margins(self) -> tuple[Constraints, Any]:
        """Rows and a reward that keep a generator that holds an island a little off its limits,
        where others can make up for it, as it must also supply what the model's losses miss."""
        units = self.grid.generators
        at = np.flatnonzero(self.topology.value("roots")[units.bus] & units.forming)
        if not len(at):
            return [], 0
        low, high, rows = units.low[at], units.high[at], []
        margin = cp.Variable((2, len(at)), bounds=[0, _MARGIN])
        for k, (part, y) in enumerate(((np.real, self.output.p), (np.imag, self.output.q))):
            room = times(part(high - low), margin[k])
            rows += between(part(low) + room, y[at], part(high) - room)
        return rows, 100 * cp.sum(margin)

    def narrowed(self, state: State) -> Self | None:
        """Its currents take voltages as nominal, so it is solved again within limits that are
        narrower by as much as its answer passed them. This is not in the paper."""
        if not excess(state):
            return None
        grid = tightened(self.grid, state)
        blocks = {name: getattr(self, name).changed(grid=grid) for name in ("output", "limits")}
        return self.changed(grid=grid, tops=self.first_tops(grid), **blocks)
