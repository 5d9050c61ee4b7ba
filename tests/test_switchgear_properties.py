"""`reconfigure`, `restore` and their switching orders against brute force on real switchgear."""

import copy
import math
import os
from functools import cache

import pandapower as pp
import pytest

import feederlab as fl
from switchgear import random_net, random_question
from switchgear_truth import DOUBT, Flow, Truth

MORE = int(os.environ.get("FEEDERLAB_TEST_SCALE", 1))
CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def pose(seed):
    net = random_net(seed)
    outage, options = random_question(seed, net)
    truth = Truth(net, outage, options.get("max_operations"), options.get("cold_load", 1))
    return net, outage, options, truth


def ask(net, outage, options):
    options = options | {"time_limit": 20, "progress": False}
    return fl.restore(net, [outage], **options) if outage else fl.reconfigure(net, **options)


def shown(state):
    return sorted(state, key=str)


def near(value, right, relative):
    return math.isclose(value, right, rel_tol=relative, abs_tol=1e-5)


def runpp(net):
    """Solves the network in place, and gives its loss in kW."""
    pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())


def pandapower_flow(net, truth):
    """A function like `truth.flow` that asks pandapower."""
    work = copy.deepcopy(net)
    work.ext_grid["in_service"] = work.ext_grid.bus.isin(list(truth.sources))

    def flow(state, cold=(), cold_load=1):
        if not truth.sources:
            return Flow(0, {}, {})
        work.switch["closed"] = [index not in state for index in work.switch.index]
        work.line["in_service"] = [str(index) not in state for index in work.line.index]
        if len(work.trafo):
            work.trafo["in_service"] = [f"trafo:{i}" not in state for i in work.trafo.index]
        work.load["scaling"] = [float(cold_load) if b in cold else 1.0 for b in work.load.bus]
        work.sgen["scaling"] = [float(bus not in cold) for bus in work.sgen.bus]
        try:
            loss_kw = runpp(work)
        except pp.LoadflowNotConverged:
            return None
        vm, loading = work.res_bus.vm_pu.dropna().to_dict(), {}
        for branch in truth.closed(state):
            if branch.kind != "b" and branch.ends[0] in vm:
                index = int(branch.name.removeprefix("trafo:"))
                table = work.res_line if branch.kind == "l" else work.res_trafo
                sides = ("from", "to") if branch.kind == "l" else ("hv", "lv")
                loading[branch.name] = max(
                    table.at[index, f"i_{side}_ka"] * math.sqrt(3) * truth.kv[bus] / rating
                    for side, bus, rating in zip(sides, branch.ends, branch.rating, strict=True)
                )
        return Flow(loss_kw, vm, loading)

    return flow


def check_written(net, truth, result):
    """Holds the written-back network to the rules and to `runpp`, and judges its state."""
    written = result.to_pandapower(net)
    opened = set(written.switch.index[~written.switch.closed].tolist())
    assert opened == set(result.open_switches), "open_switches differs from the written net"
    out = {str(index) for index in written.line.index[~written.line.in_service]}
    out |= {f"trafo:{index}" for index in written.trafo.index[~written.trafo.in_service]}
    sources = set(written.ext_grid.bus[written.ext_grid.in_service])
    assert sources == set(truth.sources), f"the written net has its sources at {sources}"
    assert not fault_is_live(truth, opened | out), "the written net feeds the fault"
    if sources:
        loss_kw = runpp(written)
        assert near(result.loss_kw, loss_kw, 1e-5), f"loss {result.loss_kw}, runpp {loss_kw}"
        assert written.res_bus.vm_pu[list(truth.zone)].isna().all(), "voltage in the zone"
        if truth.fault and truth.fault.kind == "l":
            assert not written.res_line.i_ka[int(truth.fault.name)] > 1e-9, "current in the fault"
    assert result.flow.radial, "flow.radial is False"
    assert not result.violations, f"violations: {result.violations[0]}"

    state = frozenset(opened | out | ({truth.fault.name} if truth.fault else set()))
    for branch in truth.branches:
        part, allowed = branch.part(state), truth.choices[branch.name]
        assert part in allowed, (
            f"branch {branch.name} is open at {shown(part)}, not {[shown(p) for p in allowed]}"
        )
    assert not truth.broken_rule(state), f"the answer {truth.broken_rule(state)}"
    answer = truth.judge(state)
    assert answer.excess <= DOUBT, f"the answer breaks a limit by {answer.excess:.3g}"
    assert near(result.loss_kw, answer.loss_kw, 1e-5), f"loss {result.loss_kw}, not {answer}"
    if truth.restoring:
        zone, served_kw = result.metrics["isolated_buses"], result.metrics["served_kw"]
        assert set(zone) == set(map(str, truth.zone)), f"zone {zone}, not {shown(truth.zone)}"
        assert near(served_kw, answer.load_kw, 1e-9), f"served_kw {served_kw}, not {answer}"
    return answer


