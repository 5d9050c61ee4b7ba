"""Every argument of every public call refuses what it cannot mean, with `InputError`."""

import inspect
import multiprocessing
import threading
from functools import cache

import cvxpy as cp
import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest

import feederlab as fl

NAN, THING = float("nan"), object()
FLAG = ["False", 2, NAN, None]
NUMBER = ["1", NAN, -1, True, [1]]
COUNT = [*NUMBER, 1.5]
TEXT = [5, THING, ["a"]]
CHOICE = ["nonsense", *TEXT]
PATH = [None, 5, "", "a\0b"]
LIST = [5, THING, [None]]
MAPPING = [5, "text", [1], {1: 2}]
TABLE = [5, "text", {"bus": ["a"]}]
ARRAY = ["text", THING, [1], [[1], [1, 2]]]

WRONG = {
    "case source": [None, 5, NAN, {}, "nonsense"],
    "net flow front": [None, 5, "baran33"],
    "flows": [None, 5, [1], {"a": 1}],
    "result study": [5, "nonsense", [1]],
    "radial full free_start control_sources isolate generation_trips curtail backfeed": FLAG,
    "cyclic_storage": FLAG,
    "base_kv base_mva tolerance max_unbalance_percent": NUMBER,
    "source_bus columns start end answer printed": [THING, [THING], "nonsense"],
    "solution": [None, THING, [THING]],
    "evidence": CHOICE,
    "progress": ["False", 2, NAN, THING],
    "cancel": [True, "text", threading.Event],
    "time_limit gap hours voll_per_mwh cold_load": [*NUMBER, None],
    "v_min_pu v_max_pu loss_price max_cens step": NUMBER[:-1],
    "seed": [*COUNT, None],
    "points max_operations workers ties capacitors sources number": COUNT,
    "method formulation tracing rule connectivity objective accounting paper table": [
        *CHOICE,
        None,
    ],
    "solver": CHOICE,
    "numbers latex over unit": TEXT,
    "name description title scheduler note key cause prefixes methods": TEXT,
    "path folder out notebook": PATH,
    "file": PATH[1:],
    "outages": [THING, NAN, [None], "nonsense"],
    "papers inputs changed open_branches names costs objectives constraints": LIST,
    "parameters sites grid figures origins solver_options": MAPPING,
    "buses generators branches": ["text", THING, NAN, [None]],
    "storage candidates switches profiles": TABLE,
    "p_kw q_kvar closed positions weights": ARRAY,
    "source_range": [5, "ab", (1,), (NAN, 1), (1.1, 0.9), ("0.9", "1.1")],
    "ax": [5, "text", False],
    "branch period": [None, "nonsense", THING, [1]],
    "cost expression": [
        None,
        5,
        "text",
        cp.Variable(2),
        cp.Variable(complex=True),
        -cp.abs(cp.Variable()),
    ],
}
WRONG = {name: values for names, values in WRONG.items() for name in names.split()}

FORWARDED = {
    "model": "v_min_pu parameters max_operations",
    "Case.replace": "buses branches generators name",
    "Case.with_closed": "branches name",
}
"""What calls take beyond their signatures."""
OPEN = {"record", "Reproduction", "Reproduction.solve"}
"""Calls that take any further keyword."""
MADE_BY_CALLS = {"CaseError", "CaseWarning", "InputError", "Front", "PowerFlow", "Result"}
MADE_BY_CALLS |= {"Schedule", "Violation", "Model", "Equation", "Formulation"}
MADE_BY_CALLS |= {"Equations", "Flows", "Labelled", "Point"}
PAPER = {"restore": "yun", "n_minus_one": "yun", "schedule": "santos", "schedule_front": "santos"}
INTERNAL = {"solve_in", "front_in", "improve"}


@cache
def case():
    feeder = fl.synthetic_feeder(6, ties=1, generators=1)
    bank = {"candidate": "c", "kind": "capacitor", "bus": "3", "q_kvar": 50, "annual_cost": 1}
    return feeder.replace(
        buses=feeder.buses.assign(cost_per_mwh=50.0),
        candidates=pd.DataFrame([bank]),
        profiles=pd.DataFrame({"period": ["1", "2"], "hours": 1.0}),
    )


@cache
def aims():
    x = cp.Variable(bounds=[0, 1])
    return [x, 1 - x]


@cache
def owner(name):
    return OWNERS[name]()


OWNERS = {
    "Case": case,
    "RepeatedFlow": lambda: fl.RepeatedFlow(case()),
    "Result": lambda: fl.reconfigure(case(), method="exhaustive"),
    "Schedule": lambda: fl.schedule(case(), method="search").schedule,
    "Front": lambda: fl.schedule_front(case(), method="search"),
    "Reproduction": lambda: fl.Reproduction("santos"),
    "Model": lambda: fl.model(case(), "schedule"),
    "Explorer": lambda: fl.explore(case()),
}
RIGHT = {
    "case": case,
    "buses": lambda: case().buses,
    "branches": lambda: case().branches,
    "closed": lambda: case().branches.closed.to_numpy(),
    "flow": lambda: fl.power_flow(case()),
    "flows": lambda: {"now": fl.power_flow(case())},
    "front": lambda: owner("Front"),
    "net": cache(pn.case33bw),
    "objectives": aims,
    "study": lambda: fl.reconfigure,
    "figures": dict,
    "answer": lambda: fl.power_flow(case()),
    "names": list,
    "table": lambda: "buses",
    "notebook": lambda: fl.list_notebooks()[0],
    "paper": lambda: "santos",
}


