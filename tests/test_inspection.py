"""Reading a model: its equations, values, slacks, duals, conflicts and files."""

from __future__ import annotations

import re

import cvxpy as cp
import highspy
import numpy as np
import pandas as pd
import pyscipopt
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.formulations.textbook import Textbook
from feederlab.formulations.tight import Tight
from feederlab.formulations.yun import Yun
from feederlab.grid.switchgear import switched_grid
from feederlab.inspection.conflict import conflict, describe
from feederlab.inspection.equations import Equations
from feederlab.inspection.labels import Labels
from feederlab.inspection.values import duals, slacks, values
from feederlab.modeling.equation import Elements, Equation, of
from feederlab.solvers.files import write
from feederlab.solvers.interface import solve

CASE = fl.load_case("baran33")
GRID, LABELS = switched_grid(CASE), Labels(CASE)


def as_it_stands(kind, case=CASE, sense=cp.Minimize):
    """A formulation and its problem, solved with the switches as they are."""
    grid = switched_grid(case)

    def pose(model):
        loss = grid.base_kva * model.loss
        objective = sense(loss if sense is cp.Minimize else -loss)
        return cp.Problem(objective, [*model.constraints, model.closed == 1.0 * grid.closed])

    def solver(problem, budget, **options):
        return solve(problem, budget, **{"pinned": known} | options)

    model = kind(grid)
    known = model.start(fl.power_flow(case)._state)
    model = model.solve(pose, solver, Budget(30)).formulation
    return model, pose(model)


def with_load(case, bus, **columns):
    buses = case.buses.copy()
    for column, value in columns.items():
        buses.loc[bus, column] = value
    return case.replace(buses=buses)


def marginal_loss(case, bus, column="p_kw"):
    now = case.buses.loc[bus, column]
    less, more = (fl.power_flow(with_load(case, bus, **{column: now + d})) for d in (-1, 1))
    return (more.loss_kw - less.loss_kw) / 2


def named(**constraints):
    return {name: Equation(name, "", "", "", list(rows)) for name, rows in constraints.items()}


def test_equations_are_found_by_name_or_number():
    equations = Equations(Yun(GRID).equations, Yun.absent)
    assert {equations.name_of(key) for key in ("voltage_drop", "9", "(9)", 5)} == {"voltage_drop"}
    assert equations["26"].name == "squared_current"
    assert "" not in equations and equations.get("99") is None
    assert list(equations.table.numbers[:3]) == ["(3)", "(4)", "(5), (9)"]
    assert equations.table.numbers.iloc[-1] == "ours"
    with pytest.raises(KeyError, match=r"^the model .* did you mean voltage_drop"):
        equations["voltage_dorp"]
    with pytest.raises(fl.InputError, match="derivation"):
        equations["(22)"]
    with pytest.raises(fl.InputError, match="a and b"):
        Equations({name: Equation(name, "1", "", "") for name in "ab"}, {})["1"]


def test_displays_fold_what_is_idle_and_keep_text_as_text():
    equations = Equations(Yun(GRID).equations, Yun.absent)
    shown, idle, absent = equations._repr_html_().split("<details>")
    assert "voltage_drop" in shown and "power_factor" in idle and "derivation" in absent
    assert "def voltage_drop" in equations["9"]._repr_html_()
    assert re.search(r"voltage_drop +\(5\), \(9\) +74", repr(equations))
    odd = Equation("<i>", "", "a<i>b", r"From $5 to $6 \(<i>\)", [cp.Variable(name="<i>") >= 0])
    for html in (odd._repr_html_(), Equations({"<i>": odd}, {"1": "<i>"})._repr_html_()):
        assert "<i>" not in html and "$5" not in html and html.count(r"\(") == 1


