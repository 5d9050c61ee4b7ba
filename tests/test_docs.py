"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from feederlab.cli import _parser, main
from feederlab.formulations.names import FORMULATIONS
from feederlab.modeling.equation import spelled_out
from feederlab.pipeline.steps import read_pipeline

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
LAST_NUMBERS = {"ferreira": 466, "franco": 48, "hooshmand": 47, "santos": 28, "yun": 47}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for source in blocks(page, "python"):
        exec(compile(source, page.name, "exec"), namespace)
    for source in blocks(page, "yaml"):
        Path("steps.yaml").write_text(source)
        assert all(list(step.jobs(tmp_path)) for step in read_pipeline(Path("steps.yaml")))
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "feederlab" and ("--scheduler" in words or words[0] == "reproduce"):
            _parser().parse_args(words)  # These need a cluster, or minutes.
        elif program == "feederlab":
            assert main(words) == 0
    for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_api_reference_is_current():
    page = runpy.run_path(str(ROOT / "scripts/api_reference.py"))["page"]()
    assert (ROOT / "docs/api.md").read_text(encoding="utf-8") == page, "run `make docs`"


@pytest.fixture(scope="module")
def tables():
    return runpy.run_path(str(ROOT / "scripts/equation_tables.py"))


def test_the_tables_of_equations_are_current(tables):
    written = tables["PAGE"].read_text(encoding="utf-8")
    assert {found[2] for found in tables["MARKED"].finditer(written)} == set(FORMULATIONS)
    assert written == tables["page"](), "run `make docs`"


@pytest.mark.parametrize(("paper", "last"), LAST_NUMBERS.items())
def test_each_number_of_a_paper_is_an_equation_or_absent(tables, paper, last):
    listed = [
        numbers
        for _, equations in tables["models"](paper)
        for numbers in (*(each.numbers for each in equations.values()), *equations.absent)
    ]
    assert set(map(int, spelled_out(",".join(listed)).split(","))) == set(range(1, last + 1))
