"""Every solver gives the same status, objective and bound."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Answer, Compiled

INTEGER_SOLVERS = [name for name in fl.available_solvers() if name != "CLARABEL"]


def knapsack(seed, cone):
    random = np.random.default_rng(seed)
    value, weight = random.uniform(1, 9, (2, 8))
    x = cp.Variable(8, boolean=True)
    used = cp.norm(cp.multiply(weight, x)) if cone else weight @ x / 2
    choices = np.array(list(product([0, 1], repeat=8)))
    fits = (np.linalg.norm(choices * weight, axis=1) if cone else choices @ weight / 2) <= 10
    problem = cp.Problem(cp.Maximize(value @ x + 100), [used <= 10])
    return problem, x, (choices[fits] @ value).max() + 100


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
@pytest.mark.parametrize("cone", [False, True])
def test_objective_and_bound_include_the_constant(solver, cone):
    problem, _, truth = knapsack(1, cone)
    outcome = solve(problem, Budget(60), solver=solver, gap=1e-6)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(truth)
    assert problem.objective.value == pytest.approx(truth)
    assert truth - 1e-6 <= outcome.bound <= truth * (1 + 1e-5)


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
@pytest.mark.parametrize("cone", [False, True])
def test_a_cutoff_that_nothing_beats_becomes_the_bound(solver, cone):
    problem, x, truth = knapsack(2, cone)
    outcome = solve(problem, Budget(60), solver=solver, cutoff=truth + 0.01)
    assert (outcome.status, outcome.objective, x.value) == ("no_solution", None, None)
    assert truth - 1e-6 <= outcome.bound <= truth + 0.011


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
def test_a_start_is_kept_when_the_solver_is_stopped_at_once(solver):
    class OnlyForTheStart(Budget):
        def share(self, *_):
            self._deadline = 0
            return Budget(60)

    problem, x, truth = knapsack(3, False)
    start = np.eye(8)[0]
    outcome = solve(problem, OnlyForTheStart(60), solver=solver, starts=[{x: start}])
    assert (outcome.status, outcome.bound) == ("feasible", None)
    assert outcome.objective < truth
    assert (x.value == start).all()


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
def test_no_time_gives_no_solution_rather_than_zeros(solver):
    problem, x, _ = knapsack(4, False)
    outcome = solve(problem, Budget(0), solver=solver)
    assert (outcome.status, outcome.bound, x.value) == ("no_solution", None, None)


@pytest.mark.parametrize("solver", fl.available_solvers())
def test_an_empty_row_can_be_infeasible(solver):
    x = cp.Variable(2, bounds=[0, 1])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [np.zeros(2) @ x >= 1])
    assert solve(problem, Budget(60), solver=solver).status == "infeasible"


@pytest.mark.parametrize("solver", fl.available_solvers())
def test_pinned_and_relaxed(solver):
    x = cp.Variable(2, boolean=True)
    compiled = Compiled(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [cp.sum(x) <= 1.5]))
    relaxed = solve(compiled, Budget(60), solver=solver, relax=True)
    assert relaxed.objective == pytest.approx(3.5, abs=1e-5)
    pinned = solve(compiled, Budget(60), solver=solver, relax=True, pinned={x: [1, np.nan]})
    assert pinned.objective == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize("faulty_runs", [1, 2])
def test_a_bound_above_a_known_point_is_not_believed(monkeypatch, faulty_runs):
    from feederlab.solvers import highs

    real, calls = highs.solve, []

    def faulty(program, request, budget):
        calls.append(request.presolve)
        lost = len(calls) <= faulty_runs
        return Answer(None, request.limit) if lost else real(program, request, budget)

    monkeypatch.setattr(highs, "solve", faulty)
    problem, _, truth = knapsack(2, False)
    outcome = solve(problem, Budget(60), solver="HIGHS", cutoff=truth - 0.5, known=truth - 1)
    assert calls == [True, False]
    assert outcome.bound == (pytest.approx(truth, rel=1e-4) if faulty_runs == 1 else None)


def test_a_problem_outside_the_cones_is_refused():
    x = cp.Variable()
    with pytest.raises(fl.InputError, match="second-order cone"):
        solve(cp.Problem(cp.Minimize(cp.exp(x))), Budget(60))


def test_unlicensed_mosek_is_passed_over():
    mosek = pytest.importorskip("mosek")
    problem, _, truth = knapsack(5, True)
    try:
        problem.solve()
    except mosek.Error:
        pass  # CVXPY's own choice is the installed MOSEK, which refuses.
    else:
        pytest.skip("MOSEK is licensed here")
    assert "MOSEK" not in fl.available_solvers()
    outcome = solve(problem, Budget(60))
    assert (outcome.solver, outcome.objective) == ("SCIP", pytest.approx(truth))
    with pytest.raises(fl.InputError, match="licence"):
        fl.reconfigure("baran33", solver="mosek")


def test_mosek_is_given_the_whole_program():
    """Loading a task needs no licence."""
    mosek = pytest.importorskip("mosek")
    from feederlab.solvers.mosek import load

    program = Compiled(knapsack(6, True)[0]).program
    with mosek.Task() as task:
        load(task, program)
        assert task.getnumintvar() == 8
        assert task.getnumacc() == len(program.cones) == 1
        assert task.getcfix() == -100
        assert list(task.getc()) == list(program.cost)
        assert task.getnumanz() == program.rows.nnz