def resolved(name):
    first, _, method = name.partition(".")
    return getattr(owner(first), method) if method else getattr(fl, first)


def calls():
    from feederlab.explorer.app import Explorer

    kinds = {"Explorer": Explorer}
    for name in sorted(set(fl.__all__) - MADE_BY_CALLS):
        yield name, inspect.signature(getattr(fl, name)).parameters
    for name in OWNERS:
        for method, function in vars(kinds.get(name) or getattr(fl, name)).items():
            if inspect.isfunction(function) and method[0] != "_" and method not in INTERNAL:
                yield (
                    f"{name}.{method}",
                    dict(list(inspect.signature(function).parameters.items())[1:]),
                )


def rows():
    for name, parameters in calls():
        arguments = [key for key, each in parameters.items() if each.kind != each.VAR_KEYWORD]
        if len(arguments) < len(parameters) and name not in OPEN:
            arguments += ["nonsense", *FORWARDED.get(name, "").split()]
        for argument in dict.fromkeys(arguments):
            yield pytest.param(name, argument, id=f"{name}-{argument}")


def call(name, argument, value):
    function, given = resolved(name), {}
    parameters = inspect.signature(function).parameters
    for key, each in parameters.items():
        if key != argument and each.default is each.empty and not each.kind.name.startswith("VAR"):
            given[key] = RIGHT.get(key, lambda: "1")()
    if name.startswith("Reproduction.") and name != "Reproduction.solve" and "case" in given:
        given["case"] = "baran33"
    if name == "Model.replace":
        given |= {"name": "voltage_drop", "constraints": []}
    if name == "plot_n_minus_one":
        given["table"] = pd.DataFrame({"unserved_kw": [0.0]}, ["1"])
    if name == "synthetic_feeder":
        given["buses"] = 6
    if argument == "parameters" and name not in ("run_notebook", "sweep", "model"):
        given["method"] = PAPER.get(name, "ferreira")
    each = parameters.get(argument)
    if each and each.kind in (each.POSITIONAL_ONLY, each.VAR_POSITIONAL):
        return function(value)
    return function(**given | {argument: value})


@pytest.mark.parametrize(("name", "argument"), list(rows()))
def test_a_wrong_argument_is_refused(name, argument, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = [1] if argument == "nonsense" else WRONG[argument]
    if (name, argument) in (("Reproduction.report", "case"), ("Reproduction.score", "case")):
        values = TEXT
    if (name, argument) == ("check_answer", "answer"):
        values = WRONG["solution"][1:]
    if (name, argument) == ("model", "formulation"):
        values = CHOICE
    if (name, argument) == ("Case.problem", "name"):
        values = WRONG["branch"]
    unrefused, messages = [], set()
    for value in values:
        try:
            call(name, argument, value)
            unrefused.append((value, "accepted"))
        except fl.InputError as error:
            messages.add(str(error))
        except Exception as error:
            unrefused.append((value, repr(error)))
    assert not unrefused
    # One message for all, without the argument's name, would be about something else.
    assert len(messages) > 1 or argument in messages.pop().lower()


@pytest.mark.parametrize(
    "options",
    [
        {"progress": None},
        {"progress": 0},
        {"progress": np.True_},
        {"progress": print},
        {"cancel": multiprocessing.Event()},
        {"seed": np.int64(1), "max_operations": 2.0},
    ],
)
def test_what_is_plainly_meant_is_taken(options):
    assert fl.reconfigure(case(), method="exhaustive", **options).status == "optimal"


def test_numbers_are_taken_as_identifiers_and_states():
    opened = case().with_open([1])
    assert opened.branches.index[~opened.branches.closed].tolist() == ["1"]
    assert case().with_closed([0, 1, 1, 1, 1, 1]).branches.equals(opened.branches)


@pytest.mark.parametrize("source", ["baran33", pn.case33bw], ids=["name", "net"])
def test_a_case_is_anything_that_load_case_takes(source, tmp_path):
    source = source() if callable(source) else source
    fl.write_folder(source, tmp_path / "case")
    fl.write_workbook(source, tmp_path / "case.xlsx")
    net = fl.to_pandapower(pn.case33bw(), pn.case33bw())
    for each in (source, tmp_path / "case", tmp_path / "case.xlsx", net):
        assert fl.power_flow(each).loss_kw == pytest.approx(202.677, abs=1e-3)
        assert fl.RepeatedFlow(each).solve().loss_kw == pytest.approx(202.677, abs=1e-3)
