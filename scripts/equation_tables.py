"""Write the tables of docs/formulations.md, between its markers, from the formulations."""

import inspect
import re
from functools import cache
from pathlib import Path

import feederlab as fl
from feederlab.modeling.equation import in_brackets

PAGE = Path(__file__).parents[1] / "docs/formulations.md"
MARKED = re.compile(r"(<!-- equations of (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
STUDIES = {
    "santos": ("standin_santos51", "schedule"),
    "hooshmand": ("hooshmand33", "site"),
    "lindist3flow": ("ieee123", "reconfigure"),
}
"""A case and a study that bring in all the blocks that a paper cites, if `reconfigure` does not."""
VARIANTS = {"ferreira": [{"approximation": "staircase"}]}
"""Parameters that change which equations there are."""


@cache
def models(name):
    """The formulation's equations by default, and then those of each variant."""
    case, study = STUDIES.get(name, ("baran33", "reconfigure"))
    return [
        (parameters, fl.model(case, study, name, parameters=parameters).equations)
        for parameters in ({}, *VARIANTS.get(name, ()))
    ]


def text(words):
    return " ".join(words.split()).replace("|", r"\|")


def maths(latex):
    """A bar would end the table's cell, and an escaped one is LaTeX's double bar."""
    return "$`" + latex.replace(r"\|", r"\Vert ").replace("|", r"\vert ").strip() + "`$"


def table(head, rows):
    lines = [f"| {' | '.join(row)} |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def described(equations):
    """Their table, and the corrections and choices that follow the meaning in their docstrings."""
    rows, notes = [], []
    for name, each in sorted(equations.items(), key=lambda item: item[1].ours):
        numbers = in_brackets(each.numbers) or "ours"
        rows.append((f"`{name}`", numbers, maths(each.latex), text(each.meaning)))
        if more := inspect.getdoc(each.written).partition("\n\n")[2]:
            notes.append(f"- `{name}`: {' '.join(more.split())}")
    yield table(("Equation", "Numbers", "Maths", "Meaning"), rows)
    if notes:
        yield "Corrections and choices in these equations:\n\n" + "\n".join(notes)


def section(name):
    (_, default), *variants = models(name)
    parts, shown = [*described(default)], {(each.name, each.written) for each in default.values()}
    for parameters, equations in variants:
        new = {k: each for k, each in equations.items() if (k, each.written) not in shown}
        gone = [f"`{k}`" for k, each in default.items() if k not in equations or k in new]
        given = ", ".join(f'`{k}="{value}"`' for k, value in parameters.items())
        parts.append(f"With {given}, these take the place of {', '.join(gone)}:")
        parts += described(new)
    if default.absent:
        rows = [(in_brackets(numbers), text(why)) for numbers, why in default.absent.items()]
        parts.append(table(("Absent", "What they are, and where"), rows))
    return "\n\n".join(parts)


def page():
    written = PAGE.read_text(encoding="utf-8")
    return MARKED.sub(lambda found: f"{found[1]}\n{section(found[2])}\n\n{found[3]}", written)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
