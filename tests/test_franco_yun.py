"""The pieces of Franco's and Yun's models against what they approximate."""

import cvxpy as cp
import numpy as np
import pytest

import feederlab as fl
from feederlab.formulations.franco import load_fit, voltage_region
from feederlab.formulations.yun import Yun
from feederlab.grid.switchgear import switched_grid
from feederlab.modeling.phasor import Phasor
from feederlab.reproduction.published import published
from networks import random_case, small_case, with_generators
from truth import least_loss


def test_the_printed_coefficients_of_a_load():
    plane = load_fit(0.9, 1.0, np.radians([-5, 2])) * (100 - 60j)
    printed = [float(published("franco").published["fit", f"fit.{name}"]) for name in "abcdef"]
    assert [*plane.real, *plane.imag] == pytest.approx(printed, abs=0.006)


@pytest.mark.parametrize("degrees", [(-5, 2), (-1, 0), (0, 3)])
def test_the_five_lines_follow_the_voltage_limits(degrees):
    random, angles = np.random.default_rng(0), np.radians(degrees)
    size, angle = random.uniform(0.88, 1.02, 4000), np.radians(random.uniform(-6, 4, 4000))
    v = Phasor(cp.Constant(size * np.cos(angle)), cp.Constant(size * np.sin(angle)))
    held = np.all([row.violation() == 0 for row in voltage_region(v, 0.9, 1.0, angles)], axis=0)
    in_angle = (angles[0] <= angle) & (angle <= angles[1])
    assert held[in_angle & (size > 0.9) & (size < 0.999)].all()
    assert not held[~in_angle | (size < 0.898) | (size > 1)].any()


@pytest.mark.parametrize("method", ["franco", "yun"])
@pytest.mark.parametrize("features", [["empty"], ["sources", "parallel"], ["zip", "capacitors"]])
def test_a_papers_model_is_near_the_optimum_and_proves_nothing(method, features):
    case = random_case(600, features, n_bus=7, n_tie=2)
    result = fl.reconfigure(case, method=method)
    assert (result.status, result.lower_bound_kw) == ("feasible", None)
    assert result.loss_kw == pytest.approx(least_loss(case), rel=0.01)
    assert result.model_loss_kw == pytest.approx(result.loss_kw, rel=0.1)


def test_francos_generator_can_supply_reactive_power():
    case = with_generators(random_case(601, [], n_bus=6, n_tie=1), 1, count=1)
    result = fl.reconfigure(case, method="franco", parameters={"s": 8})
    unit = result.tables["model_generators"].iloc[0]
    assert unit.q_kvar > 30
    assert unit.p_kw == pytest.approx(unit.exact_p_kw, rel=0.02)
    assert result.loss_kw == pytest.approx(fl.reconfigure(case).loss_kw, rel=0.03)


def solved(model):
    cp.Problem(cp.Minimize(model.grid.base_kva * model.loss), model.constraints).solve("HIGHS")
    return model


@pytest.mark.parametrize("seed", range(3))
def test_yuns_lemmas(seed):
    """A renewed bound still holds the flow, and is never wider. Nor is the error bound."""
    segments, errors = 3 + 4 * seed, []
    case = random_case(610 + seed, [], n_bus=8, n_tie=1)
    model = Yun(
        switched_grid(case.replace(branches=case.branches.assign(switchable=False))),
        segments=segments,
    )
    for _ in range(4):
        renewed = solved(model)._renewed()
        for k, y in enumerate((model.p.value, model.q.value)):
            error, top = model.square(k).value - y**2, model.tops[k]
            assert (error >= -1e-7).all()
            assert (error <= (top / segments) ** 2 / 4 + 1e-7).all()
            assert (abs(y) <= renewed.tops[k] + 1e-9).all()
            assert (renewed.tops[k] <= top).all()
        errors.append(model._figures()["error_p_percent"])
        model = renewed
    assert errors[-1] < errors[0] / 10


def test_the_error_of_a_zero_flow_is_defined():
    case = small_case({"0": 0, "1": 100, "2": 0}, [("0", "1", 1, 1), ("1", "2", 1, 1)])
    assert fl.reconfigure(case, method="yun").tables["steps"].error_p_percent.iloc[-1] < 0.1


def test_yuns_restoration_holds_radial_islands():
    case = fl.load_case("standin_yun13")
    outages = [f"source:{bus}" for bus in case.buses.index[case.buses.is_source]]
    result, best = (fl.restore(case, outages, method=m, gap=0.02) for m in ("yun", "search"))
    assert result.flow.radial
    assert not result.violations
    assert 0.9 * best.objective <= result.objective <= best.bound + 1e-6
    assert result.tables["steps"].error_p_percent.iloc[:4].min() < 0.1
