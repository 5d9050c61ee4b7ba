"""What a user may write constraints and costs in: expressions that have a value under AC too."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from feederlab.grid.grid import Grid
from feederlab.modeling.algebra import times
from feederlab.modeling.formulation import Formulation
from feederlab.modeling.radiality import operations
from feederlab.search.plan import Plan


class Quantity:
    """A model's expression, and its value in a plan. `table` names its entries, if it has several.

    Both are given in per unit, and `unit` turns them into the user's. For a bound to hold, a
    relaxation must allow the expression that value.
    """

    def __init__(
        self, expression: Any, of_plan: Callable[[Any], Any], unit: float = 1, table: str = ""
    ) -> None:
        self.of_plan, self.unit, self.table = of_plan, unit, table
        self.expression = scaled = cp.Expression.cast_to_const(unit * expression)
        if scaled.size:
            # A node of its own, which CVXPY does not merge into the sums that it is used in.
            self.expression = cp.reshape(scaled, scaled.shape, order="F")


def network_quantities(model: Formulation, grid: Grid) -> dict[str, Quantity]:
    """A branch's power is that which enters its series impedance at its start."""
    base, live, generators = grid.base_kva, model.topology.live, grid.generators

    def output(made: Any, part: Callable[[Any], np.ndarray]) -> Quantity:
        reference = generators.reference
        if not (running := live[generators.bus] & ~reference).all():
            made = times(running, made)
        if reference.any():
            # To the model it is a source, so only the AC state tells its output.
            unlimited = np.where(np.isnan(generators.v_set) | (part is np.real), 0, np.inf)
            span = [part(generators.low) - unlimited, part(generators.high) + unlimited]
            made = made + times(reference, cp.Variable(len(generators), bounds=span))

        def given(plan: Plan) -> np.ndarray:
            state = plan.state
            holds, bus = state.grid.generators.reference, state.grid.generators.bus
            return part(np.where(holds, state.supply[bus], state.output))

        return Quantity(made, given, base, "generators")

    found = {
        "closed": Quantity(model.closed + grid.chord, lambda a: a.state.conducting, 1, "branches"),
        "operated": Quantity(
            operations(grid, model.closed), lambda a: a.state.closed != grid.closed, 1, "branches"
        ),
        "p_kw": Quantity(model.p, lambda a: a.state.series_power[0].real, base, "branches"),
        "generator_kw": output(model.output.p, np.real),
        "generator_kvar": output(model.output.q, np.imag),
        "supply_kw": Quantity(
            times(grid.is_source, model.supply),
            lambda a: a.state.supply.real * grid.is_source,
            base,
            "buses",
        ),
        "loss_kw": Quantity(model.loss, lambda a: a.state.loss, base),
    }
    if model.q is not None:
        found["q_kvar"] = Quantity(
            model.q, lambda a: a.state.series_power[0].imag, base, "branches"
        )
    if model.v_squared is not None:
        found["v_squared"] = Quantity(
            times(live, model.v_squared), lambda a: a.state.v**2, 1, "buses"
        )
    return found


def supply_quantities(model: Formulation) -> dict[str, Quantity]:
    """For the studies that may leave buses dark, and loads and generators off."""
    topology = model.topology
    return {
        "energised": Quantity(topology.energised, lambda a: a.state.energised, 1, "buses"),
        "served": Quantity(topology.served, lambda a: a.choice.served, 1, "buses"),
        "running": Quantity(topology.running, lambda a: a.choice.running, 1, "generators"),
    }
