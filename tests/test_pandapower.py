"""pandapower networks in and out, with pandapower's own power flow as the truth."""

import json
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import feederlab as fl
from feederlab.basics.errors import CaseWarning
from feederlab.io.folder import read_folder, write_folder
from feederlab.io.pandapower import open_switches

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def assert_agrees(case, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    flow = fl.power_flow(case)
    truth = net.res_bus.rename(index=str).loc[flow.buses.index]
    np.testing.assert_allclose(flow.buses.v_pu, truth.vm_pu, atol=1e-6, rtol=0)
    turn = np.exp(1j * np.radians(flow.buses.angle_deg - truth.va_degree)).dropna()
    np.testing.assert_allclose(turn, 1, atol=1e-6)
    tables = (net.res_line, net.res_trafo, net.res_impedance)
    loss_mw = sum(table.pl_mw.sum() for table in tables)
    loss_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.et == "b"].sum()
    assert flow.loss_kw == pytest.approx(1000 * loss_mw, rel=1e-4)
    return flow


def meshed(net):
    net.switch["closed"] = True
    return net


@cache
def _oberrhein(scenario):
    return pn.mv_oberrhein(scenario)


def oberrhein(scenario="load"):
    return deepcopy(_oberrhein(scenario))


NETWORKS = {
    "oberrhein": oberrhein,
    "oberrhein, generating": lambda: oberrhein("generation"),
    "oberrhein, meshed": lambda: meshed(oberrhein()),
    "cigre": pn.create_cigre_network_mv,
    "cigre with generation": lambda: pn.create_cigre_network_mv("all"),
    "cigre, meshed": lambda: meshed(pn.create_cigre_network_mv("pv_wind")),
    "cigre, low voltage": pn.create_cigre_network_lv,
    "case33bw": pn.case33bw,
    "example": pn.example_simple,
    "open ring": pn.simple_mv_open_ring_net,
}


@pytest.mark.parametrize("name", NETWORKS)
def test_published_networks_as_objects_and_files(name, tmp_path):
    net = NETWORKS[name]()
    pp.to_json(net, tmp_path / "net.json")
    flow = assert_agrees(fl.load_case(net), net)
    for table, frame in fl.load_case(tmp_path / "net.json").tables.items():
        pd.testing.assert_frame_equal(frame, flow.case.tables[table], rtol=1e-9)
    if known_kw := {"oberrhein": 1017.697, "case33bw": 202.677}.get(name):
        assert flow.loss_kw == pytest.approx(known_kw, abs=5e-4)


def small_net(**trafo):
    net = pp.create_empty_network(f_hz=60)
    pp.create_bus(net, 110, index=7)
    pp.create_buses(net, 4, 20, index=[1, 2, 3, 4])
    pp.create_ext_grid(net, 7, 1.02, 10)
    trafo = {"shift_degree": 150, "tap_neutral": 0, "tap_pos": 3, **trafo}
    pp.create_transformer_from_parameters(net, 7, 1, 25, 112, 21, 0.3, 12, 20, 0.2, **trafo)
    for one, other in ((1, 2), (2, 3), (1, 3)):
        pp.create_line_from_parameters(net, one, other, 3, 0.2, 0.15, 300, 0.3, g_us_per_km=1)
    pp.create_switch(net, 3, 2, "l", closed=False)
    pp.create_switch(net, 2, 1, "l")
    pp.create_switch(net, 3, 4, "b")
    pp.create_load(net, 2, 2, 0.5, scaling=0.8)
    pp.create_load(net, 4, 3, 1)
    return net


