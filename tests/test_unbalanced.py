"""Studies of OpenDSS circuits, against brute force with the engine run directly."""

import json

import numpy as np
import pytest

import feederlab as fl
from circuits import (
    IEEE123,
    RING,
    brute_force,
    engine,
    loss_kw,
    public,
    random_circuit,
    voltages,
    written,
)
from feederlab.cli import main
from feederlab.formulations import LinDist3Flow
from feederlab.grid.phases import Switched
from feederlab.unbalanced.question import CircuitReconfiguration

pytestmark = pytest.mark.filterwarnings("ignore::feederlab.CaseWarning")
WIDE = {"v_min_pu": 0.5, "v_max_pu": 1.5}


def switches(case):
    return list(case.branches.index[case.branches.switchable])


def replayed(path, result):
    """The user's own circuit, solved as it was and then given the answer's commands."""
    dss = engine(path, "Solve\n" + result.to_opendss())
    assert loss_kw(dss) == pytest.approx(result.loss_kw, rel=3e-4, abs=1e-3)
    return dss


def assert_best_restoration(path, case, outage, limits):
    result = fl.restore(case, [outage], v_min_pu=limits[0], v_max_pu=limits[1], progress=False)
    zone, table = result.metrics["isolated_buses"], case.branches
    border = table.index[table.switchable & (table.from_bus.isin(zone) | table.to_bus.isin(zone))]
    served, moved, loss, _ = brute_force(path, switches(case), limits, out=[outage], locked=border)[
        0
    ]
    assert (result.status, result.metrics["served_kw"]) == ("optimal", pytest.approx(served))
    assert result.metrics["operations"] == moved + table.closed[border].sum()
    assert result.loss_kw == pytest.approx(loss, rel=1e-3, abs=0.02)
    before, after = voltages(engine(path)), voltages(replayed(path, result))
    dark = {node.split(".")[0] for node, v in after.items() if v < 0.01 < before[node]}
    assert dark == set(result.metrics["unserved_buses"])
    return result


@pytest.mark.parametrize("seed", range(4))
def test_random_circuits_against_brute_force(tmp_path, seed):
    path = written(tmp_path, random_circuit(seed), "")
    case, limits = fl.load_case(path), (0.93, 1.06)
    states = brute_force(path, switches(case), limits)
    whole = [row[2] for row in states if row[0] == pytest.approx(case.buses.p_kw.sum())]
    result = fl.reconfigure(case, v_min_pu=limits[0], v_max_pu=limits[1])
    assert result.status == ("optimal" if whole else "infeasible")
    if whole:
        assert result.objective == pytest.approx(min(whole), rel=2e-4)
        replayed(path, result)
    for outage in ("l0", "sw1", "l2"):
        assert_best_restoration(path, case, outage, limits)


def test_ieee123():
    result = fl.reconfigure("ieee123", **WIDE)
    assert (result.status, result.open_branches) == ("optimal", ["sw5", "sw8"])
    assert (result.initial_loss_kw, result.loss_kw) == pytest.approx((95.977, 93.991), abs=0.005)
    assert result.metrics["states_checked"] == 5
    assert result.switching[["action", "switch"]].values.tolist() == [
        ["close", "sw7"],
        ["open", "sw5"],
    ]
    assert 0 < result.switching.angle_deg[1] < 5
    replayed(IEEE123, result)


@pytest.mark.parametrize("name", ["ieee123", "iowa240"])
def test_public_restorations_equal_brute_force(name):
    path = IEEE123 if name == "ieee123" else public(name)
    case = fl.load_case(path)
    table = fl.n_minus_one(case, progress=False)
    assert set(table.status) == {"optimal"}
    lines = table[~table.index.str.contains(".", regex=False)]
    # The last of each zone, whose row in the table is taken from an earlier one.
    chosen = lines.isolated_buses.map(lambda buses: tuple(buses) or None)
    chosen = chosen.index[chosen.isna() | ~chosen.duplicated(keep="last")]
    for outage in chosen if name == "ieee123" else chosen[::4]:
        result = assert_best_restoration(path, case, outage, (0.9, 1.1))
        assert table.served_kw[outage] == pytest.approx(result.objective)
        assert table.operations[outage] == result.metrics["operations"]


