"""The thesis's formulation, against the AC power flow."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.formulations.ferreira import Ferreira
from feederlab.formulations.ferreira.domain import Domain
from feederlab.formulations.ferreira.reach import out_of_reach
from feederlab.grid.grid import Grid
from feederlab.grid.horizon import side_by_side
from feederlab.modeling.equation import spelled_out
from feederlab.modeling.piecewise import Lattice, evenly
from feederlab.solvers.interface import solve
from networks import random_case, small_case
from truth import least_loss


def ring(**columns):
    lines = [("0", "a", 1, 1), ("a", "b", 2, 1), ("b", "c", 2, 1), ("c", "0", 1, 0)]
    case = small_case({"0": 0, "a": 900, "b": 1200, "c": 1500}, lines)
    return case.replace(buses=case.buses.assign(**columns))


def voltage_error(result):
    return result.tables["model_voltages"].v_error_percent.abs().max()


@pytest.mark.parametrize(
    ("columns", "parameters"),
    [
        ({}, {}),
        ({}, {"encoding": "logarithmic"}),
        ({"p_i_share": 1, "q_i_share": 1}, {}),
        *(({"p_z_share": 1, "q_z_share": 1}, {"v_squared": v}) for v in ("taylor", "sos2")),
    ],
)
def test_the_model_agrees_with_ac_and_finds_the_optimum(columns, parameters):
    case = ring(**columns)
    result = fl.reconfigure(case, method="ferreira", parameters=parameters | {"refinement": 2})
    assert result.loss_kw == pytest.approx(least_loss(case))
    assert voltage_error(result) < 0.01
    assert (result.status, result.bound) == ("feasible", None)


def test_the_envelope_of_the_square_errs_on_one_side_only():
    case = ring(p_z_share=1, q_z_share=1)
    result = fl.reconfigure(case, method="ferreira", parameters={"v_squared": "envelope"})
    assert result.model_loss_kw < result.loss_kw


def test_a_finer_staircase_is_more_accurate():
    errors = [
        voltage_error(fl.reconfigure(ring(), method="ferreira", parameters=parameters))
        for parameters in ({"approximation": "staircase", "refinement": n} for n in (1, 3))
    ]
    assert errors[1] < errors[0] < 0.5


def test_interpolated_generator_currents_beat_the_envelopes():
    unit = {"generator": ["g"], "bus": "b", "p_kw": 0, "p_max_kw": 2000, "cost_per_mwh": 103}
    case = ring(cost_per_mwh=100).replace(generators=pd.DataFrame(unit))
    errors = []
    for kind in ("piecewise", "mccormick"):
        result = fl.dispatch(case, method="ferreira", parameters={"generator_currents": kind})
        errors.append(abs(result.metrics["model_objective"] / result.objective - 1))
    assert errors[0] < min(errors[1], 2e-3)


def test_the_model_sheds_what_the_default_sheds():
    case = ring(v_min_pu=0.975, shed_cost_per_mwh=[None, 900, 1000, 1100])
    milp, default = (fl.shed_load(case, method=method) for method in ("ferreira", "auto"))
    assert milp.metrics["shed_buses"] == default.metrics["shed_buses"] != []


@pytest.mark.parametrize("exponent", [-1, 0, 1])
def test_disjunctive_constants_hold_every_current_and_are_reached(exponent):
    random = np.random.default_rng(0)
    power = random.normal(size=50) + 1j * random.normal(size=50)
    low, high = Domain(np.full(50, 0.9), np.full(50, 1.1), 0.3).currents(power, exponent)
    v = np.outer([0.9, 1, 1.1], np.exp(1j * np.linspace(-0.3, 0.3, 2001))).reshape(-1, 1)
    current = np.conj(power * abs(v) ** (exponent + 1) / v)
    for part in (np.real, np.imag):
        assert part(low) == pytest.approx(part(current).min(0), abs=1e-6)
        assert part(high) == pytest.approx(part(current).max(0), abs=1e-6)


@pytest.mark.parametrize("encoding", ["plain", "logarithmic"])
@pytest.mark.parametrize("points", [2, 5, 8])
def test_only_neighbouring_points_carry_weight(encoding, points):
    x, at = cp.Variable(3), np.array([0.1, 1.3, 2.9])
    axis = evenly(np.zeros(3), np.full(3, 3), points)
    lattice = Lattice([x], [axis], encoding)
    problem = cp.Problem(cp.Maximize(cp.sum(lattice(np.square))), [*lattice.constraints, x == at])
    outcome = solve(problem, Budget(60), gap=0)
    assert outcome.objective == pytest.approx(np.interp(at, axis[0], axis[0] ** 2).sum())


def crowded_grid():
    """With ratings, generators, a capacitor and every decision of the thesis."""
    units = {"generator": ["g", "h"], "bus": ["b", "c"], "p_kw": 200, "p_min_kw": [0, 200]}
    units = pd.DataFrame(units).assign(p_max_kw=200)
    grid = Grid.from_case(ring(p_z_share=0.3).replace(generators=units))
    last = np.arange(4) == 3
    freedom = grid.freedom.replace(
        optional=last,
        sheddable=last,
        curtailable=np.array([False, True]),
        capacitor_bus=np.array([2]),
        capacitor=np.array([-0.01j]),
    )
    return grid.replace(
        freedom=freedom, controlled=grid.is_source, i_max=np.full(4, 5.0), s_max=np.full(4, 9.0)
    )


def numbers(texts):
    return [int(each) for text in texts if text for each in spelled_out(text).split(", ")]


def test_every_number_of_the_thesis_is_an_equation_or_has_a_reason():
    default, stepped = (
        numbers(each.numbers for each in Ferreira(crowded_grid(), **given).equations.values())
        for given in ({}, {"approximation": "staircase"})
    )
    assert sorted(default + numbers(Ferreira.absent)) == list(range(1, 467))
    variant = [key for key, reason in Ferreira.absent.items() if '"staircase"' in reason]
    assert set(stepped) - set(default) == set(numbers(variant))


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"generator_currents": "piecewise", "v_squared": "envelope", "imports": "mccormick"},
        {"approximation": "staircase"},
    ],
)
def test_every_variable_and_row_has_a_name(parameters):
    model = Ferreira(crowded_grid(), **parameters)
    own = [each for name, each in model.equations.items() if name not in model.topology.equations]
    assert all(each.latex and each.meaning for each in own)
    assert [each.name for each in own for row in each.constraints if not each.elements(row)] == []
    variables = {v for each in own for row in each.constraints for v in row.variables()}
    assert len({v.name() for v in variables}) == len(variables)
    assert all(len(v.elements) == v.shape[0] for v in variables)


def solved(model, objective, without=()):
    rows = [each.constraints for name, each in model.equations.items() if name not in without]
    problem = cp.Problem(objective, [row for each in rows for row in each])
    starts = []

    def solver(given, budget, **overrides):
        if given is problem or "branching" in overrides:
            starts.extend(overrides.get("starts", ()))
        return solve(given, budget, **overrides)

    return model.solve(lambda _: problem, solver, Budget(60)).outcome, starts


def test_the_first_solution_serves_a_maximum_as_it_does_a_minimum():
    model = Ferreira(Grid.from_case(ring()))
    loss = model.grid.base_kva * model.loss
    least, (start,) = solved(model, cp.Minimize(loss))
    most, (other,) = solved(model, cp.Maximize(-loss))
    assert most.objective == pytest.approx(-least.objective)
    assert all(np.array_equal(start[v], other[v], equal_nan=True) for v in start)


def test_a_lattice_that_the_user_has_changed_is_left_to_the_solver():
    model = Ferreira(Grid.from_case(ring()))
    whole, _ = solved(model, cp.Minimize(model.loss))
    loose, starts = solved(model, cp.Minimize(model.loss), without=["voltage_cell"])
    assert loose.objective < whole.objective
    assert starts == []


def test_periods_side_by_side_each_have_their_own_loss():
    cases = [ring(p_kw=load, q_kvar=100) for load in (200, 400)]
    grid = side_by_side([Grid.from_case(case) for case in cases])
    model = Ferreira(grid.replace(switchable=np.zeros(8, bool)), refinement=2)
    solved(model, cp.Minimize(grid.base_kva * model.loss))
    losses = grid.base_kva * model.loss_by_bus.value.reshape(2, -1).sum(axis=1)
    assert losses == pytest.approx([fl.power_flow(case).loss_kw for case in cases], abs=2)


@pytest.mark.parametrize(
    ("seed", "features"), [(640, []), (641, ["sources"]), (642, ["capacitors"])]
)
def test_branching_on_the_sets_proves_the_printed_models_optimum(seed, features):
    """The solver's own branching, without our rows, is the reference."""
    case, objectives = random_case(seed, features, n_bus=5, n_tie=1), []
    for branching in ("sets", "binaries"):
        model = fl.model(case, formulation="ferreira", parameters={"branching": branching})
        if branching == "binaries":
            model.remove("loss_floor")
        result = model.solve(gap=1e-6)
        assert result.metrics["model_status"] == "optimal"
        objectives.append(result.model_loss_kw)
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-4)


