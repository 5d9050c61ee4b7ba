"""Costs, limits, rarer elements and time series of pandapower, against pandapower itself."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import feederlab as fl


def feeder():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    for k in range(3):
        pp.create_line_from_parameters(net, k, k + 1, 3, 0.3, 0.2, 100, 0.4)
        pp.create_load(net, k + 1, 1 + k / 2, 0.4)
    return net


def assert_same_flow(net, flow):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    ours = flow.buses.v_pu[net.bus.index.astype(str)].to_numpy()
    assert ours == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7, nan_ok=True)
    assert flow.buses.supply_kw.sum() == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), abs=1e-3)


@pytest.mark.parametrize("change", ["import cap", "reactive cap", "no export", "pieces", "square"])
def test_dispatch_agrees_with_runopp(change):
    net = feeder()
    ranges = {"min_p_mw": 0, "max_p_mw": 6, "min_q_mvar": -1, "max_q_mvar": 1}
    unit = pp.create_sgen(net, 3, 0.1, controllable=True, **ranges)
    if change == "pieces":
        pp.create_pwl_cost(net, 0, "ext_grid", [[-9, 1, 20], [1, 20, 45]])
        pp.create_pwl_cost(net, unit, "sgen", [[0, 2, 30], [2, 6, 60]])
    else:
        pp.create_poly_cost(net, 0, "ext_grid", 40, cp0_eur=7)
        price = {"no export": 5, "square": 10}.get(change, 90)
        pp.create_poly_cost(net, unit, "sgen", price, cp2_eur_per_mw2=9 * (change == "square"))
    limits = {"import cap": ("max_p_mw", 3.0), "reactive cap": ("max_q_mvar", 0.15)}
    column, value = (limits | {"no export": ("min_p_mw", 0.0)}).get(change, ("max_p_mw", 50.0))
    net.ext_grid[list(ranges)] = -20.0, 20.0, -20.0, 20.0
    net.ext_grid[column] = value
    result = fl.dispatch(net, time_limit=20)
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    pp.runopp(net, numba=False, init="pf")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(net.res_cost, rel=2e-4)
    assert result.generators.p_kw.iloc[0] == pytest.approx(1000 * net.res_sgen.p_mw[0], abs=30)


def test_what_cannot_be_priced_is_named():
    net = feeder()
    pp.create_poly_cost(net, 0, "ext_grid", 40, cq1_eur_per_mvar=3, cp2_eur_per_mw2=-1)
    with pytest.warns(fl.CaseWarning, match="reactive cost"):
        case = fl.load_case(net)
    with pytest.raises(fl.CaseError, match="only convex costs"):
        fl.dispatch(case)


@pytest.mark.parametrize("method", ["auto", "tight", "franco", "yun"])
def test_an_import_cap_shapes_the_topology(method):
    net = feeder()
    pp.create_ext_grid(net, pp.create_bus(net, 20), max_p_mw=0.5)
    pp.create_line_from_parameters(net, 3, 4, 1, 0.3, 0.2, 0, 0.4, in_service=False)
    assert fl.reconfigure(net, method=method).open_branches == ["3"]
    net.ext_grid["max_p_mw"] = 9.0
    assert fl.reconfigure(net, method=method).open_branches != ["3"]


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
@pytest.mark.parametrize("at_star", [False, True])
def test_three_windings_wards_and_phases_are_read_as_runpp_does(side, at_star):
    net = feeder()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 10)
    net.ext_grid["bus"] = high
    kind = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, high, 0, low, kind, tap_pos=2, tap_at_star_point=at_star)
    net.trafo3w[["tap_side", "tap_step_degree", "shift_lv_degree"]] = side, 0.0, 150.0
    pp.create_switch(net, low, 0, "t3")
    pp.create_asymmetric_load(net, low, 1, 2, 0.5, 0.1, 0.2, 0.3, scaling=0.8)
    pp.create_asymmetric_sgen(net, 1, 0.1, 0.2)
    pp.create_xward(net, 2, 0.3, 0.1, 0.2, 0.1, 2, 30, 1.01)
    case = fl.load_case(net)
    assert_same_flow(net, fl.power_flow(case))
    case = case.with_open(["trafo3w:0:lv"])
    assert_same_flow(fl.to_pandapower(case, net), fl.power_flow(case))


def stepped(net, tables):
    losses = []
    for step in range(2):
        for (element, variable), table in tables.items():
            net[element].loc[table.columns, variable] = table.iloc[step]
        pp.runpp(net, numba=False)
        losses.append(1000 * net.res_line.pl_mw.sum())
    return pytest.approx(losses, rel=1e-6)


def losses(net, **options):
    return fl.schedule(net, method="search", **options).schedule.periods.loss_kw.tolist()


def test_simbench_profiles_have_curves_for_p_and_q(tmp_path):
    net = feeder()
    pp.create_load(net, 3, 0.7, 0.5)
    pp.create_sgen(net, 2, 2, 0.3, profile="H")
    pp.create_storage(net, 2, -0.4, 1, profile="H")
    net.load["profile"] = ["H", "G", "H", "G"]
    time = {"time": ["01.01.2016 00:00", "01.01.2016 00:15"]}
    load = {"H_pload": [0.2, 0.9], "H_qload": [0.5, -0.1], "G_pload": [1, 0.3], "G_qload": [0, 0.6]}
    net["profiles"] = {
        kind: pd.DataFrame(time | curves)
        for kind, curves in {
            "load": load,
            "renewables": {"H": [0.6, -1e-5]},
            "storage": {"H": [-1, 0.5]},
            "powerplants": {},
        }.items()
    }
    import simbench

    tables = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    tables = {key: table for key, table in tables.items() if table.size}
    pp.to_json(net, str(tmp_path / "net.json"))
    found = [losses(net), losses(tmp_path / "net.json"), losses(net, profiles=tables)]
    assert losses(net, profiles=net.profiles["load"].iloc[1:]) == pytest.approx(found[0][1:])
    assert found == [stepped(net, tables)] * 3


def test_tables_by_load_as_dfdata_and_controllers_give_them():
    net, mw = feeder(), pd.DataFrame([[0.5, 1, 2], [2, 0, 0.1]])
    direct, in_kw = losses(net, profiles=DFData(mw)), losses(net, profiles=1000 * mw)
    ConstControl(net, "load", "p_mw", net.load.index, list(mw.columns), DFData(mw / 2), 2)
    assert [direct, losses(net)] == [stepped(net, {("load", "p_mw"): mw})] * 2
    assert in_kw == pytest.approx(direct, rel=0.3)
    with pytest.raises(fl.InputError, match="may be a bus or a load"):
        losses(feeder(), profiles=1000 * mw[[1, 2]])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        "example_simple",
        "example_multivoltage",
        "create_cigre_network_lv",
        "ieee_european_lv_asymmetric",
    ],
)
def test_bundled_networks_load(name):
    net = getattr(pn, name)()
    flow = fl.power_flow(net)
    pp.runpp(net, numba=False)
    ours = flow.buses.v_pu[net.bus.index.astype(str)].to_numpy()
    assert np.nanmax(np.abs(ours - net.res_bus.vm_pu.to_numpy())) < 1e-6
