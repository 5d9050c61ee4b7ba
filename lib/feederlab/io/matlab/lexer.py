"""Split MATLAB source into tokens, making explicit the commas and semicolons that matrices omit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

Kind = Literal["number", "row", "name", "keyword", "string", "symbol", "stop", "eof"]

BLOCKS = frozenset({"if", "for", "parfor", "while", "switch", "try"})
_KEYWORDS = BLOCKS | {"function", "elseif", "else", "end", "return"}
_TOKEN = re.compile(
    r"(?P<space>\s*)(?:(?P<more>\.\.\.)|(?P<comment>%|\Z)"
    r"|(?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?)"
    r"|(?P<name>[A-Za-z]\w*)|(?P<symbol>\.[*/^']|[=~<>]=|&&|\|\||\S))",
    re.ASCII,
)
_STRING = re.compile(r"'(?:[^']|'')*+'|\"(?:[^\"]|\"\")*+\"")
_PLAIN_ROW = re.compile(r"([-+.0-9eE \t,]++);?\s*(?:%|\Z)")
_EMPTY_ELEMENT = re.compile(r"(?:\A|,)\s*+,")
_UNCLOSED_COMMENT = "%{"
_CLOSERS = frozenset({")", "]", "}", "'", ".'"})


class Token(NamedTuple):
    """A "row" is a whole line of plain numbers in a matrix. A "stop" ends a statement."""

    kind: Kind
    text: str
    line: int
    numbers: tuple[float, ...] = ()


def tokens(source: str) -> Iterator[Token]:
    """The tokens of a file. What is no token comes as a symbol that the parser will refuse."""
    brackets: list[str] = []
    after_value = continued = False
    number = 0
    for number, line in _code_lines(source):
        if line == _UNCLOSED_COMMENT:
            yield Token("symbol", "an unclosed block comment", number)
        if brackets[-1:] == ["["] and not continued and (numbers := _plain_row(line)):
            yield Token("row", "", number, numbers)
            yield Token("symbol", ";", number)
            continue
        place, spaced, continued = 0, continued, False
        while (found := _TOKEN.match(line, place)) and found.lastgroup != "comment":
            if found.lastgroup == "more":
                continued = True
                break
            group = str(found.lastgroup)
            text, place = found[group], found.end()
            spaced = spaced or bool(found["space"])
            in_matrix = bool(brackets) and brackets[-1] != "("
            if in_matrix and after_value and spaced and _starts_value(group, text, line, place):
                yield Token("symbol", ",", number)
                after_value = False

            kind: Kind = "symbol"
            if group == "number":
                kind = "number"
            elif group == "name":
                kind = "keyword" if text in _KEYWORDS and not brackets else "name"
            elif text == '"' or (text == "'" and not after_value):
                if string := _STRING.match(line, place - 1):
                    kind, text, place = (
                        "string",
                        string[0][1:-1].replace(text * 2, text),
                        string.end(),
                    )
                else:
                    text, place = "an unclosed quotation mark", len(line)
            elif text in "([{":
                brackets.append(text)
            elif text in ")]}" and brackets:
                brackets.pop()
            elif text in ",;" and not brackets:
                kind = "stop"
            yield Token(kind, text, number)
            after_value = kind in ("number", "name", "string") or text in _CLOSERS
            spaced = False
        if not continued:
            while brackets[-1:] == ["("]:
                brackets.pop()
            yield Token("symbol" if brackets else "stop", ";", number)
            after_value = False
    yield Token("eof", "", number)


def _code_lines(source: str) -> Iterator[tuple[int, str]]:
    """Each line with its number, but for those that are only a comment or in a block comment."""
    opened: list[int] = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", source), 1):
        text = line.strip()
        if text == "%{":
            opened.append(number)
        elif text == "%}" and opened:
            opened.pop()
        elif not opened and not text.startswith("%"):
            yield number, text
    if opened:
        yield opened[0], _UNCLOSED_COMMENT


def _plain_row(line: str) -> tuple[float, ...]:
    found = _PLAIN_ROW.match(line)
    if not found or ("," in found[1] and _EMPTY_ELEMENT.search(found[1])):
        return ()
    try:
        return tuple(map(float, found[1].replace(",", " ").split()))
    except ValueError:
        return ()


def _starts_value(group: str, text: str, line: str, end: int) -> bool:
    """Whether a token after a space begins a new element: `[1 -2]` has two, `[1 - 2]` has one."""
    if text in ("+", "-"):
        return bool(line[end : end + 1].strip())
    return group != "symbol" or text in ("(", "[", "{", "'", '"', "~")
