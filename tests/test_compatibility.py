"""What each release saved still opens, and what it offered still works the same way."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

import feederlab as fl
from feederlab.cli import main
from feederlab.pipeline.notebook import locate, read_notebook
from feederlab.pipeline.parameters import declared_parameters

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("saved/*/surface.json"))
IMPORTED = {
    "feederlab.formulations.franco": {
        "load_fit": ["low", "high", "angles", "exponent"],
        "angle_at_limits": ["r_per_x", "power_factor", "sending", "receiving"],
    },
    "feederlab.solvers": {},
}
"""What released notebooks and docs name beside the public interface, with its arguments."""


def entries(file, part=None):
    for release in RELEASES:
        listed = json.loads((release / file).read_text())
        for name, value in (listed if part is None else listed[part]).items():
            yield pytest.param(release / name if part is None else name, value, id=name)


def resolved(name):
    found = fl
    for word in name.split("."):
        found = getattr(found, word.removesuffix("()"))
        found = found("baran33") if word.endswith("()") else found
    return found


@pytest.mark.parametrize(("path", "figures"), list(entries("figures.json")))
def test_a_saved_file_opens_with_its_figures(path, figures, tmp_path):
    if path.name == "front":
        front = fl.load_front(path)
        assert [point.objective for point in front] == pytest.approx(figures, rel=1e-9)
    elif path.name.startswith("case"):
        case = fl.load_case(path)
        found = [len(case.generators), len(case.storage), len(case.profiles)]
        assert [fl.power_flow(case).loss_kw, *found] == pytest.approx(figures, rel=1e-9)
    else:
        result = fl.load_result(path)
        found = [result.objective, result.loss_kw, len(result.open_branches), len(result.buses)]
        assert found == pytest.approx(figures, rel=1e-9)
        assert result.status in str(result)
        result.save(tmp_path)
        assert fl.load_result(tmp_path).to_dict() == result.to_dict()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_and_cases_stay(release):
    surface = json.loads((release / "surface.json").read_text())
    assert set(surface["names"]) <= set(fl.__all__)
    assert all(callable(resolved(name)) for name in surface["names"])
    assert set(surface["cases"]) <= set(fl.list_cases())


@pytest.mark.parametrize(("name", "arguments"), list(entries("surface.json", "calls")))
def test_arguments_keep_their_places_and_defaults(name, arguments):
    function = resolved(name)
    now = inspect.signature(getattr(function, "__func__", function)).parameters
    for argument, (place, default) in arguments.items():
        found = now[argument]
        # The surface does not say which arguments could only be given by place.
        assert found.kind != found.POSITIONAL_ONLY or (name, argument) == ("record", "result")
        if place is not None:
            assert list(now).index(argument) == place
            assert found.kind != found.KEYWORD_ONLY
        if default:
            assert repr(found.default) == default
    for added in (now[key] for key in now.keys() - arguments.keys()):
        assert added.default is not added.empty or added.kind.name.startswith("VAR")


@pytest.mark.parametrize(("name", "members"), list(entries("surface.json", "members")))
def test_members_stay(name, members):
    owner = resolved(name)
    assert set(members) <= {*dir(owner), *getattr(owner, "__annotations__", ())}


@pytest.mark.parametrize(("command", "flags"), list(entries("surface.json", "flags")))
def test_flags_stay(command, flags, capsys):
    assert main([command, "--help"]) == 0
    assert set(flags) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


@pytest.mark.parametrize(("notebook", "names"), list(entries("surface.json", "notebooks")))
def test_notebook_parameters_stay(notebook, names):
    assert set(names) <= set(declared_parameters(read_notebook(locate(notebook))))


@pytest.mark.parametrize("module", IMPORTED)
def test_what_released_notebooks_import_stays(module):
    loaded = import_module(module)
    for name, arguments in IMPORTED[module].items():
        assert list(inspect.signature(getattr(loaded, name)).parameters) == arguments
