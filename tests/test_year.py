"""Scenarios and long horizons, and the bound that they use, against enumeration."""

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.bounds.branching import least_cost, value_of
from feederlab.bounds.dual import UNDECIDED
from feederlab.bounds.dual_network import applies, dual_network, period_loads
from feederlab.grid.switchgear import switched_grid
from feederlab.search import sequences
from feederlab.studies.schedule import long_search, study
from networks import random_case
from test_schedule import HOURS, daily, in_period, with_storage
from truth import enumerate_states, solved

FEATURES = [
    [],
    ["generation", "charging"],
    ["sources", "capacitors", "fixed"],
    ["taps", "zip", "generation"],
    ["empty", "parallel", "charging", "sources"],
    ["current", "generation"],
    ["voltage", "taps"],
]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("features", FEATURES, ids="+".join)
def test_the_dual_bound_is_below_every_tree_that_it_covers_and_meets_the_best(features, seed):
    case = random_case(900 + seed, features, n_bus=8, n_tie=3)
    grid, states = switched_grid(case), [s for s in enumerate_states(case) if s.feasible]
    assert applies(grid)
    network, root = dual_network(grid, period_loads(grid), [grid.base_kva])
    random = np.random.default_rng(seed)
    for each in states:
        closed = np.asarray(each.closed)
        tree = np.where(root == UNDECIDED, 2 * closed, root)
        partly = np.where(random.random(len(root)) < 0.5, root, tree)
        assert max(value_of(network, s) for s in (root, partly, tree)) <= each.loss_kw * (1 + 1e-9)
        if "zip" not in features:
            assert value_of(network, tree) == pytest.approx(each.loss_kw, rel=1e-3)
    losses, best = {np.asarray(s.closed).tobytes(): s.loss_kw for s in states}, [np.inf]

    def judge(closed, _):
        best.append(losses.get(closed.tobytes(), np.inf))
        return best[-1]

    least = min(losses.values(), default=np.inf)
    bound = least_cost(grid, network, root, lambda: min(*best, 1.02 * least), judge, Budget(60))
    assert bound == pytest.approx(least) == min(best)


def by_tree(case):
    """The loss in each period, for each state that keeps the limits in all."""
    tables = [
        {
            np.asarray(s.closed).tobytes(): s.loss_kw
            for s in enumerate_states(in_period(case, p))
            if s.feasible
        }
        for p in case.profiles.index
    ]
    return np.array(
        [[t[key] for t in tables] for key in tables[0] if all(key in t for t in tables)]
    )


@pytest.mark.parametrize("features", [["generation", "charging"], ["current"], ["voltage"]])
def test_scenarios_get_the_tree_of_least_expected_loss(features, monkeypatch):
    monkeypatch.setattr(sequences, "_MOST_ENUMERATED", 0)
    case, weights = daily(5, features), np.array([0.7, 0.3, 0])
    result = fl.schedule(
        case.replace(profiles=case.profiles.assign(weight=weights)), max_operations=0
    )
    losses = by_tree(case)
    assert result.status == ("optimal" if len(losses) else "infeasible")
    assert result.objective == (
        pytest.approx(min(losses @ (HOURS * weights))) if len(losses) else None
    )


def seasons(count=480):
    """Three kinds of period in turn, with one sharp peak."""
    case = daily(2, ["generation", "charging"])
    kind = np.arange(count) * 3 // count
    profiles = case.profiles.iloc[kind].drop(columns="hours").reset_index(drop=True)
    return case, kind, profiles * np.random.default_rng(0).uniform(0.9, 1.1, profiles.shape)


@pytest.mark.parametrize("cap", [0, 2, None])
def test_a_long_horizon_agrees_with_solving_it_whole(cap, monkeypatch, tmp_path):
    case, _, profiles = seasons(156)
    options = {"profiles": profiles, "max_operations": cap, "loss_price": 1e4}
    whole = fl.schedule(case, **options)
    monkeypatch.setattr(study, "_MOST_PERIODS", 100)
    monkeypatch.setattr(long_search, "_BOUNDED_GROUPS", 30)
    result = fl.schedule(case, **options)
    assert whole.status == "optimal"
    assert result.bound <= whole.objective <= result.objective * (1 + 1e-9)
    assert result.objective == pytest.approx(whole.objective, rel=5e-3)
    assert cap != 0 or result.gap < 0.005
    result.save(tmp_path)
    again = fl.load_result(tmp_path).schedule
    assert again.closed.equals(result.schedule.closed)
    assert len(again.operations) == len(result.schedule.operations)
    for period, row in again.periods.iloc[::50].iterrows():
        assert solved(again.case_at(period)).loss_kw == pytest.approx(row.loss_kw)
    assert len(again.plot().axes) == 4


def test_one_period_of_many_can_rule_out_the_tree_of_least_loss():
    case = fl.load_case("baran33")
    case.buses["profile"] = np.where(case.buses.index == "14", "mill", "homes")
    random = np.random.default_rng(1)
    profiles = pd.DataFrame({"homes": random.uniform(0.3, 0.6, 600), "mill": 0.5})
    free = fl.schedule(case, profiles=profiles, max_operations=0)
    profiles.loc[333, "mill"] = 12
    loose = fl.schedule(case, profiles=profiles, max_operations=0, v_min_pu=0.5)
    limit = loose.schedule.periods.v_min_pu.min() + 0.005
    result = fl.schedule(case, profiles=profiles, max_operations=0, v_min_pu=limit)
    assert free.gap < 1e-3
    assert result.schedule.periods.v_min_pu.min() >= limit
    assert loose.objective < result.objective
    assert result.bound <= result.objective


def test_storage_can_be_made_to_end_where_it_began():
    case = with_storage(daily(1, []))
    free, cyclic = (fl.schedule(case, max_operations=2, cyclic_storage=c) for c in (False, True))
    assert "Storage ends with 30.0 kWh less" in free.message
    assert cyclic.schedule.devices.energy_kwh.iloc[-1] == pytest.approx(50, abs=0.01)
    assert "Storage" not in cyclic.message
    assert free.objective < cyclic.objective


def test_a_free_first_state_is_mentioned():
    assert "takes 8 operations, which are free" in fl.schedule("baran33", method="search").message
    assert "free" not in fl.schedule("baran33", method="search", free_start=False).message
