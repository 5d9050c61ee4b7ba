"""Case folders: exact round trips, files as people save them, and finding a case by name."""

import csv
import json
import os
import random
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from feederlab.basics.errors import CaseError, CaseWarning, InputError
from feederlab.io.bundled import bundled
from feederlab.io.delimited import read_csv, write_csv
from feederlab.io.folder import read_folder, write_folder
from feederlab.io.load import list_cases, load_case
from feederlab.network.case import Case
from feederlab.network.schema import TABLES

pytestmark = pytest.mark.filterwarnings("error::feederlab.basics.errors.CaseWarning")

BUSES = """bus,base_kv,p_kw,q_kvar,is_source
Subestação,12.66,0,0,1
007,12.66,1200.5,60,0
NA,12.66,-90,1.125,0
"""
BRANCHES = """branch,from_bus,to_bus,r_ohm,x_ohm,closed
1,Subestação,007,0.0922,0.047,1
2,007,NA,1.542,1.355,1
"""
AWKWARD = [
    *("=1+1", "+a", "-5", "@x", "'=1", "''-", "'tis", "#1", "NA", "nan", "007", "1e3", "1,5"),
    *('"q"', "a;b", "a\tb", "a\r\nb", "a\rb", "a\u2028b", "変電所", "sep=;", "bus", "a|b"),
]


def folder(path, buses=BUSES, branches=BRANCHES, **others):
    path.mkdir(exist_ok=True)
    for name, content in {"buses": buses, "branches": branches, **others}.items():
        file = path / ("case.json" if name == "case" else f"{name}.csv")
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_same(one, other):
    for name, table in one.tables.items():
        if not len(table) and not len(other.tables[name]):
            continue
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)
        numbers = [frame.select_dtypes(float).fillna(1) for frame in (table, other.tables[name])]
        assert numbers[0].to_numpy(float).tobytes() == numbers[1].to_numpy(float).tobytes()


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_folder(folder(tmp_path_factory.mktemp("cases") / "north"))


def test_two_files_make_a_case(clean):
    assert clean.name == "north"
    assert list(clean.buses.index) == ["Subestação", "007", "NA"]
    assert list(clean.buses.p_kw) == [0, 1200.5, -90]
    assert clean.branches.switchable.all()


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_AS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "declared delimiter": lambda text: "sep=;\n" + european(text),
    "title": lambda text: "Feeder 12, north; 2024\n\n" + european(text),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,,,\n"),
    "comment": lambda text: text + "# checked in May\n",
    "spaces": lambda text: text.replace(",", " , "),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "quoted": lambda text: '"' + text.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "thousands": lambda text: european(text).replace("1200,5", "1.200,5"),
    "thousands by space": lambda text: text.replace("1200.5", "1\u00a0200.5"),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
    "aliases": lambda text: text.replace(
        "bus,base_kv,p_kw,q_kvar,is_source", "Node,Base kV,Pd (kW),Q [kVAr],Slack"
    ).replace("branch,from_bus,to_bus,r_ohm,x_ohm,closed", "ID,From,To Bus,R (Ω),X_ohms,Status"),
    "megawatts": lambda text: (
        text.replace("p_kw,q_kvar", "P (MW),q_mvar")
        .replace("1200.5,60", "1.2005,0.06")
        .replace("-90,1.125", "-0.09,1.125e-3")
    ),
}


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_files_as_people_save_them(tmp_path, clean, save):
    assert_same(read_folder(folder(tmp_path, save(BUSES), save(BRANCHES))), clean)


def test_file_names_in_any_case(tmp_path, clean):
    folder(tmp_path)
    (tmp_path / "buses.csv").rename(tmp_path / "Buses .CSV")
    assert_same(load_case(tmp_path), clean)


def test_a_code_page_is_guessed_aloud_or_stated(tmp_path, clean):
    with pytest.warns(CaseWarning, match="row 2: .*Windows-1252, giving 'Subestação'"):
        assert_same(read_folder(folder(tmp_path, BUSES.encode("cp1252"))), clean)
    folder(tmp_path, BUSES.encode("cp850"), case='{"encoding": "cp850"}')
    assert_same(read_folder(tmp_path), clean)


