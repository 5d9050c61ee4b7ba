"""The words of an OpenDSS script, split as the engine splits them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_QUOTES = ("[]", '""', "()", "''", "{}")
_TOKEN = re.compile(
    r"""[ \t]*(?:\[([^\]]*)\]?|"([^"]*)"?|\(([^)]*)\)?|'([^']*)'?|\{([^}]*)\}?"""
    r"""|((?:[^ \t,=!/]|/(?!/))*))[ \t]*([,=]?)"""
)
_PLAIN = re.compile(r"""[^\s,=!\["('{](?:[^\s,=!])*""")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Word(NamedTuple):
    """`name=value`, or a value alone. The engine takes a quoted value as an array or a sum."""

    name: str
    value: str
    quoted: bool = False

    def __str__(self) -> str:
        text = self.value
        if self.quoted or "//" in text or not _PLAIN.fullmatch(text):
            pair = next((pair for pair in _QUOTES if pair[1] not in text), None)
            if pair is None:
                raise ValueError(f"{text[:40]!r} has every kind of bracket and quote in it")
            text = pair[0] + text + pair[1]
        return f"{self.name}={text}" if self.name else text


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Those outside block comments, each with its number."""
    hidden = False
    for number, line in enumerate(re.split(r"\r\n|\r|\n", _CONTROL.sub(" ", text)), 1):
        line = line.strip()
        if hidden or line.startswith("/*"):
            hidden = "*/" not in line
        elif line:
            yield number, f"~ {line[1:]}" if line[0] == "~" else line


def words(line: str) -> tuple[list[Word], str]:
    """The words up to a comment or an empty value, and what the engine would ignore after that."""
    found: list[Word] = []
    name, at = "", 0
    while at < len(line):
        match = _TOKEN.match(line, at)
        assert match is not None
        *parts, end = match.groups()
        value, at = next(part for part in parts if part is not None), match.end()
        if not value:
            break
        if end == "=" and not name:
            name = value
        else:
            found.append(Word(name, value, parts[-1] is None))
            name = ""
    rest = re.split("!|//", line[at:])[0].strip(" \t,")
    return found, rest


def spelled_out(given: str, known: Sequence[str]) -> str | None:
    """The known name that is given whole, or else the first that begins so. All are lower case."""
    given = given.lower()
    return given if given in known else next((n for n in known if n.startswith(given)), None)
