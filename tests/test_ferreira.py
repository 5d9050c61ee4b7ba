"""The thesis's formulation, against the AC power flow."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.formulations.ferreira.domain import Domain
from feederlab.modeling.piecewise import Lattice, evenly
from feederlab.solvers.interface import solve
from networks import small_case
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
