"""Every solver gives the same status, objective and bound."""

import threading
from argparse import ArgumentParser
from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.solvers import choice, generic
from feederlab.solvers.choice import NATIVE, Solver, chosen_solver, integer_solvers
from feederlab.solvers.interface import solve
from feederlab.solvers.program import Answer, Compiled, Request

# CVXPY also has solvers that give no bound or are known to err; those are not held to these tests.
TESTED = (*NATIVE, "SCIPY", "SCS", "OSQP", "GUROBI", "CPLEX", "XPRESS", "COPT")
SOLVERS = [name for name in fl.available_solvers() if name in TESTED]
INTEGER_SOLVERS = [name for name in integer_solvers() if name in TESTED]
OPTIONS = {
    "HIGHS": {"threads": 1, "mip_feasibility_tolerance": 1e-7},
    "SCIP": {"limits/nodes": 1000},
    "CLARABEL": {"max_iter": 100},
    "MOSEK": {"MSK_IPAR_NUM_THREADS": 1},
    "SCIPY": {"node_limit": 1000},
    "SCS": {"max_iters": 100_000},
    "OSQP": {"polishing": False},
    "GUROBI": {"Threads": 1},
    "CPLEX": {"threads": 1},
    "XPRESS": {"threads": 1},
    "COPT": {"Threads": 1},
}
needs_gurobi = pytest.mark.skipif("GUROBI" not in SOLVERS, reason="Gurobi does not work here")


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
    outcome = solve(problem, Budget(60), solver=Solver(solver), gap=1e-6)
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(truth)
    assert problem.objective.value == pytest.approx(truth)
    assert truth - 1e-6 <= outcome.bound <= truth * (1 + 1e-5)


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
@pytest.mark.parametrize("cone", [False, True])
def test_a_cutoff_that_nothing_beats_becomes_the_bound(solver, cone):
    problem, x, truth = knapsack(2, cone)
    outcome = solve(problem, Budget(60), solver=Solver(solver), cutoff=truth + 0.01)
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
    outcome = solve(problem, OnlyForTheStart(60), solver=Solver(solver), starts=[{x: start}])
    assert (outcome.status, outcome.bound) == ("feasible", None)
    assert outcome.objective < truth
    assert (x.value == start).all()


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
def test_no_time_gives_no_solution_rather_than_zeros(solver):
    problem, x, _ = knapsack(4, False)
    outcome = solve(problem, Budget(0), solver=Solver(solver))
    assert (outcome.status, outcome.bound, x.value) == ("no_solution", None, None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_empty_row_can_be_infeasible(solver):
    x = cp.Variable(2, bounds=[0, 1])
    problem = cp.Problem(cp.Minimize(cp.sum(x)), [np.zeros(2) @ x >= 1])
    assert solve(problem, Budget(60), solver=Solver(solver)).status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
def test_pinned_and_relaxed(solver):
    x = cp.Variable(2, boolean=True)
    compiled = Compiled(cp.Problem(cp.Maximize(x[0] + 3 * x[1]), [cp.sum(x) <= 1.5]))
    relaxed = solve(compiled, Budget(60), solver=Solver(solver), relax=True)
    assert relaxed.objective == pytest.approx(3.5, abs=1e-5)
    pinned = solve(compiled, Budget(60), solver=Solver(solver), relax=True, pinned={x: [1, np.nan]})
    assert pinned.objective == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize("faulty_runs", [1, 2])
def test_a_bound_above_a_known_point_is_not_believed(monkeypatch, faulty_runs):
    from feederlab.solvers import highs

    real, calls = highs.solve, []

    def faulty(program, request, budget, options):
        calls.append(request.presolve)
        lost = len(calls) <= faulty_runs
        return Answer(None, request.limit) if lost else real(program, request, budget)

    monkeypatch.setattr(highs, "solve", faulty)
    problem, _, truth = knapsack(2, False)
    outcome = solve(
        problem, Budget(60), solver=Solver("HIGHS"), cutoff=truth - 0.5, known=truth - 1
    )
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
    outcome = solve(problem, Budget(60), solver=Solver())
    assert (outcome.solver, outcome.objective) == ("SCIP", pytest.approx(truth))
    with pytest.raises(fl.InputError, match="licence"):
        chosen_solver("mosek")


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


@pytest.fixture
def licensed(monkeypatch):
    """MOSEK as if licensed: real tasks, whose `optimize` calls back once and finds nothing."""
    mosek = pytest.importorskip("mosek")
    seen = []

    class Task(mosek.Task):
        def set_InfoCallback(self, watch):
            self.watch = watch

        def optimize(self):
            started = self.solutiondef(mosek.soltype.itg)
            figures, counts = [0.0] * 500, [0] * 500
            counts[mosek.iinfitem.mio_obj_bound_defined] = 1
            seen.append(
                SimpleNamespace(
                    integers=self.getnumintvar(),
                    cones=self.getnumacc(),
                    start=list(self.getxx(mosek.soltype.itg)) if started else None,
                    seconds=self.getdouparam(mosek.dparam.optimizer_max_time),
                    gap=self.getdouparam(mosek.dparam.mio_tol_rel_gap),
                    threads=self.getintparam(mosek.iparam.num_threads),
                    stops=self.watch(mosek.callbackcode.im_mio, figures, counts, []),
                )
            )

    monkeypatch.setattr(mosek, "Task", Task)
    choice._fault.cache_clear()
    assert "MOSEK" in fl.available_solvers()
    yield seen
    choice._fault.cache_clear()


def test_the_licence_probe_has_an_integer_and_a_cone(licensed):
    assert [(task.integers, task.cones) for task in licensed] == [(1, 1)]


@pytest.mark.parametrize("solver", [None, Solver("SCIP"), Solver("HIGHS"), Solver("SCIPY")])
def test_mosek_gets_no_part_of_another_solvers_work(licensed, solver):
    problem, x, truth = knapsack(1, True)
    licensed.clear()
    outcome = solve(problem, Budget(60), solver=solver, starts=[{x: np.zeros(8)}])
    assert (outcome.objective, licensed) == (pytest.approx(truth), [])


def test_mosek_gets_the_start_the_limits_and_its_options(licensed):
    problem, x, _ = knapsack(1, False)
    solver = chosen_solver("mosek", {"MSK_IPAR_NUM_THREADS": 3})
    outcome = solve(problem, Budget(60), solver=solver, gap=0.01, starts=[{x: np.eye(8)[2]}])
    task = licensed[-1]
    assert (task.start, task.gap, task.threads, task.stops) == (list(np.eye(8)[2]), 0.01, 3, 0)
    assert 0 < task.seconds <= 60
    assert (outcome.status, outcome.bound) == ("feasible", None)
    with pytest.raises(fl.InputError, match="MSK_IPAR_NONSENSE"):
        chosen_solver("mosek", {"MSK_IPAR_NONSENSE": 1})


def test_mosek_gets_tangents_and_stops_at_the_cutoff(licensed):
    problem, x, _ = knapsack(1, True)
    solver, hints = Solver().preferring("HIGHS"), [({x: np.ones(8)}, 1e-6)]
    outcome = solve(problem, Budget(60), solver=solver, hints=hints, cutoff=101)
    task = licensed[-1]
    assert (outcome.solver, task.integers, task.cones, task.stops) == ("MOSEK", 8, 0, 1)


def test_a_preferred_solver_yields_to_a_named_one(monkeypatch):
    monkeypatch.setattr(choice, "_fault", lambda name: "no licence" * (name == "MOSEK"))
    preferring = Solver().preferring("highs").preferring(None)
    assert (preferring.name, preferring.name_for(True, True)) == (None, "HIGHS")
    assert Solver("SCIP").preferring("HIGHS").name_for(True, False) == "SCIP"


def test_the_native_solvers_are_listed_first():
    assert fl.available_solvers()[:3] == ["HIGHS", "SCIP", "CLARABEL"]
    assert "SCIPY" in INTEGER_SOLVERS


@pytest.mark.parametrize("solver", SOLVERS)
def test_cones_of_several_sizes_with_options(solver):
    x = cp.Variable(5)
    balls = [cp.norm(x[:2] - 1) <= 1, cp.norm(x[2:]) <= 2, cp.norm(x[3:]) <= 3]
    problem = cp.Problem(cp.Maximize(cp.sum(x) + 7), balls)
    outcome = solve(problem, Budget(60), solver=chosen_solver(solver, OPTIONS[solver]))
    assert outcome.status == "optimal"
    assert outcome.objective == pytest.approx(9 + 2**0.5 + 2 * 3**0.5, rel=1e-4)


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
def test_options_reach_only_the_named_solver(solver):
    problem, x, truth = knapsack(7, True)
    chosen, values = chosen_solver(solver, OPTIONS[solver]), {x: np.zeros(8)}
    outcome = solve(problem, Budget(60), solver=chosen, starts=[values], hints=[(values, 1e-6)])
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(truth))


