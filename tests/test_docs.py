"""The manual's examples run, its links lead somewhere, and its API reference is current."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from feederlab.cli import _parser, main
from feederlab.pipeline.steps import read_pipeline

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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
