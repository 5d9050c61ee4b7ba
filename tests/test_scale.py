"""What large networks and repeated solves rely on."""

from dataclasses import fields

import numpy as np
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.grid.grid import Grid
from feederlab.grid.numbering import by_feeder
from feederlab.powerflow.state import solve_state
from feederlab.search.outputs import least_loss_outputs
from feederlab.search.plan import loss_kw
from feederlab.search.tuning import tune
from networks import random_case, with_generators
from truth import Network, radial_states


@pytest.mark.parametrize("seed", range(12))
def test_repeated_flows_agree_with_a_dense_solution(seed):
    case, random = with_generators(random_case(800 + seed), seed), np.random.default_rng(seed)
    case.generators["p_kw"] = 150.0
    network = Network(case)
    states = np.array(list(radial_states(network))[:4])
    states[0, np.argmax(states[0])] = False  # Some buses go dark.
    p, q = random.uniform(-100, 400, (2, len(states), len(case.buses)))
    flows = fl.RepeatedFlow(case)
    batch = flows.solve(p, q, states)
    for row, closed in enumerate(states):
        network.bus |= {"p_kw": p[row], "q_kvar": q[row]}
        truth, single = network.solve(closed), flows.solve(p[row], q[row], closed)
        assert batch.v_pu[row] == pytest.approx(truth.v, abs=1e-9)
        assert batch.i_a[row] * closed == pytest.approx(truth.i_a, abs=1e-6)
        assert batch.loss_kw[row] == single.loss_kw == pytest.approx(truth.loss_kw, abs=1e-6)


def test_repeated_flows_take_loops_and_collapse():
    case = fl.load_case("baran33")
    loads = np.outer([1, 30], case.buses.p_kw)
    found = fl.RepeatedFlow(case).solve(loads, closed=np.ones(37))
    assert found.loss_kw[0] == pytest.approx(fl.power_flow(case.with_open([])).loss_kw)
    assert np.isnan(found.v_pu[1]).all()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"p_kw": [1, 2]}, "33 values a row"),
        ({"q_kvar": ["x"] * 33}, "array of numbers"),
        ({"p_kw": [[0] * 32 + [np.nan]]}, r"p_kw\[0, 32\] must be a finite number"),
        ({"closed": [2] * 37}, "1 or 0"),
        ({"p_kw": np.ones((2, 33)), "q_kvar": np.ones((3, 33))}, "scenarios differ"),
    ],
)
def test_repeated_flows_refuse_bad_arrays(given, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.RepeatedFlow(fl.load_case("baran33")).solve(**given)


def test_renumbering_moves_every_array():
    grid = Grid.from_case(with_generators(random_case(3, ["sources", "taps", "charging"], 12), 0))
    grid = grid.with_output(grid.generators.high)
    near, old = by_feeder(grid, grid.closed)
    for field in fields(grid):
        if isinstance(values := getattr(grid, field.name), np.ndarray):
            assert getattr(near, field.name) is not values, field.name
    before, after = solve_state(grid, grid.closed), solve_state(near, near.closed)
    assert after.current == pytest.approx(before.current[old])


def test_a_large_network_gets_an_answer_and_a_bound_without_a_model(monkeypatch):
    monkeypatch.setattr("feederlab.solving.building._BRANCHES_PER_SECOND", 1)
    monkeypatch.setattr("feederlab.studies.reconfigure.bounding._BUSES_PER_SECOND", 1)
    case = fl.synthetic_feeder(4000)
    result = fl.reconfigure(case)
    assert (result.status, result.solver, result.violations) == ("feasible", None, [])
    assert result.flow.radial
    assert 0.9 * result.loss_kw < result.lower_bound_kw < result.loss_kw < result.initial_loss_kw
    refused = fl.reconfigure(case, method="ferreira")
    assert refused.status == "no_solution"
    assert "too large" in refused.message


@pytest.mark.parametrize("seed", range(4))
def test_estimated_outputs_are_close_to_tuned_ones(seed):
    case = with_generators(random_case(900 + seed, ["capacitors"], 14), seed, 3)
    grid = Grid.from_case(case.with_limits(0.5, 1.5))
    state = None
    for _ in range(2):
        state = solve_state(
            grid.with_output(least_loss_outputs(grid, grid.closed, state)), grid.closed
        )
    best = tune(grid, grid.closed, loss_kw, Budget(600))
    assert loss_kw(state) == pytest.approx(best.cost, rel=5e-3)


def test_the_feeders_bound_alone_can_settle_a_wide_gap(monkeypatch):
    monkeypatch.setattr("feederlab.solving.building._BRANCHES_PER_SECOND", 1e-3)
    result = fl.reconfigure("mantovani136", gap=0.03, time_limit=600)
    assert (result.status, result.solver, result.message) == ("optimal", None, "")
    assert 0.97 * 280.19 <= result.lower_bound_kw < 280.19
