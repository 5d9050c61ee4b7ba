"""Restoration against enumeration of every state of the switches."""

import json
import os
from itertools import product

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.cli import main
from networks import random_case, small_case
from truth import Network

MORE = int(os.environ.get("FEEDERLAB_TEST_SCALE", 1))
PAPERS = {"isolate": False, "generation_trips": False}


def best_restoration(case, outage, cap=np.inf):
    """The weighted load, operations and loss of the best state. Generators may be references."""
    lines, units = case.branches, case.generators[case.generators.grid_forming]
    present = (lines.closed & (lines.index != outage)).to_numpy()
    free = np.flatnonzero(lines.switchable & (lines.index != outage))
    weights = (case.buses.p_kw.clip(lower=0) * case.buses.priority).to_numpy()
    at, found = case.buses.index.get_indexer(units.bus), []
    for holding in map(np.array, product([False, True], repeat=len(units))):
        network = Network(case)
        network.source = network.source.copy()
        network.source[at[holding.astype(bool)]] = True
        network.line["open_end"] = np.where(lines.index == outage, "both", lines.open_end)
        for flags in product([False, True], repeat=len(free)):
            closed = present.copy()
            closed[free] = flags
            operations = (closed != present).sum()
            if operations > cap or network.groups(closed) is None:
                continue
            state = network.solve(closed)
            if state and state.feasible:
                found.append((-round(weights @ (state.v > 0), 6), operations, state.loss_kw))
    return min(found, default=None)


def stressed(seed, features):
    random = np.random.default_rng(seed)
    case = random_case(500 + seed, features, n_bus=7, n_tie=2)
    buses = case.buses.assign(priority=random.choice([1, 1, 4], 7))
    buses["v_min_pu"] = fl.power_flow(case).v_min_pu - random.uniform(0, 0.015)
    closed = case.branches.index[case.branches.closed]
    return case.replace(buses=buses), closed[random.integers(3)]


@pytest.mark.parametrize("seed", range(14 * MORE))
def test_the_three_aims_are_met_in_order(seed):
    kinds = ["sources", "empty", "fixed", "parallel", "generation", "capacitors", "ideal"]
    case, outage = stressed(seed, [kinds[seed % 7], kinds[seed // 2 % 7]])
    cap = 2 if seed % 5 == 4 else None
    truth = best_restoration(case, outage, np.inf if cap is None else cap)
    for method in ("auto", "exhaustive") if seed < 3 else ("auto",):
        result = fl.restore(case, [outage], max_operations=cap, method=method, seed=seed, **PAPERS)
        if truth is None:
            assert result.status == "infeasible"
            continue
        assert result.status == "optimal", result.message
        assert result.objective == pytest.approx(-truth[0], abs=1e-5)
        assert result.bound >= -truth[0] - 1e-5
        assert result.metrics["operations"] == truth[1]
        assert result.loss_kw == pytest.approx(truth[2], rel=2e-4, abs=1e-6)
        assert result.flow.radial
        assert not result.violations


def line_with_generator(**generator):
    units = {"generator": ["g"], "bus": "2", "p_kw": 0, "p_max_kw": 320, "power_factor_min": 0.8}
    return small_case(
        {"0": 0, "1": 150, "2": 100, "3": 200},
        [("0", "1", 1, 1), ("1", "2", 1, 1), ("2", "3", 1, 1)],
        generators=pd.DataFrame(units | generator),
    )


def test_only_a_grid_forming_generator_holds_an_island():
    assert fl.restore(line_with_generator(), ["1"]).metrics["served_kw"] == 0
    case = line_with_generator(grid_forming=True)
    result = fl.restore(case, ["1"])
    assert (result.status, result.metrics["unserved_buses"]) == ("optimal", ["1"])
    assert result.metrics["island_references"] == ["g"]
    assert result.generators.p_kw["g"] == pytest.approx(300 + result.loss_kw)
    case.buses.loc["1", "priority"] = 2
    assert fl.restore(case, ["source:0"]).metrics["served_kw"] == 250


def test_the_table_has_the_best_answer_to_each_outage():
    case, _ = stressed(1, ["sources"])
    table = fl.n_minus_one(case)
    assert list(table.index) == list(case.branches.index)
    for outage, row in table.iloc[:4].iterrows():
        _, operations, loss = best_restoration(case, outage)
        assert (row.status, row.operations) == ("optimal", operations)
        assert len(row.close) + len(row.open) == operations
        assert row.loss_kw == pytest.approx(loss, rel=2e-4)


def test_the_order_of_switching_reaches_the_answer_without_a_loop():
    result = fl.restore("baran33", ["2"], method="search")
    closed = result.case.branches.closed.copy()
    for step in result.operations.itertuples():
        closed[closed.index == step.close], closed[closed.index == step.open] = True, False
        assert step.within_limits
        assert fl.power_flow(result.case.with_closed(closed.to_numpy())).radial
    assert closed.equals(result.solution.branches.closed)


def test_the_command(capsys, tmp_path):
    assert main(["restore", "baran33", "--outage", "1", "--json", "--out", str(tmp_path)]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["served_kw"], len(answer["unserved_buses"])) == (0, 32)
    assert fl.load_result(tmp_path).metrics["served_kw"] == 0
    assert main(["restore", "baran33", "--outage", "99"]) == 2
    assert "no branch or source '99'" in capsys.readouterr().err


@pytest.mark.parametrize("buses", [4, 60, 1066])
def test_a_synthetic_feeder_is_radial_within_its_limits_and_repeatable(buses):
    case = fl.synthetic_feeder(buses, generators=buses // 25, seed=3)
    flow = fl.power_flow(case)
    assert (len(case.buses), (~case.branches.closed).sum()) == (buses, buses // 20)
    assert flow.radial
    assert not flow.violations
    assert case.branches.equals(fl.synthetic_feeder(buses, generators=buses // 25, seed=3).branches)