def fault_is_live(truth, state):
    if not truth.fault:
        return False
    touched = {truth.fault.ends[end] for end in truth.fault.attached(state)}
    return not truth.lit(state).isdisjoint(touched | truth.zone)


def check_switching(truth, result, end, flow, every_step):
    """Replays the switching order. Supply and flows are judged with the fault isolated."""
    state, states, closes = truth.present, [truth.start], []
    wanted = truth.lit(end)
    needed = truth.isolation - ({truth.fault.name} if truth.fault else set())
    for row in result.switching.to_dict("records"):
        step = f"step {len(states)} ({row['action']} {row['switch']})"
        branch = truth.named[row["branch"]]
        if row["switch"].startswith("source:"):
            item, bus = branch.name, int(row["switch"].removeprefix("source:"))
            assert bus in branch.ends and bus in {*truth.sources, truth.lost}, f"{step}: no breaker"
        else:
            item = int(row["switch"])
            assert item in branch.switches, f"{step} is not on branch {branch.name}"
        assert row["action"] == ("close" if item in state else "open"), f"{step} changes nothing"
        state ^= {item}
        if row["action"] == "close":
            assert needed <= state, f"{step} comes before {shown(needed - state)} are open"
            assert not fault_is_live(truth, state), f"{step} closes onto the fault"
            closes.append((len(states), step))
        states.append(state | truth.isolation)
        lit = truth.lit(states[-1])
        dropped = set(map(str, (truth.lit(states[-2]) & wanted) - lit)) - set(row["interrupted"])
        assert not dropped, f"{step} interrupts {shown(dropped)} and does not say so"
        assert not truth.back_fed(truth.closed(states[-1]), lit), f"{step} back-feeds the infeed"
    assert not fault_is_live(truth, state), "the switching leaves the fault live"
    if truth.fault:
        state |= {truth.fault.name}
    assert state == end, f"the switching ends at {shown(state)}, not {shown(end)}"

    solve = cache(lambda state: flow(state, truth.dark, truth.cold_load))
    loops = [truth.loops(truth.closed(state), truth.lit(state)) for state in states]
    for at, step in closes:
        if loops[at] <= loops[at - 1]:
            continue
        assert truth.in_phase(states[at]), f"{step} joins different phase shifts"
        before = next((i for i in reversed(range(at)) if not loops[i]), at - 1)
        after = loops.index(0, at)
        around = [solve(states[before]), solve(states[after])]
        if None in around:
            continue
        excused = {name for f in around for name, share in f.loading.items() if share > 1 - DOUBT}
        for looped in map(solve, states[at:after]):
            assert looped, f"the loop of {step} has no power flow"
            over = {n: s for n, s in looped.loading.items() if s > 1 + DOUBT and n not in excused}
            assert not over, f"the loop of {step} overloads {over}"
    if every_step:
        for state in states[1:]:
            solved = solve(state)
            assert not solved or set(solved.vm) == truth.lit(state), "runpp supplies other buses"


