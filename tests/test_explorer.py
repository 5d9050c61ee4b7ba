"""The explorer's behaviour without a browser; see also tests/browser."""

import json

import ipywidgets
import pytest

import feederlab as fl
from feederlab.explorer.files import uploaded_case


def pages(widget):
    own = [widget.value] if isinstance(widget, ipywidgets.HTML) else []
    return "".join(own + [pages(child) for child in getattr(widget, "children", ())])


def test_switching_tripping_and_restoring(tmp_path):
    explorer = fl.explore("baran33")
    explorer.toggle(35)
    assert not explorer.flow.radial
    explorer.toggle(35)
    explorer.trip(7)
    assert explorer.flow.served_kw < 3000
    explorer.run("restore")
    explorer.wait()
    assert (explorer.flow.served_kw, explorer.flow.loss_kw) == pytest.approx(
        (3715, explorer.result.loss_kw)
    )
    with pytest.raises(fl.InputError, match="out of service"):
        explorer.toggle(7)
    explorer.save(str(tmp_path / "answer.xlsx"))
    with pytest.raises(fl.InputError, match="taken"):
        explorer.save(str(tmp_path / "answer.xlsx"))


def test_names_stay_text_and_a_collapse_is_explained():
    case, name = fl.load_case("baran33"), "<img src=x>"
    branches = case.branches.rename({"1": name})
    explorer = fl.explore(
        case.replace(name=name, branches=branches, buses=case.buses.assign(p_kw=900))
    )
    assert explorer.flow is None
    assert "voltage collapse" in pages(explorer)
    explorer.trip(name)
    assert "&lt;img src=x&gt;" in pages(explorer)
    assert name not in pages(explorer)
    assert name in json.loads(explorer._diagram.scene)["branches"]


def test_uploaded_tables_are_read_as_a_folder_and_stay_inside_it():
    files = {"../buses.csv": b"bus,base_kv,p_kw,q_kvar,is_source\na,10,0,0,1\nb,10,90,0,0"}
    files["branches.csv"] = b"branch,from_bus,to_bus,r_ohm,x_ohm,closed\n1,a,c,1,1,1"
    with pytest.raises(fl.CaseError, match=r"  branches.csv, row 2: unknown bus 'c'"):
        uploaded_case(files)


def test_each_step_of_an_order_is_its_state_and_all_can_be_undone():
    explorer = fl.explore("baran33")
    explorer.run("reconfigure")
    explorer.wait()
    for step, loss in explorer.result.switching.loss_kw.items():
        explorer.step(step)
        assert explorer.flow.loss_kw == pytest.approx(loss)
    explorer.toggle(7)
    for loss in (139.55, 202.68):
        explorer.undo()
        assert explorer.flow.loss_kw == pytest.approx(loss, abs=0.01)
    with pytest.raises(fl.InputError, match="nothing to undo"):
        explorer.undo()


def test_a_fault_shows_its_zone_in_a_circuit():
    explorer = fl.explore("ieee123")
    explorer.trip("Line.L114")
    state = json.loads(explorer._diagram.state)
    zone = explorer.case.buses.index[state["zone"]]
    assert list(zone) == fl.restore("ieee123", "l114").metrics["isolated_buses"]
    assert all(state["v"][row] is None for row in state["zone"])
