"""Write docs/api.md from the public names' signatures and docstrings."""

import inspect
import re
from pathlib import Path

import feederlab as fl

HEAD = """# API reference

These are the names that `from feederlab import ...` gives.
`make docs` writes this page from the code.
[Models](models.md) explains `model` and `Formulation` by example.
"""
INTERNAL = {
    "Case": "mask switch_states problem",
    "Equation": "elements over written",
    "Equations": "name_of",
    "Formulation": "bounds_ac carried decisions details ends hints scaled_to settings start",
    "Model": "improve solve_in front_in",
}
INHERITED = {fl.Formulation: ("cites", "equations", "variable")}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    """Each one's name, its arguments if it is a method, and its description."""
    source = inspect.getsource(kind)
    described = dict(re.findall(r'^    (\w+):.*\n    """((?s:.*?))"""', source, re.MULTILINE))
    for name in vars(kind).get("__annotations__", ()):
        yield name, "", described.get(name, "")
    for name, member in vars(kind).items():
        if inspect.isfunction(member):
            yield name, signature(member), (member.__doc__ or "").split("\n\n")[0]
        elif isinstance(member, property) or hasattr(member, "attrname"):
            yield name, "", (member.__doc__ or "").split("\n\n")[0]
    if kind in INHERITED:
        yield from (each for each in members(kind.__base__) if each[0] in INHERITED[kind])


def entry(name, value):
    if inspect.isfunction(value):
        return f"## {name}\n\n`{name}{signature(value)}`\n\n{inspect.getdoc(value)}\n"
    rows = [
        f"- `{member}{arguments}`" + (f": {' '.join(text.split())}" if text else "")
        for member, arguments, text in members(value)
        if not member.startswith("_") and member not in INTERNAL.get(name, "").split()
    ]
    return "\n".join([f"## {name}\n\n{inspect.getdoc(value)}\n", *rows, ""]).rstrip() + "\n"


def page():
    named = {name: getattr(fl, name) for name in fl.__all__}
    return "\n".join([HEAD, *(entry(name, named[name]) for name in sorted(named, key=str.lower))])


if __name__ == "__main__":
    Path(__file__).parents[1].joinpath("docs/api.md").write_text(page(), encoding="utf-8")