def test_the_loss_floor_raises_the_relaxation_and_stays_under_the_optimum():
    model = fl.model(ring(), formulation="ferreira")
    floored = solve(model.problem, Budget(60), relax=True).objective
    model.remove("loss_floor")
    loose, best = (solve(model.problem, Budget(60), relax=r).objective for r in (True, False))
    assert loose < floored <= best


@pytest.mark.parametrize("opened", [1, 2])
def test_no_point_that_a_solution_uses_is_called_out_of_reach(opened):
    model = fl.model(ring(), formulation="ferreira", parameters={"refinement": 2})
    own, tree = model.formulation, np.arange(4) != opened
    model.add(own.closed == tree)
    model.problem.solve("HIGHS")
    [lattice, *_] = own.approximation.lattices
    ruled_out = out_of_reach(own.grid, lattice, tree)
    assert ruled_out.mean() > 0.5
    assert lattice.weights.value[ruled_out].max() < 1e-7


def test_a_connection_keeps_the_upper_voltage_limit_strictly():
    case = small_case({"0": 0, "1": 10}, [("0", "1", 9, 1)])
    request = {"generator": ["pv"], "bus": "1", "p_kw": 900, "curtail_cost_per_mwh": 1}
    case = case.replace(generators=pd.DataFrame(request))
    reached = fl.power_flow(case).v_max_pu
    refused = [
        fl.connect_generators(case, method="search", v_max_pu=reached + room).objective
        for room in (5e-7, -5e-7)
    ]
    assert refused == [0, 900]
