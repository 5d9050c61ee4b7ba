"""The bounds that need no solver, against enumeration."""

import os

import numpy as np
import pytest

import feederlab as fl
from feederlab.bounds import ascent
from feederlab.bounds.feeders import LagrangianRelaxation
from feederlab.bounds.loads_only import LoadsOnly
from feederlab.bounds.mesh import meshed_bound
from feederlab.grid.grid import Grid
from feederlab.powerflow.state import solve_state
from networks import FEATURES, random_case, small_case, with_generators
from truth import enumerate_states, least_loss

MORE = int(os.environ.get("FEEDERLAB_TEST_SCALE", 1))
INJECTING = ("generation", "capacitors", "charging", "taps")
GO = np.zeros(1, dtype=bool)


def drawing_case(seed):
    random = np.random.default_rng(seed)
    features = [name for name in FEATURES if name not in INJECTING and random.random() < 0.4]
    case = random_case(500 + seed, features)
    if seed % 3 == 0:  # Branches of every angle.
        branches = case.branches
        branches["r_ohm"] *= random.random(len(branches)) > 0.15
        branches["x_ohm"] *= random.choice([0, 1, 4], len(branches))
    return case


@pytest.mark.parametrize("seed", range(40 * MORE))
def test_the_meshed_bound_is_below_every_state(seed):
    case = random_case(600 + seed)
    grid, truth = Grid.from_case(case), least_loss(case)
    assert meshed_bound(grid) * grid.base_kva <= (np.inf if truth is None else truth + 1e-7)


@pytest.mark.parametrize("seed", range(4 * MORE))
def test_the_meshed_bound_is_below_every_dispatch(seed):
    case = with_generators(random_case(700 + seed, ["capacitors"], n_bus=9, n_tie=1), seed, 1)
    case = case.with_limits(0.8, 1.2)
    grid, best = Grid.from_case(case), fl.reconfigure(case, method="exhaustive")
    assert best.status == "optimal"
    assert 0 < meshed_bound(grid) * grid.base_kva <= best.loss_kw


def test_the_meshed_bound_is_close_on_a_lightly_loaded_tree():
    case = small_case({"0": 0, "1": 30, "2": 20}, [("0", "1", 1, True), ("1", "2", 2, True)])
    grid = Grid.from_case(case)
    assert meshed_bound(grid) * grid.base_kva == pytest.approx(least_loss(case), rel=5e-3)


@pytest.mark.parametrize("seed", range(30 * MORE))
def test_the_feeders_bound_is_below_the_optimum_from_any_state(seed, monkeypatch):
    """It starts from the worst state, since from the best it could not be too high."""
    monkeypatch.setattr(ascent, "_LEVELS", 2)
    monkeypatch.setattr(ascent, "_ROUNDS", 2)
    case = drawing_case(seed)
    grid = Grid.from_case(case)
    states = sorted((s for s in enumerate_states(case) if s.feasible), key=lambda s: s.loss_kw)
    if not states or (loads := LoadsOnly.of(grid)) is None:
        pytest.skip("nothing to bound")
    bounds = list(ascent.rising_bounds(loads, solve_state(grid, states[-1].closed), GO))
    assert max(bounds, default=0) * grid.base_kva <= states[0].loss_kw + 1e-9


@pytest.mark.parametrize("seed", range(10 * MORE))
def test_any_multipliers_and_unit_give_a_bound(seed):
    case, random = drawing_case(100 + seed), np.random.default_rng(seed)
    grid, truth = Grid.from_case(case), least_loss(case)
    if truth is None or (loads := LoadsOnly.of(grid)) is None:
        pytest.skip("nothing to bound")
    relaxation = LagrangianRelaxation(loads, 2 * truth / grid.base_kva, random.uniform(1.01, 1.5))
    for _ in range(10):
        unit = relaxation.load.max() * 10 ** random.uniform(-2, -0.3)
        if (tables := relaxation.tables(unit, relaxation.most)) is not None:
            multipliers = relaxation.multipliers * random.uniform(0.8, 1.6, grid.n_bus)
            cost, _ = tables.value(multipliers[relaxation.arcs.head], GO)
            assert cost + multipliers.sum() <= 0.5 + 1e-5


@pytest.mark.parametrize("feature", INJECTING)
def test_the_feeders_bound_declines_what_can_raise_a_voltage(feature):
    assert LoadsOnly.of(Grid.from_case(random_case(1, [feature], n_bus=14))) is None


def test_the_feeders_bound_comes_within_two_percent_on_the_136_bus_feeder(monkeypatch):
    monkeypatch.setattr(ascent, "_LEVELS", 2)
    best = fl.reconfigure("mantovani136", method="search")
    grid = Grid.from_case(best.solution)
    *_, bound = ascent.rising_bounds(LoadsOnly.of(grid), solve_state(grid, grid.closed), GO)
    assert 0.98 * best.loss_kw < bound * grid.base_kva < best.loss_kw