@pytest.mark.parametrize(("decimal", "p_kw"), [(",", 1200), (".", 1.2)])
def test_an_ambiguous_number_needs_the_decimal_mark(tmp_path, decimal, p_kw):
    buses = "bus;base_kv;p_kw;q_kvar;is_source\nSubestação;11;0;0;1\n007;11;1.200;0;0\nNA;11;0;0;0"
    with pytest.raises(CaseError, match=r"row 3: p_kw may be 1200 or 1\.200"):
        read_folder(folder(tmp_path, buses))
    folder(tmp_path, buses, case=json.dumps({"decimal": decimal}))
    assert read_folder(tmp_path).buses.p_kw["007"] == p_kw


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"generatrs": "bus,kind\n"}, "the nearest name is .generators."),
        ({"branches": BRANCHES.replace("closed", "closed,i_max_a")}, "row 2: has 6 cells"),
        ({"branches": BRANCHES.replace("\n", ",\n", 1).replace(",1\n", ",1,x\n")}, "no name"),
        ({"buses": BUSES + "Total,37.98,1110.5,61.125,1\n"}, "row 5: this row of totals"),
        ({"case": '{"title": "x"}'}, "'title' is not used"),
    ],
)
def test_what_is_not_used_is_mentioned(tmp_path, clean, files, warning):
    with pytest.warns(CaseWarning, match=warning):
        assert_same(read_folder(folder(tmp_path, **files)), clean)


def random_case(seed):
    rng = random.Random(seed)
    names = rng.sample(AWKWARD, 12)

    def numbers(count):
        special = [-0.0, 5e-324, 1.234, 0.1 + 0.2, 1e22]
        return [
            rng.choice([*special, rng.uniform(-1, 1) * 10 ** rng.randint(-9, 9)])
            for _ in range(count)
        ]

    buses = pd.DataFrame({"bus": names, "base_kv": 12 / 3**0.5, "is_source": True})
    buses = buses.assign(p_kw=numbers(12), q_kvar=numbers(12), angle_deg=-0.0, profile="=sun")
    for extra in ("Name", "P (MW)", "\t=note", "V min"):
        buses[extra] = rng.choices([*AWKWARD, ""], k=12)
    branches = pd.DataFrame({"branch": names[1:], "from_bus": names[0], "to_bus": names[1:]})
    branches = branches.assign(r_ohm=np.abs(numbers(11)), x_ohm=numbers(11), closed=False)
    branches["i_max_a"] = rng.choices([np.nan, 400.0], k=11)
    return Case(
        buses,
        branches,
        generators=pd.DataFrame({"generator": ["#g"], "bus": names[3], "p_kw": numbers(1)}),
        profiles=pd.DataFrame({"period": names, "=sun": numbers(12), "Hours": numbers(12)}),
        name=rng.choice(AWKWARD),
        description="São\nJoão",
    )


@pytest.mark.parametrize("seed", range(3))
def test_round_trip_is_exact_and_writes_no_formula(tmp_path, seed):
    with pytest.warns(CaseWarning, match="is not used"):
        case = random_case(seed)
    write_folder(case, tmp_path / "new" / "case")
    back = read_folder(tmp_path / "new" / "case")
    assert_same(back, case)
    assert (back.name, back.description) == (case.name, case.description)
    for name in ("buses", "branches", "profiles"):
        with (tmp_path / "new" / "case" / f"{name}.csv").open(newline="", encoding="utf-8") as file:
            header, *rows = csv.reader(file)
        numeric = case.tables[name].select_dtypes(float)
        is_text = [key.removeprefix("'") not in numeric for key in header]
        texts = [cell for row in rows for cell, text in zip(row, is_text, strict=True) if text]
        assert not [cell for cell in header + texts if cell.startswith(tuple("=+-@\t\r"))]


def test_frames_round_trip_as_text(tmp_path):
    texts = [*AWKWARD, "\tx", "\rx", " =x", ""]
    frame = pd.DataFrame({"=text": texts, "number": -0.1, "flag": True}, pd.Index(texts, name="@"))
    write_csv(frame, tmp_path / "frame.csv")
    expected = frame.assign(number="-0.1", flag="1")
    back = read_csv(tmp_path / "frame.csv")
    assert back.reset_index().to_dict("list") == expected.reset_index().to_dict("list")


