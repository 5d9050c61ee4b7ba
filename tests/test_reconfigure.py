"""The reconfiguration study on published feeders, and at its edges."""

import _thread
import threading

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from networks import installed, random_case, small_case
from truth import enumerate_states, least_loss

BEST_KNOWN = {
    "baran33": 139.551,
    "chiang69": 30.093,
    "zhang118": 869.730,
    "mantovani136": 280.193,
    "bernal417": 581.550,
}
RING = [("0", "a", 1, 1), ("a", "b", 1, 1), ("b", "c", 1, 1), ("c", "0", 1, 0)]
LOADS = {"0": 0, "a": 300, "b": 200, "c": 400}


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_search_reaches_the_best_known_loss_for_ten_seeds(name):
    case = installed(name)
    for seed in range(10):
        result = fl.reconfigure(case, method="search", seed=seed, time_limit=600)
        assert result.loss_kw == pytest.approx(BEST_KNOWN[name], abs=1e-3)
        assert (result.status, result.gap, result.violations) == ("feasible", None, [])


@pytest.mark.parametrize("name", ["baran33", "chiang69", "zhang118", "mantovani136"])
def test_auto_proves_the_optimum(name):
    result = fl.reconfigure(installed(name), time_limit=600)
    assert result.status == "optimal"
    assert result.loss_kw == pytest.approx(BEST_KNOWN[name], abs=1e-3)
    assert result.loss_kw * (1 - 1e-4) <= result.lower_bound_kw <= result.loss_kw


def test_search_improves_on_the_best_known_state_of_oberrhein():
    import pandapower as pp
    import pandapower.networks

    net = pandapower.networks.mv_oberrhein()
    result = fl.reconfigure(net, method="search")
    answer = result.to_pandapower(net)
    pp.runpp(answer, numba=False)
    loss_kw = 1000 * (answer.res_line.pl_mw.sum() + answer.res_trafo.pl_mw.sum())
    assert result.loss_kw == pytest.approx(loss_kw, rel=1e-4)
    assert result.loss_kw <= 946.4625
    assert result.open_switches == answer.switch.index[~answer.switch.closed].tolist()


@pytest.mark.parametrize("solver", ["SCIP", "HIGHS"])
def test_tiny_loads_do_not_pass_for_a_proof(solver):
    """Loads of 0.1 kW among megawatts have squared currents below the solvers' tolerances."""
    case = fl.load_case("baran33")
    case.buses.loc[["18", "22", "33", "9"], ["p_kw", "q_kvar"]] = 0.001
    truth = fl.reconfigure(case, method="exhaustive")
    model = fl.reconfiguration_model(case)
    model.add(model.closed["1"] == 1)
    result = model.solve(solver=solver)
    assert result.loss_kw == pytest.approx(truth.loss_kw, rel=1e-4)
    assert result.bound <= truth.loss_kw * (1 + 1e-6)


def test_the_seed_decides_the_search():
    case = random_case(1, [], 60, 25)
    first, again = (fl.reconfigure(case, method="search", seed=3, v_min_pu=0.5) for _ in range(2))
    assert first.open_branches == again.open_branches


@pytest.mark.parametrize("method", ["auto", "exhaustive", "textbook"])
def test_an_infeasible_study_names_the_limit(method):
    case = small_case(LOADS, RING)
    result = fl.reconfigure(case, method=method, v_min_pu=0.999)
    assert result.status == "infeasible"
    assert "under its limit of 0.999 pu" in result.message
    assert result.loss_kw is None
    assert result.violations[0].kind == "undervoltage"
    case.branches["i_max_a"] = 20.0
    assert "over its limit of 20 A" in fl.reconfigure(case, method=method).message
    with pytest.raises(fl.InputError, match="there is no answer"):
        _ = result.buses


def test_a_cap_too_low_is_named_and_a_ring_without_a_switch_stands():
    case = small_case(LOADS, [(a, b, r, 1) for a, b, r, _ in RING])
    capped = fl.reconfigure(case, max_operations=0)
    assert capped.status == "infeasible"
    assert "at least 1 switch operations" in capped.message
    case.branches["switchable"] = False
    result = fl.reconfigure(case)
    assert (result.status, result.loss_kw) == ("optimal", fl.power_flow(case).loss_kw)


@pytest.mark.parametrize("method", ["auto", "search", "exhaustive", "textbook"])
def test_load_beyond_collapse_is_bad_input(method):
    with pytest.raises(fl.CaseError, match=r"voltage collapse.*bus 'b'"):
        fl.reconfigure(small_case(LOADS | {"b": 900_000}, RING), method=method)


def test_a_start_without_a_power_flow_is_no_obstacle():
    case = small_case({"0": 0, "a": 3000}, [("0", "a", 50, 1), ("0", "a", 1, 0)])
    result = fl.reconfigure(case)
    assert (result.status, result.open_branches, result.initial_loss_kw) == ("optimal", ["1"], None)


@pytest.mark.parametrize("formulation", ["tight", "textbook"])
@pytest.mark.parametrize("loads", [(0, 0, 0), (-200, 100, 100)], ids=["empty", "generating"])
def test_no_loop_detaches_itself(formulation, loads):
    """An edge count and one parent per bus both allow the triangle x-y-z to float."""
    lines = [
        ("0", "a", 1, 1),
        ("a", "x", 9, 1),
        ("x", "y", 1, 1),
        ("y", "z", 1, 1),
        ("z", "x", 1, 0),
    ]
    case = small_case({"0": 0, "a": 500, **dict(zip("xyz", loads, strict=True))}, lines)
    model = fl.reconfiguration_model(case, formulation)
    model.add(model.closed["2"] == 0)
    problem = model.problem
    problem.solve(solver=cp.SCIP)
    assert problem.status == "infeasible"


