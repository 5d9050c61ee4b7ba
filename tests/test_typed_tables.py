"""Feeders as people type them, and the rule that nothing given is ignored in silence."""

import json
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import feederlab as fl
from feederlab.cli import main

pytestmark = pytest.mark.filterwarnings("error::feederlab.basics.errors.CaseWarning")

CASE = fl.load_case("baran33")
LOSS_KW = pytest.approx(202.677, abs=1e-3)  # Baran and Wu's feeder.
BUSES = CASE.buses.reset_index()[["bus", "base_kv", "p_kw", "q_kvar", "is_source"]]
LINES = CASE.branches.reset_index()[["branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "closed"]]
HEADERS = ["Branch No.", "Sending Bus", "Receiving Bus", "R (ohm)", "X (ohm)", "P (kW)", "Q (kVAr)"]
NAMES = ["branch", "from_bus", "to_bus", "r_ohm", "x_ohm", "p_kw", "q_kvar"]
LOADS = CASE.buses.loc[LINES.to_bus, ["p_kw", "q_kvar"]].reset_index(drop=True).where(LINES.closed)
PAPER = LINES.drop(columns="closed").join(LOADS).set_axis(HEADERS, axis=1)
ROWS = PAPER.astype(object).where(PAPER.notna(), None).to_numpy().tolist()


def loss(source, **given):
    case = fl.load_case(source, **given)
    assert list(case.branches.index[~case.branches.closed]) == ["33", "34", "35", "36", "37"]
    return fl.power_flow(case).loss_kw


def text(rows, between=","):
    return "\n".join(between.join("" if c is None else str(c) for c in row) for row in rows)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        framed = isinstance(rows, pd.DataFrame)
        for row in [list(rows.columns), *rows.to_numpy().tolist()] if framed else rows:
            sheet.append(row)
    book.save(path / "feeder.xlsx")
    return path / "feeder.xlsx"


def folder(path, buses=BUSES, branches=LINES, **others):
    for name, table in {"buses": buses, "branches": branches, **others}.items():
        table.to_csv(path / f"{name}.csv", index=False)
    return path


UNITS = [["No", "From", "To", "R", "X", "P", "Q"], [None] * 3 + ["(Ω)", "(Ω)", "[kW]", "kvar"]]
GROUPED = [
    ["Line", "Sending", "Receiving", "Resistance", "Reactance", "Load at receiving bus", None],
    ["number", "end", "end", "(ohms)", "(ohms)", "Real power (kW)", "Reactive power (kVAR)"],
]
MARKED = [[*row, "Tie" if row[-1] is None else "Sectionalizing"] for row in ROWS]
PASTED = {
    "commas": text([HEADERS, *ROWS]),
    "tabs": text([HEADERS, *ROWS], "\t"),
    "spaces": text([HEADERS, *ROWS], " "),
    "aligned": PAPER.to_string(index=False, na_rep="-"),
    "markdown": "|" + text([HEADERS, ["---"] * 7, *ROWS], " | ").replace("\n", "|\n|") + "|",
    "fenced": "```csv\n" + text([HEADERS, *ROWS]) + "\n```\n",
    "european": "Table 1: line data\n\n"
    + text([HEADERS], ";")
    + "\n"
    + text(ROWS, ";").replace(".", ","),
    "units row": text([*UNITS, *ROWS]),
    "two header rows": text([*GROUPED, *ROWS]),
    "heading over the ties": text([HEADERS, *ROWS[:32], ["Tie lines"], *ROWS[32:]]),
    "type column": text([[*HEADERS, "Type"], *MARKED[32:], *MARKED[:32]]),
    "starred ties": text([HEADERS, *ROWS[:32], *([f"{r[0]}*", *r[1:]] for r in ROWS[32:])]),
    "zero load on ties": PAPER.fillna(0).to_csv(index=False),
    "repeated header": text([HEADERS, *ROWS[:20], HEADERS, *ROWS[20:]]),
    "no branch numbers": PAPER.iloc[:, 1:].to_csv(index=False),
    "decimal identifiers": PAPER.astype(float).to_csv(index=False),
    "megawatts": (PAPER.astype(float) / [1, 1, 1, 1, 1, 1e3, 1e-3]).to_csv(
        index=False, header=[*HEADERS[:5], "PL (MW)", "QL (var)"]
    ),
}


@pytest.mark.parametrize("table", PASTED.values(), ids=PASTED)
def test_the_papers_single_table(table, tmp_path):
    assert loss(table, base_kv=12.66) == LOSS_KW
    (tmp_path / "feeder.csv").write_bytes(table.upper().encode("utf-16"))
    assert loss(tmp_path / "feeder.csv", base_kv=12.66) == LOSS_KW


def test_a_single_table_that_lacks_its_rows_or_its_reactive_loads():
    with pytest.raises(fl.CaseError, match="has a header, but no rows"):
        fl.load_case(PAPER[:0], base_kv=12.66)
    with pytest.warns(fl.CaseWarning, match=r"'Q \(kVAr\)' is empty, so it is 0"):
        fl.load_case(PAPER.assign(**{HEADERS[-1]: None}), base_kv=12.66)


def test_a_base_voltage_is_never_guessed():
    with pytest.raises(fl.CaseError, match="give base_kv, or --base-kv"):
        fl.load_case(PAPER)
    with pytest.raises(fl.InputError, match="states another"):
        fl.load_case({"buses": BUSES, "lines": LINES}, base_kv=11)
    with pytest.raises(fl.InputError, match="base_kv is for typed tables"):
        fl.load_case(CASE, base_kv=11)


def test_columns_say_what_headers_do_not():
    bare, foreign = PAPER.astype(float).to_numpy(), PAPER.set_axis(list("abcdefg"), axis=1)
    with pytest.raises(fl.CaseError, match="say what the columns are"):
        fl.load_case(bare, base_kv=12.66)
    assert loss(bare, base_kv=12.66, columns=NAMES) == LOSS_KW
    assert loss(text(ROWS, " "), base_kv=12.66, columns=dict(enumerate(NAMES))) == LOSS_KW
    for pairs in (zip("abcdefg", NAMES, strict=True), zip(NAMES, "abcdefg", strict=True)):
        assert loss(foreign, base_kv=12.66, columns=dict(pairs)) == LOSS_KW
    assert loss(foreign.to_csv(index=False), base_kv=12.66, columns=NAMES) == LOSS_KW
    unitless = text([UNITS[0], *ROWS])
    with pytest.raises(fl.CaseError, match="'R' states no unit"):
        fl.load_case(unitless, base_kv=12.66)
    assert (
        loss(unitless, base_kv=12.66, columns=dict(zip("RXPQ", NAMES[3:], strict=True))) == LOSS_KW
    )
    for columns, message in (
        ({"z": "r_ohm"}, "no column 'z'"),
        ({"a": "r_om"}, "nearest is 'r_ohm'"),
    ):
        with pytest.raises(fl.InputError, match=message):
            fl.load_case(foreign, base_kv=12.66, columns=columns)


def test_ties_and_sources_that_the_table_does_not_show_are_asked_for():
    shuffled = text([HEADERS, *ROWS[32:], *ROWS[:32]])
    with pytest.raises(fl.CaseError, match="give open_branches"):
        fl.load_case(shuffled, base_kv=12.66)
    assert loss(shuffled, base_kv=12.66, open_branches=range(33, 38)) == LOSS_KW
    two = text(
        [HEADERS, [1, "a", "x", 1, 1, 50, 9], [2, "b", "y", 1, 1, 60, 9], [3, "x", "y", 1, 1]]
    )
    with pytest.raises(fl.CaseError, match="no branch leads to a, b; give source_bus"):
        fl.load_case(two, base_kv=11)
    case = fl.load_case(two, base_kv=11, source_bus=["a", "b"])
    assert case.branches.closed.tolist() == [True, True, False]


def test_impedances_per_length_and_in_per_unit(tmp_path):
    km, base = np.linspace(0.5, 2, 37), 12.66**2 / 10
    rest, z = LINES.drop(columns=["r_ohm", "x_ohm"]), LINES[["r_ohm", "x_ohm"]].to_numpy().T
    per_km = dict(zip(["R (Ω/km)", "X (ohm/km)"], z / km, strict=True))
    per_mile = dict(zip(["r (ohm/mile)", "x (ohm/mile)"], z / km * 1.609344, strict=True))
    for columns in (per_km | {"Length (m)": 1000 * km}, per_mile | {"Length (ft)": km / 0.0003048}):
        assert loss(folder(tmp_path, branches=rest.assign(**columns))) == LOSS_KW
    with pytest.raises(fl.CaseError, match="needs a length"):
        fl.load_case(folder(tmp_path, branches=rest.assign(**per_km)))
    folder(tmp_path, branches=rest.assign(**{"R (p.u.)": z[0] / base, "X (pu)": z[1] / base}))
    with pytest.raises(fl.CaseError, match="give base_mva"):
        fl.load_case(tmp_path)
    assert loss(tmp_path, base_mva=10) == LOSS_KW


@pytest.mark.parametrize(
    ("header", "closed", "opened"),
    [("Status", "NC", "NO"), ("closed", "yes", ""), ("Tie", "", "x"), ("State", "", "N.O.")],
)
def test_states_and_blanks(tmp_path, header, closed, opened):
    lines = LINES.drop(columns="closed").assign(**{header: np.where(LINES.closed, closed, opened)})
    buses = BUSES.assign(is_source=np.where(BUSES.is_source, "yes", ""))
    assert loss(folder(tmp_path, buses, lines)) == LOSS_KW


def test_limits_under_other_names_are_used(tmp_path):
    lines = LINES.assign(**{"Rating (A)": 300, "Has switch": ["x", ""] * 18 + ["x"]})
    case = fl.load_case(folder(tmp_path, BUSES.assign(**{"V min (%)": 95}), lines))
    assert (case.branches.i_max_a.iloc[0], case.buses.v_min_pu.iloc[1]) == (300, 0.95)
    assert case.branches.switchable.sum() == 19
    assert "column 'V min (%)': v_min_pu (from percent, times 0.01)" in repr(case)
    case = fl.load_case(folder(tmp_path, branches=LINES.assign(**{"Capacity (MVA)": 5})))
    assert case.branches.i_max_a.iloc[0] == pytest.approx(5000 / 12.66 / 3**0.5)


def test_sheets_are_known_by_their_headers(tmp_path):
    loads = BUSES[["bus", "p_kw", "q_kvar"]]
    halves = pd.concat([loads, loads]).assign(
        p_kw=lambda t: t.p_kw / 2, q_kvar=lambda t: t.q_kvar / 2
    )
    unloaded, unit = BUSES.assign(p_kw=0, q_kvar=0), [["Bus", "Size (MW)"], [18, 0.8]]
    beside = [[*BUSES.columns, None, *LINES.columns]]
    beside += [
        [*(BUSES.iloc[k] if k < 33 else [None] * 5), None, *LINES.iloc[k]] for k in range(37)
    ]
    plain = [[getattr(cell, "item", lambda cell=cell: cell)() for cell in row] for row in beside]
    below = [["Bus data"], *(r[:5] for r in plain[:34]), [], ["Line data"], *(r[6:] for r in plain)]
    for sheets in (
        {"Sheet1": LINES, "Sheet2": BUSES},
        {"buses": unloaded, "lines": LINES, "Loads": halves},
        {"Line_Data": LINES, "Load_Data": loads},
        {"Bus_Data": BUSES, "Tie_lines": LINES.iloc[32:, :5], "Lines_1": LINES.iloc[:32, :5]},
        {"Data": plain},
        {"Data": below},
        {"Table_A1": [HEADERS, *ROWS]},
    ):
        assert loss(workbook(tmp_path, **sheets), base_kv=12.66) == LOSS_KW
    case = fl.load_case(workbook(tmp_path, buses=BUSES, branches=LINES, DG=unit))
    assert case.generators[["bus", "p_kw"]].to_numpy().tolist() == [["18", 800]]
    with pytest.raises(fl.CaseError, match="row 3: p_kw differs from that in"):
        fl.load_case(workbook(tmp_path, buses=BUSES, branches=LINES, loads=halves.iloc[:33]))


def test_an_open_document_sheet(tmp_path):
    def cell(value):
        kind = f'"float" office:value="{value}"' if isinstance(value, float) else '"string"'
        inner = f" office:value-type={kind}><text:p>{value}</text:p>" if value is not None else ">"
        return f"<table:table-cell{inner}</table:table-cell>"

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in [HEADERS, *ROWS]
    )
    spaces = " ".join(
        f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{k}:1.0"'
        for k in ("office", "table", "text")
    )
    sheet = (
        f'<office:spreadsheet><table:table table:name="A">{rows}</table:table></office:spreadsheet>'
    )
    with zipfile.ZipFile(tmp_path / "feeder.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{sheet}</office:body>"
            "</office:document-content>",
        )
    assert loss(tmp_path / "feeder.ods", base_kv=12.66) == LOSS_KW
    (tmp_path / "feeder.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(fl.CaseError, match=r"feeder\.xls: is a damaged workbook"):
        fl.load_case(tmp_path / "feeder.xls")


def test_bare_matrices_are_read_as_typed(tmp_path):
    file, matrix = tmp_path / "feeder.m", PAPER.fillna(0).to_csv(index=False, header=False, sep=" ")
    file.write_text(f"KVb = 12.66;\n% No From To R(ohm) X(ohm) P(kW) Q(kvar)\ndata = [\n{matrix}];")
    assert loss(file) == LOSS_KW
    lines, loads = (
        table.astype(float).to_csv(index=False, header=False, sep="\t")
        for table in (LINES, BUSES[["bus", "p_kw", "q_kvar"]])
    )
    code = "LD(:,4) = LD(:,4) / 160;\nfor k = 1:3\n  disp(k)\nend\n"
    file.write_text(f"clc; clear all;\nLD = [{lines}];\nBD = [{loads}];\n{code}")
    columns = {"LD": list(LINES.columns), "BD": ["bus", "p_kw", "q_kvar"]}
    with pytest.warns(fl.CaseWarning, match="line 1: the code is not used"):
        assert loss(file, base_kv=12.66, columns=columns) == LOSS_KW


def test_each_thing_left_out_is_named_once(tmp_path):
    owners = pd.DataFrame({"who": ["a"], "since": [1990]})
    folder(tmp_path, branches=LINES.assign(**{"I limit summer": 200}), generatrs=owners)
    with pytest.warns(fl.CaseWarning) as caught:
        case = fl.load_case(tmp_path)
    assert len(caught) == 2
    assert "'generatrs' is not used" in str(caught[0].message)
    assert "'generators'" in str(caught[0].message)
    assert (
        case.reading.query("read_as == 'not used'").given.tolist()[1] == "column 'I limit summer'"
    )
    fl.power_flow(case)
    fl.write_folder(case, tmp_path / "saved")
    assert fl.load_case(tmp_path / "saved").branches["I limit summer"].iloc[0] == "200"
    with pytest.warns(fl.CaseWarning, match="'i_max' is not used; did you mean 'i_max_a'"):
        CASE.replace(branches=CASE.branches.assign(i_max=5))


def test_the_command_line_takes_what_a_table_lacks(tmp_path, capsys):
    (tmp_path / "f.txt").write_text(text(ROWS, "\t"))
    flags = ["--base-kv", "12.66", "--columns", ",".join(NAMES), "--source", "1"]
    assert main(["check", str(tmp_path / "f.txt"), *flags, "--open", "7,9,14,32,37", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["loss_kw"] == pytest.approx(139.551, abs=1e-3)
    assert {"given": "column 4", "read_as": "r_ohm"}.items() <= figures["reading"][3].items()
    assert main(["check", str(tmp_path / "f.txt"), *flags]) == 0
    assert "the open branches: 33, 34, 35, 36, 37" in capsys.readouterr().out


def test_a_column_of_ones_own_in_format_1_keeps_its_meaning(tmp_path):
    folder(tmp_path, BUSES.assign(supply_max_kw="ask Ana"))
    (tmp_path / "case.json").write_text('{"format_version": 1}')
    with pytest.warns(fl.CaseWarning, match="kept as 'own_supply_max_kw'"):
        assert fl.load_case(tmp_path).buses.own_supply_max_kw.iloc[0] == "ask Ana"
    record = json.loads((Path(__file__).parent / "saved/result-1.json").read_text())
    columns = record["stored"]["case"]["tables"]["buses"]["columns"]
    columns["q_profile"] = ["mine"] * len(columns["bus"])
    columns["cost_per_hour"] = [2.5] * len(columns["bus"])
    record["stored"]["case"]["tables"]["buses"]["numbers"].append("cost_per_hour")
    (tmp_path / "result.json").write_text(json.dumps(record))
    with pytest.warns(fl.CaseWarning, match="kept as 'own_(q_profile|cost_per_hour)'"):
        first = fl.load_result(tmp_path).case.buses.iloc[0]
    assert (first.own_q_profile, first.own_cost_per_hour) == ("mine", "2.5")


def test_supply_through_a_low_voltage_network_is_mentioned():
    buses = {"bus": list("sabm"), "base_kv": [20, 0.4, 0.4, 20], "p_kw": [0, 5, 5, 9], "q_kvar": 0}
    lines = {"branch": ["t1", "lv", "t2"], "from_bus": list("sam"), "to_bus": list("abb")}
    lines |= {
        "r_ohm": 0.01,
        "x_ohm": 0.01,
        "closed": 1,
        "kind": ["transformer", "line", "transformer"],
    }
    case = fl.Case(pd.DataFrame(buses).assign(is_source=[1, 0, 0, 0]), pd.DataFrame(lines))
    assert (
        "bus m is fed backwards through the low-voltage transformer t2"
        in fl.reconfigure(case).message
    )
