"""Every method and every bound against enumeration, on seeded random networks."""

import os

import numpy as np
import pytest

import feederlab as fl
from feederlab.grid.grid import Grid
from feederlab.search.enumeration import all_trees, count_trees
from networks import FEATURES, random_case, with_generators
from truth import Network, enumerate_states, least_loss, radial_states, solved

MORE = int(os.environ.get("FEEDERLAB_TEST_SCALE", 1))
WAYS = {
    "auto": {},
    "search": {"method": "search"},
    "exhaustive": {"method": "exhaustive"},
    "tight on SCIP": {"solver": "SCIP"},
    "tight on HiGHS": {"solver": "HIGHS"},
    "textbook": {"method": "textbook"},
}


def assert_agrees(result, truth, proves=True):
    if truth is None:
        assert result.status == ("infeasible" if proves else "no_solution")
        assert result.solution is None
        assert result.message
        return
    assert result.status == ("optimal" if proves else "feasible")
    check = solved(result.solution)
    assert check.feasible
    assert result.flow.radial
    assert result.buses.energised.all()
    assert not result.violations
    assert result.loss_kw == pytest.approx(check.loss_kw, rel=1e-7, abs=1e-7)
    assert truth - 1e-6 <= result.loss_kw <= truth * (1 + 1e-4) + 1e-6
    if proves:
        assert result.lower_bound_kw <= truth * (1 + 1e-6) + 1e-6
    else:
        assert result.lower_bound_kw is None
    fixed = ~result.case.branches.switchable
    assert (result.solution.branches.closed == result.case.branches.closed)[fixed].all()


@pytest.mark.parametrize("seed", range(9 * MORE))
def test_every_method_finds_the_optimum(seed):
    case = random_case(seed)
    cap = seed % 5 if seed % 4 == 3 else None
    truth = least_loss(case, np.inf if cap is None else cap)
    for way, options in WAYS.items():
        result = fl.reconfigure(case, max_operations=cap, seed=seed, **options)
        # A cap below the operations that any radial state needs is proved infeasible at once.
        assert_agrees(result, truth, way != "search" or "takes at least" in result.message)
        if cap is not None and truth is not None:
            assert (result.solution.branches.closed != case.branches.closed).sum() <= cap


@pytest.mark.parametrize("feature", FEATURES)
def test_the_tight_model_alone_finds_the_optimum(feature):
    """Forbidding the best state leaves the model to find and prove the second best."""
    for seed in range(MORE):
        case = random_case(100 + seed, [feature, "sources"] if feature == "capacity" else [feature])
        states = sorted((s for s in enumerate_states(case) if s.feasible), key=lambda s: s.loss_kw)
        model = fl.reconfiguration_model(case)
        if states:
            model.add(
                sum(model.closed[name] for name in case.branches.index[~states[0].closed]) >= 1
            )
        assert_agrees(model.solve(), states[1].loss_kw if len(states) > 1 else None)


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_enumeration_visits_each_radial_state_once(seed):
    case = random_case(200 + seed)
    grid = Grid.from_case(case)
    expected = {state.closed.tobytes(): state for state in enumerate_states(case)}
    seen = []
    for batch in all_trees(grid):
        for row, loss in enumerate(batch.loss):
            seen.append(batch.closed(row).tobytes())
            state = expected[seen[-1]]
            assert loss * grid.base_kva == pytest.approx(state.loss_kw, rel=1e-6, abs=1e-6)
            assert (batch.excess[row] == 0) == state.feasible
    assert sorted(seen) == sorted(expected)
    assert count_trees(grid) == len(expected)


@pytest.mark.parametrize("seed", range(4 * MORE))
def test_dispatch_beats_a_grid_of_outputs_on_every_tree(seed):
    case = with_generators(random_case(300 + seed, ["parallel"], n_bus=6, n_tie=1), seed)
    network, generators = Network(case), case.generators
    at, best = case.buses.index.get_indexer(generators.bus), np.inf
    for shares in np.ndindex(5, 5):
        network.generation[at] = generators.p_max_kw / 1000 * np.array(shares) / 4 * (1 + 0.3286j)
        best = min(best, *(network.solve(closed).loss_kw for closed in radial_states(network)))
    results = [fl.reconfigure(case, method=m) for m in ("auto", "exhaustive", "textbook")]
    for result in results:
        assert result.status == "optimal"
        assert result.lower_bound_kw <= best
        assert result.loss_kw == pytest.approx(solved(result.solution).loss_kw, rel=1e-7)
        assert result.loss_kw == pytest.approx(results[0].loss_kw, rel=2e-4)
        output = result.generators
        assert (output.p_kw <= generators.p_max_kw + 1e-6).all()
        assert (output.p_kw >= 0.95 * np.hypot(output.p_kw, output.q_kvar) - 1e-6).all()


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_switching_order_never_interrupts_and_ends_at_the_answer(seed):
    case = random_case(400 + seed, ["messy", "sources"] if seed % 2 else ["parallel"], 14, 5)
    result = fl.reconfigure(case, method="search", v_min_pu=0.5)
    closed, live = case.branches.closed.copy(), result.initial_flow.buses.energised
    was_radial = result.initial_flow.radial
    for step in result.operations.itertuples():
        for name, state in ((step.close, True), (step.open, False)):
            if name:
                assert closed[name] != state
                closed[name] = state
        flow = fl.power_flow(case.with_open(closed.index[~closed]))
        assert flow.buses.energised[live].all()
        assert flow.radial or not (was_radial or step.close)
        assert step.loss_kw == pytest.approx(flow.loss_kw)
        live, was_radial = flow.buses.energised, flow.radial
    assert closed.equals(result.solution.branches.closed)