@pytest.mark.parametrize(
    "tie",
    [
        "Open Line.tie 1",
        "Edit Line.tie enabled=no",
        "New SwtControl.t switchedobj=Line.tie switchedterm=1 action=open",
        "New SwtControl.t Line.tie 2 normal=open state=open\n"
        "New SwtControl.m Line.mid 1 action=close",
    ],
)
def test_each_way_to_write_a_tie(tmp_path, tie):
    result = fl.reconfigure(path := written(tmp_path, more=tie))
    assert list(result.case.branches.index[~result.case.branches.closed]) == ["tie"]
    assert (result.status, result.open_branches) == ("optimal", ["mid"])
    replayed(path, result)


def test_a_locked_switch_and_a_cap_are_kept(tmp_path):
    path = written(tmp_path, more="Open Line.tie 1\nNew SwtControl.m Line.mid 1 lock=yes")
    assert "mid" not in fl.reconfigure(path).open_branches
    assert fl.reconfigure(written(tmp_path), max_operations=1).open_branches == ["tie"]
    assert fl.restore(written(tmp_path), "ab", max_operations=1).status == "infeasible"


def test_a_meshed_circuit_is_made_radial(tmp_path):
    for method in ("auto", "search", "lindist3flow"):
        result = fl.reconfigure(written(tmp_path, more=""), method=method)
        assert not result.initial_flow.radial
        assert result.open_branches == ["mid"]


def test_transformers_in_parallel_stand(tmp_path):
    body = "".join(
        f"New Transformer.t{k} buses=[s m{k}] kvs=[12.47 12.47] kvas=[5000 5000] xhl=4\n"
        f"New Line.cb{k} bus1=m{k} bus2=bar switch=yes\n"
        for k in (1, 2)
    )
    path = written(tmp_path, body + RING.replace("bus1=s ", "bus1=bar "))
    assert fl.power_flow(path).radial
    assert fl.reconfigure(path).open_branches == ["mid"]


def test_a_stated_rating_holds_and_the_default_does_not(tmp_path):
    case = fl.load_case(written(tmp_path, more="Open Line.tie 1\nLine.ef.normamps=40"))
    assert case.branches.i_max_a.dropna().to_dict() == {"ef": 40}
    assert fl.reconfigure(case).open_branches == ["tie"]
    assert fl.restore(case, "ab").metrics["served_kw"] == 200


def test_a_fuse_bounds_a_fault_and_must_not_blow(tmp_path):
    more = """Open Line.tie 1
    New Line.lat bus1=b.2 bus2=g.2 linecode=one length=0.1
    New Line.end bus1=g.2 bus2=h.2 linecode=one length=1
    New Load.h bus1=h.2 phases=1 kv=7.2 kw=50
    New Fuse.lat Line.lat 1 ratedcurrent=40
    New Fuse.ef Line.ef 1 ratedcurrent=10"""
    case = fl.load_case(written(tmp_path, more=more))
    assert fl.restore(case, "end").metrics["isolated_buses"] == ["g", "h"]
    result = fl.reconfigure(case)
    assert result.open_branches == ["tie"]
    assert "the protection of line.ef operates" in result.message


def test_phases_left_dark_are_reported_and_no_load_is_single_phased(tmp_path):
    body = RING.replace("tie bus1=d bus2=f", "tie phases=1 bus1=d.1 bus2=f.1")
    assert fl.restore(written(tmp_path, body), "mid").metrics["unserved_buses"] == ["c", "d"]
    body = body.replace("Load.d bus1=d kv=12.47", "Load.d bus1=d.1 phases=1 kv=7.2")
    path = written(tmp_path, body + "New Load.d2 bus1=d.2 phases=1 kv=7.2 kw=70\n")
    for method in ("auto", "search", "lindist3flow"):
        result = fl.restore(path, "Line.MID", method=method)
        assert result.metrics["unserved_kw"] == pytest.approx(70)
        assert result.metrics["unserved_phases"] == ["c.2", "c.3", "d.2", "d.3"]
        assert result.metrics["unserved_buses"] == ["c", "d"]
        assert result.buses.phases["d"] == "1"


def test_priorities_and_cold_load(tmp_path):
    case = fl.load_case(written(tmp_path, more="Open Line.tie 1\nLine.ef.normamps=80"))
    assert fl.restore(case, "head1").metrics["unserved_buses"] == ["a", "b"]
    cold = fl.restore(case, "head1", cold_load=2)
    assert cold.metrics["served_kw"] == 200
    warm = fl.restore(case, "head1", cold_load=1.2)
    assert warm.pickup_flow.served_kw == pytest.approx(200 + 1.2 * 900, rel=1e-3)
    case.buses.loc["d", "priority"] = 0
    assert fl.restore(case, "head1").metrics["operations"] == 0


