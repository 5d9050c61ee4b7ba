"""The switching order, replayed switch by switch in pandapower and on networks made by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.switching import interim
from networks import small_case

SAVED = Path(__file__).parent / "saved"


def answer(case, solution, **tables):
    """`solution` is a case, or the branches that are open."""
    solution = solution if isinstance(solution, fl.Case) else case.with_open(solution)
    return fl.Result(
        study="test", method="given", status="feasible", case=case, solution=solution, tables=tables
    )


def edited(case, table="branches", **columns):
    """Each column is given as values by identifier."""
    frame = case.tables[table].copy()
    for column, values in columns.items():
        for name, value in values.items():
            frame.loc[name, column] = value
    return case.replace(**{table: frame})


def with_switches(case, *rows):
    switches = pd.DataFrame(rows, columns=["switch", "branch", "end", "closed"])
    return case.replace(switches=switches)


def actions(result):
    return list(result.switching.action + " " + result.switching.switch)


def steps(result):
    return list(zip(result.operations.close, result.operations.open, strict=True))


def ring():
    lines = [("0", "a", 1, 1), ("a", "b", 1, 1), ("b", "c", 1, 0), ("0", "c", 1, 1)]
    return small_case({"0": 0, "a": 100, "b": 200, "c": 300}, lines)


def two_sources(v_set_pu=1.0, angle_deg=0.0):
    lines = [("0", "a", 0.5, 1), ("a", "1", 0.3, 0)]
    case = small_case({"0": 0, "a": 900, "1": 0}, lines, sources=("0", "1"))
    case = edited(case, "buses", v_set_pu={"1": v_set_pu}, angle_deg={"1": angle_deg})
    return edited(case, i_max_a={"1": 100, "2": 100})


def cable_network(seed):
    """Two substations, long cables with a switch at each end, and two radial states."""
    pp = pytest.importorskip("pandapower")
    random, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 10, 20)
    for busbar in (0, 1):
        high = pp.create_bus(net, 110)
        pp.create_ext_grid(net, high, va_degree=busbar * random.uniform(0, 4))
        for _ in range(2 - busbar):
            pp.create_transformer(net, high, busbar, "25 MVA 110/20 kV")
    pp.create_loads(net, range(2, 10), random.uniform(0.2, 1, 8), q_mvar=0.1)
    ends = [(int(random.integers(bus)), bus) for bus in range(2, 10)]
    ends += [tuple(random.choice(10, 2, replace=False)) for _ in range(4)]
    for one, other in ends:
        line = pp.create_line_from_parameters(
            net, one, other, random.uniform(1, 6), 0.2, 0.12, 300, random.uniform(0.12, 0.25)
        )
        pp.create_switches(net, [one, other], [line, line], "l")

    def radial():
        group, closed = [0, 0, *range(2, 10)], np.ones((len(ends), 2), dtype=bool)
        for line in random.permutation(len(ends)):
            one, other = (group[bus] for bus in ends[line])
            if one == other:
                closed[line] = [(0, 1), (1, 0), (0, 0)][random.integers(3)]
            group = [one if label == other else label for label in group]
        return closed.ravel()

    return pp, net, radial(), radial()


@pytest.mark.parametrize("seed", range(8))
def test_an_order_replays_in_pandapower(seed):
    pp, net, first, last = cable_network(seed)
    net.switch["closed"] = last
    solution = fl.load_case(net)
    net.switch["closed"] = first
    result = answer(fl.load_case(net), solution)

    def solve():
        pp.runpp(net, calculate_voltage_angles=True, tolerance_mva=1e-9, numba=False)
        return set(net.bus.index[net.res_bus.vm_pu.notna()].astype(str))

    live, loops = solve(), 0
    for row in result.switching.itertuples():
        switch = net.switch.loc[int(row.switch)]
        assert (switch.closed, str(switch.element)) == (row.action == "open", row.branch)
        end = "from" if net.line.from_bus[switch.element] == switch.bus else "to"
        across = net.res_line.loc[switch.element, f"va_{end}_degree"]
        across -= net.res_bus.va_degree[switch.bus]
        net.switch.loc[int(row.switch), "closed"] = row.action == "close"
        was_live, live = live, solve()
        assert set(row.interrupted) == was_live - live
        lost = net.load.p_mw[net.load.bus.astype(str).isin(row.interrupted)].sum()
        assert row.interrupted_kw == pytest.approx(1000 * lost)
        loss = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
        assert row.loss_kw == pytest.approx(1000 * loss, rel=1e-5)
        if net.res_line.loading_percent.max() > 100.01:
            assert not row.within_limits

        through = net.switch.groupby("element").closed.all()
        fed = through & net.line.from_bus.astype(str).isin(live)
        looped = fed.sum() > len(live) - 4
        assert looped == (not np.isnan(row.switch_i_a))
        if looped:
            loops += 1
            assert row.angle_deg == pytest.approx(abs(across), abs=1e-5)
            current = 1000 * net.res_line.loc[switch.element, f"i_{end}_ka"]
            assert row.switch_i_a == pytest.approx(current, rel=1e-4)
            assert row.loop_i_a >= row.switch_i_a - 1e-6
            if row.loop_i_branch.isdigit():
                current = 1000 * net.res_line.i_ka[int(row.loop_i_branch)]
                assert row.loop_i_a == pytest.approx(current, rel=1e-4)
            if row.loop_loading_branch.isdigit():
                loading = net.res_line.loading_percent[int(row.loop_loading_branch)]
                assert row.loop_loading_percent == pytest.approx(loading, rel=1e-4)
    assert loops
    assert (net.switch.closed == last).all()
    assert result.operations.loss_kw.iloc[-1] == pytest.approx(result.loss_kw)


def test_a_safe_loop_interrupts_nobody():
    result = answer(two_sources(), ["1"])
    assert (actions(result), steps(result)) == (["close 2", "open 1"], [("2", "1")])
    close = result.switching.loc[1]
    total = result.branches.i_a["2"]
    assert close.switch_i_a == close.loop_i_a == pytest.approx(total * 5 / 8, rel=5e-3)
    assert close.loop_i_branch == close.loop_loading_branch == "2"
    assert result.switching.within_limits.all()
    assert not result.switching.interrupted.any()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"v_set_pu": 1.05}, "over its limit of 100 A"),
        ({"angle_deg": 5}, "over its limit of 100 A"),
        ({"angle_deg": 30}, "differ by 30 degrees"),
    ],
)
def test_an_unsafe_loop_is_opened_first(source, cause):
    result = answer(two_sources(**source), ["1"])
    assert (actions(result), steps(result)) == (["open 1", "close 2"], [("", "1"), ("2", "")])
    assert list(result.switching.interrupted) == [["a"], []]
    assert list(result.switching.interrupted_kw) == [900, 0]
    for shown in (str(result), result._repr_html_()):
        assert "interrupts 900.0 kW at bus a" in shown
        assert cause in shown


def test_a_loop_without_a_solution_is_opened_first():
    ideal = {"1": 0, "2": 0}
    result = answer(edited(two_sources(1.02), r_ohm=ideal, x_ohm=ideal), ["1"])
    assert actions(result) == ["open 1", "close 2"]
    assert "no power flow solution" in result.switching.note[1]


def test_a_loop_that_eases_an_overload_is_made_but_is_not_within_limits():
    result = answer(edited(two_sources(), i_max_a={"1": 10}), ["1"])
    assert actions(result) == ["close 2", "open 1"]
    assert list(result.switching.within_limits) == [False, True]
    assert list(result.operations.within_limits) == [False]


@pytest.mark.parametrize("checked", [True, False])
@pytest.mark.parametrize("shift", [0, 150, 360])
def test_phase_shifts_are_compared_with_or_without_a_power_flow(monkeypatch, checked, shift):
    if not checked:
        monkeypatch.setattr(interim, "_MOST_CHECKED", 0)
    case = edited(ring(), kind={"1": "transformer", "4": "transformer"}, shift_deg={"4": shift})
    result = answer(case, ["2"])
    assert actions(result) == (["open 2", "close 3"] if shift == 150 else ["close 3", "open 2"])
    assert list(result.switching.interrupted_kw) == [200 * (shift == 150), 0]
    assert set(result.switching.within_limits) == {checked or None}
    assert set(result.operations.within_limits) == {checked or None}


def test_a_transfer_waits_for_the_one_that_makes_its_loop_safe():
    lines = [("0", "a", 1, 1), ("a", "b", 0.1, 1), ("a", "c", 0.1, 1)]
    lines += [("0", "b", 0.2, 0), ("0", "c", 0.2, 0)]
    case = small_case({"0": 0, "a": 10, "b": 100, "c": 2000}, lines)
    result = answer(edited(case, i_max_a={"4": 20}), ["2", "3"])
    assert steps(result) == [("5", "3"), ("4", "2")]
    assert result.switching.within_limits.all()


def test_a_transfer_goes_before_the_one_that_would_make_its_loop_unsafe():
    lines = [("0", "a", 1, 1), ("a", "b", 0.1, 1), ("0", "c", 1, 1)]
    lines += [("a", "c", 0.1, 0), ("0", "b", 0.2, 0)]
    case = small_case({"0": 0, "a": 10, "b": 100, "c": 2000}, lines)
    result = answer(edited(case, i_max_a={"5": 20}), ["2", "3"])
    assert steps(result) == [("5", "2"), ("4", "3")]
    assert result.switching.within_limits.all()


def test_both_ends_close_and_the_open_end_opens():
    rows = [("A", "3", "from", 0), ("B", "3", "to", 0), ("C", "2", "from", 1), ("D", "2", "to", 1)]
    result = answer(with_switches(edited(ring(), open_end={"2": "to"}), *rows), ["2"])
    assert (actions(result), steps(result)) == (["close A", "close B", "open D"], [("3", "2")])
    assert list(result.switching.switch_i_a.notna()) == [False, True, False]
    assert "3. open switch D on branch 2" in str(result)


def test_an_open_point_moves_along_its_cable():
    case = edited(ring(), open_end={"3": "from"}, b_us={"3": 500})
    case = with_switches(case, ("A", "3", "from", 0), ("B", "3", "to", 1))
    result = answer(case, edited(case, open_end={"3": "to"}))
    assert (actions(result), steps(result)) == (["close A", "open B"], [])
    meshed = fl.power_flow(case.with_open([])).loss_kw
    assert list(result.switching.loss_kw) == pytest.approx([meshed, result.loss_kw])

    case = edited(case, i_max_a={"3": 0.01})
    result = answer(case, edited(case, open_end={"3": "to"}))
    assert actions(result) == ["open B", "close A"]
    assert not result.switching.interrupted.any()


def test_a_standing_loop_is_left_alone():
    lines = [("0", "a", 1, 1), ("0", "a", 2, 1), ("a", "b", 1, 1), ("b", "c", 1, 1)]
    lines += [("b", "c", 1, 1), ("c", "0", 1, 0)]
    result = answer(small_case({"0": 0, "a": 100, "b": 200, "c": 300}, lines), ["3"])
    assert actions(result) == ["close 6", "open 3"]
    assert not result.switching.interrupted.any()


def island(*open_branches, held=True):
    unit = {"generator": ["G"], "bus": "b", "p_kw": 0.0, "p_max_kw": 900, "v_set_pu": 1.0}
    units = pd.DataFrame(unit).assign(grid_forming=True, is_reference=held)
    return ring().replace(generators=units).with_open(open_branches)


def test_an_island_is_never_paralleled_with_the_grid():
    result = answer(island("2", "3"), island("2", "4"))
    assert actions(result) == ["open 4", "close 3"]
    assert result.switching.interrupted[1] == ["c"]
    assert "not synchronised" in result.switching.note[1]


def test_an_island_that_rejoins_the_grid_stops_its_generator():
    result = answer(island("2", "3"), island("3", held=False))
    assert actions(result) == ["close 2"]
    assert result.switching.interrupted[1] == ["b"]
    assert "stop generator G first" in result.switching.note[1]


def test_a_generator_takes_up_its_island_once_that_is_cut_off():
    result = answer(island("1", "3", held=False), island("1", "2", "3"))
    assert actions(result) == ["open 2"]
    assert result.switching.loss_kw[1] == pytest.approx(result.loss_kw)
    assert not result.switching.interrupted.any()


def test_a_fault_is_isolated_before_anything_closes():
    rows = [("own", "1", "from", 0), ("far", "2", "to", 1), ("tie", "3", "from", 0)]
    case = edited(ring(), closed={"1": False}, in_service={"1": False}, open_end={"2": "to"})
    case = with_switches(case, *rows)
    solution = edited(case.with_open(["1", "2"]), switchable={"2": False})
    isolation = pd.DataFrame({"switch": ["own", "far", "far"], "branch": ["1", "2", "2"]})
    result = answer(case, solution, isolation=isolation)
    assert actions(result) == ["open own", "open far", "close tie"]
    assert steps(result) == [("", "2"), ("3", "")]


@pytest.mark.parametrize("listed", [True, False])
def test_a_source_opens_its_feeder_breaker(listed):
    case = edited(ring(), switchable={"1": False}, closed={"2": False}, in_service={"2": False})
    solution = edited(case.with_open(["1", "2"]), in_service={"1": False})
    rows = [("2", "2"), ("source:0", "1")][: 1 + listed]
    result = answer(case, solution, isolation=pd.DataFrame(rows, columns=["switch", "branch"]))
    assert actions(result) == ["open 2", "open source:0", "close 3"]
    assert result.switching.interrupted[2] == ([] if listed else ["a"])
    assert steps(result) == [("", "1"), ("3", "")]


def test_a_lost_infeed_is_opened_before_the_tie_that_would_feed_it():
    case = edited(two_sources(), "buses", source_in_service={"0": False})
    case = edited(case, switchable={"1": False})
    result = answer(case, edited(case.with_open(["1"]), in_service={"1": False}))
    assert actions(result) == ["open source:0", "close 2"]


def test_a_black_start_closes_every_branch_of_the_answer():
    case = fl.load_case("baran33")
    result = answer(case.with_open(case.branches.index), case)
    assert list(result.switching.action) == ["close"] * 32
    assert result.operations.loss_kw.iloc[-1] == pytest.approx(202.677, abs=1e-3)


@pytest.mark.parametrize("supplied", [True, False])
@pytest.mark.parametrize(
    ("before", "after", "count"),
    [("3", "3", 0), ("1234", "1234", 0), ("3", "1234", 3), ("3", "2", 2)],
)
def test_orders_with_nothing_to_do_or_to_supply(tmp_path, supplied, before, after, count):
    case = edited(ring(), "buses", source_in_service={"0": supplied})
    result = answer(case.with_open(list(before)), list(after))
    result.save(tmp_path)
    assert len(pd.read_csv(tmp_path / "switching.csv")) == count
    assert ("Switch in this order" in str(result)) == bool(count)


def test_the_order_is_exported_and_users_text_stays_text(tmp_path):
    name = "=1+1 <i>"
    result = answer(with_switches(two_sources(1.05), (name, "1", "to", 1)), ["1"])
    assert name in str(result)
    assert "<i>" not in result._repr_html_()
    result.save(tmp_path)
    result.save(tmp_path / "result.xlsx")
    assert pd.read_csv(tmp_path / "switching.csv").switch[0] == "'" + name
    sheet = pd.read_excel(tmp_path / "result.xlsx", "switching", index_col="step")
    assert list(sheet.loc[1, ["action", "switch", "interrupted"]]) == ["open", name, "a"]


def test_a_long_order_is_not_worked_out_to_be_shown():
    case = fl.synthetic_feeder(400)
    result = answer(case.with_open(case.branches.index), case)
    assert "`result.switching` has the order" in str(result)
    assert "_order" not in vars(result)


@pytest.mark.parametrize("file", sorted(SAVED.glob("**/result-*.json")), ids=lambda path: path.stem)
def test_a_saved_result_has_an_order(file):
    result = fl.load_result(file)
    after = result.solution.branches.closed
    before = result.case.branches.closed.reindex(after.index, fill_value=False)
    assert set(result.switching.branch) == set(after.index[before != after])


def test_a_schedule_has_an_order_by_period():
    result = fl.load_result(SAVED / "f0bbe99" / "result-schedule.json")
    schedule, closed = result.schedule, result.case.branches.closed.copy()
    assert schedule.switching.index.names == ["period", "step"]
    periods = schedule.switching.index.get_level_values("period")
    for period, wanted in schedule.closed.iterrows():
        for row in schedule.switching[periods == period].itertuples():
            closed[row.branch] = row.action == "close"
        assert (closed == wanted).all()
