"""The parameters that a notebook declares, and values of their types."""

from __future__ import annotations

import ast
import difflib
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nbformat import NotebookNode

from feederlab.basics.errors import InputError

_KINDS = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    list: "a list such as [1, 2]",
    dict: "a dictionary such as {'a': 1}",
}
_BY_NAME = {kind.__name__: kind for kind in _KINDS}
_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class Parameter:
    """One assignment in the cell tagged `parameters`. Without `kinds`, any type will do."""

    name: str
    kinds: tuple[type, ...]
    optional: bool
    default: Any = None
    holds_text: bool = False
    """It is declared as a list of text."""

    def item(self, text: str) -> Any:
        """The value of a word within a list or dictionary."""
        return text if self.holds_text else _literal(text)

    def listed(self, text: str) -> list[Any]:
        """The values of words between commas. Quotes and brackets keep a comma within a word."""
        words, depth, quote = [""], 0, ""
        for letter in text:
            if letter == "," and not (depth or quote):
                words.append("")
                continue
            if letter == quote or (
                letter in "'\"" and not quote and (depth or not words[-1].strip())
            ):
                quote = "" if quote else letter
            depth += 0 if quote else (letter in "[{") - (letter in "]}")
            words[-1] += letter
        words = [word.strip() for word in words]
        if not all(words) or depth or quote:
            raise InputError(f"the values of {self.name} have an empty or unclosed one: {text!r}")
        return [self.checked(w[1:-1]) if w[0] in "'\"" else self.parsed(w) for w in words]

    def parsed(self, text: str) -> Any:
        """The value that a word on a command line stands for."""
        if self.optional and text == "None":
            return None
        if self.kinds == (str,):
            return text
        if self.holds_text and re.fullmatch(r"\s*\[.*\]\s*", text, re.DOTALL):
            inner = text.strip()[1:-1].strip().removesuffix(",")
            return self.checked(Parameter(self.name, (str,), False).listed(inner) if inner else [])
        value = _literal(text)
        return self.checked(text if str in self.kinds and type(value) not in self.kinds else value)

    def checked(self, value: object) -> Any:
        """The value in Python's own types, or an error if the notebook expects another type."""
        plain = self._plain(value)
        if self.holds_text and isinstance(plain, list):
            plain = [str(item) if type(item) in (int, float) else item for item in plain]
        if not self.kinds or type(plain) in self.kinds or (plain is None and self.optional):
            return plain
        if type(plain) is int and float in self.kinds:
            return plain
        expected = " or ".join(_KINDS[kind] for kind in self.kinds)
        raise InputError(f"parameter {self.name} must be {expected}, not {value!r}")

    def _plain(self, value: object) -> Any:
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, os.PathLike):
            value = os.fsdecode(value)
        if isinstance(value, list | tuple):
            return [self._plain(item) for item in value]
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {key: self._plain(item) for key, item in value.items()}
        if value is None or isinstance(value, str | int | float):
            return value
        raise InputError(f"parameter {self.name} cannot be passed to a notebook: {value!r:.80}")


def declared_parameters(notebook: NotebookNode) -> dict[str, Parameter]:
    """Each has the type of its annotation, or else of its default."""
    cells = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    try:
        statements = ast.parse(next((cell.source for cell in cells), "")).body
    except SyntaxError as error:
        raise InputError(f"the parameters cell is not plain Python: {error}") from None
    found = {}
    for statement in statements:
        match statement:
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as default):
                kinds, optional = _annotated(annotation)
                word, of_text = ast.unparse(default), "[str]" in ast.unparse(annotation)
                optional = optional or word == "None"
                found[name] = Parameter(name, kinds, optional, _literal(word), of_text)
            case ast.Assign([ast.Name(name)], default):
                found[name] = replace(_like(name, default), default=_literal(ast.unparse(default)))
    return found


def named(parameters: Mapping[str, Parameter], name: str) -> Parameter:
    if name in parameters:
        return parameters[name]
    close = difflib.get_close_matches(name, parameters, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    known = ", ".join(parameters) or "none"
    raise InputError(f"the notebook has no parameter {name!r}.{hint} It has: {known}")


def _annotated(annotation: ast.expr) -> tuple[tuple[type, ...], bool]:
    """The types in an annotation such as `list[str] | None`, and whether None is one."""
    names = [part.split("[")[0].strip(" '") for part in ast.unparse(annotation).split("|")]
    if not set(names) <= {*_BY_NAME, "None"}:
        return (), True
    return tuple(_BY_NAME[name] for name in names if name != "None"), "None" in names


def _like(name: str, default: ast.expr) -> Parameter:
    with suppress(ValueError, TypeError):
        kind = type(ast.literal_eval(default))
        if kind in _KINDS:
            # `time_limit = 60` does not mean that 0.5 is wrong.
            return Parameter(name, (float if kind is int else kind,), False)
    return Parameter(name, (), True)


def _literal(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for read in (int, float, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError):
            return read(text)
    return text