def test_generation_in_the_dark_trips(tmp_path):
    more = "Open Line.tie 1\nLine.ef.normamps=40\nNew PVSystem.pv bus1=d kv=12.47 kva=700 pmpp=700"
    case = fl.load_case(written(tmp_path, more=more))
    assert fl.restore(case, "mid").metrics["unserved_kw"] == 900
    assert fl.restore(case, "mid", generation_trips=False).metrics["unserved_kw"] == 0


def test_a_plant_is_left_off_only_if_it_has_a_price(tmp_path):
    more = "Open Line.tie 1\nLine.ef.normamps=70\nNew Generator.g bus1=d kv=12.47 kw=4000 pf=1"
    case = fl.load_case(path := written(tmp_path, more=more))
    assert fl.restore(case, "mid").metrics["unserved_kw"] == 900
    case.generators["curtail_cost_per_mwh"] = 50.0
    result = fl.restore(case, "mid")
    assert (result.metrics["unserved_kw"], result.metrics["curtailed_generators"]) == (
        0,
        ["generator.g"],
    )
    replayed(path, result)


@pytest.mark.parametrize("method", ["auto", "search", "lindist3flow"])
def test_a_grid_forming_source_holds_an_island(tmp_path, method):
    more = "Open Line.tie 1\nNew Generator.g bus1=d kv=12.47 kw=1000 kva=1200 pf=1"
    case = fl.load_case(path := written(tmp_path, more=more))
    assert fl.restore(case, "s", method=method).metrics["served_kw"] == 0
    case.generators["grid_forming"] = True
    result = fl.restore(case, "s", method=method)
    assert result.metrics["island_references"] == ["generator.g"]
    assert result.metrics["served_kw"] == 900
    assert result.generators.p_kw.iloc[0] == pytest.approx(900, rel=1e-3)
    assert result.switching[["action", "switch"]].values.tolist() == [["open", "mid"]]
    assert voltages(replayed(path, result))["d.1"] == pytest.approx(1, abs=1e-3)


def test_storage_that_the_script_makes_grid_forming(tmp_path):
    more = """Open Line.tie 1\nOpen Line.mid 1
    New Storage.s bus1=d kv=12.47 kwrated=1200 kva=1300 kwhrated=9000
    ~ state=discharging controlmode=gfm"""
    case = fl.load_case(written(tmp_path, more=more))
    assert case.generators.is_reference.all()
    assert fl.power_flow(case).served_kw == pytest.approx(1400, rel=0.02)
    assert fl.reconfigure(case).status == "optimal"
    assert fl.restore(case, "head2").metrics["served_kw"] == 1400


def test_a_lost_infeed_is_not_fed_backwards(tmp_path):
    body = RING.replace("head2 bus1=s", "head2 bus1=low") + (
        "New Vsource.two bus1=high basekv=69\nNew Load.high bus1=high kv=69 kw=10\n"
        "New Transformer.sub buses=[high low] kvs=[69 12.47] kvas=[9000 9000]\n"
    )
    case = fl.load_case(written(tmp_path, body))
    assert "high" in fl.restore(case, "high").metrics["unserved_buses"]
    assert fl.restore(case, "high").metrics["served_kw"] == 1400
    assert fl.restore(case, "high", backfeed=True).metrics["served_kw"] == 1410


def test_unbalance_and_its_limit(tmp_path):
    flow = fl.power_flow(path := written(tmp_path))
    dss = engine(path)
    dss.Circuit.SetActiveBus("d")
    _, positive, negative = dss.Bus.SeqVoltages()
    assert flow.buses.unbalance_percent["d"] == pytest.approx(100 * negative / positive, rel=1e-3)
    dss.Circuit.SetActiveElement("Line.ab")
    assert flow.branch_phases.i_a["ab"].tolist() == pytest.approx(
        dss.CktElement.CurrentsMagAng()[0:6:2], rel=1e-3
    )
    worst = fl.reconfigure(path).buses.unbalance_percent.max()
    result = fl.reconfigure(path, max_unbalance_percent=0.9 * worst)
    assert result.status == "optimal"
    assert result.buses.unbalance_percent.max() <= 0.9 * worst
    none = fl.reconfigure(path, max_unbalance_percent=1e-3)
    assert (none.status, none.violations[0].kind) == ("infeasible", "unbalance")


