"""Load a case from whatever the user has: a name, a path or an object."""

from __future__ import annotations

import difflib
import os
import warnings
from pathlib import Path

from feederlab.basics.errors import CaseWarning, InputError
from feederlab.io.bundled import bundled
from feederlab.io.downloads import DOWNLOADS, fetch_dir
from feederlab.io.folder import is_case_folder, read_folder
from feederlab.network.case import Case
from feederlab.network.plausibility import unit_doubts

CASE_PATH = "FEEDERLAB_CASE_PATH"
CASE_SUFFIXES = (".m", ".json", ".xlsx")
_MOST_LISTED = 20


def load_case(source: object) -> Case:
    """The case that `source` stands for.

    It may be a `Case`, a pandapower network, the path of a case folder, an `.xlsx` workbook, a
    MATPOWER `.m` file or a pandapower `.json` file, or a name from `list_cases`. A case at that
    path wins over a name, and a name under `FEEDERLAB_CASE_PATH` over a fetched or bundled one.
    """
    if isinstance(source, Case):
        return source
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        from feederlab.io.pandapower import from_pandapower

        return from_pandapower(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"cannot load a case from {type(source).__name__}: "
            "give a name, a path, a Case or a pandapower network"
        )
    return _read(_locate(os.fsdecode(source)))


def list_cases() -> list[str]:
    """The names of the bundled and fetched cases, and of those under `FEEDERLAB_CASE_PATH`."""
    return sorted(named_cases())


def named_cases() -> dict[str, Path]:
    roots = [root for root in os.environ.get(CASE_PATH, "").split(os.pathsep) if root]
    found: dict[str, Path] = {}
    for root in [*map(_expanded, roots), fetch_dir(), bundled("cases")]:
        try:
            entries = sorted(root.iterdir())
        except OSError:
            continue
        for entry in entries:
            if entry.name.startswith((".", "~$")):
                continue
            if is_case_folder(entry):
                found.setdefault(entry.name, entry)
            elif entry.suffix.lower() in CASE_SUFFIXES:
                found.setdefault(entry.stem, entry)
    return found


def _expanded(text: str) -> Path:
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises on "~name")


def _locate(text: str) -> Path:
    if not text.strip():
        raise InputError("no case given: the name is empty")
    path = _expanded(text)
    try:
        is_file, exists = path.is_file(), path.exists()
    except OSError as error:
        raise InputError(f"{text}: cannot be read: {error.strerror}") from None
    if is_file or is_case_folder(path):
        return path
    named = named_cases()
    by_file_name = {entry.name: entry for entry in reversed(named.values())}
    if found := named.get(text) or by_file_name.get(text):
        return found
    if text in DOWNLOADS:
        raise InputError(
            f"{text} is not bundled, because its source states no licence. Download it with "
            f"`feederlab fetch {text}`, or in Python with `feederlab.fetch_case({text!r})`."
        )
    if exists:
        return path
    if path.name != text or path.suffix:
        raise InputError(f"{text}: no such file or folder")
    names = sorted(named)
    close = difflib.get_close_matches(text.lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:_MOST_LISTED]) + (", ..." if len(names) > _MOST_LISTED else "")
    raise InputError(
        f"no case named {text!r}.{hint} Known cases: {listed}. Or give the path of a case "
        f"folder or of an .xlsx, MATPOWER .m or pandapower .json file, or add it to {CASE_PATH}."
    )


def _read(path: Path) -> Case:
    suffix = path.suffix.lower()
    if path.is_dir():
        return _doubted(read_folder(path))
    if suffix in (".xlsx", ".xlsm", ".xls"):
        from feederlab.io.workbook import read_workbook

        return _doubted(read_workbook(path))
    if suffix == ".m":
        from feederlab.io.matpower import read_matpower

        return read_matpower(path)
    if (suffix == ".csv" or path.name.lower() == "case.json") and is_case_folder(path.parent):
        raise InputError(f"{path} is one file of a case; give its folder, {path.parent}")
    if suffix == ".json":
        from feederlab.io.pandapower import read_pandapower

        return read_pandapower(path)
    raise InputError(
        f"{path}: not a known format; give a folder with buses.csv and branches.csv, "
        "an .xlsx workbook, a MATPOWER .m file or a pandapower .json file"
    )


def _doubted(case: Case) -> Case:
    """Tables typed by hand may have a quantity in the wrong unit."""
    for doubt in unit_doubts(case):
        warnings.warn(str(doubt), CaseWarning, stacklevel=4)
    return case