@pytest.mark.parametrize("solver", INTEGER_SOLVERS)
def test_integers_can_be_infeasible(solver):
    x = cp.Variable(2, integer=True, bounds=[0, 9])
    problem = cp.Problem(cp.Minimize(x[0]), [2 * cp.sum(x) == 3])
    assert solve(problem, Budget(60), solver=Solver(solver)).status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_wrong_option_is_refused(solver):
    with pytest.raises(fl.InputError, match="nonsense"):
        chosen_solver(solver, {"nonsense": 1})
    with pytest.raises(fl.InputError, match=solver):
        chosen_solver(solver, dict.fromkeys(OPTIONS[solver], (1, "many")))


def test_a_solver_that_cannot_be_used_says_why():
    with pytest.raises(fl.InputError, match="name the solver"):
        chosen_solver(None, {"threads": 1})
    with pytest.raises(fl.InputError, match=r"unknown solver.*SCIPY"):
        chosen_solver("simplex")
    missing = next(name for name, each in generic.INTERFACES.items() if not each.is_installed())
    with pytest.raises(fl.InputError, match="not installed"):
        chosen_solver(missing)
    with pytest.raises(fl.InputError, match="SCS cannot solve a model with integers"):
        solve(knapsack(1, False)[0], Budget(60), solver=chosen_solver("scs"))


