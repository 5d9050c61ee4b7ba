"""Siting against the whole mixed-integer model, an independent power flow, and Case I."""

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.studies.site import designs
from networks import random_case, small_case
from truth import solved

DAY = {"period": [1, 2, 3, 4], "hours": 6, "load": [0.5, 0.8, 1, 0.7], "wind": [0.9, 0.6, 0.2, 0.5]}
DAY |= {"price": [20, 45, 60, 30]}
CANDIDATES = [
    {"candidate": "wind", "kind": "generator", "p_kw": 500, "profile": "wind", "q_per_p": 0.5},
    {"candidate": "battery", "kind": "storage", "p_kw": 80, "energy_kwh": 600, "efficiency": 0.95},
    {"candidate": "shift", "kind": "demand_response", "flexibility": 0.3},
]


def with_day(case, candidates=CANDIDATES):
    return case.replace(
        buses=case.buses.assign(profile="load", price_profile="price"),
        branches=case.branches.assign(failures_per_year=case.branches.r_ohm / 3, repair_hours=2),
        profiles=pd.DataFrame(DAY),
        candidates=pd.DataFrame(candidates),
    )


@pytest.mark.parametrize(
    ("objective", "accounting"), [("cost", "pool"), ("cens", "pool"), ("cost", "cash")]
)
def test_the_search_reaches_the_whole_models_optimum(objective, accounting):
    case = with_day(random_case(800, ["capacitors"], n_bus=6, n_tie=1))
    ours, whole = (
        fl.site(case, objective, accounting=accounting, method=m) for m in ("auto", "hooshmand")
    )
    assert whole.status == "optimal"
    assert ours.objective == pytest.approx(whole.objective, rel=2e-4)
    assert ours.bound <= whole.objective * (1 + 1e-7)  # The solvers' own tolerance.
    devices, periods = ours.schedule.devices, ours.schedule.periods
    assert devices.query("kind == 'demand_response'").p_kw.sum() == pytest.approx(0, abs=1e-3)
    for period, row in periods.iterrows():
        assert solved(ours.schedule.case_at(period)).loss_kw == pytest.approx(row.loss_kw)
    if accounting == "cash":
        assert ours.objective == pytest.approx(6e-3 * periods.supply_kw @ DAY["price"])


def test_a_search_finds_what_enumeration_of_designs_proves(monkeypatch):
    case = with_day(random_case(801, [], n_bus=6, n_tie=1), CANDIDATES[:1])
    proved = fl.site(case)
    monkeypatch.setattr(designs, "_MOST_ENUMERATED", 0)
    assert proved.status == "optimal"
    assert fl.site(case, method="search").objective == pytest.approx(proved.objective, rel=1e-6)


def test_an_inexact_relaxation_is_repaired():
    """Exports pay, the voltage limit binds, and a negative price rewards wasting energy."""
    case = small_case({"0": 0, "1": 50, "2": 50}, [("0", "1", 9, 1), ("1", "2", 9, 1)])
    case = with_day(case, CANDIDATES[:2]).with_limits(v_max_pu=1.02)
    case.profiles["price"] = [-30, -30, 60, 30]
    result = fl.site(case, accounting="cash", sites={"wind": [2], "battery": [2]})
    assert not result.violations
    assert result.schedule.periods.v_max_pu.max() == pytest.approx(1.02, abs=2e-3)
    energy = result.schedule.devices.energy_kwh.dropna()
    assert -0.01 < energy.min() < energy.max() < 600.01
    assert result.bound <= result.objective


def test_a_front_trades_cost_for_reliability():
    case = with_day(random_case(800, [], n_bus=6, n_tie=1))
    case.profiles["price"] = [60, 20, 25, 50]  # Cheap hours are those of the highest flows.
    front = fl.site_front(case, points=4)
    assert len(front) >= 3
    assert (np.diff(front.table.cost) > 0).all()
    assert (np.diff(front.table.cens) < 0).all()
    assert (front.table.bound <= front.table.cost).all()
    middle = front.table.iloc[1]
    capped = fl.site(case, max_cens=middle.cens, method="hooshmand")
    assert capped.objective == pytest.approx(middle.cost, rel=1e-3)
    assert fl.site(case, max_cens=0.1, method="search").status == "no_solution"


def test_case_one_of_the_paper():
    case = fl.load_case("hooshmand33").replace(candidates=None)
    present = case.branches.index[~case.branches.closed]
    result = fl.site(case, open_branches=present, v_min_pu=0.85)
    assert result.objective == pytest.approx(3448.70, rel=1e-4)
    assert fl.site(case, open_branches=present).status == "infeasible"