def test_a_loop_that_would_overload_is_not_made(tmp_path):
    body = RING.replace("head2 bus1=s", "head2 bus1=t")
    body += "New Vsource.two bus1=t basekv=12.47 pu=1.02 angle=10 mvasc3=1e4 mvasc1=1e4\n"
    body += "Line.ef.normamps=100\n"
    order = fl.reconfigure(written(tmp_path, body)).switching
    assert order[["action", "switch"]].values.tolist() == [["open", "mid"], ["close", "tie"]]
    assert (order.interrupted[1], order.interrupted_kw[1]) == (["c", "d"], 900)
    assert "branch ef carries" in order.note[1]


def test_the_linear_model_is_near_the_engine_and_can_be_changed(tmp_path):
    model = fl.model(case := fl.load_case(written(tmp_path, random_circuit(2), "")))
    assert {"phase_balance", "voltage_drop", "radiality"} <= model.equations.keys()
    result = model.solve()
    assert (result.status, result.bound) == ("feasible", None)
    assert result.model_loss_kw == pytest.approx(result.loss_kw, rel=0.15)
    assert model.slacks["voltage_limits"].index.name == "node"
    model.add(model.closed["tie1"] == 1, model.closed["sw0"] == 1)
    assert "tie1" not in model.solve().open_branches
    model.add(
        model.closed["tie0"] + model.closed["sw2"] + model.closed["sw3"] == 3,
        model.closed["sw1"] == 1,
    )
    assert "radiality" in model.solve().message

    class Unlimited(LinDist3Flow):
        def voltage_limits(self):
            return []

    assert fl.reconfigure(case, method=Unlimited).loss_kw == pytest.approx(result.loss_kw)

    model = fl.model(written(tmp_path))
    ours, theirs = (result := model.solve()).bus_phases.v_pu, np.sqrt(model.v_squared.value)
    assert max(abs(ours[name[0], int(name[2])] - v) for name, v in theirs.items()) < 5e-4
    question = CircuitReconfiguration(result.solution, None)
    assert question.backbone.estimate(Switched())[1] == pytest.approx(
        result.model_loss_kw, rel=1e-3
    )


def test_edits_are_used_or_refused(tmp_path):
    case = fl.load_case(path := written(tmp_path))
    case.buses.loc["d", ["p_kw", "q_kvar"]] *= 2
    assert fl.power_flow(case).loss_kw == pytest.approx(
        loss_kw(engine(path, "Edit Load.d kw=1800 kvar=600")), rel=1e-4
    )
    case.branches.loc["ab", "r_ohm"] = 9
    with pytest.raises(fl.InputError, match="r_ohm of branch ab cannot be changed"):
        fl.power_flow(case)


def test_other_studies_refuse_a_circuit(tmp_path):
    case = fl.load_case(written(tmp_path))
    calls = (fl.schedule, fl.schedule_front, fl.site, fl.site_front, fl.dispatch, fl.expand)
    calls += (fl.shed_load, fl.connect_generators, fl.control_voltage, fl.optimal_power_flow)
    for call in (*calls, fl.RepeatedFlow, lambda case: fl.write_folder(case, tmp_path / "out")):
        with pytest.raises(fl.InputError, match="unbalanced OpenDSS circuit"):
            call(case)
    with pytest.raises(fl.InputError, match="yun is a balanced model"):
        fl.reconfigure(case, method="yun")
    with pytest.raises(fl.InputError, match="this case is balanced"):
        fl.reconfigure("baran33", method="lindist3flow")


def test_the_commands_take_a_circuit(tmp_path, capsys):
    assert main(["check", "ieee123", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["open_branches"] == ["sw7", "sw8"]
    words = ["restore", "ieee123", "--outage", "L114", "--max-unbalance", "3", "--json"]
    assert main([*words, "--out", str(tmp_path)]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert "35" in figures["isolated_buses"]
    assert fl.load_result(tmp_path).to_dict() == figures
    assert (tmp_path / "voltages.png").exists()


def test_public_restoration_where_a_generator_oscillates():
    result = fl.restore(path := public("ieee9500"), "tsw30473047_sw", progress=False)
    assert (result.status, result.metrics["unserved_kw"]) == ("optimal", 0)
    assert replayed(path, result).Solution.Converged()
