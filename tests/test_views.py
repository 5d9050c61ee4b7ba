import io
import time
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.text import Text

import feederlab as fl
from feederlab.basics.errors import InputError
from feederlab.io.load import load_case
from feederlab.network.case import Case
from feederlab.powerflow import power_flow
from feederlab.views.diagram import plot_change, plot_network
from feederlab.views.layout import branch_routes, bus_positions
from feederlab.views.profile import plot_voltages

BEST_33 = ["7", "9", "14", "32", "37"]


def network(ends, *, opened=(), sources=(0,), names=None, **bus_columns):
    """Branches of 0.5 Ω, named by their place in `ends`, with 100 kW at each bus."""
    start, end = np.transpose(ends)
    count = np.max(ends) + 1
    names = np.array(names or range(count))
    buses = {"bus": names, "base_kv": 10.0, "p_kw": 100.0, "q_kvar": 30.0}
    buses |= {"is_source": np.isin(np.arange(count), sources), **bus_columns}
    branches = {"branch": range(len(ends)), "from_bus": names[start], "to_bus": names[end]}
    branches |= {"r_ohm": 0.3, "x_ohm": 0.4, "closed": ~np.isin(np.arange(len(ends)), opened)}
    return Case(pd.DataFrame(buses), pd.DataFrame(branches))


def chain(count):
    return [(bus, bus + 1) for bus in range(count - 1)]


def random_network(count, seed, ties=10):
    rng = np.random.default_rng(seed)
    tree = [(rng.integers(max(0, bus - 6), bus), bus) for bus in range(3, count)]
    extra = [rng.choice(count, 2, replace=False) for _ in range(ties)]
    return network(tree + extra, opened=range(len(tree), len(tree) + ties), sources=(0, 1, 2))


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def marked(ax, gid):
    return drawn(ax, gid)[0].get_xydata()


@pytest.fixture(scope="module")
def flows():
    case = load_case("baran33")
    return power_flow(case), power_flow(case.with_open(BEST_33))


@pytest.mark.parametrize("which", ["baran33", "mantovani136", 0, 1])
def test_closed_branches_meet_only_at_their_buses(which):
    case = load_case(which) if isinstance(which, str) else random_network(150, which)
    xy = bus_positions(case)
    routes = branch_routes(case, xy)
    closed = case.branches.closed.to_numpy()
    assert routes.schematic
    assert routes.direct[closed].all()
    assert len(np.unique(xy, axis=0)) == len(xy)

    ends = case.branches[["from_bus", "to_bus"]].to_numpy()
    pieces = [(branch, routes.paths[branch]) for branch in np.flatnonzero(closed)]
    pieces += [(branch, drop) for branch, drop in routes.drops.items() if closed[branch]]
    low = np.array([points.min(axis=0) for _, points in pieces])
    high = np.array([points.max(axis=0) for _, points in pieces])
    assert (low == high).any(axis=1).all()
    touching = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2)
    for one, other in np.argwhere(touching):
        assert set(ends[pieces[one][0]]) & set(ends[pieces[other][0]])


def test_layout_is_repeatable():
    case = load_case("baran33")
    assert np.array_equal(bus_positions(case), bus_positions(case))


@pytest.mark.parametrize("shape", ["chain", "star", "tree"])
def test_layout_of_ten_thousand_buses_is_quick(shape):
    if shape == "tree":
        case = random_network(10_000, 0, ties=500)
    else:
        case = network(chain(10_000) if shape == "chain" else [(0, b) for b in range(1, 10_000)])
    started = time.process_time()
    xy = bus_positions(case)
    assert time.process_time() - started < 3
    assert len(np.unique(xy, axis=0)) == 10_000


def test_a_bus_has_one_place_in_every_picture(tmp_path):
    case = load_case("mantovani136")
    result = fl.restore(case, "20", method="search")
    best = fl.reconfigure(case, method="search")
    best.save(tmp_path / "result.json")
    places = drawn(case.plot().axes[0], "buses")[0].get_offsets()
    for figure in (best.plot(), best.flow.plot(), fl.load_result(tmp_path / "result.json").plot()):
        for ax in figure.axes[:-1]:
            assert np.array_equal(drawn(ax, "buses")[0].get_offsets(), places)
    assert np.array_equal(bus_positions(result.solution), places)


