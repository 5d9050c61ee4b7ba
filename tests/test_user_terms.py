"""A user's constraints, costs and variables, held to the AC power flow."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import feederlab as fl

RELAXATIONS = ["tight", "textbook"]
SPARSE_READ = pytest.mark.filterwarnings("ignore:Reading from a sparse CVXPY expression")


def feeder(p_kw=0.0, ends=("s", "a"), **generator):
    buses = {"bus": ["s", "a"], "base_kv": 11, "p_kw": [0, 1000], "q_kvar": [0, 300]}
    branch = {"branch": "1", "from_bus": ends[0], "to_bus": ends[1], "r_ohm": 1, "x_ohm": 1}
    return fl.Case(
        pd.DataFrame(buses | {"is_source": [1, 0]}),
        pd.DataFrame([branch | {"closed": 1}]),
        generators=pd.DataFrame([{"generator": "g", "bus": "a", "p_kw": p_kw} | generator]),
    )


def ring():
    """The generator at b exports through branch 3, unless it is open."""
    buses = {"bus": ["s", "a", "b"], "base_kv": 11, "p_kw": [0, 1000, 0], "is_source": [1, 0, 0]}
    branches = {"branch": ["1", "2", "3"], "from_bus": ["s", "a", "s"], "to_bus": ["a", "b", "b"]}
    return fl.Case(
        pd.DataFrame(buses | {"q_kvar": 0}),
        pd.DataFrame(branches | {"r_ohm": [1, 9, 1], "x_ohm": 1, "closed": [1, 0, 1]}),
        generators=pd.DataFrame([{"generator": "g", "bus": "b", "p_kw": 1500}]),
    )


def output_at_export(kw):
    return brentq(lambda p: fl.power_flow(feeder(p)).branches.p_from_kw["1"] + kw, 0, 4000)


def paid_to_generate(formulation="tight"):
    model = fl.reconfiguration_model(feeder(p_max_kw=4000), formulation)
    model.add_cost(-2 * model.generator_kw["g"])
    return model


@pytest.mark.parametrize("formulation", [*RELAXATIONS, "ferreira", "franco", "yun"])
def test_an_export_cap_holds_in_the_ac_state(formulation):
    model = paid_to_generate(formulation)
    model.add(model.p_kw["1"] >= -1000)
    result = model.solve()
    assert result.branches.p_from_kw["1"] >= -1000.002
    assert result.objective == pytest.approx(result.loss_kw - 2 * result.generators.p_kw["g"])
    assert result.status == "feasible"
    if formulation in RELAXATIONS:
        assert result.generators.p_kw["g"] == pytest.approx(output_at_export(1000), abs=0.01)
        assert result.bound < result.objective


def test_a_voltage_cap_holds_in_the_ac_state():
    model = paid_to_generate()
    model.add(model.v_squared["a"] <= 1.01**2)
    assert model.solve().buses.v_pu["a"] == pytest.approx(1.01, abs=1e-6)


def epigraph(model):
    export = cp.Variable()
    return [export >= -model.p_kw["1"], export <= 1000]


def blocks(model):
    count = cp.Variable(integer=True)
    return [model.p_kw["1"] == -500 * count, count <= 2.5]


def phasor(model):
    power = cp.Variable(complex=True)
    return [cp.real(power) == model.p_kw["1"], cp.abs(power) <= 1000]


def matrix(**kind):
    def constraints(model):
        entries = cp.Variable((2, 2), **kind)
        return [entries[1, 1] == model.p_kw["1"], entries >= -1000]

    return constraints


@SPARSE_READ
@pytest.mark.parametrize(
    "cap",
    [
        epigraph,
        blocks,
        phasor,
        matrix(symmetric=True),
        matrix(diag=True),
        matrix(sparsity=([0, 1], [1, 1])),
        lambda model: model.p_kw["1"] == -1000,
        lambda model: cp.SOC(cp.Constant(1000), model.p_kw[:]),
        lambda model: (model.generator_kw[g] - model.loss_kw <= 2000 for g in ["g"]),
    ],
)
def test_a_cap_may_be_written_in_any_way(cap):
    model = paid_to_generate()
    model.add(cap(model))
    result = model.solve()
    assert result.branches.p_from_kw["1"] == pytest.approx(-1000, abs=0.01)
    assert result.objective == pytest.approx(result.loss_kw - 2 * output_at_export(1000), abs=0.02)


def test_a_cost_and_the_users_variable_take_their_ac_values():
    model, export = paid_to_generate(), cp.Variable(nonneg=True)
    model.add(export >= -model.p_kw["1"] - 1000)
    model.add_cost(5 * export + 0.5 * model.loss_kw)
    result = model.solve()
    assert export.value == pytest.approx(0, abs=0.01)
    best = 1.5 * result.loss_kw - 2 * output_at_export(1000)
    assert result.objective == pytest.approx(best, abs=0.02)


def test_tuning_also_sets_what_the_cap_leaves_free():
    model = fl.reconfiguration_model(feeder(p_max_kw=4000, q_min_kvar=-900, q_max_kvar=900))
    model.add(model.p_kw["1"] >= -1000, model.loss_kw <= 20)
    model.add_cost(-0.5 * model.generator_kw["g"] + 2 * model.loss_kw)
    result = model.solve()
    assert result.status == "optimal"
    assert result.branches.q_from_kvar["1"] == pytest.approx(0, abs=5)


@pytest.mark.parametrize("formulation", RELAXATIONS)
@pytest.mark.parametrize("ends", ["sa", "as"])
def test_a_branchs_power_is_that_at_its_from_bus(formulation, ends):
    case = feeder(ends=ends)
    flow, model = fl.power_flow(case), fl.reconfiguration_model(case, formulation)
    model.add(cp.abs(model.p_kw["1"] - flow.branches.p_from_kw["1"]) <= 0.5)
    model.add(cp.abs(model.q_kvar["1"] - flow.branches.q_from_kvar["1"]) <= 0.5)
    result = model.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(flow.loss_kw))


@pytest.mark.parametrize("formulation", RELAXATIONS)
def test_without_settings_other_switch_states_are_tried(formulation):
    flows = [fl.power_flow(ring().with_open([name])) for name in "123"]
    cap = fl.power_flow(ring()).branches.p_from_kw["3"] + 5
    model = fl.reconfiguration_model(ring(), formulation)
    model.add(model.p_kw["3"] >= cap)
    result = model.solve()
    best = min(flow.loss_kw for flow in flows if flow.branches.p_from_kw["3"] >= cap)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert result.open_branches != ["2"]


@pytest.mark.parametrize("formulation", [*RELAXATIONS, "franco"])
def test_without_an_answer_the_broken_constraint_is_named(formulation):
    case = feeder(output_at_export(1010))
    model = fl.reconfiguration_model(case, formulation)
    model.add(model.closed["1"] == 1, model.p_kw["1"] >= -1000)
    result = model.solve()
    assert result.status == ("infeasible" if formulation in RELAXATIONS else "no_solution")
    assert result.solution is None
    assert "the constraint added_1 (on p_kw) is broken by 10." in result.message
    assert result.message.count("closest") == 1


@pytest.mark.parametrize("formulation", RELAXATIONS)
def test_each_branch_of_a_standing_loop_has_its_own_power(formulation):
    case = ring()
    case = case.replace(branches=case.branches.assign(closed=True, switchable=False))
    flow, model = fl.power_flow(case), fl.reconfiguration_model(case, formulation)
    model.add(model.closed[:] == 1, cp.abs(model.p_kw[:] - flow.branches.p_from_kw.to_numpy()) <= 1)
    result = model.solve()
    assert result.objective == pytest.approx(flow.loss_kw)
    assert result.bound <= result.objective


def test_terms_that_no_solver_takes_are_refused():
    for term, words in (
        (lambda model: cp.exp(model.v_squared["a"]) <= 3, "second-order cone"),
        (lambda _: cp.Variable((2, 2), "gram", PSD=True)[0, 0] <= 1, "'gram' is semidefinite"),
        (lambda model: model.loss_kw <= cp.Parameter(), "unspecified parameters"),
    ):
        model = paid_to_generate()
        model.add(term(model))
        with pytest.raises(fl.InputError, match=words):
            model.solve()


def test_the_front_of_a_complex_variable():
    s = cp.Variable(complex=True)
    front = fl.pareto_front(
        [cp.abs(s - (3 + 4j)), cp.abs(s - (1 + 1j))], [cp.real(s) >= 1], points=3
    )
    ends = front.table.iloc[[0, -1]].to_numpy()
    assert ends == pytest.approx(np.array([[0, 3.606], [3.606, 0]]), abs=1e-3)
    assert all(point[s].real >= 1 - 1e-6 for point in front)
    assert front[0][s] == pytest.approx(3 + 4j, abs=1e-3)


@SPARSE_READ
@pytest.mark.parametrize(
    ("kind", "target"),
    [
        ({"symmetric": True}, [[1, 2], [2, 3]]),
        ({"diag": True}, [[1, 0], [0, 3]]),
        ({"sparsity": ([0, 1], [1, 1])}, [[0, 2], [0, 3]]),
        ({"hermitian": True}, [[1, 2 + 1j], [2 - 1j, 3]]),
        ({"imag": True}, [[1j, 2j], [0, 3j]]),
        ({"pos": True}, [[1, 2], [4, 3]]),
        ({"nonpos": True}, [[-1, -2], [-4, -3]]),
        ({"integer": True}, [[1, 2], [4, 3]]),
    ],
)
def test_the_front_of_a_structured_matrix(kind, target):
    x, target = cp.Variable((2, 2), **kind), np.array(target)
    front = fl.pareto_front([cp.sum(cp.abs(x - target)), cp.sum(cp.abs(x))], points=3)
    assert front[0][x] == pytest.approx(target, abs=1e-3)
    assert front.table.sum(axis=1).to_numpy() == pytest.approx(np.abs(target).sum(), abs=1e-3)


def test_a_front_refuses_what_it_cannot_solve():
    x = cp.Variable((2, 2))
    for constraint, words in (
        (cp.Variable((2, 2), "gram", PSD=True) == x, "'gram' is semidefinite"),
        (x >> 0, "second-order cone"),
        (cp.exp(x) <= 3, "second-order cone"),
        (cp.square(x) >= 1, "not a convex"),
        (True, "not a convex"),
        (x, "not a convex"),
    ):
        with pytest.raises(fl.InputError, match=words):
            fl.pareto_front([x[0, 0], x[1, 1]], [x >= 0, constraint])