def test_a_status_proves_only_the_gap_that_was_asked_for(monkeypatch):
    monkeypatch.setitem(generic.DIALECTS, "SCIPY", replace(generic.DIALECTS["SCIPY"], bound=None))
    problem = knapsack(1, False)[0]
    outcome = solve(problem, Budget(60), solver=Solver("SCIPY"), gap=0.01)
    assert (outcome.status, outcome.bound) == ("optimal", pytest.approx(1.01 * outcome.objective))
    outcome = solve(problem, Budget(60), solver=Solver("SCIPY", {"mip_rel_gap": 0.5}))
    assert (outcome.status, outcome.bound) == ("feasible", None)


def test_an_unfinished_iterate_is_no_solution():
    problem = knapsack(1, True)[0]
    outcome = solve(problem, Budget(60), solver=Solver("SCS", {"max_iters": 5}), relax=True)
    assert (outcome.status, outcome.bound) == ("no_solution", None)


def test_a_cancelled_call_does_not_wait_for_the_solver(monkeypatch):
    cancel, released = threading.Event(), threading.Event()
    monkeypatch.setattr(generic.Posed, "run", lambda *_: cancel.set() or released.wait(60))
    outcome = solve(knapsack(1, False)[0], Budget(60, cancel=cancel), solver=Solver("SCIPY"))
    released.set()
    assert outcome.status == "no_solution"


@needs_gurobi
def test_gurobi_gets_the_start_and_prints_nothing(capfd):
    from feederlab.solvers import gurobi

    program, start = Compiled(knapsack(1, False)[0]).program, np.eye(8)[2]
    answer = gurobi.solve(program, Request(start=start), Budget(60), {"SolutionLimit": 1})
    assert list(answer.x) == list(start)
    assert capfd.readouterr().out == ""


@needs_gurobi
def test_a_licence_that_refuses_the_size_says_so():
    x = cp.Variable(2500, boolean=True)
    try:
        outcome = solve(cp.Problem(cp.Maximize(cp.sum(x))), Budget(60), solver=Solver("GUROBI"))
    except fl.InputError as error:
        assert "size-limited" in str(error)
    else:
        assert outcome.objective == 2500


def test_a_front_takes_solver_options():
    x = cp.Variable(integer=True, bounds=[0, 2])
    front = fl.pareto_front([x, -x], step=1, solver="scipy", solver_options={"presolve": False})
    assert sorted(front.table["f1"]) == [0, 1, 2]
    with pytest.raises(fl.InputError, match="nonsense"):
        fl.pareto_front([x, -x], solver="scipy", solver_options={"nonsense": 1})


def test_the_command_line_reads_solver_options():
    from feederlab.cli.study import add_options

    add_options(parser := ArgumentParser())
    words = [f"--solver-option={each}" for each in ("a=2", "b/c=1e-3", "d=True", "e=x=y")]
    options = dict(parser.parse_args(words).solver_options)
    assert repr(options) == repr({"a": 2, "b/c": 0.001, "d": True, "e": "x=y"})
    with pytest.raises(SystemExit):
        parser.parse_args(["--solver-option", "threads"])


def test_a_start_that_leaves_integers_open_is_completed_with_whole_numbers():
    given, left = cp.Variable(boolean=True), cp.Variable(boolean=True)
    problem = cp.Problem(cp.Minimize(cp.norm(cp.hstack([left - 0.4, given]))))
    assert solve(problem, Budget(10), starts=[{given: 0}]).objective == pytest.approx(0.4, abs=1e-5)
