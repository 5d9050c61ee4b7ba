"""Running notebooks, the quick start on awkward cases, and what nbval compares."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import feederlab as fl
from feederlab.cli import main
from feederlab.modeling.typeset import as_maths
from feederlab.pipeline.notebook import NotebookError, parse_parameters, run_notebook
from feederlab.pipeline.report import html_report

ROOT = Path(__file__).parent.parent
QUICKSTART = ROOT / "notebooks" / "quickstart.ipynb"
DECLARED = """
name: str = None
count: int = 1
limit = 60
full = False
outages: list[str] | None = None
anything = None
"""


def notebook(folder, *sources):
    cells = [new_code_cell(DECLARED, metadata={"tags": ["parameters"]})]
    cells += [new_code_cell(source, metadata={"tags": ["summary"]}) for source in sources]
    nbformat.write(new_notebook(cells=cells), folder / "mine.ipynb")
    return folder / "mine.ipynb"


def quickstart_up_to(cell_id):
    content = nbformat.read(QUICKSTART, as_version=4)
    content.cells = content.cells[: [cell.id for cell in content.cells].index(cell_id) + 1]
    return content


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("name", "007", "007"),
        ("name", "True", "True"),
        ("name", "None", None),
        ("count", "-3", -3),
        ("limit", "1e-4", 1e-4),
        ("full", "true", True),
        ("outages", '["7", "9"]', ["7", "9"]),
        ("anything", "0.5", 0.5),
        ("anything", "a b", "a b"),
    ],
)
def test_words_take_the_declared_type(tmp_path, name, text, value):
    parsed = parse_parameters(notebook(tmp_path), {name: text})[name]
    assert (parsed, type(parsed)) == (value, type(value))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("quickstart -p time_limt 5 --out out", "Did you mean 'time_limit'"),
        ("quickstart -p seed 1.5 --out out", "seed must be a whole number"),
        ("quickstart -p gap None --out out", "gap must be a number"),
        ("slowstart --out out", "quickstart"),
        ("notes.txt --out out", "not a Jupyter notebook"),
        ("mine.ipynb --out .", "overwrite"),
        ("mine.ipynb --out notes.txt", "is a file"),
    ],
)
def test_a_bad_run_is_refused_before_it_starts(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    notebook(tmp_path)
    Path("notes.txt").write_text("[1]")
    assert main(["run", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("out").exists()


def test_values_arrive_unchanged_in_this_interpreter(tmp_path, monkeypatch):
    decoy = tmp_path / "jupyter" / "kernels" / "python3"
    decoy.mkdir(parents=True)
    spec = {"argv": [str(tmp_path / "missing")], "display_name": "Old", "language": "python"}
    (decoy / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    text = 'C:\\new\\"São" {x} <script>\'s\n$HOME\\'
    source = "import json, sys; print(json.dumps([sys.executable, name, count, outages]))"
    values = {"name": text, "count": np.int64(2), "outages": ("7", Path("9"))}
    done = run_notebook(notebook(tmp_path, source), tmp_path / "{it's} ção", values)
    assert json.loads(done.summary) == [sys.executable, text, 2, ["7", "9"]]
    assert "<script" not in done.report.read_text(encoding="utf-8")
    nbformat.validate(nbformat.read(done.notebook, as_version=4))


@pytest.mark.parametrize(
    ("source", "error", "cause"),
    [
        ("1 / 0", NotebookError, "ZeroDivisionError"),
        ("import os; os._exit(1)", NotebookError, "kernel died"),
        ("import feederlab; raise feederlab.InputError('no bus')", fl.InputError, "^no bus$"),
    ],
)
def test_a_failed_run_keeps_what_it_had(tmp_path, source, error, cause):
    with pytest.raises(error, match=cause):
        run_notebook(notebook(tmp_path, "print(111 * 1111)", source), tmp_path / "out")
    assert "123321" in (tmp_path / "out" / "mine.html").read_text(encoding="utf-8")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_an_interrupted_run_does_not_pass_for_a_finished_one(tmp_path):
    source = "import sys, time; print('waiting', file=sys.stderr, flush=True); time.sleep(600)"
    words = ["run", notebook(tmp_path, source), "--out", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "feederlab", *words],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "waiting\n" in process.stderr
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=300)
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in err


def test_the_quick_start_gives_an_answer_and_an_offline_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "run quickstart -p case baran33 -p time_limit 600 -p out 007 --out report"
    assert main(words.split()) == 0
    out = capsys.readouterr().out
    for expected in ("202.68 kW -> 139.55 kW", "Bound", ". open 7", "quickstart.html"):
        assert expected in out
    assert fl.load_result("007").status == "optimal"
    page = Path("report/quickstart.html").read_text(encoding="utf-8")
    assert re.findall(r'\bsrc="([^,"]*)', page) == ["data:image/png;base64"] * 2
    assert not re.search(r"<script [^>]*src|<link|@import|url\(|fetch\(", page)
    assert page.count("<div data-diagram=") == 1
    assert "feederlab.diagram" not in Path("report/quickstart.ipynb").read_text(encoding="utf-8")


def _collapsed(case):
    """Too much load for the present state, but not for the best one."""
    buses = case.buses.assign(p_kw=4 * case.buses.p_kw, q_kvar=4 * case.buses.q_kvar, v_min_pu=0.5)
    return case.replace(buses=buses)


def _welded(case):
    return case.replace(branches=case.branches.assign(closed=True, switchable=False))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (_collapsed, ("feasible", True, False)),
        (_welded, ("feasible", True, True)),
        (lambda case: case.with_open([]).with_limits(0.99), ("no_solution", False, True)),
    ],
)
def test_plain_papermill_runs_the_quick_start_on_awkward_cases(tmp_path, change, expected):
    fl.write_folder(change(fl.load_case("baran33")), tmp_path / "my feeder")
    # What follows this cell does not depend on the case.
    nbformat.write(quickstart_up_to("save"), tmp_path / "in.ipynb")
    parameters = ["-p", "case", "my feeder", "-p", "method", "search", "-p", "out", "saved"]
    command = [sys.executable, "-m", "papermill", "in.ipynb", "out.ipynb", *parameters]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "unknown parameter" not in done.stderr
    result = fl.load_result(tmp_path / "saved")
    assert (result.status, result.flow is not None, result.initial_flow is not None) == expected


def test_the_quick_start_runs_on_a_pandapower_file(tmp_path):
    import pandapower
    import pandapower.networks

    net = pandapower.networks.create_cigre_network_mv(with_der="pv_wind")
    pandapower.to_json(net, str(tmp_path / "cigre.json"))
    nbformat.write(quickstart_up_to("save"), tmp_path / "in.ipynb")
    values = {"case": tmp_path / "cigre.json", "method": "search", "out": tmp_path / "saved"}
    run_notebook(tmp_path / "in.ipynb", tmp_path / "report", values)
    assert len(fl.load_result(tmp_path / "saved").open_switches) >= 3


def test_nbval_fails_on_a_changed_loss_and_on_nothing_incidental(tmp_path):
    """The quick start's last example, stored three times: as on a slow day, and wrong twice."""
    [cell] = [c for c in nbformat.read(QUICKSTART, as_version=4).cells if c.id == "model"]
    [shown] = [output for output in cell.outputs if output.output_type == "execute_result"]

    def stored(changes, *more):
        data = dict(shown.data)
        for kind, pattern, replacement in changes:
            data[kind], count = re.subn(pattern, replacement, data[kind])
            assert count, pattern
        outputs = [*more, new_output("execute_result", data, execution_count=1)]
        return new_code_cell("result", outputs=outputs, execution_count=1)

    text, html, late = "text/plain", "text/html", "The time limit was reached."
    slow = [(kind, r"\d+\.\d s", "987.6 s") for kind in (text, html)]
    slow += [(kind, "optimal", "feasible") for kind in (text, html)]
    slow += [(kind, r"gap [\d.]+%", "gap 1.234%") for kind in (text, html)]
    slow += [(text, "  Method", f"  Note  {late}\n  Method")]
    slow += [(html, "(<tr><th [^>]*>)Method", rf"\1Note</th><td >{late}</td></tr>\1Method")]
    source = "import feederlab as fl\n" + cell.source.replace("model.solve", "result = model.solve")
    cells = [
        new_code_cell(source),
        stored(slow, new_output("stream", name="stderr", text="  3.1 s  searching\n")),
        stored([(text, "-> 142.83", "-> 142.84")]),
        stored([(html, "&gt; 142.83", "&gt; 142.84")]),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "copy.ipynb")
    shutil.copy(QUICKSTART.with_name("conftest.py"), tmp_path)
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"]
    command = [sys.executable, "-m", "pytest", "-v", "--color=no", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    verdicts = re.findall(r"Cell \d (PASSED|FAILED)", done.stdout)
    assert verdicts == ["PASSED", "PASSED", "FAILED", "FAILED"], done.stdout


@pytest.mark.parametrize("path", sorted(QUICKSTART.parent.glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_are_stored_executed_and_without_local_paths(path):
    cells = [c for c in nbformat.read(path, as_version=4).cells if c.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    text = path.read_text(encoding="utf-8")
    assert "site-packages" not in text
    assert f"{ROOT}{os.sep}notebooks" not in text
    assert f"{ROOT}{os.sep}lib" not in text


def test_a_report_typesets_maths_but_not_a_users_text():
    table = new_output("display_data", {"text/html": "<table><td>$5 and $6</td></table>"})
    maths = new_output("display_data", {"text/html": as_maths(r"\ell \le \text{<b>}")})
    cells = [
        new_markdown_cell("If $a < b$, then $$c^2$$ but `$x$`"),
        new_code_cell(outputs=[table, maths]),
    ]
    cells.append(new_code_cell("hidden = 1", metadata={"tags": ["solution"]}))
    cells.append(new_code_cell("data = 2", metadata={"jupyter": {"source_hidden": True}}))
    page = BeautifulSoup(html_report(new_notebook(cells=cells), "title"), "html.parser")
    assert [each.text for each in page.select("math")] == ["a<b", "c2", "ℓ≤<b>"]
    assert (page.td.text, page.code.text, page.b) == ("$5 and $6", "$x$", None)
    assert "hidden" in page.select_one("details:not([open])").text
    assert [each.summary.text for each in page.select("details")] == ["Solution", "Code"]


def test_an_answer_is_checked_without_the_solution(capsys):
    for answer, solution in ((None, 5), (100.5, 100), (90, 100), ([9, 7], ["7", "9"]), ("a", "b")):
        fl.check_answer(answer, solution)
    said = capsys.readouterr().out.splitlines()
    assert said[1:] == ["Right.", "Not yet: that is too low.", "Right.", "Not yet."]
    assert "5" not in said[0]
