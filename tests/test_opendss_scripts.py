"""A script is only read: it writes nothing and runs nothing, and loads however it was saved."""

import json
import os
import struct
import warnings

import pytest

import feederlab as fl
from circuits import FOOT, HEAD, PUBLIC, RING, engine, loss_kw, public, voltages, written
from feederlab.cli import main
from feederlab.io.opendss import engine as engines
from feederlab.io.opendss import process, screen


@pytest.fixture
def truth(tmp_path_factory):
    return loss_kw(engine(written(tmp_path_factory.mktemp("plain"))))


@pytest.mark.filterwarnings("ignore::feederlab.CaseWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_circuits_agree_with_the_engine(name):
    flow, dss = fl.power_flow(public(name)), engine(public(name), "Solve\nSet Tolerance=1e-6")
    if not dss.Solution.Converged():  # Two of them never get that close.
        dss = engine(public(name))
    theirs = voltages(dss)
    ours = {f"{bus}.{k}": v for (bus, k), v in flow.bus_phases.v_pu.dropna().items()}
    assert {node for node, v in theirs.items() if v > 0.5} <= ours.keys()
    assert max(abs(v - theirs[node]) for node, v in ours.items() if theirs[node] > 0.5) < 1e-4
    assert flow.loss_kw == pytest.approx(loss_kw(dss), rel=5e-4)
    assert flow.branches.loss_kw.sum() == pytest.approx(flow.loss_kw, rel=1e-4)
    assert flow.radial


def test_nothing_is_written_or_run(tmp_path, monkeypatch, truth):
    (home := tmp_path / "home").mkdir()
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    out = tmp_path / "out"
    path = written(
        home,
        more=f"""Open Line.tie 2
        Set Editor="touch {out}" Recorder=yes TraceControl=yes DemandInterval=true querylog=y
        var @where="{out}"
        New Monitor.m element=Line.ab
        New EnergyMeter.m element=Line.head1 action=zonedump
        New Loadshape.day 2 1 (1 2) action=dblsave
        ~ act=sngsave
        Loadshape.day.action=dblsave
        New Loadshape.placed npts=1 dblfile=none.dbl dblsave
        New Generator.g bus1=b kv=12.47 kw=0 debugtr=yes
        BatchEdit Generator..* debugtrace=true
        Solve
        Export voltages @where
        expo currents {out}
        Show voltages
        Save circuit dir={out}
        Dump debug
        DOScmd touch {out}
        Fileedit {out}
        Plot circuit
        AlignFile master.dss
        CD {tmp_path}
        Set mode=yearly number=100000000
        Solve""",
    )
    with pytest.warns(fl.CaseWarning, match="skipped.*Export"):
        case = fl.load_case(path)
    result = fl.reconfigure(case)
    assert result.initial_loss_kw == pytest.approx(truth, rel=1e-4)
    assert result.to_opendss().startswith("Set Mode=Snapshot")
    assert sorted(tmp_path.rglob("*")) == [home, path, work]
    assert not any(engines.engine_for(case.circuit)._process.folder.iterdir())
    assert os.getcwd() == str(work)  # noqa: PTH109
    skipped = set(case.reading.given[case.reading.read_as == "not used"])
    assert {"Export", "Doscmd", "Set editor", "Set mode=yearly", "loadshape action"} <= skipped


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("New Generator.g bus1=b usermodel=mine.so", "needs the library"),
        ("New Generator.g bus1=b\n~ USERM='mine.so'", "needs the library"),
        ("New Generator.g bus1=b D=1 mine.so", "needs the library"),
        ("New Storage.s bus1=b\nStorage.s.dynadll=mine.so", "needs the library"),
        ("var @m=mine.so\nNew PVSystem.p bus1=b usermodel=@m", "needs the library"),
        ("Reconductor Line1=ab Line2=cd EditString='x=1'", "cannot be screened"),
        ("Redirect master.dss", "redirects to itself"),
        ("Redirect nowhere.dss", "'nowhere.dss' is not found"),
        ("Redirect .", "is not a file"),
        ("Frobnicate now", "no OpenDSS command"),
        ("New Lime.x bus1=a", "names no object"),
        ("New Line.x bus1=a lenght=3", "did you mean 'length'"),
        ("New Load.x bus1=@nowhere", "not defined"),
        ("New Line.x bus1=a bus2=z linecode=missing", "missing"),
    ],
)
def test_a_refusal_names_the_file_and_line(tmp_path, line, cause):
    path = written(tmp_path, more=line)
    with pytest.raises(fl.CaseError, match=cause) as caught:
        fl.load_case(path)
    [problem] = caught.value.problems
    assert (problem.file, problem.row) == (str(path), (HEAD + RING + line).count("\n") + 1)


