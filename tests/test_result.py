"""Showing, saving and reloading results."""

import json
from pathlib import Path

import pandas as pd
import pytest

import feederlab as fl
from networks import random_case, small_case, with_generators

SAVED = Path(__file__).parent / "saved"
HOSTILE = '=1+1 <b onmouseover="x">$a_b$'


def assert_same(one, other):
    assert one.to_dict() == other.to_dict()
    for name in ("case", "solution", "closest"):
        cases = getattr(one, name), getattr(other, name)
        assert (cases[0] is None) == (cases[1] is None)
        for key, table in cases[0].tables.items() if cases[0] else ():
            pd.testing.assert_frame_equal(table, cases[1].tables[key], check_exact=True)
    assert list(one.tables) == list(other.tables)
    for key, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[key])


@pytest.mark.parametrize("name", ["folder", "one.json"])
@pytest.mark.parametrize("v_min_pu", [0.9, 1.09])
def test_a_result_reloads_whole(tmp_path, name, v_min_pu):
    result = fl.reconfigure(with_generators(random_case(3, ["charging"]), 3), v_min_pu=v_min_pu)
    assert (result.solution is None) == (v_min_pu > 1)
    result.tables["extra"] = pd.DataFrame({"x": [1.5, None], "name": ["007", "NA"]})
    result.save(tmp_path / name)
    assert_same(fl.load_result(tmp_path / name), result)


def test_a_result_of_format_version_1_opens():
    result = fl.load_result(SAVED / "result-1.json")
    assert (result.status, result.open_branches) == ("optimal", ["7", "9", "14", "32", "37"])
    assert result.loss_kw == pytest.approx(139.551, abs=1e-3)
    assert result.initial_loss_kw == pytest.approx(202.677, abs=1e-3)
    assert result.lower_bound_kw == pytest.approx(139.551, abs=0.02)


def test_saving_spares_a_case_and_clears_only_its_own_tables(tmp_path):
    case = random_case(1, [])
    result = fl.reconfigure(case)
    fl.write_folder(case, tmp_path / "case")
    with pytest.raises(fl.InputError, match="holds a case"):
        result.save(tmp_path / "case")
    result.save(tmp_path / "out")
    (tmp_path / "out" / "mine.csv").write_text("x")
    fl.reconfigure(case, v_min_pu=1.09).save(tmp_path / "out")
    assert sorted(file.name for file in (tmp_path / "out").iterdir()) == ["mine.csv", "result.json"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 99}, "upgrade feederlab"),
        ({"format": "other"}, "not a saved result"),
        ({"stored": {}}, "is damaged"),
    ],
)
def test_a_foreign_file_is_refused(tmp_path, change, words):
    record = json.loads((SAVED / "result-1.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(record | change))
    with pytest.raises(fl.InputError, match=rf"result\.json: .*{words}"):
        fl.load_result(tmp_path)


def test_users_text_stays_text(tmp_path):
    case = small_case({"0": 0, "a": 100}, [("0", "a", 2, 1), ("0", "a", 1, 0)])
    case = case.replace(branches=case.branches.rename({"1": HOSTILE}), name=HOSTILE)
    result = fl.reconfigure(case)
    assert result.open_branches == [HOSTILE]
    assert "<b onmouseover" not in result._repr_html_()
    assert result._repr_html_().count("&lt;b onmouseover") == 3
    result.save(tmp_path)
    assert pd.read_csv(tmp_path / "operations.csv").open[0] == "'" + HOSTILE


def test_editing_the_case_afterwards_leaves_the_result_alone():
    case = random_case(2, [])
    before = fl.power_flow(case).loss_kw
    result = fl.reconfigure(case)
    case.buses.loc[:, "p_kw"] = 1.0
    assert result.initial_loss_kw == before
