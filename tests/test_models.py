"""Open models as a researcher changes them, against enumeration and an independent power flow."""

from itertools import cycle, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import feederlab as fl
from feederlab.formulations.yun import Yun
from feederlab.studies.models import STUDIES
from networks import small_case
from truth import enumerate_states, solved

LOADS = {"0": 0, "a": 300, "b": 500, "c": 400}
LINES = [("0", "a", 1, 1), ("a", "b", 1.5, 1), ("b", "c", 1, 1), ("0", "c", 1.2, 0)]
RING = small_case(LOADS, LINES)
LOSS = {str(1 + np.argmin(s.closed)): s.loss_kw for s in enumerate_states(RING)}
"""By the branch that is open. The order is 3, 2, and then 1 and the present 4."""


def priced(case=RING):
    unit = {"generator": ["g"], "bus": "b", "p_kw": 0.0, "p_max_kw": 400.0, "cost_per_mwh": 20.0}
    return case.replace(buses=case.buses.assign(cost_per_mwh=50.0), generators=pd.DataFrame(unit))


def daily(*candidates):
    day = {"period": ["night", "day"], "hours": 12, "load": [0.5, 1], "price": [60, 20]}
    return RING.replace(
        buses=RING.buses.assign(profile="load", price_profile="price"),
        branches=RING.branches.assign(failures_per_year=[0.1, 0.1, 0.1, 2], repair_hours=2),
        profiles=pd.DataFrame(day),
        candidates=pd.DataFrame(candidates) if candidates else None,
    )


def opened(study, formulation=None, **options):
    case, more = ASKED[study]
    return fl.model(case, study, formulation, **more | options)


def open_in(result):
    """The branches that are open in the answer, in any period."""
    if result.schedule is not None:
        return set(result.schedule.closed.columns[~result.schedule.closed.all()])
    return set(result.solution.branches.index[~result.solution.branches.closed])


CAPACITOR = {"candidate": "bank", "kind": "capacitor", "bus": "b", "q_kvar": 200, "annual_cost": 1}
WIND = {"candidate": "wind", "kind": "generator", "p_kw": 300}
ASKED = {
    "reconfigure": (RING, {}),
    "restore": (RING, {}),
    "shed_load": (RING, {}),
    "connect_generators": (priced(), {}),
    "dispatch": (priced(), {}),
    "expand": (RING.replace(candidates=pd.DataFrame([CAPACITOR])), {}),
    "control_voltage": (RING, {"source_range": (1.0, 1.02)}),
    "optimal_power_flow": (priced(), {}),
    "schedule": (daily(), {}),
    "site": (daily(WIND), {"sites": {"wind": ["b"]}}),
}
KINDS = ["reconfigure", "restore", "dispatch", "schedule", "site"]
"""A study for each class of model."""


class LinDistFlow(fl.Formulation):
    @fl.equation("1", over="bus", unit="kW")
    def active_balance(self):
        return [self.supply[~self.grid.is_source] == 0]

    @fl.equation("2", over="bus", unit="kvar")
    def reactive_balance(self):
        lacking = self.demand.q + self.sent(self.q) - self.received(self.q)
        return [lacking[~self.grid.is_source] == 0]

    @fl.equation("3", over="branch", unit="pu²")
    def voltage_drop(self):
        grid, v = self.grid, self.v_squared
        drop = 2 * (cp.multiply(grid.z.real, self.p) + cp.multiply(grid.z.imag, self.q))
        return [cp.abs(v[grid.start] - v[grid.end] - drop) <= 1.3 * (1 - self.topology.in_use)]

    @fl.equation("4", over="branch", unit="kVA")
    def flow_limits(self):
        most = 2 * np.abs(self.grid.load).sum()
        return [cp.abs(y) <= most * self.topology.in_use for y in (self.p, self.q)]


def first_is_open(formulation):
    grid = formulation.grid
    return formulation.closed[np.isclose(grid.z.real, 1.5 * grid.z.real[0])] == 0