def test_coordinates_are_used_and_gaps_filled_among_neighbours():
    x = np.arange(20.0)
    x[7] = np.nan
    xy = bus_positions(network(chain(20), x=x, y=5.0))
    assert np.array_equal(np.delete(xy[:, 0], 7), np.delete(x, 7))
    assert np.hypot(*(xy[7] - (7, 5))) < 2


@pytest.mark.parametrize("x", [0.0, [3.0, 9.0, np.nan, np.nan]])
def test_filler_or_scarce_coordinates_are_ignored(x):
    assert bus_positions(network(chain(4), x=x, y=0.0))[:, 0].tolist() == [0, 1, 2, 3]


def test_parallel_branches_are_drawn_apart():
    case = network([(0, 1), (1, 0), (0, 1)])
    paths = branch_routes(case, bus_positions(case)).paths
    assert len({round(path[:, 1].mean(), 3) for path in paths}) == 3


def test_loops_islands_dark_buses_and_violations_are_shown():
    ends = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (5, 6)]
    case = network(ends, opened=[3, 5], sources=(0, 6), v_min_pu=[0.9] * 5 + [0.9999, 0.9])
    case.branches.loc["0", "i_max_a"] = 1.0
    case = case.replace(generators=pd.DataFrame({"generator": ["g"], "bus": [1], "p_kw": [10]}))
    xy = bus_positions(case)
    ax = plot_network(power_flow(case)).axes[0]
    for gid, buses in {
        "source": [0, 6],
        "generator": [1],
        "no supply": [3, 4],
        "load not served": [3, 4],
        "voltage too low": [5],
    }.items():
        assert np.array_equal(marked(ax, gid), xy[buses]), gid
    assert len(drawn(ax, "overloaded")[0].get_segments()) == 1
    tints = [drawn(ax, f"fed from {source}")[0].get_color() for source in (0, 6)]
    assert not np.array_equal(*tints)


def test_change_has_one_scale_the_losses_and_the_switches(flows):
    before, after = plot_change(*flows).axes[:2]
    assert "202.68 kW" in before.get_title("left")
    assert "139.55 kW" in after.get_title("left")
    for ax, flow in zip((before, after), flows, strict=True):
        buses = drawn(ax, "buses")[0]
        assert np.allclose(buses.get_array(), flow.buses.v_pu)
        assert buses.get_clim() == pytest.approx((flows[0].v_min_pu, 1))
        for gid, names in (("open", "7 9 14 32"), ("close", "33 34 35 36")):
            spots = {tuple(spot) for spot in marked(ax, f"switch to {gid}")}
            assert {text.get_text() for text in ax.texts if text.xy in spots} == set(names.split())


def test_change_without_a_solution_before(flows):
    assert "no power-flow solution" in plot_change(None, flows[1]).axes[0].get_title("left")


def test_bus_labels_do_not_overlap():
    figure = plot_network(power_flow(load_case("mantovani136")))
    figure.draw_without_rendering()
    boxes = [text.get_window_extent().padded(-1) for text in figure.axes[0].texts]
    assert len(boxes) > 120
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_bad_arguments_are_refused(flows):
    with pytest.raises(InputError, match="no branch '99'"):
        plot_network(flows[0], changed=[99])
    with pytest.raises(InputError, match="33 buses"):
        plot_network(flows[0], positions=np.zeros((3, 2)))
    with pytest.raises(InputError, match="same buses"):
        plot_change(flows[0], power_flow(network(chain(3))))
    with pytest.raises(InputError, match="no power flow"):
        plot_voltages({})


def test_profile_measures_from_the_feeding_source():
    ends = [(0, 1), (0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6)]
    case = network(ends, opened=[3, 4], sources=(0, 6))
    case.branches.loc["5", ["r_ohm", "x_ohm"]] = 0.0
    flow = power_flow(case)
    ax = plot_voltages({"now": flow}).axes[0]
    ohm, v_pu = marked(ax, "buses").T
    assert ohm == pytest.approx([0, 0.5, 1, 0.5, 0.5, 0])
    assert v_pu == pytest.approx(flow.buses.v_pu.dropna().to_numpy())
    assert [line.get_ydata()[0] for line in drawn(ax, "limit")] == [0.9, 1.1]
    assert "1 without supply" in ax.get_legend().get_texts()[0].get_text()