def check_verdict(truth, result, answer, method):
    best, status = truth.best, result.status
    if best is None:
        allowed = ["infeasible", "no_solution"] if method == "search" else ["infeasible"]
        assert status in allowed, f"{status}, but no state keeps the limits"
        return status
    assert status != "infeasible", f"infeasible, but there is {best}"
    if truth.restoring:
        assert result.bound is None or result.bound >= best.load_kw - 1e-3, (
            f"bound {result.bound} is below {best}"
        )
    else:
        for bound in (result.bound, result.lower_bound_kw):
            assert bound is None or bound <= best.loss_kw * (1 + 1e-5) + 1e-5, (
                f"bound {bound} is above {best}"
            )
    if not truth.broken_rule(truth.start) and (now := truth.judge(truth.start)).excess < -DOUBT:
        assert answer, f"{status}, but the present state would do"
        if truth.restoring:
            assert answer.load_kw >= now.load_kw, f"{answer} is worse than the present {now}"
        else:
            assert answer.loss_kw <= now.loss_kw * (1 + 1e-6) + 1e-6, (
                f"{answer} is worse than the present {now}"
            )
    right = answer and near(answer.loss_kw, best.loss_kw, 2e-4)
    if right and truth.restoring:
        right = (answer.load_kw, answer.operations) == (best.load_kw, best.operations)
    if method == "search" and status != "optimal" and not right:
        return "missed"
    assert right, f"{status} with {answer}, but there is {best}"
    proves = not truth.restoring and method != "search"
    assert status in (["optimal"] if proves else ["optimal", "feasible"]), f"right, but {status}"
    return status


def check(seed, in_pandapower=True):
    """Asks the seed's question and says how it ended. A fault is an AssertionError."""
    net, outage, options, truth = pose(seed)
    result = ask(net, outage, options)
    if not outage and any(truth.load[bus] for bus in set(truth.kv) - truth.reachable):
        assert result.status == "infeasible", f"{result.status}, but load has no path"
        return "reconfigure: infeasible, as load has no path"
    answer = None
    if result.status in ("optimal", "feasible"):
        answer = check_written(net, truth, result)
        flow = pandapower_flow(net, truth) if in_pandapower else truth.flow
        check_switching(truth, result, answer.state, flow, in_pandapower)
    method = options["method"]
    verdict = "near a limit" if truth.doubtful else check_verdict(truth, result, answer, method)
    return f"{'restore' if outage else 'reconfigure'} {method}: {verdict}"


@pytest.mark.parametrize("seed", range(12 * MORE))
def test_answers_and_switching_orders_agree_with_brute_force(seed):
    check(seed)


@pytest.mark.parametrize("seed", range(6 * MORE))
def test_the_truths_power_flow_is_pandapowers(seed):
    net, _, _, truth = pose(seed)
    flow = pandapower_flow(net, truth)
    meshed = frozenset(item for item in truth.present if isinstance(item, str))
    for state in {truth.start, meshed, truth.best.state if truth.best else meshed}:
        if truth.in_phase(state):
            ours, theirs = (f(state, truth.dark, truth.cold_load) for f in (truth.flow, flow))
            if ours is None:
                assert theirs is None or min(theirs.vm.values()) < 0.8
                continue
            assert ours.loss_kw == pytest.approx(theirs.loss_kw, rel=1e-6, abs=1e-5)
            assert ours.vm == pytest.approx(theirs.vm, abs=1e-7)
            assert ours.loading == pytest.approx(theirs.loading, abs=1e-6)


def test_the_truth_isolates_a_fault_before_it_closes_the_tie():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2, 0], [1, 2, 3, 3], 1, CABLE)
    pp.create_switches(net, [0, 2, 3], [0, 2, 3], "l", closed=[True, True, False])
    pp.create_loads(net, [1, 2, 3], 0.1)
    truth = Truth(net, "1")
    assert truth.zone == {1, 2}
    assert (truth.best.load_kw, truth.best.operations, truth.best.state) == (100, 3, {"1", 0, 1})
    assert Truth(net, "1", max_operations=1).best is None


def test_the_truth_keeps_a_bank_and_uses_a_standby_transformer():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    for _ in range(2):
        pp.create_switch(net, 1, pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV"), "t")
    pp.create_load(net, 1, 5, 1)
    assert Truth(net).standing == {"trafo:0", "trafo:1"}
    net.switch.loc[1, "closed"] = False
    best = Truth(net, "trafo:0").best
    assert (best.load_kw, best.operations, best.state) == (5000, 1, {"trafo:0", 0})


def test_the_truth_neither_back_feeds_nor_counts_on_tripped_generation():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 2)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_switch(net, 1, pp.create_line(net, 2, 1, 1, CABLE), "l", closed=False)
    pp.create_load(net, 1, 0.5)
    pp.create_sgen(net, 1, 0.4)
    best = Truth(net, "source:0").best
    assert (best.load_kw, best.operations, best.state) == (500, 2, {"trafo:0"})
    net.line["max_i_ka"] = 0.01
    assert Truth(net, "source:0").best.load_kw == 0
