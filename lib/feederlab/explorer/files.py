"""Files between the browser and the explorer."""

from __future__ import annotations

import os
import re
import tempfile
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from feederlab.basics.errors import CaseError, InputError
from feederlab.io.load import load_case
from feederlab.network.case import Case
from feederlab.results.result import Result

_CIRCUIT = re.compile(rb"^\s*new\s+(object\s*=\s*)?\W?circuit\.", re.IGNORECASE | re.MULTILINE)


def uploaded_case(files: Mapping[str, bytes]) -> Case:
    """One file that holds a case, or the files of a case folder or of an OpenDSS circuit."""
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "upload")).mkdir()
        paths = [
            folder / (Path(name.replace("\\", "/")).name.strip(".") or "file") for name in files
        ]
        try:
            for path, content in zip(paths, files.values(), strict=True):
                path.write_bytes(content)
        except (OSError, ValueError):
            raise InputError(f"cannot take a file named {path.name!r}") from None
        alone = len(paths) == 1 and paths[0].suffix.lower() != ".csv"
        masters = [
            p for p in paths if p.suffix.lower() == ".dss" and _CIRCUIT.search(p.read_bytes())
        ]
        try:
            return load_case(masters[0] if len(masters) == 1 else paths[0] if alone else folder)
        except CaseError as error:
            inside = f"{folder}{os.sep}"
            raise CaseError(
                replace(p, file=p.file.removeprefix(inside)) for p in error.problems
            ) from None
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from None


def download_links(result: Result) -> str:
    """Links that carry the files in themselves."""
    links = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("result.xlsx", "result.json"):
            result.save(path := Path(scratch, name))
            data = "data:application/octet-stream;base64," + b64encode(path.read_bytes()).decode()
            links.append(f'<a download="{name}" href="{data}"><u>Download {name}</u></a>')
    return " &emsp; ".join(links)