class Unmarked(Yun):
    def flow_limits(self):
        return [*super().flow_limits(), first_is_open(self)]


class Marked(Yun):
    @fl.equation("19a", r"w_2 = 0", over="branch")
    def flow_limits(self):
        """Branch 2 stays open."""
        return [*super().flow_limits(), first_is_open(self)]


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_obeys_each_change(study):
    model = opened(study)
    problem, sign = model.problem, -1 if study == "restore" else 1
    assert model.problem is problem
    model.add(model.closed["1"] == 0, name="works")
    assert model.problem is not problem
    with pytest.raises(fl.InputError, match="solve it first"):
        len(model.values)
    held = model.solve()
    assert (held.status, open_in(held)) == ("optimal", {"1"})
    assert np.max(model.closed.value["1"]) == pytest.approx(0, abs=1e-6)
    assert model.slacks["works"].to_numpy() == pytest.approx(0, abs=1e-6)
    assert model.values.keys() and "active_balance" in model.duals

    model.remove("works")
    model.add_cost(1e5 * cp.sum(model.closed["1"]) + 7)
    charged = model.solve()
    assert (charged.status, open_in(charged)) == ("optimal", {"1"})
    assert charged.objective == pytest.approx(sign * held.objective + 7, rel=2e-4)

    model.minimize(cp.sum(model.closed["2"]) + 3)
    least = model.solve()
    assert (least.status, least.objective) == ("optimal", pytest.approx(3))
    assert "2" in open_in(least)


@pytest.mark.parametrize("study", KINDS)
def test_a_replaced_equation_holds_and_bounds_nothing(study):
    model = opened(study)
    limits = model.equations["voltage_limits"].constraints
    model.replace("voltage_limits", [*limits, model.closed["1"] == 0])
    result = model.solve()
    assert (result.status, result.bound) == ("feasible", None)
    assert "1" in open_in(result)


def test_a_replacement_without_a_solution_proves_nothing():
    model = fl.model(RING)
    model.replace("voltage_limits", [model.closed["1"] >= 2])
    result = model.solve()
    assert (result.status, result.bound) == ("no_solution", None)
    assert "voltage_limits" in result.message


@pytest.mark.parametrize("study", KINDS)
def test_a_conflict_is_named(study):
    model = opened(study)
    model.add(model.closed[:] == 1, name="ring")
    result = model.solve()
    assert (result.status, result.solution) == ("infeasible", None)
    assert "ring" in result.tables["conflict"].to_string()


@pytest.mark.parametrize("formulation", ["tight", "yun", "ferreira"])
def test_added_terms_give_the_best_state_that_keeps_them(formulation):
    model = fl.model(RING, formulation=formulation)
    model.add(model.closed["3"] == 1)
    result = model.solve()
    assert result.objective == pytest.approx(LOSS["2"])
    assert result.bound is None or result.bound <= LOSS["2"] + 1e-6
    assert (result.bound is not None) == model.formulation.relaxation
    assert formulation != "tight" or model.solve().objective == result.objective
    model.add_cost(100 * model.closed["1"])
    assert model.solve().objective == pytest.approx(LOSS["1"])
    assert model.closed.value.round().tolist() == [0, 1, 1, 1]


def test_a_flow_cap_holds_under_ac():
    model = fl.model(RING)
    model.add(model.p_kw["1"] <= 802)  # Without its losses, the best state would keep this.
    result = model.solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(LOSS["2"]))