def test_depth_size_and_time_are_limited(tmp_path, monkeypatch):
    for k in range(screen.MOST_DEPTH + 2):
        (tmp_path / f"{k}.dss").write_text(f"Redirect {k + 1}.dss")
    with pytest.raises(fl.CaseError, match="nested more than"):
        fl.load_case(tmp_path / "0.dss")
    monkeypatch.setattr(screen, "MOST_BYTES", 100)
    with pytest.raises(fl.CaseError, match="reads more than"):
        fl.load_case(written(tmp_path))
    monkeypatch.undo()
    monkeypatch.setattr(engines, "SECONDS", 0.001)
    with pytest.raises(fl.CaseError, match="took more than"):
        fl.load_case(written(tmp_path))


def test_a_saved_result_is_screened_again(tmp_path):
    fl.reconfigure(written(tmp_path)).save(file := tmp_path / "result.json")
    record = json.loads(file.read_text())
    record["stored"]["case"]["circuit"]["script"] += f"\nRedirect {tmp_path / 'master.dss'}"
    file.write_text(json.dumps(record))
    with pytest.raises(fl.CaseError, match=r"saved circuit.*not found"):
        print(fl.load_result(file))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_files_from_windows_load(tmp_path, truth, encoding):
    (tmp_path / "Parts").mkdir()
    files = {
        "MASTER.DSS": f"! Réseau 5 µF\n{HEAD}/* New Load.no\nbus1=b */\ncompile (parts\\RING.dss)\n"
        f"redirect 'C:\\Users\\José\\Feeder\\Tie'\n{FOOT}BusCoords ..\\XY.csv // places\n",
        "Parts/Ring.DSS": RING.upper().replace(" KW=", "\n~KW = "),
        "Parts/tie.dss": "line.tie.enabled=no\x1a",
        "xy.CSV": "".join(f"{bus.upper()}, {k}, {k % 2 + 1}\n" for k, bus in enumerate("sabcdef")),
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    with warnings.catch_warnings(action="error", category=fl.CaseWarning):
        flow = fl.power_flow(tmp_path / "MASTER.DSS")
    assert flow.loss_kw == pytest.approx(truth, rel=1e-4)
    assert flow.case.buses.x["f"] == 6


@pytest.mark.parametrize("shape", ["mult=(file=day.csv col=2)", "dblfile=day.dbl"])
def test_a_shape_in_kw_sets_its_load_also_once_saved(tmp_path, shape):
    (tmp_path / "day.csv").write_text("1,100\n2,450\n")
    (tmp_path / "day.dbl").write_bytes(struct.pack("2d", 100, 450))
    more = f"Open Line.tie 1\nNew Loadshape.day npts=2 interval=1 {shape} useactual=yes\n"
    result = fl.reconfigure(written(tmp_path, more=more + "Load.b.yearly=day"))
    assert result.case.buses.p_kw["b"] == 450
    result.save(tmp_path / "out")
    engines._ENGINES.clear()
    assert fl.load_result(tmp_path / "out").loss_kw == pytest.approx(result.loss_kw)
    assert (tmp_path / "out/answer.dss").read_text() == result.to_opendss()
    assert (tmp_path / "out/bus_phases.csv").read_text().startswith("bus,phase,v_pu")


def test_without_a_fork_the_answer_is_the_same(tmp_path, monkeypatch):
    forked = fl.reconfigure(written(tmp_path))
    monkeypatch.setattr(process, "FORKS", False)
    plain = fl.reconfigure(written(tmp_path))
    assert (plain.status, plain.objective) == ("optimal", pytest.approx(forked.objective))


def test_an_engine_that_has_ended_is_started_again(tmp_path):
    case = fl.load_case(written(tmp_path))
    engines.engine_for(case.circuit)._process.close()
    assert fl.reconfigure(case).open_branches == ["mid"]


def test_a_missing_engine_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(process, "find_spec", lambda name: None)
    assert main(["check", str(written(tmp_path))]) == 2
    assert "pip install OpenDSSDirect.py" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "blamed"),
    [
        (
            "New Capacitor.c bus1=d kv=12.47 kvar=3000\nNew CapControl.hunter capacitor=c "
            "element=Line.cd terminal=2 type=voltage ptratio=60 on=122 off=123 deadtime=0",
            "capcontrol.hunter does not settle",
        ),
        ("New Load.huge bus1=d kv=12.47 kw=30000 vminpu=0 vlowpu=0", "with load.huge"),
    ],
)
def test_what_does_not_converge_is_blamed(tmp_path, more, blamed):
    with pytest.raises(fl.CaseError, match=blamed):
        fl.power_flow(written(tmp_path, more="Open Line.tie 1\n" + more))


def test_bases_follow_the_windings_where_the_script_sets_none(tmp_path, truth):
    (path := tmp_path / "bare.dss").write_text(
        HEAD + RING + "Open Line.tie 2\nNew Load.lost bus1=z"
    )
    with pytest.warns(fl.CaseWarning) as caught:
        flow = fl.power_flow(path)
    assert flow.v_max_pu == pytest.approx(1.02, abs=1e-3)
    assert flow.loss_kw == pytest.approx(truth, rel=1e-4)
    said = " ".join(str(each.message) for each in caught)
    assert "no fitting voltage base" in said
    assert "load.lost: no path to a source" in said