@pytest.mark.parametrize("kind", [Tight, Textbook, Yun])
def test_the_duals_of_the_balances_are_marginal_losses(kind):
    case = with_load(CASE, "22", p_kw=0.0, q_kvar=0.0) if kind is not Yun else CASE
    model, problem = as_it_stands(kind, case)
    before = [each.value.copy() for each in problem.variables()]
    found = duals(problem, model.equations, model.grid, LABELS)
    for name, column in (("active_balance", "p_kw"), ("reactive_balance", "q_kvar")):
        for bus in ("6", "18", "22", "33"):
            # Yun's currents take every voltage as nominal.
            expected = pytest.approx(
                marginal_loss(case, bus, column), 0.25 if kind is Yun else 5e-3
            )
            assert found[name].dual[bus] == expected
    assert all(map(np.array_equal, before, (each.value for each in problem.variables())))


def test_duals_follow_the_sense_of_the_objective_and_the_units():
    model, problem = as_it_stands(Tight, sense=cp.Maximize)
    found = duals(problem, model.equations, GRID, LABELS)["active_balance"]
    assert found.dual["18"] == pytest.approx(-marginal_loss(CASE, "18"), 5e-3)

    x, y, count = cp.Variable(2), cp.Variable(2), cp.Variable(integer=True)
    branches = Elements("branch", np.array([4, 2]))
    equations = named(circle=[cp.SOC(count, y)], count=[count <= 2.5])
    equations["rating"] = Equation("rating", "", "", "", [x <= 1], "A²", branches)
    rows = [row for each in equations.values() for row in each.constraints]
    problem = cp.Problem(cp.Maximize(np.array([1, 2]) @ x + np.array([3, 4]) @ y), rows)
    with pytest.raises(fl.InputError, match="solve it first"):
        duals(problem, equations, GRID, LABELS)
    solve(problem, Budget(30))
    found = duals(problem, equations, GRID, LABELS)
    assert found["circle"].dual[0] == pytest.approx(-5, 1e-4)
    assert found["count"].dual[0] == pytest.approx(0, abs=1e-6)
    assert found["rating"].dual["3"] == pytest.approx(-2 / GRID.base_a[2] ** 2, 1e-4)


def test_values_and_slacks_are_the_power_flows():
    (model, problem), flow = as_it_stands(Tight), fl.power_flow(CASE)
    found = values(problem.variables(), GRID, LABELS)
    assert found["p"].value["1", "2"] == pytest.approx(CASE.buses.p_kw.sum() + flow.loss_kw, 1e-4)
    assert found["i_squared"].value["1", "2"] == pytest.approx(flow.branches.i_a["1"] ** 2, 1e-3)
    tables = {name: slacks(each, GRID, LABELS) for name, each in model.equations.items()}
    room = flow.buses.v_pu["18"] ** 2 - CASE.buses.v_min_pu["18"] ** 2
    assert tables["voltage_limits"].slack_3["17", "18"] == pytest.approx(room, abs=1e-5)
    assert tables["current_cone"].slack_1.abs().max() < 1e-3
    assert tables["one_parent"].slack_1["bus 18"] == 0
    assert tables["generator_limits"].empty


def test_no_variable_is_lost_among_the_values():
    shapes = {"x": (), "x_2": 2}
    variables = [cp.Variable(shape, name=name) for name, shape in shapes.items()]
    variables += [cp.Variable((2, 3), name="x"), cp.Variable(4)]
    for each in variables:
        each.value = np.ones(each.shape)
    found = values(variables, GRID, LABELS)
    assert [table.size for table in found.values()] == [1, 2, 6, 4]
    assert list(found)[:3] == ["x", "x_2", "x_3"]