def test_loads_generators_candidates_and_devices_by_identifier():
    model = opened("restore")
    model.add(model.energised["b"] == 0)
    assert model.solve().objective == 700

    model = opened("shed_load")
    model.add(model.served["a"] + model.served["c"] <= 1)
    assert model.solve().metrics["shed_buses"] == ["a"]

    model = opened("connect_generators")
    model.add(model.running["g"] == 0)
    assert model.solve().objective == pytest.approx(400)

    model = opened("dispatch")
    model.add(model.generator_kw["g"] <= 150)
    assert model.solve().solution.generators.p_kw["g"] == pytest.approx(150, abs=0.01)

    model = opened("expand")
    model.add(model.built["bank"] == 0)
    assert model.solve().objective == pytest.approx(876 * LOSS["3"])

    model = opened("control_voltage")
    model.add(model.v_squared["0"] <= 1.01**2)
    assert model.solve().solution.buses.v_set_pu["0"] == pytest.approx(1.01, abs=1e-4)

    model = opened("schedule")
    model.add(model.closed["night", "3"] == 1)
    assert model.solve().schedule.closed["3"].tolist() == [True, False]

    model = opened("site", sites=None, open_branches=["3"])
    at_a = model.built.index[0]
    model.add(model.built[at_a] == 1, model.device_kw["day", at_a] <= 100)
    devices = model.solve().schedule.devices
    assert (set(devices.bus), devices.p_kw.max()) == ({"a"}, pytest.approx(300, abs=0.1))
    assert model.device_kw.value[at_a].tolist() == pytest.approx([300, 100], abs=0.1)


@pytest.mark.parametrize(
    ("study", "options", "cap"),
    [
        ("reconfigure", {"max_operations": 0}, "max_operations"),
        ("restore", {"max_operations": 0, "outages": ["1"]}, "max_operations"),
        ("schedule", {"max_operations": 0, "free_start": False}, "max_operations"),
        ("site", {"max_cens": 1e-3, "open_branches": ["3"]}, "max_cens"),
    ],
)
def test_a_removed_cap_no_longer_holds(study, options, cap):
    model = opened(study, **options)
    model.remove(cap)
    result, free = model.solve(), opened(study, **options | {cap: None}).solve()
    assert (result.status, result.bound) == ("feasible", None)
    assert result.objective == pytest.approx(free.objective, rel=2e-4)


def test_without_radiality_the_loop_is_no_answer():
    model = fl.model(RING, formulation="yun")
    model.remove("13")
    assert "one_parent" not in model.equations
    model.add(model.closed[:] == 1)
    result = model.solve()
    assert (result.status, result.bound) == ("no_solution", None)
    assert "loop" in result.message


@pytest.mark.parametrize(
    ("study", "change"),
    [*product(["reconfigure"], ["add", "add_cost", "replace"]), ("restore", "add_cost")],
)
def test_yuns_renewals_run_on_a_changed_model(study, change):
    model = opened(study, "yun")
    if change == "add":
        model.add(model.closed["1"] == 0)
    elif change == "add_cost":
        model.add_cost(100 * model.closed["1"])
    else:
        model.replace("8", [*model.equations["12"].constraints, model.closed["1"] == 0])
    result = model.solve()
    assert (result.status, result.bound, open_in(result)) == ("feasible", None, {"1"})
    errors = result.tables["steps"].error_p_percent
    assert len(errors) > 1 and errors.iloc[-1] < min(1, errors.iloc[0])
    assert model.loss_kw.value == pytest.approx(LOSS["1"], rel=0.1)
    assert model.slacks["segments"].to_numpy() == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(
    ("study", "kind"),
    [*product(KINDS, [LinDistFlow]), *zip(KINDS, cycle([Marked, Unmarked]), strict=False)],
)
def test_a_subclass_goes_where_a_name_does(study, kind):
    case, options = ASKED[study]
    result = getattr(fl, study)(case, method=kind, **options)
    assert (result.status, result.bound, result.method) == ("feasible", None, kind.name)
    assert kind is LinDistFlow or "2" in open_in(result)
    assert type(opened(study, kind).formulation) is kind


def test_a_subclass_in_every_outage():
    assert fl.n_minus_one(RING, method=LinDistFlow).unserved_kw.tolist() == [0, 0, 0, 0]


