"""Build a case from tables as read, reporting the reader's faults together with the case's."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from feederlab.basics.errors import CaseError, Problem
from feederlab.io.sheet import RawTable
from feederlab.network.case import Case, explained
from feederlab.network.reading import Reading
from feederlab.network.schema import TABLES
from feederlab.network.tables import Origin

_UNREAD = Origin("")


def assemble(
    tables: Mapping[str, RawTable | None],
    problems: list[Problem],
    name: str,
    description: str,
    reading: Reading,
) -> Case:
    """The case, or one `CaseError` with `problems` and every other fault.

    None stands for a table that could not be read, which `problems` explains. Faults that merely
    follow from it, or from a broken row, are left out.
    """
    tables = {
        key: tables.get(key) for key, table in TABLES.items() if table.required or key in tables
    }
    read = {key: table for key, table in tables.items() if table}
    problems = problems + [problem for table in read.values() for problem in table.problems]
    broken = {(table.origin.file, row) for table in read.values() for row in table.broken_rows}
    # Validation passes over references to a table whose identifiers are all empty.
    frames = {key: pd.DataFrame({TABLES[key].key: [""]}) for key in tables}
    frames |= {key: table.frame for key, table in read.items()}
    origins = {key: read[key].origin if key in read else _UNREAD for key in tables}
    profiles_unread = origins.get("profiles") is _UNREAD
    try:
        case = Case(**frames, name=name, description=description, origins=origins)
    except CaseError as error:
        problems += [
            problem
            for problem in error.problems
            if problem.file != _UNREAD.file
            and (problem.file, problem.row) not in broken
            and not (profiles_unread and problem.cause.startswith("unknown profile"))
        ]
    if problems:
        problems = list(dict.fromkeys(problems))
        files = list(dict.fromkeys(problem.file for problem in problems))
        raise CaseError(sorted(problems, key=lambda p: (files.index(p.file), p.row or 0)))
    return explained(case, reading)
