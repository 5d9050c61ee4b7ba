"""Schedules against enumeration of every sequence of radial states; and users' profiles."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.search import sequences
from networks import random_case, small_case
from truth import enumerate_states, solved

HOURS = np.array([1, 2, 0.5])


def daily(seed, features, **sizes):
    case, random = (
        random_case(700 + seed, features, **{"n_bus": 7, "n_tie": 2} | sizes),
        np.random.default_rng(seed),
    )
    profiles = {"period": ["night", "day", "peak"], "hours": HOURS}
    profiles |= {name: random.uniform(0.05, 1.1, 3) for name in "abc"}
    buses = case.buses.assign(profile=random.choice(list("abc"), len(case.buses)))
    branches = case.branches.assign(switch_cost=random.choice([0.1, 0.25], len(case.branches)))
    return case.replace(buses=buses, branches=branches, profiles=pd.DataFrame(profiles))


def in_period(case, period):
    share = case.profiles.loc[period, case.buses.profile].to_numpy()
    return case.replace(
        buses=case.buses.assign(p_kw=case.buses.p_kw * share, q_kvar=case.buses.q_kvar * share)
    )


def true_front(case, prices, free_start=True):
    states = [
        [s for s in enumerate_states(in_period(case, p)) if s.feasible] for p in case.profiles.index
    ]
    least = {}
    for path in product(*states):
        closed = (
            [s.closed for s in path]
            if free_start
            else [case.branches.closed, *(s.closed for s in path)]
        )
        cost = round(np.diff(closed, axis=0).sum(axis=0) @ prices, 6)
        least[cost] = min(least.get(cost, np.inf), HOURS @ [s.loss_kw for s in path])
    return {
        c: least[c]
        for c in sorted(least)
        if all(least[c] < least[k] - 1e-7 for k in least if k < c)
    }


@pytest.mark.parametrize("enumerated", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_front_is_that_of_all_sequences(seed, enumerated, monkeypatch):
    case = daily(
        seed, [["sources"], ["generation", "zip"], ["current"], ["fixed", "charging"]][seed]
    )
    monkeypatch.setattr(sequences, "_MOST_ENUMERATED", 1000 * enumerated)
    truth = true_front(case, case.branches.switch_cost.to_numpy(), seed % 2)
    front = fl.schedule_front(case, free_start=seed % 2)
    assert dict(
        zip(front.table.switching_cost.round(6), front.table.loss_kwh, strict=True)
    ) == pytest.approx(truth)
    assert front.proved == enumerated
    assert (front.table.bound <= front.table.loss_kwh + 1e-6).all()
    best = fl.schedule(case, loss_price=150, free_start=seed % 2)
    assert best.objective == pytest.approx(min(c + 0.15 * loss for c, loss in truth.items()))
    assert best.bound <= best.objective + 1e-6


def test_a_cap_on_operations_and_saving(tmp_path):
    case = daily(0, ["sources"])
    truth = true_front(case, np.ones(len(case.branches)))
    result = fl.schedule(case, max_operations=2)
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth[2]))
    result.save(tmp_path)
    again = fl.load_result(tmp_path)
    assert again.schedule.closed.equals(result.schedule.closed)
    for period, row in again.schedule.periods.iterrows():
        assert solved(again.schedule.case_at(period)).loss_kw == pytest.approx(row.loss_kw)
    front = fl.schedule_front(case)
    front.save(tmp_path / "front.json")
    assert fl.load_front(tmp_path / "front.json").choose().objective == front.choose().objective


def with_storage(case):
    unit = {"storage": ["s"], "bus": case.buses.index[-1], "energy_kwh": 200, "charge_kw": 80}
    unit |= {"discharge_kw": 90, "energy_min_kwh": 20, "energy_start_kwh": 50}
    unit |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.9}
    return case.replace(storage=pd.DataFrame(unit))


@pytest.mark.parametrize("method", ["auto", "santos"])
def test_storage_keeps_its_books(method):
    case = daily(1, [])
    result = fl.schedule(with_storage(case), max_operations=4, method=method)
    p, energy = (result.schedule.devices[name].to_numpy() for name in ("p_kw", "energy_kwh"))
    assert np.diff(energy, prepend=50) == pytest.approx(-p * HOURS * np.where(p < 0, 0.95, 1 / 0.9))
    assert energy.min() == pytest.approx(20, abs=0.01)
    if method == "auto":
        assert result.bound <= result.objective < fl.schedule(case, max_operations=4).objective


@pytest.mark.parametrize("encoding", ["convex", "logarithmic"])
def test_santos_front_is_that_of_its_own_losses(encoding):
    """Two substations, and a transfer node between two loads whose peaks differ."""
    lines = [
        ("0", "1", 1, 1),
        ("1", "2", 1, 1),
        ("2", "3", 1, 1),
        ("3", "4", 1, 0),
        ("4", "5", 1, 1),
    ]
    case = small_case({"0": 0, "1": 200, "2": 0, "3": 100, "4": 300, "5": 0}, lines, ("0", "5"))
    profiles = pd.DataFrame({"period": [1, 2], "a": [0.5, 1], "b": [1, 1 / 3]})
    case = case.replace(
        buses=case.buses.assign(profile=["", "a", "", "", "b", ""]), profiles=profiles
    )
    parameters = {"b": 0, "c_per_mw": 1, "f_max_kw": 500, "points": 11, "encoding": encoding}
    front = fl.schedule_front(case, method="santos", parameters=parameters)
    by_first, by_last = (
        np.array([40 + 20 + 90, 90 + 20 + 10]),
        np.array([10 + 10 + 160, 40 + 10 + 40]),
    )
    assert front.table.model_loss_kwh.tolist() == pytest.approx(
        [150 + 90, min(by_first.sum(), by_last.sum())]
    )
    assert front.proved
    limited = fl.schedule(case, method="santos", parameters=parameters, v_min_pu=0.995)
    assert limited.status == "no_solution"
    assert {(v.kind, v.period) for v in limited.violations} >= {("undervoltage", "1")}


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ({"a": [1, 1], "b": [1] * 3, "c": [1] * 3}, "row 3: a has 2 periods"),
        ({"a": [1] * 4}, "row 4: a has 4 periods, but the case's b has 3"),
        ({"a": [1, None, 1]}, "row 2: a is empty"),
        ("period,a,b,c\n1,1,1,1\n2,1,1\n", "row 3: .* c is missing"),
        (
            "period,a,b,c\n1,1,1,1\n2,1,1,1\n4,1,1,1\n5,1,1,1\n",
            "row 4: period '4' does not follow '2'",
        ),
        ("time;a;b;c\n0:00;1;1;1\n0:15;1;1;1\n0:45;1;1;1\n1:00;1;1;1\n", "row 4: period '0:45'"),
        ("period,a,b,c\n0,1,1,1\n15,1,1,1\n30,1,1,1\n", "advances by 15"),
    ],
)
def test_a_faulty_profile_is_refused_by_column_and_row(tmp_path, profiles, message):
    if isinstance(profiles, str):
        (tmp_path / "day.csv").write_text(profiles)
        profiles = tmp_path / "day.csv"
    with pytest.raises(fl.CaseError, match=message):
        fl.schedule(daily(0, []), profiles=profiles)


def test_times_give_the_length_of_a_period():
    index = pd.date_range("2026-01-01 23:30", periods=4, freq="15min")
    case = daily(0, [])
    result = fl.schedule(case, profiles=pd.DataFrame(1.0, index, list("abc")), max_operations=0)
    assert result.objective == pytest.approx(fl.reconfigure(case).loss_kw)