def test_an_overriding_equation_is_shown_as_its_own():
    marked, unmarked = (fl.model(RING, formulation=kind).equations for kind in (Marked, Unmarked))
    assert (marked["19a"].latex, marked["19a"].meaning) == ("w_2 = 0", "Branch 2 stays open.")
    assert (unmarked["19"].latex, unmarked["19"].name) == ("", "flow_limits")
    assert "first_is_open" in unmarked["19"].source


def test_the_present_state_never_beats_the_users_terms():
    best = RING.replace(branches=RING.branches.assign(closed=[True, True, False, True]))
    assert fl.reconfigure(best, method=Unmarked).objective == pytest.approx(LOSS["2"])
    for term, formulation in [("add", "tight"), ("add_cost", "yun")]:
        model = fl.model(best, formulation=formulation)
        own = model.formulation.closed[2]
        model.add(own == 1) if term == "add" else model.add_cost(100 * (1 - own))
        result = model.solve()
        assert (open_in(result), result.bound) == ({"2"}, None)


@pytest.mark.parametrize(
    ("study", "changed"), [("reconfigure", False), ("restore", False), ("restore", True)]
)
def test_values_are_those_of_the_answer(study, changed):
    model = opened(study, **({"outages": ["1"]} if study == "restore" else {}))
    if changed:
        model.add(model.loss_kw <= 1000)
    answer = model.solve().solution
    assert model.closed.value.round().tolist() == answer.branches.closed.tolist()
    assert model.loss_kw.value == pytest.approx(solved(answer).loss_kw, rel=1e-3)
    assert model.v_squared.value.to_numpy() == pytest.approx(solved(answer).v ** 2, abs=1e-4)


@pytest.mark.parametrize(
    ("study", "formulation", "in_own_variables"),
    [("reconfigure", "tight", False), ("restore", "tight", True), ("dispatch", "yun", True)],
)
def test_settings_keep_a_replaced_equation(study, formulation, in_own_variables):
    """The present output is the best, and the replacement forbids it."""
    case = priced(RING.with_open(["3"]))
    model = fl.model(
        case.replace(generators=case.generators.assign(p_kw=400.0)), study, formulation
    )
    own = model.formulation
    output = own.grid.base_kva * own.output.p[0] if in_own_variables else model.generator_kw["g"]
    limits = model.equations["generator_limits"].constraints
    model.replace("generator_limits", [*limits, output <= 100])
    assert model.solve().solution.generators.p_kw["g"] <= 100.01


def test_a_repair_keeps_a_subclasss_equation():
    """Under AC the capped output leaves a voltage too low, which only more output would mend."""

    class Capped(LinDistFlow):
        @fl.equation()
        def cap(self):
            return [self.grid.base_kva * self.output.p <= 100]

    case = priced(RING.with_open(["3"]))
    lowest = solved(case.replace(generators=case.generators.assign(p_kw=100.0))).v.min()
    case = case.replace(branches=case.branches.assign(switchable=False))
    assert fl.dispatch(case, method=LinDistFlow, v_min_pu=lowest + 3e-5).status == "feasible"
    assert fl.dispatch(case, method=Capped, v_min_pu=lowest + 3e-5).status == "no_solution"


def test_duals_are_nodal_prices():
    model = opened("dispatch")
    result = model.solve()
    more = result.solution.buses.copy()
    more.loc["a", "p_kw"] += 1
    lost = solved(result.solution.replace(buses=more)).loss_kw - solved(result.solution).loss_kw
    assert model.duals["active_balance"].dual["a"] == pytest.approx(0.05 * (1 + lost), rel=1e-3)


def test_fronts_keep_an_added_constraint():
    model = opened("schedule", "santos", free_start=False)
    model.add(model.closed["3"] == 1)
    front = model.front()
    assert {each.metrics["operations"]: open_in(each) for each in front.results} == {
        0: {"4"},
        2: {"2"},
    }

    model = opened("site", "hooshmand")
    model.add(model.closed["3"] == 1)
    front = model.front(points=2)
    assert {branch for each in front.results for branch in open_in(each)} == {"2", "4"}


