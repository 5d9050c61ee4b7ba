"""Where a paper's model starts, and what is added to it so that it finds its answer alone."""

import numpy as np
import pytest

import feederlab as fl
from feederlab.basics.clock import Budget
from feederlab.formulations.yun import Yun
from feederlab.modeling.formulation import Solved
from feederlab.solvers.interface import Outcome, solve
from feederlab.solvers.program import Compiled
from feederlab.solving.starts import regions
from feederlab.solving.starts.loops import own_starts
from feederlab.studies.reconfigure.model import ReconfigurationModel
from feederlab.studies.site import designs
from networks import random_case, with_generators
from test_site import CANDIDATES, with_day
from truth import least_loss

COARSE = {"franco": {"r_re": 8, "r_im": 8, "s": 3}, "yun": {"renewals": 1}}


def outside_the_limits(seed=620):
    """A feeder whose present state breaks a voltage limit that its best state keeps."""
    case = random_case(seed, [], n_bus=9, n_tie=4)
    lowest = fl.power_flow(case).v_min_pu, fl.reconfigure(case).flow.v_min_pu
    assert lowest[0] < lowest[1] - 0.004
    return case.with_limits(float(np.mean(lowest)), 1.0)


@pytest.mark.parametrize("method", ["franco", "yun"])
def test_a_papers_model_finds_its_answer_without_our_search(method, monkeypatch):
    case = outside_the_limits()
    monkeypatch.delattr(ReconfigurationModel, "_searched")
    result = fl.reconfigure(case, method=method)
    assert result.metrics["start"] == "model"
    assert result.loss_kw == pytest.approx(least_loss(case), rel=0.01)


@pytest.mark.parametrize("method", ["franco", "yun", "ferreira"])
@pytest.mark.parametrize("start", [None, "model", "search"])
def test_the_result_says_where_its_start_came_from(method, start):
    case = random_case(621, [], n_bus=5, n_tie=1)
    result = fl.reconfigure(case, method=method, parameters={"start": start} if start else None)
    assert result.metrics["start"] == (start or "present")
    assert result.loss_kw == pytest.approx(least_loss(case), rel=0.01)


def test_a_model_that_finds_nothing_falls_back_on_our_search():
    class Helpless(Yun):
        fix_and_optimise = False

        def solve(self, pose, solver, budget):
            if not calls:
                calls.append(budget.left)
                return Solved(self, Outcome("no_solution", None, None, "HIGHS"))
            return super().solve(pose, solver, budget)

    case, calls = outside_the_limits(), []
    result = fl.reconfigure(case, method=Helpless, time_limit=50)
    assert calls[0] <= 40
    assert result.metrics["start"] == "search"
    assert "started from our search" in result.message
    assert result.loss_kw == pytest.approx(least_loss(case), rel=0.01)


def test_a_start_that_cannot_be_used_is_refused():
    with pytest.raises(fl.InputError, match="start"):
        fl.reconfigure("baran33", method="yun", parameters={"start": "print"})
    with pytest.raises(fl.InputError, match="takes no start"):
        fl.site_front("hooshmand33", method="hooshmand", parameters={"start": "search"})


@pytest.mark.parametrize(
    "features", [["empty"], ["sources", "parallel"], ["generation"], ["capacitors", "fixed"], None]
)
def test_our_rows_leave_francos_optimum_and_raise_its_relaxation(features):
    case = random_case(622, features or [], n_bus=7, n_tie=2)
    case = case if features else with_generators(case, 1, count=1)
    model, figures = fl.model(case, formulation="franco", parameters=COARSE["franco"]), []
    for removed in ((), ("one_parent", "perspective")):
        for name in removed:
            model.remove(name)
        figures.append([solve(model.problem, Budget(60), relax=r, gap=1e-6) for r in (False, True)])
    (ours, tight), (printed, loose) = figures
    assert ours.objective == pytest.approx(printed.objective, rel=1e-5)
    assert loose.objective < tight.objective <= ours.objective + 1e-6


@pytest.mark.parametrize("method", ["franco", "yun"])
@pytest.mark.parametrize("features", [[], ["sources", "fixed"]])
def test_fix_and_optimise_reaches_the_models_own_optimum(method, features):
    case = random_case(623, features, n_bus=10, n_tie=4)
    model = fl.model(case, formulation=method, parameters=COARSE[method])
    model.add(model.closed["l2"] == 1)
    [start] = own_starts(model.formulation, model.problem, solve, Budget(60))
    reached = solve(model.problem, Budget(60), pinned=start).objective
    assert reached == pytest.approx(model.problem.solve("HIGHS"), rel=1e-3)


@pytest.mark.parametrize(
    ("study", "method"),
    [("restore", "yun"), ("schedule", "santos"), ("site", "hooshmand"), ("shed_load", "ferreira")],
)
def test_every_study_can_start_from_our_search(study, method):
    case, options = random_case(624, [], n_bus=5, n_tie=1), {}
    if study == "restore":
        options["outages"] = ["l2"]
    elif study != "shed_load":
        case = with_day(case, CANDIDATES[:1])
        case = case.replace(candidates=None) if study == "schedule" else case
    call = getattr(fl, study)
    result = call(case, method=method, parameters={"start": "search"}, gap=0.01, **options)
    assert result.metrics["start"] == "search"
    default = call(case, method="search", **options)
    assert result.objective == pytest.approx(default.objective, rel=0.02, abs=1e-6)


def test_regions_find_a_pick_up_near_the_models_optimum(monkeypatch):
    monkeypatch.setattr(regions, "_BUSES", 6)
    model = fl.model("baran33", "restore", "yun", outages=["6"], v_min_pu=0.93)
    [start] = regions.own_starts(model.formulation, model.problem, [], Budget(60), 0)
    reached = solve(model.problem, Budget(60), pinned=start).objective
    assert reached > 0.95 * model.problem.solve("HIGHS", mip_rel_gap=0.02)


def test_the_whole_siting_model_finds_the_enumerated_design_by_itself(monkeypatch):
    case = with_day(random_case(801, [], n_bus=6, n_tie=1), CANDIDATES[:1])
    proved = fl.site(case, "cens")
    monkeypatch.setattr(designs, "_MOST_ENUMERATED", 0)
    model = fl.model(case, "site", "hooshmand", objective="cens")
    [start] = model._point_starts(Compiled(model.problem), Budget(60))
    assert proved.status == "optimal"
    reached = solve(model.problem, Budget(60), pinned=start).objective
    assert reached == pytest.approx(proved.objective, rel=1e-3)
