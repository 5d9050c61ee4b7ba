"""The command line, as people and their scripts use it."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pandas as pd
import pytest

import feederlab as fl
from feederlab.cli import main
from feederlab.io.bundled import bundled

COMMAND = [sys.executable, "-m", "feederlab"]
BEST = ["7", "9", "14", "32", "37"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and pipes")


@pytest.fixture
def cli(capsys):
    def call(*words):
        return (main([str(word) for word in words]), *capsys.readouterr())

    return call


@pytest.fixture
def edited(tmp_path):
    """A copy of the 33-bus case, with one table changed by a function."""

    def make(table, change):
        folder = shutil.copytree(bundled("cases") / "baran33", tmp_path / "feeder")
        file = folder / f"{table}.csv"
        change(pd.read_csv(file)).to_csv(file, index=False)
        return folder

    return make


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)


def test_solve_prints_one_json_object(cli):
    status, out, _ = cli("solve", "baran33", "--time-limit", 600, "--json")
    answer = json.loads(out)
    assert (status, answer["status"], answer["open_branches"]) == (0, "optimal", BEST)
    assert answer["loss_kw"] == pytest.approx(139.55, abs=0.01)
    assert answer["initial_loss_kw"] == pytest.approx(202.68, abs=0.01)
    assert answer["lower_bound_kw"] == pytest.approx(answer["loss_kw"], rel=1e-4)
    assert answer["violations"] == []


def test_every_flag_reaches_the_study(cli, monkeypatch):
    seen = {}

    def study(case, **options):
        seen.update(options, case=case)
        raise fl.InputError("enough")

    monkeypatch.setattr("feederlab.reconfigure", study)
    flags = "--method search --solver scip --time-limit 2.5 --gap 0.01 --seed 3 --v-min 0.92"
    cli("solve", "007", *flags.split(), "--v-max", 1.04, "--max-operations", 4)
    assert seen == {
        **{"case": "007", "method": "search", "solver": "scip", "time_limit": 2.5, "gap": 0.01},
        **{"seed": 3, "v_min_pu": 0.92, "v_max_pu": 1.04, "max_operations": 4},
    }


def test_an_infeasible_study_exits_3_and_names_the_limit(cli):
    status, out, _ = cli("solve", "baran33", "--v-min", 0.99, "--time-limit", 600, "--json")
    answer = json.loads(out)
    assert (status, answer["status"], answer["loss_kw"]) == (3, "infeasible", None)
    assert "0.99 pu" in answer["message"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve baran34", "Did you mean 'baran33'"),
        ("solve baran33 --method best", "unknown method"),
        ("solve baran33 --time-limit soon", "--time-limit"),
        ("solve baran33 --gap nan", "gap"),
        ("solve baran33 --colour", "--colour"),
        ("check", "CASE"),
        ("", "COMMAND"),
    ],
)
def test_bad_usage_exits_2(cli, words, cause):
    status, out, err = cli(*words.split())
    assert (status, out) == (2, "")
    assert cause in err
    status, out, _ = cli(*words.split(), "--json")
    assert status == 2
    assert cause in json.loads(out)["error"]


def test_a_bad_case_lists_every_fault(cli, edited):
    folder = edited("branches", lambda t: t.assign(r_ohm=t.r_ohm.where(t.branch > 2, -1)))
    status, out, err = cli("check", folder, "--json")
    assert status == 2
    assert [problem["row"] for problem in json.loads(out)["problems"]] == [2, 3]
    assert "branches.csv, row 3" in err


def test_a_warning_is_one_plain_line(cli, edited):
    status, out, err = cli("check", edited("branches", lambda t: t.assign(switchible=1)), "--json")
    assert (status, json.loads(out)["radial"]) == (0, True)
    [line] = err.splitlines()
    assert line.startswith("feederlab: warning: ")
    assert "switchible" in line


def test_check_gives_the_present_state(cli):
    status, out, _ = cli("check", "baran33", "--json")
    state = json.loads(out)
    assert (status, state["violations"], state["open_switches"]) == (0, [], None)
    assert state["loss_kw"] == pytest.approx(202.68, abs=0.01)
    assert state["v_min_pu"] == pytest.approx(0.9131, abs=1e-4)
    assert state["open_branches"] == ["33", "34", "35", "36", "37"]
    assert [state["counts"][name] for name in ("buses", "branches", "sources")] == [33, 37, 1]


@pytest.mark.parametrize(
    ("table", "change", "expected", "words"),
    [
        ("branches", lambda t: t.assign(closed=1), 0, "meshed"),
        ("branches", lambda t: t.assign(closed=t.closed * (t.branch != 17)), 0, "no supply"),
        ("buses", lambda t: t.assign(p_kw=2 * t.p_kw), 0, "under its limit"),
        ("buses", lambda t: t.assign(p_kw=50 * t.p_kw), 2, "voltage collapse"),
    ],
)
def test_check_reports_any_state_that_has_a_power_flow(cli, edited, table, change, expected, words):
    status, out, err = cli("check", edited(table, change))
    assert status == expected
    assert words in (err if expected else out)


def test_out_holds_the_result_and_no_stale_pictures(cli, edited, tmp_path):
    folder = tmp_path / "new" / "run 1"
    status, out, _ = cli("solve", "baran33", "--method", "search", "--out", folder)
    assert status == 0
    assert "139.55" in out
    assert fl.load_result(folder).open_branches == BEST
    for name in ("diagram.png", "voltages.png"):
        assert (folder / name).read_bytes().startswith(b"\x89PNG")

    meshed = edited("branches", lambda t: t.assign(closed=1))
    assert cli("solve", meshed, "--max-operations", 0, "--out", folder)[0] == 3
    assert [file.name for file in folder.iterdir()] == ["result.json"]


@pytest.mark.parametrize("out", ["file", "file/below", "feeder", "a.json", "new/" + "x" * 300, ""])
def test_a_bad_destination_is_refused_before_solving(cli, edited, tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("feederlab.reconfigure", pytest.fail)
    edited("buses", lambda t: t)
    (tmp_path / "file").touch()
    assert cli("solve", "baran33", "--out", out)[0] == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["feeder", "file"]


def test_the_answer_survives_a_failed_save(cli, tmp_path):
    (tmp_path / "result.json").mkdir()
    status, out, err = cli("solve", "baran33", "--method", "search", "--out", tmp_path, "--json")
    assert (status, json.loads(out)["open_branches"]) == (2, BEST)
    assert "cannot be written" in err


def test_control_characters_do_not_reach_the_terminal(cli, edited):
    name = "tie\x1b[2J\x07"
    folder = edited("branches", lambda t: t.assign(branch=[*t.branch[:-1], name]))
    assert r"tie\x1b[2J\x07" in cli("check", folder)[1]
    assert json.loads(cli("check", folder, "--json")[1])["open_branches"][-1] == name


def test_an_ascii_terminal(edited):
    folder = edited("branches", lambda t: t.assign(branch=[*t.branch[:-1], "Subestação"]))
    env = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*COMMAND, "check", folder], capture_output=True, env=env)
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"Subesta\xe7\xe3o" in done.stdout


@posix
def test_a_closed_pipe_loses_no_work(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["solve", "baran33", "--method", "search", "--out", tmp_path]
    done = subprocess.run([*COMMAND, *words], stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0
    assert fl.load_result(tmp_path).open_branches == BEST


@posix
def test_what_a_solver_prints_stays_out_of_the_json():
    done = python(
        "import ctypes, feederlab, feederlab.cli\n"
        "def noisy(case):\n"
        "    print('from Python')\n"
        "    ctypes.CDLL(None).puts(b'from C')\n"
        "    raise feederlab.InputError('enough')\n"
        "feederlab.reconfigure = noisy\n"
        "feederlab.cli.main(['solve', 'baran33', '--json'])"
    )
    assert json.loads(done.stdout)["error"] == "enough"
    assert "from Python" in done.stderr
    assert "from C" in done.stderr


@posix
def test_an_interrupt_prints_the_best_answer_so_far():
    words = "solve mantovani136 --solver highs --gap 0 --time-limit 600 --json"
    with subprocess.Popen(
        [*COMMAND, *words.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert any(" s  " in line and "best" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=300)
        finally:
            process.kill()
    answer = json.loads(out)
    assert (process.returncode, answer["status"]) == (0, "feasible"), err
    assert answer["loss_kw"] == pytest.approx(280.19, abs=0.01)
    assert "Interrupted" in answer["message"]


@pytest.mark.parametrize(
    ("words", "shown", "also_unwanted"),
    [
        (["--help"], "solve", {"numpy", "pandas", "numba"}),
        (["--version"], f"feederlab {fl.__version__}", {"numpy", "pandas", "numba"}),
        (["check", "baran33"], "202.68", set()),
    ],
)
def test_light_commands_import_nothing_heavy(words, shown, also_unwanted):
    done = python(
        f"import sys, feederlab.cli; assert feederlab.cli.main({words}) == 0; "
        "print(*sys.modules, file=sys.stderr)",
        check=True,
    )
    heavy = {"cvxpy", "highspy", "pyscipopt", "clarabel", "mosek", "matplotlib", "papermill"}
    assert shown in done.stdout
    assert not (heavy | also_unwanted) & set(done.stderr.split())
