"""Find the files that a notebook reads, so that they can be hashed and sent with it."""

from __future__ import annotations

import ast
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from feederlab.basics.errors import InputError
from feederlab.io.bundled import bundled
from feederlab.io.folder import is_case_folder
from feederlab.io.load import CASE_SUFFIXES, named_cases
from feederlab.pipeline.provenance import digest

_MOST_BYTES = 512 << 20
_MOST_FILES = 10_000


@dataclass(frozen=True)
class Input:
    """A file or folder as it was when the sweep began."""

    path: Path
    files: Mapping[str, bytes]
    """By path within the folder; a single file has the path "."."""
    on_case_path: bool = False

    @classmethod
    def read(cls, path: Path, on_case_path: bool = False) -> Input:
        files: dict[str, bytes] = {}
        size = 0
        try:
            for file in _files(path):
                size += file.stat().st_size
                if size > _MOST_BYTES or len(files) == _MOST_FILES:
                    limits = f"{_MOST_BYTES >> 20} MB or {_MOST_FILES:,} files"
                    raise InputError(f"{path}: is an input of more than {limits}")
                files[file.relative_to(path).as_posix()] = file.read_bytes()
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
        return cls(path.absolute(), files, on_case_path)

    @property
    def hash(self) -> str:
        if "." in self.files:
            return digest(self.files["."])
        return digest({name: digest(data) for name, data in self.files.items()})

    @property
    def is_case(self) -> bool:
        return self.path.suffix.lower() in CASE_SUFFIXES or is_case_folder(self.path)

    def is_in_place(self) -> bool:
        """Whether this machine has the same content at the same path."""
        with suppress(InputError):
            return self.path.exists() and Input.read(self.path).hash == self.hash
        return False

    def write(self, target: Path) -> None:
        for name, data in self.files.items():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (target / name).write_bytes(data)


def _files(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for folder, folders, names in os.walk(path):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        files = (Path(folder, name) for name in sorted(names) if not name.startswith((".", "~$")))
        yield from filter(Path.is_file, files)


class InputFinder:
    """Looks at a notebook's parameters, string literals and imports. Each input is read once."""

    def __init__(self, base: Path, out: Path) -> None:
        self._base, self._out = base, out.resolve()
        own = bundled("cases")
        self._named = {k: path for k, path in named_cases().items() if not path.is_relative_to(own)}
        self._read: dict[tuple[Path, bool], Input] = {}
        self._circuits: dict[Path, list[Path]] = {}

    def _input(self, path: Path, on_case_path: bool = False) -> Input:
        if (key := (path, on_case_path)) not in self._read:
            self._read[key] = Input.read(*key)
        return self._read[key]

    def find(
        self,
        content: NotebookNode,
        folder: Path,
        parameters: Mapping[str, Any],
        also: Iterable[str],
    ) -> dict[str, Input]:
        """By the text that names each. `folder` is the notebook's; `also` are named by the user."""
        found = {}
        for text in also:
            if not os.path.exists(path := self._base / text):  # noqa: PTH110 (never raises)
                raise InputError(f"{text}: no such input file or folder")
            found[text] = self._input(path)
        nodes = list(_syntax(content, parameters))
        literals = [node.value for node in nodes if isinstance(node, ast.Constant)]
        for text in texts([*parameters.values(), *literals]):
            if self._is_input(path := self._base / os.path.expanduser(text), text):  # noqa: PTH111
                found[text] = self._input(path)
            elif text in self._named:
                found[text] = self._input(self._named[text], on_case_path=True)
        for master in [each.path for each in found.values() if each.path.suffix.lower() == ".dss"]:
            found |= {str(path): self._input(path) for path in self._parts(master)}
        modules = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
        modules += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
        for file in (f"{name.partition('.')[0]}.py" for name in modules):
            for path in filter(Path.is_file, (folder / file, self._base / file)):
                found[file] = self._input(path)
        return found

    def _parts(self, master: Path) -> list[Path]:
        """The other files of an OpenDSS circuit. If it is faulty, the run will say so."""
        from feederlab.io.opendss.engine import engine_for

        if master not in self._circuits:
            self._circuits[master] = []
            with suppress(InputError):
                self._circuits[master] = engine_for(master).script.read[1:]
        return self._circuits[master]

    def _is_input(self, path: Path, text: str) -> bool:
        with suppress(OSError, ValueError):
            if path.is_file():
                return True
            if text.strip("./") and path.is_dir() and not self._out.is_relative_to(path.resolve()):
                # Any word may happen to name a folder, so only what reads as a path counts.
                return is_case_folder(path) or ("/" in text and not Path(text).is_absolute())
        return False


def texts(value: Any) -> Iterator[str]:
    """The strings within a parameter, and the parts of those that list names between commas."""
    if isinstance(value, str):
        yield from dict.fromkeys([value, *map(str.strip, value.split(","))])
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts(item)


def _syntax(content: NotebookNode, parameters: Mapping[str, Any]) -> Iterator[ast.AST]:
    """Of the code cells, without the defaults that the parameters replace."""
    for cell in (cell for cell in content.cells if cell.cell_type == "code"):
        lines = [line for line in cell.source.splitlines() if not line.startswith(("%", "!"))]
        with suppress(SyntaxError, ValueError):
            for statement in ast.parse("\n".join(lines)).body:
                target = getattr(statement, "targets", [getattr(statement, "target", None)])[0]
                replaced = getattr(target, "id", None) in parameters
                if not (replaced and "parameters" in cell.metadata.get("tags", ())):
                    yield from ast.walk(statement)
