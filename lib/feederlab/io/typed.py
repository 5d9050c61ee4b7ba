"""From the sheets of a workbook, the files of a folder or a single table, to a case."""

from __future__ import annotations

from dataclasses import replace

from feederlab.basics.errors import CaseError, Problem
from feederlab.io.assemble import assemble
from feederlab.io.cells import Sheet
from feederlab.io.completion import Completion
from feederlab.io.given import Given
from feederlab.io.layout import sorted_sheets
from feederlab.io.manifest import Manifest
from feederlab.io.migration import own_name
from feederlab.io.sheet import RawTable, tidy
from feederlab.io.text import refusal
from feederlab.io.vocabulary import TYPED
from feederlab.network.case import Case
from feederlab.network.reading import Reading

_LAYOUT = (
    "has no table of branches. That needs a header such as `branch, from, to, R (ohm), X (ohm), "
    "P (kW), Q (kvar)`, with each load at its receiving bus, or the loads in a table of buses. "
    "Where headers are missing or unknown, say what the columns are: columns=['branch', "
    "'from_bus', 'to_bus', 'r_ohm', 'x_ohm', 'p_kw', 'q_kvar'], or --columns on the command line"
)


def case_from(
    sheets: list[Sheet],
    place: str,
    given: Given,
    manifest: Manifest,
    reading: Reading,
    problems: list[Problem] | None = None,
    unread: tuple[str, ...] = (),
) -> Case:
    """One `CaseError` lists every fault. `problems` explains the tables that are `unread`."""
    problems = list(problems or ())
    found = sorted_sheets(given.applied(sheets, place), place, reading)
    if "branches" not in (*found, *unread):
        raise CaseError([*problems, *refusal(place, _LAYOUT).problems])
    tables: dict[str, RawTable | None] = dict.fromkeys(unread)
    for name, sheet in found.items():
        table = TYPED["branches" if name == "ties" else name]
        if table.required or sheet.cells:
            sheet, own = _migrated(sheet, name, manifest)
            try:
                tables[name] = tidy(sheet, table, reading, manifest.decimal, own)
            except CaseError as error:
                tables[name] = None
                problems += error.problems
    tables = Completion(tables, given, reading, place, manifest.version is None).tables()
    return assemble(tables, problems, manifest.name or "", manifest.description, reading)


def _migrated(sheet: Sheet, table: str, manifest: Manifest) -> tuple[Sheet, list[str]]:
    """With the headers of the user's own columns."""
    own = list(manifest.own_columns.get(table, ()))
    if manifest.version == 1 and sheet.cells:
        header = [own_name(table, name, sheet.file) for name in sheet.cells[0]]
        own += [new for new, old in zip(header, sheet.cells[0], strict=True) if new != old]
        sheet = replace(sheet, cells=[header, *sheet.cells[1:]])
    return sheet, own
