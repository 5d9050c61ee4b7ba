"""Workbooks as people save them, limits on size, likely unit mistakes, and fuzzing of tables."""

import datetime
import os
import random
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

import feederlab as fl

MORE = int(os.environ.get("FEEDERLAB_TEST_SCALE", 1))
BUSES = [
    ["Feeder north, 2026"],
    [],
    [" Bus ", "Base kV", "P (MW)", "Q (kvar)", "Slack"],
    ["Subestação", 12.66, 0, 0, "yes"],
    [7, "12,66", 1.234, "60,5", False],
    [],
    ["NA", 12.66, 0.09, 40, "no"],
]
BRANCHES = [
    ["Line", "From", "To", "R (Ω)", "X (Ω)", "Status"],
    ["1-2", "Subestação", "007", 0.092, 0.047, "Closed"],
    [2, "007", "NA", 0.493, 0.251, 1],
]


def workbook(path, **edits):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    for title, rows in (("Buses ", BUSES), ("LINES", BRANCHES)):
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book["Buses "]["A5"].number_format = "000"
    for place, value in edits.items():
        book["LINES"][place] = value
    book.save(path / "north.xlsx")
    return path / "north.xlsx"


def test_a_workbook_as_people_save_it(tmp_path):
    case = fl.load_case(workbook(tmp_path))
    assert case.buses.p_kw.to_dict() == {"Subestação": 0, "007": 1234, "NA": 90}
    assert case.buses.q_kvar["007"] == 60.5
    assert case.branches.r_ohm.to_dict() == {"1-2": 0.092, "2": 0.493}
    assert case.branches.closed.all()


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        ({"A2": datetime.date(2026, 1, 2)}, r"\[LINES\], row 2: branch is the date .* as text"),
        ({"D3": "=D2*2"}, "row 3: r_ohm is a formula without a value"),
        ({"G1": "i_max_a", "G3": "=100*2"}, "row 3: i_max_a is a formula without a value"),
        ({"B3": "#REF!"}, "row 3: from_bus holds the error #REF!"),
        ({"D2": "1,234"}, "row 2: r_ohm may be 1234 or 1.234"),
    ],
)
def test_what_excel_has_changed_is_named(tmp_path, edits, message):
    with pytest.raises(fl.CaseError, match=message):
        fl.load_case(workbook(tmp_path, **edits))


def test_a_round_trip_and_an_export_hold_no_formula(tmp_path):
    case = fl.load_case("hooshmand33").replace(name="=1+1")
    case = case.replace(branches=case.branches.rename({"1-2": "=HYPERLINK(1)", "7-8": "#REF!"}))
    fl.write_workbook(case, tmp_path / "case.xlsx")
    again = fl.load_case(tmp_path / "case.xlsx")
    assert again.name == "=1+1"
    for name, table in case.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table)
    result = fl.reconfigure(case, method="search")
    result.save(tmp_path / "result.xlsx")
    cells = [
        c
        for sheet in openpyxl.load_workbook(tmp_path / "result.xlsx")
        for row in sheet
        for c in row
    ]
    assert {"=1+1", "=HYPERLINK(1)"} <= {cell.value for cell in cells}
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    with pytest.raises(fl.InputError, match="holds a case"):
        result.save(tmp_path / "case.xlsx")


def test_what_is_too_large_is_refused_unread(tmp_path):
    with zipfile.ZipFile(workbook(tmp_path), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings2.xml", bytes(257 << 20))
    with pytest.raises(fl.CaseError, match="unpacks to more than 256 MB"):
        fl.load_case(tmp_path / "north.xlsx")
    fl.write_folder(fl.load_case("baran33"), tmp_path / "case")
    for text, cause in (
        ("1,1,1,1,0\n" * 1_000_100, "the limit is 1,000,000"),
        ("a," * 30_000, "columns"),
    ):
        (tmp_path / "case/buses.csv").write_text("bus,base_kv,p_kw,q_kvar,is_source\n" + text)
        with pytest.raises(fl.CaseError, match=cause):
            fl.load_case(tmp_path / "case")


@pytest.mark.parametrize(
    ("table", "columns", "factor", "hint"),
    [
        ("buses", ["p_kw", "q_kvar"], 1e-3, "in MW"),
        ("buses", ["p_kw", "q_kvar"], 1e3, "in W"),
        ("buses", ["base_kv"], 1e3, "in V"),
        ("branches", ["r_ohm", "x_ohm"], 1 / 160, "per unit"),
        ("branches", ["i_max_a"], 1e-3, "in kA"),
    ],
)
def test_a_likely_unit_mistake_is_mentioned(tmp_path, table, columns, factor, hint):
    case = fl.load_case("hooshmand33")
    case.tables[table][columns] *= factor
    fl.write_folder(case, tmp_path)
    with pytest.warns(fl.CaseWarning, match=rf"{table}.csv, row \d+: .*{hint}"):
        fl.load_case(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name in fl.list_cases() if name != "ieee123"])
def test_real_cases_raise_no_doubt(name):
    assert len(fl.load_case(name).buses)


def damaged(data, dice):
    pieces = [
        b",",
        b";",
        b'"',
        b"\n",
        b"\0",
        b"\xff",
        b"1e999",
        b"nan",
        b"-",
        b"<",
        b"1,5",
        b"9" * 400,
        b"",
    ]
    for _ in range(dice.randint(1, 4)):
        at = dice.randrange(len(data) + 1)
        data = data[:at] + dice.choice(pieces) + data[at + dice.choice([0, 0, 1, 3, 40]) :]
    return data


@pytest.mark.parametrize("seed", range(3 * MORE))
def test_damaged_tables_are_read_or_refused(tmp_path, seed):
    dice, case, refused = random.Random(seed), fl.load_case("standin_santos51"), 0
    fl.write_folder(case, tmp_path / "case")
    with zipfile.ZipFile(workbook(tmp_path)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    warnings.simplefilter("ignore", fl.CaseWarning)
    for _ in range(12):
        file, part = dice.choice(sorted((tmp_path / "case").iterdir())), dice.choice(sorted(parts))
        clean = file.read_bytes()
        file.write_bytes(damaged(clean, dice))
        with zipfile.ZipFile(tmp_path / "north.xlsx", "w") as archive:
            for name, data in parts.items():
                archive.writestr(name, damaged(data, dice) if name == part else data)
        for source in ("case", "north.xlsx"):
            try:
                fl.power_flow(fl.load_case(tmp_path / source))
            except fl.InputError as error:
                assert source in str(error)
                refused += 1
        file.write_bytes(clean)
    assert refused
