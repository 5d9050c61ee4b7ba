"""Keep of a script the commands that define a circuit, and nothing else.

No line reaches the engine as it was written. Each is split into words, its names are spelled out,
and it is written anew, so that the engine cannot read it otherwise than the screen did.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from feederlab.basics.errors import CaseError, Problem
from feederlab.io.opendss.files import coordinates, find, script_text
from feederlab.io.opendss.syntax import Word, lines, spelled_out, words
from feederlab.io.text import read_bytes, refusal
from feederlab.network.circuit import Circuit

MOST_DEPTH, MOST_FILES, MOST_BYTES = 20, 20_000, 128 << 20
_MOST_SOLVES = 20

_PASSED = {
    *("open", "close", "enable", "disable", "clear", "calcvoltagebases", "setkvbase", "buildy"),
    *("makebuslist", "reprocessbuses", "setloadandgenkv", "allocateloads"),
}
_REFUSED = {"distribute", "estimate", "makeposseq", "reconductor", "reduce", "remove", "rephase"}
"""These change the circuit, but write files or run commands of their own."""
_OPTIONS = {
    *("frequency", "basefrequency", "defaultbasefrequency", "tolerance", "maxiterations", "year"),
    *("miniterations", "maxcontroliter", "algorithm", "loadmodel", "loadmult", "genmult"),
    *("normvminpu", "normvmaxpu", "emergvminpu", "emergvmaxpu", "%growth", "%normal", "cktmodel"),
    *("voltagebases", "allocationfactors", "cfactors", "numallociterations", "earthmodel"),
    *("neglectloady", "longlinecorrection", "allowduplicates"),
}
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_WRITING = {"debugtrace", "memorymapping", "userdata", "shaftdata", "dynadata"}
_SHAPES = {"loadshape", "tshape", "priceshape"}
_SAVING = {*_SHAPES, "monitor", "energymeter"}
"""Classes whose `action` may write a file."""
_FILE_KINDS = ("file", "dblfile", "sngfile")


class Vocabulary(NamedTuple):
    """The engine's names in lower case, in the order in which it completes abbreviations."""

    commands: list[str]
    options: list[str]
    properties: dict[str, list[str]]


@dataclass
class Screened:
    commands: list[str] = field(default_factory=list)
    places: list[tuple[str, int]] = field(default_factory=list)
    """The file and line of each command."""
    files: dict[str, bytes] = field(default_factory=dict)
    read: list[Path] = field(default_factory=list)
    skipped: dict[str, list[Problem]] = field(default_factory=dict)
    """By what was skipped, each place with the reason."""
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    rated: set[str] = field(default_factory=set)
    """The objects whose rating is stated, and no default."""
    left_snapshot: bool = False

    @property
    def circuit(self) -> Circuit:
        return Circuit("\n".join(self.commands), self.files)


def screen(source: Path | Circuit, known: Vocabulary) -> Screened:
    """A master file, or a circuit that was saved with a result, which can name no file on disk."""
    reader = _Screen(known, source)
    if isinstance(source, Path):
        reader.follow(source)
    else:
        reader.take(source.script, "the saved circuit")
    return reader.kept