def test_parallel_transformers_count_as_one_branch():
    lines = [
        ("0", "s", 0.2, 1),
        ("0", "s", 0.3, 1),
        *((a.replace("0", "s"), b.replace("0", "s"), r, c) for a, b, r, c in RING),
    ]
    case = small_case(LOADS | {"s": 0}, lines)
    case.branches.loc[["1", "2"], ["kind", "switchable"]] = ["transformer", False]
    single = small_case(LOADS | {"s": 0}, [("0", "s", 0.12, 1), *lines[2:]])
    result = fl.reconfigure(case)
    assert result.status == "optimal"
    assert result.loss_kw == pytest.approx(least_loss(single))
    assert result.solution.branches.closed[["1", "2"]].all()


def test_a_generator_that_holds_its_voltage():
    generators = pd.DataFrame({"generator": ["g"], "bus": "b", "p_kw": 100.0, "v_set_pu": 0.995})
    case = small_case(LOADS, RING, generators=generators)
    truth = min(fl.power_flow(case.with_open([name])).loss_kw for name in case.branches.index)
    for method in ("auto", "exhaustive"):
        result = fl.reconfigure(case, method=method)
        assert result.status == "optimal"
        assert result.loss_kw == pytest.approx(truth)


@pytest.mark.parametrize("formulation", ["tight", "textbook"])
def test_user_constraints_and_costs(formulation):
    case = random_case(7, [])
    states = enumerate_states(case)
    best = min(states, key=lambda state: state.loss_kw)
    forced = int(np.flatnonzero(~best.closed)[0])
    truth = min(s.loss_kw + 0.5 * s.operations for s in states if s.closed[forced])
    model = fl.reconfiguration_model(case, formulation)
    model.add(model.closed[case.branches.index[forced]] == 1)
    model.add_cost(0.5 * cp.sum(model.operated[:]))
    result = model.solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(truth, rel=1e-4)
    assert result.bound <= truth + 1e-6
    assert result.lower_bound_kw is None
    assert (model.closed.value > 0.5).equals(result.solution.branches.closed.rename(None))

    model.add(model.closed[case.branches.index[forced]] == 0)
    assert "added constraints" in model.solve().message
    with pytest.raises(fl.InputError, match="no branch 'nope'"):
        model.closed["nope"]
    with pytest.raises(fl.InputError, match="not a convex"):
        model.add(cp.square(model.p_kw["l0"]) >= 1)


@pytest.mark.parametrize(("solver", "by"), [("SCIP", "interrupt"), ("HIGHS", "cancel")])
def test_stopping_a_proof_keeps_the_best_answer(solver, by):
    cancel, lines = threading.Event(), []

    def watch(line):
        lines.append(line)
        if solver in line.upper() and sum(solver in seen.upper() for seen in lines) == 1:
            (cancel.set if by == "cancel" else _thread.interrupt_main)()

    case = random_case(5, [], 150, 70).with_limits(0.3)
    case.buses[["p_kw", "q_kvar"]] *= 0.01
    result = fl.reconfigure(case, solver=solver, time_limit=600, progress=watch, cancel=cancel)
    assert (result.status, result.message) == ("feasible", "Interrupted.")
    assert result.lower_bound_kw < result.loss_kw < result.initial_loss_kw
    assert result.gap == pytest.approx(1 - result.lower_bound_kw / result.loss_kw)


@pytest.mark.parametrize("method", ["auto", "exhaustive"])
def test_running_out_of_time_claims_nothing(method):
    result = fl.reconfigure("mantovani136", method=method, time_limit=1e-6)
    assert (result.status, result.lower_bound_kw) == ("feasible", None)
    assert "time limit" in result.message


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"method": "magic"}, "unknown method 'magic'"),
        ({"solver": "magic"}, "unknown solver"),
        ({"solver": "clarabel"}, "cannot solve a model with integers"),
        ({"time_limit": 0}, "time_limit must be above 0"),
        ({"time_limit": float("nan")}, "time_limit must be above 0"),
        ({"gap": -1}, "gap must be at least 0"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"max_operations": "2"}, "max_operations must be a number"),
        ({"v_min_pu": 95}, "v_min_pu must be above 0 and at most 2"),
        ({"v_min_pu": 1.2}, "is above the highest"),
    ],
)
def test_bad_options(option, words):
    with pytest.raises(fl.InputError, match=words):
        fl.reconfigure(small_case(LOADS, RING), **option)


@pytest.mark.parametrize("method", ["auto", "search", "exhaustive", "textbook"])
@pytest.mark.parametrize("loads", [{"0": 5}, {"0": 0, "a": 0}, {"0": 0, "a": 10}])
def test_networks_with_nothing_to_choose(method, loads):
    case = small_case(loads, [("0", "a", 1, 1)] if "a" in loads else [])
    result = fl.reconfigure(case, method=method, solver="SCIP")
    assert result.status == ("feasible" if method == "search" else "optimal")
    assert result.open_branches == []
    assert "Losses" in repr(result)
