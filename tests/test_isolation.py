"""Faults are isolated, and supply returns under the field's assumptions."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feederlab as fl
from feederlab.cli import main

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def cable_case(head_switch=True):
    """s -cb- a =cable= c -sw- d -tie- s"""
    buses = {"bus": list("sacd"), "p_kw": [0, 100, 100, 100], "is_source": [1, 0, 0, 0]}
    branches = {"branch": ["cb", "cable", "sw", "tie"], "closed": [1, 1, 1, 0]}
    branches |= {"from_bus": list("sacs"), "to_bus": list("acdd"), "r_ohm": 1, "x_ohm": 1}
    return fl.Case(
        pd.DataFrame(buses).assign(base_kv=11, q_kvar=0, cost_per_mwh=50),
        pd.DataFrame(branches).assign(switchable=[head_switch, 0, 1, 1]),
    )


def actions(result):
    return [f"{row.action} {row.switch}" for row in result.switching.itertuples()]


@pytest.mark.parametrize("method", ["auto", "search", "exhaustive", "yun"])
def test_the_zone_is_opened_before_the_tie_closes(method):
    result = fl.restore(cable_case(), ["cable"], method=method)
    assert result.metrics["isolated_buses"] == result.metrics["unserved_buses"] == ["a", "c"]
    assert (result.metrics["served_kw"], result.metrics["operations"]) == (100, 3)
    assert actions(result) == ["open cb", "open sw", "close tie"]
    assert list(result.operations.close) == ["", "", "tie"]


def test_without_isolation_the_branch_vanishes():
    result = fl.restore(cable_case(), ["cable"], isolate=False)
    assert (result.metrics["served_kw"], actions(result)) == (300, ["close tie"])
    assert result.metrics["isolated_buses"] == []


@pytest.mark.parametrize(("fault", "first"), [("cb", "open source:s"), ("cable", "open source:s")])
def test_a_source_has_a_breaker_on_each_feeder(fault, first):
    result = fl.restore(cable_case(head_switch=False), [fault])
    assert actions(result) == [first, "open sw", "close tie"]
    assert result.metrics["served_kw"] == 100


def test_isolation_counts_against_the_cap():
    assert fl.restore(cable_case(), ["cable"], max_operations=2).metrics["served_kw"] == 0
    result = fl.restore(cable_case(), ["cable"], max_operations=1)
    assert result.status == "infeasible"
    assert "isolating takes 2 operations" in result.message


@pytest.mark.parametrize("method", ["auto", "search", "ferreira"])
@pytest.mark.parametrize("study", [fl.shed_load, fl.dispatch, fl.control_voltage])
def test_priced_studies_isolate_too(study, method):
    result = study(cable_case(), outages=["cable"], method=method, time_limit=20)
    assert result.metrics["isolated_buses"] == ["a", "c"]
    assert list(result.buses.energised) == [True, False, False, True]
    assert actions(result) == ["open cb", "open sw", "close tie"]


def test_the_table_of_outages_and_the_command(tmp_path, capsys):
    table = fl.n_minus_one(cable_case())
    assert table.served_kw.to_dict() == {"cb": 300, "cable": 100, "sw": 300, "tie": 300}
    assert fl.n_minus_one(cable_case(), ["cable"], isolate=False).served_kw.tolist() == [300]
    fl.write_folder(cable_case(), tmp_path)
    for flags, served in (([], 100), (["--no-isolate", "--cold-load", "2"], 300)):
        assert main(["restore", str(tmp_path), "--outage", "cable", "--json", *flags]) == 0
        assert json.loads(capsys.readouterr().out)["served_kw"] == served


def test_a_later_study_keeps_an_earlier_fault_isolated(tmp_path):
    fl.restore(cable_case(), ["cable"]).save(tmp_path)
    first = fl.load_result(tmp_path)
    assert actions(first) == ["open cb", "open sw", "close tie"]
    assert fl.restore(first.solution).metrics["unserved_buses"] == ["a", "c"]


def test_a_grid_forming_generator_does_not_feed_the_fault():
    unit = {"generator": ["g"], "bus": "a", "p_kw": 0, "p_max_kw": 900, "power_factor_min": 0.8}
    case = cable_case().replace(generators=pd.DataFrame(unit).assign(grid_forming=True))
    assert fl.restore(case, ["cable"]).metrics["unserved_buses"] == ["a", "c"]


def ring():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for a, b in ((0, 1), (1, 2), (2, 3), (3, 0)):
        line = pp.create_line(net, a, b, 4, CABLE)
        pp.create_switch(net, a, line, "l", closed=line != 2)
        pp.create_switch(net, b, line, "l")
    pp.create_loads(net, [1, 2, 3], 1.5, 0.5)
    return net


def test_the_faulted_line_is_dead_in_the_written_net():
    result = fl.restore(net := ring(), ["0"], method="search")
    answer = result.to_pandapower(net)
    pp.runpp(answer, numba=False)
    assert (result.open_switches, answer.line.in_service[0]) == ([0, 1], False)
    assert 1e3 * answer.res_line.pl_mw.sum() == pytest.approx(result.loss_kw)
    assert actions(result) == ["open 0", "open 1", "close 4"]


@pytest.mark.parametrize(
    ("table", "rows", "dark"), [("line", [1, 2], ["2"]), ("bus", [1, 3], "123")]
)
def test_load_behind_what_is_out_of_service_is_unserved(table, rows, dark):
    net = ring()
    net[table].loc[rows, "in_service"] = False
    result = fl.restore(net)
    assert (result.status, result.metrics["unserved_buses"]) == ("optimal", list(dark))
    assert "bus 2" in fl.reconfigure(net).message


def behind_a_tie(amperes, load_kw=500, **plant):
    buses = {"bus": list("sa"), "base_kv": 11, "p_kw": [0, load_kw], "is_source": [1, 0]}
    branches = {"branch": ["1", "tie"], "from_bus": "s", "to_bus": "a", "closed": [1, 0]}
    return fl.Case(
        pd.DataFrame(buses).assign(q_kvar=0),
        pd.DataFrame(branches).assign(r_ohm=1, x_ohm=1, i_max_a=[400, amperes]),
        generators=pd.DataFrame([{"generator": "pv", "bus": "a", **plant}]) if plant else None,
    )


@pytest.mark.parametrize("method", ["auto", "exhaustive", "search"])
@pytest.mark.parametrize(
    ("amperes", "plant", "options", "served"),
    [
        (15, {"p_kw": 400}, {}, 0),  # 500 kW are 26 A.
        (15, {"p_kw": 400}, {"generation_trips": False}, 500),
        (15, {"p_kw": 0, "p_max_kw": 400}, {}, 0),
        (50, {"p_kw": 2000, "curtail_cost_per_mwh": 1}, {}, 500),
        (50, {"p_kw": 2000, "curtail_cost_per_mwh": 1}, {"curtail": False}, 0),
        (50, {"p_kw": 2000}, {}, 0),  # It would overload the tie on its return.
        (50, {}, {"cold_load": 1.8}, 500),
        (50, {}, {"cold_load": 2}, 0),
    ],
)
def test_the_limits_hold_at_pickup_and_after(amperes, plant, options, served, method):
    result = fl.restore(behind_a_tie(amperes, **plant), ["1"], method=method, **options)
    assert result.metrics["served_kw"] == served
    assert result.status == "optimal" or method != "auto"
    assert not result.violations
    assert not [each for each in result.pickup_flow.violations if each.kind != "unserved"]


def test_the_state_at_pickup_is_kept_with_the_result(tmp_path):
    fl.restore(behind_a_tie(50, p_kw=400), ["1"], cold_load=1.5).save(tmp_path)
    result = fl.load_result(tmp_path)
    assert result.buses.supply_kw["s"] == pytest.approx(100 + result.loss_kw)
    assert result.pickup_flow.buses.supply_kw["s"] == pytest.approx(
        750 + result.pickup_flow.loss_kw
    )
    assert result.switching.loss_kw.iloc[-1] == pytest.approx(result.pickup_flow.loss_kw)
    off = fl.restore(behind_a_tie(50, p_kw=2000, curtail_cost_per_mwh=1), ["1"])
    assert (off.metrics["curtailed_generators"], off.generators.p_kw["pv"]) == (["pv"], 0)


def two_infeeds(breaker):
    buses = {"bus": ["hv", "mv", "s2"], "base_kv": [33, 11, 11], "p_kw": [0, 500, 0]}
    branches = {"branch": ["t", "tie"], "from_bus": ["hv", "s2"], "to_bus": "mv", "closed": [1, 0]}
    branches |= {"kind": ["transformer", "line"], "switchable": [breaker, True]}
    return fl.Case(
        pd.DataFrame(buses).assign(q_kvar=0, is_source=[1, 0, 1], cost_per_mwh=50),
        pd.DataFrame(branches).assign(r_ohm=0.1, x_ohm=1),
    )


@pytest.mark.parametrize("study", [fl.restore, fl.shed_load, fl.dispatch])
@pytest.mark.parametrize(("breaker", "first"), [(True, "open t"), (False, "open source:hv")])
def test_a_lost_infeed_is_not_back_fed(study, breaker, first):
    result = study(two_infeeds(breaker), outages=["source:hv"])
    assert list(result.buses.energised) == [False, True, True]
    assert (result.status, actions(result)) == ("optimal", [first, "close tie"])
    assert study(two_infeeds(breaker), outages=["hv"], backfeed=True).buses.energised.all()


@pytest.mark.parametrize("method", ["auto", "search", "yun"])
@pytest.mark.parametrize("outage", ["source:s", "cb"])
def test_a_network_left_without_supply(outage, method):
    case = cable_case()
    case = case.replace(branches=case.branches.drop("tie"))
    result = fl.restore(case, [outage], method=method)
    assert (result.metrics["served_kw"], result.metrics["operations"]) == (0, 0)
    assert result.status == ("feasible" if method == "yun" else "optimal")
    assert "0.00 kW" in str(result)
    if method != "yun":
        assert fl.shed_load(case, [outage], method=method).metrics["shed_kw"] == 300
        assert fl.dispatch(case, outages=[outage], method=method).status == "infeasible"


def test_an_island_keeps_the_voltage_limits_of_its_reference():
    unit = {"p_kw": 0, "p_max_kw": 900, "power_factor_min": 0.8, "grid_forming": 1}
    case = behind_a_tie(1, v_set_pu=1.08, **unit)
    assert fl.restore(case, ["1", "tie"]).metrics["served_kw"] == 500
    with pytest.warns(fl.CaseWarning, match="no island can be held at bus a"):
        assert fl.restore(case, ["1", "tie"], v_max_pu=1.05).metrics["served_kw"] == 0
    held = case.with_closed(np.zeros(2, bool), generators=case.generators.assign(is_reference=True))
    assert [v.kind for v in fl.power_flow(held.with_limits(v_max_pu=1.05)).violations] == [
        "overvoltage"
    ]
