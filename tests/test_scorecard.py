"""Verdicts, kept solves, and the command that writes the scorecard."""

import csv
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import feederlab as fl
from feederlab.cli import main
from feederlab.reproduction import scorecard
from feederlab.reproduction.page import in_five_lines
from feederlab.reproduction.published import PAPERS, printed_table, published, scored

ROOT = Path(__file__).parents[1]


def verdicts(case, figures, paper="ferreira", **printed):
    report = {"case": case, "figures": figures, "note": "", "printed": printed}
    return scored(paper, [report], "Needs --full.").loc[case]


@pytest.mark.parametrize(
    ("value", "at_printed", "verdict"),
    [
        (326.0, 326.0, "matches"),
        (292, 326.0, "improves"),
        (292, 292, "differs"),  # An offset between two models.
        (292, None, "differs"),
        (335, 326.0, "differs"),
        (None, 326.0, "differs"),
    ],
)
def test_only_better_decisions_under_one_model_improve(value, at_printed, verdict):
    figures = {"default.objective": value, "default.open": ["1-2"]}
    rows = verdicts("S6", figures, **{"default.objective": at_printed})
    assert rows.verdict["default.objective"] == verdict
    assert rows.verdict["default.open"] == ("improves" if verdict == "improves" else "differs")
    assert rows.verdict["thesis.objective"] == "not run"


def test_a_misprint_is_no_improvement():
    row = verdicts("S1", {"default.loss_mw": 0.3197}).loc["default.loss_mw"]
    assert (row.published, row.verdict) == ("0.3297", "differs")
    assert "misprint" in row.note


@pytest.mark.parametrize("system", ["S1", "S2", "S3", "S4"])
def test_leaving_a_network_as_it_is_does_not_match(system):
    flow = fl.power_flow(f"ferreira_{system.lower()}")
    rows = verdicts(system, {"default.loss_mw": flow.loss_kw / 1000})
    assert rows.verdict["default.loss_mw"] == "differs"


def test_headlines_are_few_and_each_belongs_to_a_claim():
    named = [f"{p}.{claim}" for p in PAPERS for claim in published(p).claim if claim]
    assert len(named) <= 80
    assert set(named) == set(printed_table("claims").index)


def test_the_readme_sums_up_the_committed_scorecard():
    card = pd.read_csv(ROOT / "results/scorecard.csv", dtype=str, keep_default_na=False)
    assert in_five_lines(card) in (ROOT / "README.md").read_text(encoding="utf-8")
    assert "assisted" not in set(card.evidence)


def test_only_the_comparison_reads_published_figures():
    readers = {
        path.name
        for path in (ROOT / "lib").rglob("*.py")
        if "reproduction.published" in path.read_text(encoding="utf-8")
    }
    assert readers == {"page.py", "paper.py", "scorecard.py"}


@pytest.mark.parametrize("paper", PAPERS)
def test_the_committed_scorecard_has_run_every_published_figure(paper):
    with (ROOT / "results/scorecard.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["paper"] == paper]
    table = published(paper).query("tolerance != 'given'")
    assert [row["published"] for row in rows] == table.published.tolist()
    assert "not run" not in {row["verdict"] for row in rows}


def test_a_kept_solve_is_read_back_and_a_changed_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setenv("FEEDERLAB_CACHE", str(tmp_path))
    paper, case = fl.Reproduction("ferreira", method="search"), fl.load_case("baran33")
    first, again = (paper.solve(fl.reconfigure, case) for _ in range(2))
    assert (again.seconds, again.loss_kw) == (first.seconds, first.loss_kw)
    case.buses.loc["18", "p_kw"] += 50
    assert paper.solve(fl.reconfigure, case).loss_kw > first.loss_kw


def test_reproduce_writes_what_a_notebook_reported_before_it_failed(tmp_path, monkeypatch):
    source = """import feederlab as fl
flow = fl.power_flow(fl.load_case("ferreira_s3").with_open("6-7 8-9 13-14 31-32 24-28".split()))
figures = {"default.loss_mw": flow.loss_kw / 1000}
figures["exhaustive.angle_min"] = flow.buses.angle_deg.min()
fl.Reproduction("ferreira").report("S3", figures, "<b>")
assert not full"""
    cells = [
        new_code_cell("full = False", metadata={"tags": ["parameters"]}),
        new_code_cell(source),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "ferreira_short.ipynb")
    monkeypatch.setattr(scorecard, "bundled", lambda _: tmp_path)
    assert main(["reproduce", "ferreira", "--full", "--out", str(tmp_path / "out")]) == 1
    with (tmp_path / "out/scorecard.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["verdict"] != "not run"]
    assert [(r["published"], r["verdict"]) for r in rows] == [
        ("0.1396", "matches"),
        ("-1.02", "matches"),
    ]
    assert "&lt;b&gt;" in (tmp_path / "out/scorecard.html").read_text(encoding="utf-8")
    assert main(["reproduce", "ferrera", "--out", str(tmp_path / "out")]) == 2
