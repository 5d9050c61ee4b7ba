"""Load a case from whatever the user has: a name, a path or an object."""

from __future__ import annotations

import difflib
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from feederlab.basics.checks import named_options
from feederlab.basics.errors import CaseWarning, InputError
from feederlab.io.bundled import bundled
from feederlab.io.cells import Columns, Sheet, frame_sheet
from feederlab.io.delimited import read_sheet, text_sheet
from feederlab.io.downloads import DOWNLOADS, fetch_dir
from feederlab.io.folder import is_case_folder, read_folder
from feederlab.io.given import Given
from feederlab.io.manifest import Manifest
from feederlab.io.text import warn
from feederlab.io.typed import case_from
from feederlab.network.case import Case, balanced
from feederlab.network.periods import unused_profiles
from feederlab.network.plausibility import unit_doubts
from feederlab.network.reading import Reading
from feederlab.network.schema import TABLES

CASE_PATH = "FEEDERLAB_CASE_PATH"
CASE_SUFFIXES = (".m", ".json", ".xlsx", ".xls", ".ods", ".dss")
_MOST_LISTED = 20


@named_options
def load_case(
    source: object,
    *,
    base_kv: float | None = None,
    base_mva: float | None = None,
    source_bus: object = None,
    open_branches: Iterable[object] | None = None,
    columns: Columns | None = None,
) -> Case:
    """The case that `source` stands for. `case.reading` says how it was understood.

    It may be a `Case`, a pandapower network, a name from `list_cases`, or the path of a case
    folder, a workbook, a CSV table, an `.m` file, a pandapower `.json` file or an OpenDSS master
    file. It may also be a pasted table, a DataFrame, or DataFrames by name. A case at a path wins
    over a name, and a name under `FEEDERLAB_CASE_PATH` over a fetched or bundled one.

    The other arguments say what typed tables lack: the line-to-line `base_kv`, the `base_mva` of
    values in per unit, one `source_bus` or several, and the `open_branches`. `columns` says what
    columns mean, as a dict by header or as a list of all.
    """
    given = Given.checked(
        base_kv=base_kv,
        base_mva=base_mva,
        source_bus=source_bus,
        open_branches=open_branches,
        columns=columns,
    )
    if isinstance(source, Case):
        return _whole(source, given, "a Case")
    if any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__):
        from feederlab.io.pandapower import from_pandapower

        return _whole(from_pandapower(source), given, "a pandapower network")
    if isinstance(source, str) and "\n" in source.strip():
        return _typed([text_sheet(source, "pasted text")], "pasted text", "feeder", given)
    if isinstance(source, np.ndarray) and source.ndim == 2:
        source = pd.DataFrame(source)
    frames = {"": source} if isinstance(source, pd.DataFrame) else source
    if isinstance(frames, dict) and {type(each) for each in frames.values()} == {pd.DataFrame}:
        sheets = [frame_sheet(frame, str(title)) for title, frame in frames.items()]
        return _typed(sheets, "DataFrame", "feeder", given)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"cannot load a case from {type(source).__name__}: "
            "give a name, a path, a table, a Case or a pandapower network"
        )
    return _read(_locate(os.fsdecode(source)), given)


def load_balanced(source: object, what: str) -> Case:
    return balanced(load_case(source), what)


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
            elif os.path.isfile(master := entry / f"{entry.name}.dss"):  # noqa: PTH113
                found.setdefault(entry.name, master)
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


def _read(path: Path, given: Given) -> Case:
    suffix = path.suffix.lower()
    if path.is_dir():
        if not is_case_folder(path) and (scripts := sorted(path.glob("*.[dD][sS][sS]"))):
            names = ", ".join(each.name for each in scripts[:_MOST_LISTED])
            raise InputError(f"{path} holds OpenDSS files; give the master, one of {names}")
        return _doubted(read_folder(path, given))
    if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
        from feederlab.io.workbook import read_workbook

        return _doubted(read_workbook(path, given))
    if suffix == ".dss":
        from feederlab.io.opendss.convert import read_opendss

        return _whole(read_opendss(path), given, "an OpenDSS circuit")
    if suffix == ".m":
        from feederlab.io.matpower import read_matpower
        from feederlab.io.scripts import is_matpower, read_script

        if is_matpower(path):
            return _whole(read_matpower(path), given, "a MATPOWER case")
        return _doubted(read_script(path, given))
    if path.stem.lower() in (*TABLES, "case") and (path.parent / "buses.csv").is_file():
        raise InputError(f"{path} is one file of a case; give its folder, {path.parent}")
    if suffix == ".json":
        from feederlab.io.pandapower import read_pandapower

        return _whole(read_pandapower(path), given, "a pandapower network")
    if suffix in (".csv", ".tsv", ".txt", ".dat"):
        return _typed([replace(read_sheet(path), title="")], str(path), path.stem, given)
    raise InputError(
        f"{path}: not a known format; give a folder with buses.csv and branches.csv, a workbook, "
        "a CSV table, an .m file, a pandapower .json file or an OpenDSS .dss file"
    )


def _whole(case: Case, given: Given, what: str) -> Case:
    given.refuse_for(what)
    return case if given.open_branches is None else case.with_open(given.open_branches)


def _typed(sheets: list[Sheet], place: str, name: str, given: Given) -> Case:
    return _doubted(case_from(sheets, place, given, Manifest(name), Reading()))


def _doubted(case: Case) -> Case:
    """Tables typed by hand may have a quantity in the wrong unit, or a profile without a use."""
    if unused := unused_profiles(case):
        cause = f"nothing names {', '.join(unused[:20])} as its profile, so it is not used"
        warn(
            case.problem("profiles", case.profiles.index[0], "").file
            if len(case.profiles)
            else "profiles",
            cause,
        )
    for doubt in unit_doubts(case):
        warnings.warn(str(doubt), CaseWarning, stacklevel=4)
    return case