def test_writing_omits_defaults_and_removes_only_stale_tables(tmp_path, clean):
    folder(tmp_path, notes="mine")
    (tmp_path / "Generators.csv").write_text("generator,bus,p_kw\ng,007,5\n")
    write_folder(clean, tmp_path)
    written = contents(tmp_path)
    assert set(written) == {"buses.csv", "branches.csv", "case.json", "notes.csv"}
    assert written["buses.csv"].decode() == BUSES


def test_writing_spares_a_folder_that_is_no_case(tmp_path, clean):
    (tmp_path / "profiles.csv").write_text("mine")
    with pytest.raises(InputError, match="not part of a case"):
        write_folder(clean, tmp_path)
    assert contents(tmp_path) == {"profiles.csv": b"mine"}


@pytest.mark.parametrize("failing", [0, 1, 3, 4])
def test_a_failed_write_changes_nothing(tmp_path, clean, monkeypatch, failing):
    before = contents(folder(tmp_path, european(BUSES)))
    moves, replace = iter(range(99)), Path.replace

    def unreliable(source, target):
        if next(moves) == failing:
            raise OSError(28, "No space left on device")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(InputError, match="No space left"):
        write_folder(clean, tmp_path)
    assert contents(tmp_path) == before


def test_a_case_that_cannot_be_written_leaves_no_folder(tmp_path, clean):
    with pytest.raises(InputError, match="cannot write"):
        write_folder(clean.replace(branches=clean.branches.assign(name="\0")), tmp_path / "case")
    assert not contents(tmp_path)


def test_a_large_case_reads_quickly(tmp_path):
    count = 10_000
    buses = "".join(f"{i},11,{i / 7},1,{int(i == 0)}\n" for i in range(count))
    branches = "".join(f"{i},{i - 1},{i},{i / 9},1,1\n" for i in range(1, count))
    folder(tmp_path, BUSES.split()[0] + "\n" + buses, BRANCHES.split()[0] + "\n" + branches)
    start = time.process_time()
    assert len(read_folder(tmp_path).buses) == count
    assert time.process_time() - start < 5


@pytest.mark.parametrize(
    ("name", "buses", "branches", "p_kw"),
    [
        ("baran33", 33, 37, 3715),
        ("zhang118", 118, 132, 22709.72),
        ("mantovani136", 136, 156, 18313.807),
    ],
)
def test_bundled_cases(name, buses, branches, p_kw):
    case = load_case(name)
    assert (case.name, len(case.buses), len(case.branches)) == (name, buses, branches)
    assert case.buses.p_kw.sum() == pytest.approx(p_kw)
    assert case.branches.closed.sum() == buses - 1
    assert (bundled("cases") / name / "README.md").is_file()
    assert load_case(case) is case


def test_names_on_the_case_path(tmp_path, monkeypatch):
    folder(tmp_path / "north")
    monkeypatch.setenv("FEEDERLAB_CASE_PATH", f"{tmp_path / 'absent'}{os.pathsep}{tmp_path}")
    assert {"baran33", "north"} <= set(list_cases())
    assert len(load_case("north").buses) == 3


def test_an_output_folder_does_not_hide_a_bundled_case(tmp_path, monkeypatch):
    (tmp_path / "baran33").mkdir()
    monkeypatch.chdir(tmp_path)
    assert len(load_case("baran33").buses) == 33


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("baran3", "Did you mean 'baran33'"),
        ("absent/feeder.m", "no such file"),
        (bundled("cases") / "baran33" / "buses.csv", "give its folder"),
        (Path(__file__), "not a known format"),
        ("", "empty"),
        ("a\0b", "no case named"),
        ("x" * 5000, "cannot be read|no case named"),
        (33, "cannot load a case from int"),
    ],
    ids=range(8),
)
def test_unknown_sources(source, message):
    with pytest.raises(InputError, match=message):
        load_case(source)


def test_the_manual_lists_every_column():
    manual = (Path(__file__).parents[1] / "docs" / "case-format.md").read_text(encoding="utf-8")
    for name, table in TABLES.items():
        section = manual.partition(f"### {name}.csv\n")[2].partition("\n#")[0]
        assert not [c.name for c in table.columns if f"| `{c.name}` |" not in section], name