def test_periods_ports_and_devices_are_named():
    labels = Labels(CASE, pd.Index(["day", "night"]), ["battery", "solar"], ["port"])
    arcs = Elements("branch", np.array([37 + 6]), np.array([33 + 7]))
    assert labels.rows(arcs, 1).to_numpy().tolist() == [["night", "7", "8"]]
    assert labels.rows(Elements("generator", np.array([1])), 1).generator[0] == "port"
    energy = cp.Variable((2, 2), name="energy")
    energy.elements, energy.unit = Elements("device", np.arange(2)), "kWh"
    energy.value = np.array([[1.0, 2], [3, 4]])
    assert values([energy], GRID, labels)["energy"].night["battery"] == 2 * GRID.base_kva
    full = Equation("full", "", "", "", of(energy.elements, energy <= 5), "kWh")
    assert slacks(full, GRID, labels).slack["night", "battery"] == 3 * GRID.base_kva


def test_a_conflict_names_both_sides():
    model = Tight(GRID)
    added = named(
        added_1=[model.closed[16] == 0],
        added_2=[model.closed[6] == 0],
        added_3=[model.closed[35] == 0],
    )
    table = conflict(model.equations | added, LABELS, None, Budget(60))
    assert describe(table) == "These cannot all hold: one_parent at bus 18; added_1; added_3."
    assert all(v.value is None for row in model.constraints for v in row.variables())


def test_conflicts_of_integers_and_cones():
    x, y = cp.Variable(3, boolean=True), cp.Variable(2)
    easy = named(circle=[cp.SOC(cp.Constant(1), y)], any=[cp.sum(x) >= 1])
    for more, expected in (
        (named(half=[2 * x[0] + 2 * x[1] == 1]), ["half"]),
        (named(far=[y >= np.array([-9, 2])]), ["circle", "far"]),
        (named(near=[y >= 0.5]), []),
    ):
        table = conflict(easy | more, LABELS, None, Budget(60))
        assert list(table.equation) == expected and not table.attrs["timed_out"]
    assert "Time ran out" in describe(conflict(easy, LABELS, None, Budget(0)))


def optimum_of(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.optimize()
    return model.getObjVal()


@pytest.mark.parametrize("suffix", [".lp", ".mps", ".LP"])
def test_a_file_has_the_problems_optimum(tmp_path, suffix):
    x, count = cp.Variable((2, 2), name="in flow"), cp.Variable(name="inflow", integer=True)
    twin, path = cp.Variable(name="inflow", boolean=True), tmp_path / f"model{suffix}"
    rows = [cp.abs(x + 3) <= np.array([[1, 2], [0, 0]]), count <= -1.5]
    objective = cp.Maximize(cp.sum(x) + count + twin + 100)
    write(cp.Problem(objective, rows), path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert [highs.getObjectiveValue(), optimum_of(path)] == pytest.approx([90, 90])
    assert dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))[
        "in_flow(0,1)"
    ] == pytest.approx(-1)
    write(cp.Problem(objective, [*rows, cp.norm(x[0] + 3) <= 2**0.5]), path)
    assert optimum_of(path) == pytest.approx(89, 1e-5)
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_names_columns_by_identifier_and_refuses_other_paths(tmp_path):
    model = Tight(GRID)
    problem = cp.Problem(cp.Minimize(model.loss), model.constraints)
    path = write(problem, tmp_path / "tight.lp", LABELS.of_variable)
    assert "feeds(17,18)" in path.read_text()
    for wrong, cause in ((tmp_path / "model.txt", "ends in"), (path / "a.lp", "cannot be written")):
        with pytest.raises(fl.InputError, match=cause):
            write(problem, wrong)


def test_an_open_model_is_read_by_identifier(tmp_path):
    model = fl.model("standin_yun13", formulation="yun", parameters={"renewals": 0})
    model.solve(progress=False)
    assert list(model.values["p"].value) == pytest.approx(list(model.p_kw.value), abs=5)
    assert model.slacks["active_balance"].slack.abs().max() < 1e-3
    assert model.duals["active_balance"].dual["12"] > 0
    model.write(tmp_path / "yun.lp")
    assert "v_squared(13)" in (tmp_path / "yun.lp").read_text()
    model.add(model.v_squared["5"] >= 2)
    assert "voltage_limits (7), (11) at bus 5; added_1" in model.solve(progress=False).message