def put(table, index, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return change


FEATURES = {
    "parallel lines": put("line", 0, parallel=2),
    "parallel transformers": put("trafo", 0, parallel=2),
    "line out of service": put("line", 2, in_service=False),
    "bus out of service": put("bus", 3, in_service=False),
    "switch with impedance": put("switch", 2, z_ohm=0.5),
    "dependent load": put("load", 0, const_z_p_percent=30.0, const_i_q_percent=50.0),
    "open at both ends": lambda net: pp.create_switch(net, 1, 2, "l", closed=False),
    "shunt": lambda net: pp.create_shunt(net, 2, -0.5, 0.01, vn_kv=21, step=2, max_step=3),
    "ward": lambda net: pp.create_ward(net, 2, 0.1, 0.2, 0.3, 0.1),
    "motor": lambda net: pp.create_motor(net, 2, 0.5, 0.9, efficiency_percent=90),
    "storage": lambda net: pp.create_storage(net, 2, 0.5, 1, 0.1),
    "voltage holder": lambda net: pp.create_gen(net, 3, 1, 1.05),
    "impedance": lambda net: pp.create_impedance(net, 2, 4, 0.02, 0.03, 10),
    "idle transformer": lambda net: pp.create_switch(
        net, 2, pp.create_transformer(net, 7, 2, "25 MVA 110/20 kV"), "t", closed=False
    ),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature(feature):
    net = small_net()
    FEATURES[feature](net)
    if feature == "bus out of service":
        net.load.loc[1, "in_service"] = False
    assert_agrees(fl.from_pandapower(net), net)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    ("kind", "percent", "degree"),
    [("Ratio", 1.5, 0), ("Symmetrical", 1.5, 60), ("Ideal", 0, 2), ("Ideal", 1.5, 0), (None, 2, 0)],
)
def test_tap_changers(side, kind, percent, degree):
    net = small_net(
        tap_side=side, tap_changer_type=kind, tap_step_percent=percent, tap_step_degree=degree
    )
    assert_agrees(fl.from_pandapower(net), net)


@pytest.mark.parametrize("make", [small_net, pn.case33bw, NETWORKS["cigre with generation"]])
def test_the_answer_is_written_onto_a_copy(make, tmp_path):
    net = make()
    pp.create_sgen(net, 2, 0, controllable=True, min_p_mw=0, max_p_mw=0.4, scaling=0.5)
    original = deepcopy(net)
    result = fl.reconfigure(net, method="search")
    answer = result.to_pandapower(net)
    assert result.loss_kw < result.initial_loss_kw
    assert_agrees(result.solution, answer)
    assert result.open_switches == answer.switch.index[~answer.switch.closed].tolist()
    for table in ("switch", "line", "sgen"):
        pd.testing.assert_frame_equal(net[table], original[table])
    result.save(tmp_path)
    assert fl.load_result(tmp_path).open_switches == result.open_switches
    with pytest.raises(fl.InputError, match="differ in buses"):
        result.to_pandapower(pn.example_simple())


EDITS = {
    "another open point": [put("branches", "2", closed=True), put("branches", "1", closed=False)],
    "open at the other end": [put("branches", "2", open_end="from")],
    "opened at the other end": [
        put("branches", "2", closed=True),
        put("branches", "1", closed=False, open_end="to"),
    ],
    "line put into service": [put("branches", "3", closed=True)],
    "line without a switch opened": [
        put("branches", "2", closed=True),
        put("branches", "0", closed=False),
    ],
    "load changed": [put("buses", "4", p_kw=1000.0, q_kvar=900.0)],
    "load shed": [put("buses", "2", p_kw=0.0, q_kvar=0.0)],
    "voltage set": [put("generators", "gen:0", v_set_pu=1.03), put("buses", "7", v_set_pu=1.0)],
}


@cache
def editable_net():
    net = small_net()
    pp.create_switch(net, 1, 2, "l")
    pp.create_switch(net, 3, 1, "l")
    spare = pp.create_line_from_parameters(net, 1, 4, 2, 0.2, 0.1, 300, 0.3, in_service=False)
    pp.create_switch(net, 1, spare, "l")
    for feature in ("motor", "ward", "voltage holder"):
        FEATURES[feature](net)
    return net


@pytest.mark.parametrize("name", EDITS)
def test_edits_of_the_tables_are_written_back(name, tmp_path):
    case = fl.from_pandapower(editable_net())
    for edit in EDITS[name]:
        edit(case.tables)
    answer = fl.to_pandapower(case, editable_net())
    assert_agrees(case, answer)
    write_folder(case, tmp_path)
    truth = answer.switch.index[~answer.switch.closed].tolist()
    assert open_switches(case) == open_switches(read_folder(tmp_path)) == truth


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (put("branches", "0", r_ohm=9.0), "differ in r_ohm of '0'"),
        (put("branches", "0", closed=False, open_end="to"), "no open switch at its to end"),
        (put("buses", "1", p_kw=5.0), "load at bus '1'"),
        (put("generators", "gen:0", v_set_pu=np.nan), "every gen holds a voltage"),
    ],
)
def test_edits_that_cannot_be_written_back_are_refused(edit, words):
    case = fl.from_pandapower(editable_net())
    edit(case.tables)
    with pytest.raises(fl.InputError, match=words):
        fl.to_pandapower(case, editable_net())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.set_user_pf_options(net, trafo_model="pi"), "trafo_model='pi'"),
        (put("load", 0, const_z_p_percent=100.0), "at bus 2, each element"),
    ],
)
def test_a_known_difference_from_pandapower_gives_a_warning(change, words):
    net = deepcopy(editable_net())
    change(net)
    with pytest.warns(CaseWarning, match=words):
        fl.from_pandapower(net)