def test_a_front_has_no_point_that_breaks_a_constraint_under_ac():
    model = opened("schedule", LinDistFlow, free_start=False)
    model.add(model.p_kw["day", "1"] <= 802, model.closed["night", "3"] == model.closed["day", "3"])
    front = model.front()
    assert not front.proved
    assert all("3" not in open_in(each) for each in front.results)


def faulty(**members):
    return type("Faulty", (LinDistFlow,), members)


def without(name):
    def declare(self):
        LinDistFlow.declare(self)
        delattr(self, name)

    return faulty(declare=declare)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (faulty(flow_limits=lambda self: None), "flow_limits.*None"),
        (faulty(flow_limits=lambda self: [True]), "flow_limits.*True"),
        (faulty(flow_limits=lambda self: [self.p**2 == 1]), "flow_limits.*convex"),
        (faulty(extra=fl.equation(over="buses")(lambda self: [])), "extra.*'buses'"),
        *((without(name), name) for name in ("loss", "topology", "p", "output", "supply")),
        (object, "formulation|method"),
    ],
)
def test_mistakes_in_a_subclass_are_named(kind, words):
    with pytest.raises(fl.InputError, match=words):
        fl.model(RING, formulation=kind)
    with pytest.raises(fl.InputError, match=words):
        fl.reconfigure(RING, method=kind)


def test_periods_need_the_loss_by_bus():
    with pytest.raises(fl.InputError, match="loss_by_bus"):
        opened("schedule", without("loss_by_bus"))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.closed["9"], "no branch '9'"),
        (lambda m: m.add(True), "constraint"),
        (lambda m: m.add(m.closed["1"] == 0, name="voltage_limits"), "already"),
        (lambda m: m.add_cost(-(m.loss_kw**2)), "convex"),
        (lambda m: m.minimize(m.closed[:]), "one number"),
        (lambda m: m.remove("nothing"), "nothing"),
        (lambda m: m.replace("voltage_limits", None), "constraint"),
        (lambda m: m.duals, "solve it first"),
        (lambda m: m.front(), "one objective"),
        (lambda m: m.solve(timelimit=1), "timelimit"),
        (lambda m: fl.model(RING, "restor"), "restor"),
        (lambda m: fl.model(RING, outages=["1"]), "outages"),
        (lambda m: fl.model(RING, method="yun"), "formulation"),
        (lambda m: opened("schedule").front(points=0), "points"),
        (lambda m: opened("site").front(points=0), "points"),
        (lambda m: opened("schedule").closed["noon", "1"], "noon"),
    ],
)
def test_mistakes_in_calls_are_named(call, words):
    model = fl.model(RING)
    problem = model.problem
    with pytest.raises(fl.InputError, match=words):
        call(model)
    assert model.problem is problem


@pytest.mark.parametrize(
    ("study", "method"), [("restore", "yun"), ("schedule", "santos"), ("site", "hooshmand")]
)
def test_the_size_guard_holds_on_every_way_in(study, method, monkeypatch):
    (case, options), model = ASKED[study], opened(study, method)
    monkeypatch.setattr("feederlab.solving.building._BRANCHES_PER_SECOND", 1e-6)
    for result in (getattr(fl, study)(case, method=method, **options), model.solve()):
        assert (result.status, result.bound) == ("no_solution", None)
        assert "too large" in result.message
    if study != "restore":
        for front in (getattr(fl, f"{study}_front")(case, method=method, **options), model.front()):
            assert (len(front), "too large" in front.message) == (0, True)


def test_a_named_solver_gets_its_options():
    result = fl.reconfigure(RING, method="yun", solver="SCIPY", solver_options={"presolve": False})
    assert (result.solver, result.objective) == ("SCIPY", pytest.approx(LOSS["3"]))
    with pytest.raises(fl.InputError, match="no_such"):
        fl.model(RING, formulation="yun").solve(solver="HIGHS", solver_options={"no_such": 1})
