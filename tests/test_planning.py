"""The priced studies, against enumeration of every decision."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from networks import random_case, small_case
from truth import enumerate_states, solved


def least_cost(variants, per_kw):
    """Over pairs of a case and a fixed cost, and all radial states within the limits."""
    costs = (
        fixed + per_kw * state.loss_kw
        for case, fixed in variants
        for state in enumerate_states(case)
        if state.feasible
    )
    return min(costs, default=None)


def assert_solves(result, truth):
    if truth is None:
        assert result.solution is None
        return
    assert result.objective == pytest.approx(truth, rel=1e-4, abs=1e-6)
    assert result.bound <= truth + 1e-5 * abs(truth) + 1e-6
    assert solved(result.solution).feasible


def strained(seed):
    """A case whose lowest voltage cannot be kept with all load, and three loads to shed."""
    case = random_case(seed, ["fixed", "zip", "capacitors"][: seed % 4], n_bus=7, n_tie=2)
    best = max(state.v.min() for state in enumerate_states(case))
    buses = case.buses.assign(v_min_pu=best + 0.15 * (1 - best))
    buses.loc[buses.index[-3:], "shed_cost_per_mwh"] = [900.0, 1000.0, 1200.0]
    return case.replace(buses=buses)


@pytest.mark.parametrize("seed", range(4))
def test_shedding_matches_enumeration(seed):
    case, variants = strained(seed), []
    for dropped in product([False, True], repeat=3):
        buses = case.buses.copy()
        names = buses.index[-3:][list(dropped)]
        fixed = (buses.p_kw * buses.shed_cost_per_mwh)[names].sum() / 1000
        buses.loc[names, ["p_kw", "q_kvar"]] = 0.0
        variants.append((case.replace(buses=buses), fixed))
    assert_solves(fl.shed_load(case, connectivity="i"), least_cost(variants, 0.1))


def test_the_three_connectivity_approaches():
    """The cheap load is on the way to the dear one, so cutting its bus off loses both."""
    case = small_case({"0": 0, "a": 2500, "b": 1000}, [("0", "a", 2.5, 1), ("a", "b", 0.5, 1)])
    case = case.replace(buses=case.buses.assign(shed_cost_per_mwh=[None, 100, 2000]))
    shed = {c: fl.shed_load(case, connectivity=c).metrics["shed_buses"] for c in ("i", "ii", "iii")}
    assert shed == {"i": ["a"], "ii": ["b"], "iii": ["a"]}


def test_an_outage_cannot_be_closed_again():
    result = fl.shed_load("baran33", outages=["3"], method="search")
    assert "3" in result.open_branches
    assert not result.violations
    with pytest.raises(fl.InputError, match="no branch or source '99'"):
        fl.shed_load("baran33", outages=["99"])


@pytest.mark.parametrize("seed", [0, 1])
def test_connection_is_ac_feasible_where_the_cone_is_not_exact(seed):
    case = random_case(seed, [], n_bus=7, n_tie=2).with_limits(v_max_pu=1.005)
    sizes = np.random.default_rng(seed).uniform(600, 1500, 4)
    requests = pd.DataFrame(
        {"generator": list("abcd"), "bus": case.buses.index[-4:], "p_kw": sizes}
    )
    variants = [
        (case.replace(generators=requests[list(on)]), sizes[~np.array(on)].sum())
        for on in product([False, True], repeat=4)
    ]
    truth = least_cost(variants, 0)
    assert truth > 0
    assert_solves(fl.connect_generators(case.replace(generators=requests)), truth)


@pytest.mark.parametrize("seed", range(3))
def test_expansion_matches_enumeration(seed):
    case = random_case(seed, [], n_bus=7, n_tie=1)
    rows = [
        ("near", "line", "b0", "b4", 2000, 0.3, 0.2, None),
        ("far", "line", "b0", "b6", 6000, 0.4, 0.3, None),
        ("bank", "capacitor", "b5", "", 800, None, None, 400),
    ]
    columns = ["candidate", "kind", "bus", "to_bus", "annual_cost", "r_ohm", "x_ohm", "q_kvar"]
    table = pd.DataFrame(rows, columns=columns)
    lines = table[:2].rename(columns={"candidate": "branch", "bus": "from_bus"}).assign(closed=0)
    lines = lines[["branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed"]]
    variants = []
    for built in product([False, True], repeat=3):
        buses = case.buses.assign(shunt_kvar=-400.0 * built[2] * (case.buses.index == "b5"))
        branches = pd.concat([case.branches.reset_index(), lines[list(built[:2])]])
        fixed = table.annual_cost[list(built)].sum()
        variants.append((case.replace(buses=buses, branches=branches), fixed))
    assert_solves(fl.expand(case.replace(candidates=table)), least_cost(variants, 876))


def test_dispatch_is_no_worse_than_a_grid_of_outputs():
    case = random_case(1, [], n_bus=6, n_tie=2)
    unit = {"generator": ["g"], "bus": "b5", "p_max_kw": 1500.0, "cost_per_mwh": 101.0}
    case = case.replace(buses=case.buses.assign(cost_per_mwh=100.0))
    load = case.buses.p_kw.sum()
    variants = [
        (case.replace(generators=pd.DataFrame(unit | {"p_kw": p})), 0.101 * p + 0.1 * (load - p))
        for p in np.linspace(0, 1500, 16)
    ]
    radial, truth = fl.dispatch(variants[0][0]), least_cost(variants, 0.1)
    assert_solves(radial, truth)
    assert 0 < radial.generators.p_kw["g"] < 1500
    assert fl.dispatch(variants[0][0], radial=False).objective <= radial.objective + 1e-6


@pytest.mark.parametrize(("share", "lowered"), [(0, False), (1, True)])
def test_a_lower_voltage_pays_only_for_loads_that_depend_on_it(share, lowered):
    case = random_case(2, [], n_bus=6, n_tie=2)
    case = case.replace(buses=case.buses.assign(p_z_share=share, q_z_share=share))
    result = fl.control_voltage(case, source_range=(0.85, 1.05))
    state = solved(result.solution)
    assert state.feasible
    assert (
        state.v.min() == pytest.approx(0.9, abs=1e-4)
        if lowered
        else state.v[0] == pytest.approx(1.05)
    )
    assert result.bound <= result.objective


def test_cost_terms_add_together():
    case = strained(0)
    case = case.replace(branches=case.branches.assign(switch_cost=3.0))
    result = fl.optimal_power_flow(case, {"shedding": 1, "losses": 2, "switching": 1})
    costs = result.tables["costs"].cost
    operations = (result.solution.branches.closed != case.branches.closed).sum()
    assert costs["losses"] == pytest.approx(0.2 * result.loss_kw)
    assert costs["switching"] == pytest.approx(3 * operations)
    assert costs.sum() == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        (fl.dispatch, {}, "no prices"),
        (fl.expand, {}, "no candidate"),
        (fl.connect_generators, {}, "no generators"),
        (fl.control_voltage, {"source_range": (1.05, 0.9)}, "source_range"),
        (fl.optimal_power_flow, {"costs": ["los"]}, "unknown cost term"),
        (fl.shed_load, {"time_limt": 3}, "no option 'time_limt'"),
    ],
)
def test_a_study_says_what_it_lacks(study, options, cause):
    with pytest.raises(fl.InputError, match=cause):
        study("baran33", **options)