def test_only_lines_with_a_switch_can_be_switched():
    branches = fl.from_pandapower(small_net()).branches
    assert branches.index[branches.switchable].tolist() == ["1", "2", "switch:2"]
    assert fl.from_pandapower(pn.case33bw()).branches.switchable.all()


def test_what_cannot_be_modelled_is_refused_by_name():
    net = small_net()
    pp.create_dcline(net, 2, 3, 1, 1, 0, 1, 1)
    pp.create_dcline(net, 2, 3, 1, 1, 0, 1, 1, in_service=False)
    pp.create_impedance(net, 2, 4, 0.02, 0.03, 10, rtf_pu=0.5)
    pp.create_ext_grid(net, 7, 1.0)
    net["heat_pump"] = pd.DataFrame({"bus": [2], "p_mw": [0.1]})
    net.load.loc[0, "bus"] = 99
    with pytest.raises(fl.CaseError) as caught:
        fl.from_pandapower(net)
    assert sorted((problem.file, problem.row) for problem in caught.value.problems) == [
        ("net, table dcline", 0),
        ("net, table ext_grid", 0),
        ("net, table heat_pump", 0),
        ("net, table impedance", 0),
        ("net, table load", 0),
    ]


def test_a_fault_of_the_case_is_placed_at_its_element():
    net = small_net()
    net.line.loc[1, "r_ohm_per_km"] = -1
    with pytest.raises(fl.CaseError, match="net, table line, row 1: r_ohm must not be negative"):
        fl.from_pandapower(net)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_numbers_that_would_silently_drop_the_charging(value):
    net = small_net()
    net.f_hz = value
    net.line.loc[0, "c_nf_per_km"] = np.inf
    with pytest.raises(fl.CaseError, match=r"(?s)f_hz is no frequency.*no number in c_nf_per_km"):
        fl.from_pandapower(net)


def test_a_file_runs_no_code(tmp_path, monkeypatch):
    marker = tmp_path / "ran"
    (tmp_path / "planted.py").write_text(f"open({str(marker)!r}, 'w').close()\nclass Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    planted = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    record = json.loads(pp.to_json(small_net()))
    record["_object"] |= {"extra": planted, "name": planted}
    record["_module"] = record["_object"]["bus"]["_module"] = "planted"
    (tmp_path / "net.json").write_text(json.dumps(record))
    assert len(fl.load_case(tmp_path / "net.json").buses) == 5
    assert not marker.exists()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("{", "is not valid JSON"),
        ("[1]", "is not a pandapower network"),
        ('{"bus": {"_class": "DataFrame", "_object": "table.json"}}', "bus is damaged"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(4),
)
def test_malformed_files(tmp_path, content, words):
    (tmp_path / "net.json").write_text(content)
    with pytest.raises(fl.CaseError, match=words):
        fl.load_case(tmp_path / "net.json")
