"""Standing loops, open ends and transformers' breakers, and what `optimal` then means."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
import simbench

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.grid.switchgear import switched_grid
from feederlab.search.regions import never_within_limits
from networks import small_case
from test_switchgear_properties import pose

CABLE, TRAFO = "NA2XS2Y 1x240 RM/25 12/20 kV", "25 MVA 110/20 kV"
# On some seeds SCIP's bound on the textbook cones stalls at 0.4% beside a transformer bank.
TEXTBOOK = {"method": "textbook", "gap": 2e-3, "solver": "HIGHS"}
PROVING = [{}, {"solver": "SCIP"}, {"method": "exhaustive"}, TEXTBOOK]


def substation(tap=0):
    """Two transformers in parallel through a coupler, and two feeders with a tie."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [110, 20, 20, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 1, 2, "b")
    for bar, far, mw in ((1, 3, 12), (2, 4, 1)):
        pp.create_transformer(net, 0, bar, TRAFO, tap_pos=tap * (bar == 2))
        pp.create_switch(net, bar, pp.create_line(net, bar, far, 1, CABLE), "l")
        pp.create_load(net, far, mw, mw / 4)
    pp.create_switch(net, 3, pp.create_line(net, 3, 4, 3, CABLE), "l", closed=False)
    return net


def runpp_loss(net):
    pp.runpp(net, numba=False)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


@pytest.mark.parametrize("options", PROVING, ids=str)
@pytest.mark.parametrize("tap", [0, 2])
def test_transformers_stay_in_parallel(tap, options):
    result = fl.reconfigure(net := substation(tap), **options)
    assert (result.status, result.open_branches, result.flow.radial) == ("optimal", ["2"], True)
    assert result.loss_kw == pytest.approx(runpp_loss(net), rel=1e-7)


@pytest.mark.parametrize("method", ["franco", "yun", "ferreira"])
def test_the_papers_models_leave_a_bank_standing_and_bound_nothing(method):
    result = fl.reconfigure(substation(), method=method, time_limit=20)
    assert (result.status, result.open_branches, result.bound) == ("feasible", ["2"], None)


@pytest.mark.parametrize("method", ["auto", "santos"])
def test_a_schedule_leaves_a_bank_standing(method):
    case = fl.load_case(net := substation(2))
    case = case.replace(
        buses=case.buses.assign(profile="load"),
        profiles=pd.DataFrame({"period": [1, 2], "load": [1, 0.5]}),
    )
    result = fl.schedule(case, method=method)
    full = runpp_loss(net)
    net.load["scaling"] = 0.5
    assert result.objective == pytest.approx(full + runpp_loss(net), rel=1e-7)
    assert result.status == ("optimal" if method == "auto" else "feasible")


def test_a_double_cable_is_one_line_of_two():
    losses = []
    for rows, parallel in ((1, 2), (2, 1)):
        net = pn.simple_mv_open_ring_net()
        pp.create_load(net, station := pp.create_bus(net, 20), 0.1)
        for _ in range(rows):
            pp.create_line(net, 3, station, 1, CABLE, parallel=parallel)
        losses.append(fl.reconfigure(net).objective)
    assert losses[0] == pytest.approx(losses[1], rel=1e-8)


@pytest.mark.parametrize("options", PROVING, ids=str)
def test_each_unit_of_a_bank_keeps_its_own_rating(options):
    def case(*ratings):
        buses = {"bus": ["hv", "lv"], "base_kv": [11, 0.4], "p_kw": [0, 1400], "q_kvar": [0, 700]}
        units = {"branch": ["t1", "t2"], "from_bus": "hv", "to_bus": "lv", "kind": "transformer"}
        units |= {"r_ohm": 0.0016, "x_ohm": 0.0095, "b_us": [-18750, -125000], "i_max_a": ratings}
        return fl.Case(
            pd.DataFrame(buses).assign(is_source=[1, 0]),
            pd.DataFrame(units).assign(closed=1, switchable=0),
        )

    one, two = fl.power_flow(case(2000, 2000)).branches.i_a
    assert fl.reconfigure(case(2000, two - 2), **options).status == "infeasible"
    assert fl.reconfigure(case(one + 2, 2000), **options).status == "optimal"


def cable_ring():
    buses = {"bus": list("sabc"), "p_kw": [0, 200, 800, 900], "q_kvar": [0, 0, 100, 300]}
    r = np.array([1.8, 1.2, 2.4, 0.8])
    branches = {"branch": ["sa", "ab", "bc", "cs"], "r_ohm": r, "x_ohm": r / 2, "b_us": 450 * r}
    branches |= {"from_bus": list("sabc"), "to_bus": list("abcs"), "closed": [0, 1, 1, 1]}
    switches = [
        {"switch": f"{name}-{end}", "branch": name, "end": end, "closed": name + end != "sato"}
        for name in branches["branch"]
        for end in ("from", "to")
    ]
    return fl.Case(
        pd.DataFrame(buses).assign(base_kv=20, is_source=[1, 0, 0, 0], cost_per_mwh=1000),
        pd.DataFrame(branches).assign(open_end="to"),
        switches=pd.DataFrame(switches),
    )