class _Screen:
    def __init__(self, known: Vocabulary, source: Path | Circuit) -> None:
        self._known, self.kept = known, Screened()
        self._saved = None if isinstance(source, Path) else source.files
        self._folder, self._within = Path(), list[Path]()
        self._place, self._object, self._class = ("", 0), "", ""
        self._variables: dict[str, Word] = {}
        self._bytes = self._solves = 0

    def _refusal(self, cause: str) -> CaseError:
        return refusal(self._place[0], cause, self._place[1] or None)

    def _skip(self, what: str, why: str = "it defines no part of the circuit") -> None:
        self.kept.skipped.setdefault(what, []).append(Problem(*self._place, why))

    def _keep(self, command: str, *given: Word) -> None:
        try:
            self.kept.commands.append(" ".join([command, *map(str, given)]))
        except ValueError as error:
            raise self._refusal(str(error)) from None
        self.kept.places.append(self._place)

    def _find(self, name: str) -> Path | None:
        return find(name, self._folder) if self._saved is None else None

    def _count(self, path: Path) -> Path:
        self._place = self._place if self._place[0] else (str(path), 0)
        if not path.is_file():
            raise self._refusal(f"{path} is not a file")
        self._bytes += path.stat().st_size
        self.kept.read.append(path)
        if self._bytes > MOST_BYTES or len(self.kept.read) > MOST_FILES:
            raise self._refusal(
                f"the script reads more than {MOST_BYTES >> 20} MB or {MOST_FILES:,} files"
            )
        return path

    def follow(self, path: Path) -> None:
        if path.resolve() in self._within:
            raise self._refusal(f"{path.name} redirects to itself")
        if len(self._within) > MOST_DEPTH:
            raise self._refusal(f"redirects are nested more than {MOST_DEPTH} deep")
        text, self._folder = script_text(self._count(path)), path.parent
        self._within.append(path.resolve())
        self.take(text, str(path))
        self._within.pop()

    def take(self, text: str, file: str) -> None:
        for number, line in lines(text):
            self._place = file, number
            given, rest = words(line)
            if rest:
                self._skip("the end of a line", "the engine stops at an empty value")
            if given:
                self._command(given)

    def _filled(self, word: Word) -> Word:
        """With a variable's value in place of its name."""
        if not word.value.startswith("@") or word.value == "@":
            return word
        name = re.split(r"[.^]", word.value)[0]
        if (value := self._variables.get(name.lower())) is None:
            raise self._refusal(f"the variable {name} is not defined")
        return Word(word.name, value.value + word.value[len(name) :], value.quoted or word.quoted)

    def _command(self, given: list[Word]) -> None:
        first = given[0]
        if first.name:  # As in `Load.a.kW=5`.
            *owner, name = first.name.split(".", 2)
            given = [first._replace(name=name), *given[1:]]
            return self._define("Edit", ".".join(owner) or self._object, given)
        command = spelled_out(first.value, self._known.commands)
        rest = list(map(self._filled, given[1:]))
        if command is None:
            raise self._refusal(f"{first.value[:30]!r} is no OpenDSS command")
        if command in _REFUSED:
            raise self._refusal(
                f"{first.value} changes the circuit in a way that cannot be screened; run the "
                "script in OpenDSS, and give the master file that `Save Circuit` writes"
            )
        if command in ("new", "edit", "batchedit", "select", "redirect", "compile") and not rest:
            raise self._refusal(f"{first.value} names nothing")
        match command:
            case "new" | "edit" | "batchedit":
                self._define(command.capitalize(), rest[0].value, rest[1:])
            case "more" | "m" | "~":
                self._define("Edit", self._object, rest)
            case "select":
                self._name(rest[0].value)
            case "redirect" | "compile":
                self._redirect(rest[0].value, stay=command == "compile")
            case "cd" if rest:
                self._folder = self._find(rest[0].value) or self._folder
            case "set" | "solve":
                self._set(rest)
                if command == "solve":
                    self._solve()
            case "var":
                self._variables |= {word.name.lower(): word for word in rest if word.name}
            case "buscoords" | "latlongcoords" if rest:
                self._coordinates(rest[0].value, swapped=command == "latlongcoords")
            case "setbusxy":
                self.kept.coordinates |= coordinates(" ".join(word.value for word in rest))[0]
            case "clearall":
                self._keep("Clear")
            case _ if command in _PASSED:
                self._keep(command.capitalize(), *(self._plain(word) for word in rest))
            case _:
                self._skip(command.capitalize())
        return None

    def _plain(self, word: Word) -> Word:
        if not re.fullmatch(r"\w*", word.name) or "=" in word.value:
            raise self._refusal(f"cannot read {word.name or word.value!r}")
        return word

    def _redirect(self, name: str, stay: bool) -> None:
        path, folder = self._find(name) or self._find(f"{name}.dss"), self._folder
        if path is None:
            raise self._refusal(f"the file {name!r} is not found")
        self.follow(path)
        self._folder = path.parent if stay else folder

    def _coordinates(self, name: str, swapped: bool) -> None:
        if (path := self._find(name)) is None:
            return self._skip(f"the coordinates in {name}", "the file is not found")
        found, unread = coordinates(script_text(self._count(path)))
        self.kept.coordinates |= {b: (y, x) if swapped else (x, y) for b, (x, y) in found.items()}
        if unread:
            self._skip(f"{unread} lines of {name}", "they are not a bus with two numbers")
        return None

    def _solve(self) -> None:
        self._solves += not self.kept.left_snapshot
        if self.kept.left_snapshot or self._solves > _MOST_SOLVES:
            return self._skip("Solve", f"only the first {_MOST_SOLVES} snapshots are solved")
        return self._keep("Solve")

    def _set(self, given: list[Word]) -> None:
        options, option = self._known.options, None
        for word in given:
            option = self._property(word, option, options, "Set")
            value = word.value.lower()
            if option in ("type", "class"):
                self._class = value
            elif option in ("element", "object"):
                self._name(word.value)
            elif option == "datapath":
                self._folder = self._find(word.value) or self._folder
            elif option == "mode":
                self.kept.left_snapshot = not "snapshot".startswith(value[:4])
                if self.kept.left_snapshot:
                    self._skip(f"Set mode={value}", "a study is of one snapshot")
            elif option in _OPTIONS or (option == "controlmode" and value[0] in "os"):
                self._keep("Set", self._array(word._replace(name=option)))
            else:
                self._skip(f"Set {option}")

    def _property(self, word: Word, last: str | None, known: list[str], owner: str) -> str:
        """A value without a name is for the property after the last."""
        if word.name:
            found = spelled_out(word.name, known)
        else:
            found = [*known, None][0 if last is None else known.index(last) + 1]
        if found is None:
            close = get_close_matches(word.name.lower(), known, 1)
            hint = "".join(f"; did you mean {each!r}?" for each in close)
            raise self._refusal(f"{owner} has no property for {(word.name or word.value)!r}{hint}")
        return found

    def _name(self, text: str) -> str:
        """Make this the object that a continued line edits, and give its class."""
        kind, dot, name = text.partition(".")
        kind, name = (kind.lower(), name) if dot else (self._class, kind)
        if not name or (kind != "circuit" and kind not in self._known.properties):
            raise self._refusal(f"{text[:40]!r} names no object of a class that the engine has")
        self._object = "vsource.source" if kind == "circuit" else f"{kind}.{name}"
        self._class = self._object.partition(".")[0]
        return f"{kind}.{name}"

    def _define(self, command: str, target: str, given: list[Word]) -> None:
        target, kept, name = self._name(target), [], None
        for word in map(self._filled, given):
            name = self._property(word, name, self._known.properties[self._class], self._class)
            word, value = word._replace(name=name), word.value.lower().strip()
            if name in _LIBRARIES and value not in ("", "none"):
                raise self._refusal(
                    f"{target} needs the library {word.value!r}, and none is loaded"
                )
            if name in _WRITING | _LIBRARIES or (name == "action" and self._saves(value)):
                if value not in ("no", "n", "false", "f"):
                    self._skip(f"{self._class} {name}", "it writes a file or feeds a library")
            elif name.endswith("file"):
                kept.append(word._replace(value=self._data(word.value, name), quoted=False))
            else:
                kept.append(self._array(word))
                if name in ("normamps", "ratings"):
                    self.kept.rated.add(target.lower())
        if not all(word.value for word in kept):  # A shape whose file is missing.
            kept = [Word("npts", "1"), Word(self._known.properties[self._class][2], "1", True)]
        self._keep(command, Word("", target), *kept)

    def _saves(self, action: str) -> bool:
        harmless = {"loadshape": "n", "energymeter": "a"}.get(self._class)
        return self._class in _SAVING and action[:1] != harmless

    def _array(self, word: Word) -> Word:
        """An array may be given as `(file=name col=2)`."""
        if "=" not in word.value or word.name == "expression":
            return word
        inner = words(word.value)[0]
        if not (inner and inner[0].name and (kind := spelled_out(inner[0].name, _FILE_KINDS))):
            raise self._refusal(f"cannot read {word.name}={word.value[:40]!r}")
        file = self._data(self._filled(inner[0]).value, kind)
        more = "".join(f" {self._plain(each)}" for each in inner[1:])
        return Word(word.name, file and f"{kind}={file}{more}", True)

    def _data(self, name: str, kind: str) -> str:
        """The name under which a copy of the file is kept; empty for a shape's that is missing."""
        if self._saved is not None and name in self._saved:
            data = self._saved[name]
        elif (path := self._find(name)) is not None:
            binary = kind in ("sngfile", "dblfile")
            data = (
                read_bytes(self._count(path)) if binary else script_text(self._count(path)).encode()
            )
        elif self._class in _SHAPES:
            self._skip(f"the shape in {name}", "the file is not found, so the shape is 1")
            return ""
        else:
            raise self._refusal(f"the file {name!r} is not found")
        self.kept.files[copy := f"data{len(self.kept.files)}"] = data
        return copy
