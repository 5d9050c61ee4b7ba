"""Bad case folders: every fault at once, each with its file and row, and never a crash."""

import contextlib
import random
from pathlib import Path

import pytest

from feederlab.basics.errors import CaseError, InputError
from feederlab.io.folder import read_folder
from feederlab.powerflow import power_flow
from test_folder import folder

BUSES = "bus,base_kv,p_kw,q_kvar,is_source\na,11,0,0,1\nb,11,100,50,0\nc,11,80,40,0\n"
BRANCHES = "branch,from_bus,to_bus,r_ohm,x_ohm,closed\n1,a,b,0.5,0.4,1\n2,b,c,0.3,0.2,1\n"


def faults(path, buses=BUSES, branches=BRANCHES, **others):
    return faults_of(folder(path, buses, branches, **others))


def faults_of(path):
    with pytest.raises(CaseError) as caught:
        read_folder(path)
    return [(Path(p.file).name, p.row, p.cause) for p in caught.value.problems]


def assert_faults(found, expected):
    assert [fault[:2] for fault in found] == [fault[:2] for fault in expected], found
    for (*_, cause), (*_, words) in zip(found, expected, strict=True):
        assert words in cause


SINGLE_FAULTS = [
    ("branches", BRANCHES + "3,a,z,1,1,0\n", 4, "unknown bus 'z'"),
    ("buses", BUSES + "b,11,1,1,0\n", 5, "duplicate bus 'b'"),
    ("branches", BRANCHES.replace("x_ohm", "length"), None, "missing column 'x_ohm'"),
    ("branches", BRANCHES.replace("0.3", "-0.3"), 3, "r_ohm must not be negative"),
    ("buses", BUSES.replace("0,0,1", "0,0,0"), None, "no source"),
    ("buses", BUSES + "d,11,5,1,0\n", 5, "no path to a source"),
    ("buses", "Title\n\n" + BUSES.replace("80", "8o"), 6, "p_kw is not a number: '8o'"),
    ("buses", BUSES.replace("80", '"1,080"'), 4, "may be 1080 or 1.080"),
    ("buses", BUSES.replace("p_kw", "P"), 1, "'P' states no unit"),
    ("buses", "d,11,5,1,0\n" + BUSES, 1, "above the header"),
    ("generators", "generator,bus,P (kW),P (MW)\ng,b,1,1\n", 1, "both mean p_kw"),
    ("generators", 'generator,bus,p_kw,name\ng,b,1,"two\nlines"\nh,b,,\n', 4, "p_kw is empty"),
    ("branches", BRANCHES.replace("0.3", "0,3"), 3, "has 7 cells where the header has 6"),
    ("branches", BRANCHES.replace("0.3,", ""), 3, "has 5 cells"),
    ("branches", BRANCHES.replace("1,a", '1,"a'), 2, "quotation mark"),
    ("branches", BRANCHES.partition("\n")[2], 1, "no header"),
    ("buses", "", None, "is empty"),
    ("buses", bytes(range(256)), None, "binary"),
    ("buses", BUSES.replace("a,", "ção,").encode() + b"\xe9", 5, "stray byte"),
    ("buses", b"PK\x03\x04", None, "workbook"),
    ("buses", BUSES.encode("utf-16")[:-1], None, "damaged UTF-16"),
    ("buses", BUSES.encode() + b"\x81", 5, "neither UTF-8"),
    ("case", '{\n"name": }', 2, "not valid JSON"),
    ("case", "[" * 100_000, None, "nested too deeply"),
    ("case", "[]", None, "one object"),
    ("case", '{"name": 3}', None, "must be text"),
    ("case", '{"encoding": "zip"}', None, "not a known code page"),
    ("case", '{"format_version": true}', None, "not a version"),
]


@pytest.mark.parametrize(
    ("name", "content", "row", "cause"), SINGLE_FAULTS, ids=[case[3] for case in SINGLE_FAULTS]
)
def test_one_fault_gives_one_message(tmp_path, name, content, row, cause):
    file = "case.json" if name == "case" else f"{name}.csv"
    assert_faults(faults(tmp_path, **{name: content}), [(file, row, cause)])


def test_all_faults_of_all_files_come_at_once(tmp_path):
    found = faults(
        tmp_path,
        BUSES + "b,11,1,1,0\nd,11,5,1,0\n",
        BRANCHES + "3,a,z,1,1,0\n\n4,a,c,-1,1,maybe\n5,a,c,1,1,0,0\n",
        storage=b"\0\1\2",
        case="{",
    )
    expected = [
        ("branches.csv", 4, "unknown bus"),
        ("branches.csv", 6, "closed must be 1 or 0"),
        ("branches.csv", 6, "negative"),
        ("branches.csv", 7, "7 cells"),
        ("buses.csv", 5, "duplicate"),
        ("buses.csv", 6, "no path"),
        ("case.json", 1, "JSON"),
        ("storage.csv", 1, "binary"),
    ]
    assert_faults(sorted(found), expected)


def test_a_missing_table_does_not_hide_the_faults_of_another(tmp_path):
    folder(tmp_path, BUSES, BRANCHES.replace("0.3", "-0.3"))
    (tmp_path / "buses.csv").unlink()
    (tmp_path / "storage.csv").mkdir()
    expected = [
        ("buses.csv", None, "no such file"),
        ("storage.csv", None, "is a folder"),
        ("branches.csv", 3, "negative"),
    ]
    assert_faults(faults_of(tmp_path), expected)
    assert_faults(faults_of(tmp_path / "absent"), [("absent", None, "no such folder")])


def test_a_file_without_permission(tmp_path, monkeypatch):
    def denied(path):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "read_bytes", denied)
    expected = [(name, None, "Permission denied") for name in ("buses.csv", "branches.csv")]
    assert_faults(faults(tmp_path), expected)


def test_a_newer_format_is_refused_before_its_tables_are_judged(tmp_path):
    found = faults(tmp_path, "from the future", case='{"format_version": 99}')
    assert_faults(found, [("case.json", None, "version 99 is newer")])


def test_load_beyond_voltage_collapse(tmp_path):
    case = read_folder(folder(tmp_path, BUSES.replace("80,40", "800000,400000"), BRANCHES))
    with pytest.raises(InputError, match="collapse") as caught:
        power_flow(case)
    assert "buses.csv, row 4" in str(caught.value)


@pytest.mark.filterwarnings("ignore::feederlab.basics.errors.CaseWarning")
@pytest.mark.parametrize("seed", range(20))
def test_damaged_folders_are_read_or_refused(tmp_path, seed):
    rng = random.Random(seed)
    files = {
        "buses": BUSES.replace("p_kw", "p_mw").encode(),
        "branches": BRANCHES.encode(),
        "profiles": b"period,hours,sun\n1,1,0.5\n2,1,0.7\n",
        "case": b'{"format_version": 1, "name": "x", "decimal": "."}',
    }
    pieces = [b"", b'"', b",", b";", b"\n", b"\r", b"\0", b"\xff", b"e999999999", b"nan", b"bus,"]
    for name in rng.choices(list(files), k=rng.randint(1, 4)):
        at = rng.randrange(len(files[name]))
        files[name] = files[name][:at] + rng.choice(pieces) + files[name][at + rng.randint(0, 6) :]
    with contextlib.suppress(CaseError):
        read_folder(folder(tmp_path, **files))