@pytest.mark.parametrize("options", PROVING, ids=str)
def test_the_bound_covers_the_open_end(options):
    result = fl.reconfigure(cable_ring(), **options)
    assert (result.status, round(result.loss_kw, 3)) == ("optimal", 8.825)
    assert result.bound <= result.loss_kw * (1 + 1e-9)
    assert list(result.switching.switch) == ["sa-to", "bc-from"]
    assert result.initial_loss_kw == fl.power_flow(cable_ring()).loss_kw


def test_a_priced_study_chooses_the_open_end():
    result = fl.dispatch(cable_ring(), gap=1e-6)
    assert (result.status, round(result.objective, 3)) == ("optimal", 1908.825)


def test_switch_states_heed_the_open_end():
    case = cable_ring()
    case.branches.loc["sa", "open_end"] = "from"
    states = case.switch_states(case.branches.closed.to_numpy())
    assert list(case.switches.index[~states]) == ["sa-from"]


def test_a_standby_transformer_is_used():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    for duty in (True, False):
        pp.create_switch(net, 1, pp.create_transformer(net, 0, 1, TRAFO), "t", closed=duty)
    pp.create_switch(net, 1, pp.create_line(net, 1, 2, 1, CABLE), "l")
    pp.create_load(net, 2, 5, 1)
    result = fl.restore(net, ["trafo:0"])
    assert (result.status, result.metrics["served_kw"], result.open_switches) == (
        "optimal",
        5000,
        [0],
    )
    assert runpp_loss(result.to_pandapower(net)) == pytest.approx(result.loss_kw)


def test_a_worse_answer_says_what_the_present_state_breaks():
    lines = [("0", "a", 1, 1), ("a", "b", 1, 1), ("0", "b", 1, 1), ("b", "c", 1, 1)]
    case = small_case({"0": 0, "a": 500, "b": 900, "c": 100}, lines)
    assert "not radial: the branches 1, 2, 3 form a loop" in fl.reconfigure(case).message
    dark = fl.reconfigure(case.with_open(["2", "4"])).message
    assert "does not supply every bus: c behind the open branches 4" in dark
    case.branches.loc["3", "i_max_a"] = 50
    case.branches.loc["2", "r_ohm"] = 3
    case.buses.loc["b", "p_kw"] = 1500
    assert "branch 3 carries" in fl.reconfigure(case.with_open(["2"])).message


def test_a_models_worse_answer_gives_way_to_the_present_state():
    """With one secant, Yun's loss is linear in the flow, so it hangs everything on the least r."""
    lines = [("0", "a", 1, 1), ("0", "b", 1.3, 1), ("a", "b", 0.1, 0)]
    case = small_case({"0": 0, "a": 900, "b": 900}, lines)
    case.branches["i_max_a"] = 500
    result = fl.reconfigure(case, method="yun", parameters={"segments": 1, "renewals": 0})
    assert result.metrics["rejected_objective"] > result.loss_kw == result.initial_loss_kw
    assert "worse than the present state" in result.message


def test_an_infeasible_expansion_and_a_negative_price():
    case = small_case({"0": 0, "a": 1000}, [("0", "a", 1, 1)])
    case.buses.loc["0", "cost_per_mwh"] = -10
    unit = {"generator": ["g"], "bus": "a", "p_kw": 0, "p_max_kw": 500, "cost_per_mwh": 20}
    result = fl.dispatch(case.replace(generators=pd.DataFrame(unit)))
    assert result.objective == pytest.approx(-10 - fl.power_flow(case).loss_kw / 100, rel=1e-3)
    case.branches["i_max_a"] = 45
    station = {"candidate": ["sub"], "kind": "substation", "bus": "a", "p_kw": 100}
    result = fl.expand(case.replace(candidates=pd.DataFrame(station)))
    assert result.status == "infeasible"
    assert "over its limit of 45 A" in result.message


def test_simbench_keeps_its_coupler_closed():
    net = simbench.get_simbench_net("1-MV-semiurb--2-sw")
    result = fl.reconfigure(net, method="search")
    assert result.initial_loss_kw == pytest.approx(805.76, abs=0.01)
    assert runpp_loss(result.to_pandapower(net)) <= 768.19
    assert result.flow.radial


def test_simbench_is_infeasible_where_every_state_has_an_overvoltage():
    case = fl.load_case(simbench.get_simbench_net("1-MV-rural--2-sw"))
    result = fl.reconfigure(case)
    assert result.status == "infeasible"
    assert "over its limit of 1.055 pu" in result.message
    assert fl.reconfigure(case, v_max_pu=1.06, method="search").status == "feasible"
    assert not never_within_limits(switched_grid(case.with_limits(v_max_pu=1.06)), Budget(60))


def test_regions_rule_out_only_what_brute_force_does():
    proofs = 0
    for seed in range(30, 60):
        net, outage, options, truth = pose(seed)
        if not outage and "max_operations" not in options:
            proved = never_within_limits(switched_grid(fl.load_case(net), ends="all"), Budget(60))
            assert not proved or truth.best is None, seed
            proofs += proved
    assert proofs
