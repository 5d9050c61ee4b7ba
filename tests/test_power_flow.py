"""The AC check against a dense power flow that shares no code with it."""

import numpy as np
import pytest

import feederlab as fl
from feederlab.grid.grid import Grid
from feederlab.powerflow.newton import newton
from networks import random_case, small_case
from truth import enumerate_states


@pytest.mark.parametrize("seed", range(20))
def test_sweep_and_newton_agree_with_a_dense_solution(seed):
    case = random_case(500 + seed)
    for truth in enumerate_states(case)[:3]:
        flow = fl.power_flow(case.with_closed(truth.closed))
        assert flow.radial
        assert flow.loss_kw == pytest.approx(truth.loss_kw, rel=1e-8, abs=1e-8)
        np.testing.assert_allclose(flow.buses.v_pu, truth.v, atol=1e-9)
        np.testing.assert_allclose(flow.branches.i_a * truth.closed, truth.i_a, atol=1e-6)
        assert (not flow.violations) == truth.feasible
        voltage = newton(Grid.from_case(case), truth.closed)[0]
        np.testing.assert_allclose(abs(voltage), truth.v, atol=1e-9)


def test_two_parallel_lines_are_one_of_half_the_impedance():
    loads = {"0": 0, "a": 2000}
    meshed = fl.power_flow(small_case(loads, [("0", "a", 2, 1)] * 2))
    assert not meshed.radial
    assert meshed.loss_kw == pytest.approx(
        fl.power_flow(small_case(loads, [("0", "a", 1, 1)])).loss_kw
    )


def test_dark_load_is_a_violation():
    flow = fl.power_flow(
        small_case({"0": 0, "a": 50, "b": 70}, [("0", "a", 1, 1), ("a", "b", 1, 0)])
    )
    assert [(v.kind, v.element, v.value) for v in flow.violations] == [("unserved", "b", 70)]
    assert flow.served_kw == pytest.approx(50)