def test_users_text_stays_text():
    names = ["_a$\\bad{$", "$\\frac$", "$x$", "_d"]
    flow = power_flow(network(chain(4), opened=[1], sources=(0, 3), names=names))
    for figure, wanted in (
        (plot_network(flow, title="$\\oops$"), [*names, "$\\oops$"]),
        (plot_voltages({"_$\\oops$": flow}), ["_$\\oops$"]),
    ):
        figure.savefig(io.BytesIO(), format="png")
        texts = [t.get_text() for t in figure.findobj(Text) if not t.get_parse_math()]
        assert all(any(text.startswith(name) for text in texts) for name in wanted)


def test_figures_display_themselves_and_stay_out_of_pyplot():
    flow = power_flow(network(chain(3)))
    known = plt.get_fignums()
    for figure in (plot_change(flow, flow), plot_voltages({"a": flow})):
        assert "image/png" in DisplayFormatter().format(figure)[0]
    assert plt.get_fignums() == known


def test_plots_draw_on_the_axes_given(flows):
    figure = plt.Figure()
    left, right = figure.subplots(1, 2)
    assert plot_network(flows[0], ax=left) is figure
    assert plot_voltages({"a": flows[0]}, ax=right) is figure
    assert drawn(left, "buses")
    assert drawn(right, "buses")


def test_a_map_keeps_its_shape_and_marks_open_points():
    case = network([(0, 1), (1, 2), (0, 2)], opened=[2], x=[0.0, 1.0, 2.0], y=[0.0, -1.0, 4.0])
    ax = plot_network(power_flow(case)).axes[0]
    assert ax.get_aspect() == 1
    assert marked(ax, "open point").tolist() == [[1, 2]]


def test_every_plot_takes_axes():
    case = load_case("baran33")
    result = fl.reconfigure(case, method="search")
    day = fl.schedule("standin_santos51", method="search").schedule
    plots = [case.plot, result.flow.plot, result.flow.plot_voltages, result.plot]
    plots += [result.plot_voltages, day.plot, day.plot_durations]
    for plot in plots:
        ax = plt.Figure().subplots()
        assert plot(ax=ax) is ax.figure
        assert ax.lines or ax.collections
    before, after = axes = plt.Figure().subplots(1, 2)
    result.plot(ax=axes)
    assert (before.get_title("left")[:6], after.get_title("left")[:5]) == ("Before", "After")


def test_a_case_beyond_collapse_is_still_drawn():
    case = load_case("baran33")
    figure = case.replace(buses=case.buses.assign(p_kw=900)).plot()
    assert "no power-flow solution" in figure.axes[0].get_title("left")


def test_the_n_minus_one_table_is_drawn_on_the_network():
    case = network([*chain(5), (0, 2)], opened=[4])
    ax = fl.plot_n_minus_one(case, fl.n_minus_one(case, [0, 2, 3])).axes[0]
    assert "2 of 3 outages" in ax.get_title("left")
    assert {"2: 200 kW", "3: 100 kW"} <= {text.get_text() for text in ax.texts}
    assert len(drawn(ax, "all load restored")[0].get_segments()) == 1
    assert len(drawn(ax, "not studied")[0].get_segments()) == 1


@pytest.mark.parametrize("name", ["mantovani136", "ieee123", "zhang118"])
def test_no_labels_overlap_in_a_change(name):
    figure = fl.reconfigure(name, method="search").plot()
    figure.draw_without_rendering()
    for ax in figure.axes[:2]:
        boxes = [Text.get_window_extent(text).padded(-1) for text in ax.texts]
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_objects_display_with_units_and_what_to_try():
    case = load_case("baran33").replace(name="<b>$x$")
    model = fl.model(case)
    shown = [case, power_flow(case), model, fl.reconfigure(case, method="search")]
    for each, figure in zip(shown, ("3,715.0 kW", "202.68 kW", "binary", "139.55 kW"), strict=True):
        page = each._repr_html_()
        assert figure in page
        assert "Try next" in page
        assert "&lt;b&gt;$x$" in page
