"""The published figures, and the verdict on each. Nothing else in the library reads them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from feederlab.io.delimited import read_csv

PAPERS = ("ferreira", "franco", "yun", "santos", "hooshmand")
VERDICTS = ("matches", "improves", "differs", "stand-in", "not run")
"""Those that are tallied; `context` is not."""
EVIDENCE = ("evaluated", "found", "proved", "assisted", "default")
COLUMNS = ["paper", "case", "quantity", "published", "computed", "verdict", "note"]
COLUMNS += ["evidence", "headline", "claim", "holds"]


class Judgement(NamedTuple):
    verdict: str
    note: str
    holds: bool | None = None
    """Whether the paper's statement is borne out, which it may be although a figure differs."""


@cache
def printed_table(name: str) -> pd.DataFrame:
    return read_csv(Path(__file__).with_name("printed") / f"{name}.csv")


@cache
def published(paper: str) -> pd.DataFrame:
    """By case and key. `better` is set on an objective, and `claim` on a headline."""
    return printed_table(paper).set_index("key", append=True)


def scored(paper: str, reports: Iterable[Mapping[str, Any]], missing: str) -> pd.DataFrame:
    """A row for each published figure.

    A report has a `case`, its `figures`, a `note` and their `evidence`. Its `printed` are the same
    figures for the printed decisions, by the same AC model.
    """
    latest: dict[tuple[str, str], Mapping[str, Any]] = {}
    skipped = {}
    for report in reports:
        if not report["figures"]:
            skipped[report["case"]] = report["note"]
        latest |= {(report["case"], key): report for key in report["figures"]}
    table = published(paper)
    table = table[table.tolerance != "given"]  # Inputs to evaluate, with nothing to compare.
    judged = {
        at: _judge(row, latest[at]["figures"][at[1]], latest[at].get("printed", {}).get(at[1]))
        for at, row in table.iterrows()
        if at in latest
    }
    rows = []
    for (case, key), row in table.iterrows():
        report = latest.get((case, key), {"figures": {}, "note": "", "evidence": ""})
        found = judged.get((case, key), Judgement("not run", skipped.get(case, missing)))
        if found.verdict == "differs" and (report["figures"][key]) is not None:
            found = _explained(row, found, judged.get((case, row.judged_by)))
        figures = row.quantity, row.published, shown(report["figures"].get(key)), found.verdict
        note = f"{found.note} {report['note']}".strip()
        marks = report.get("evidence", "evaluated"), int(bool(row.claim)), row.claim
        holds = {True: "yes", False: "no", None: ""}[found.holds]
        rows.append((paper, case, *figures, note, *marks, holds))
    return pd.DataFrame(rows, table.index, COLUMNS)


def _judge(row: pd.Series, value: Any, at_printed: float | None) -> Judgement:
    kind = row.tolerance
    if kind == "context":
        return Judgement(kind, "It depends on the hardware, the solver or the way of counting.")
    if kind == "stand-in":
        note = "The paper's network is unpublished; this is from a stand-in network."
        holds = value is not None and value <= float(row.published)
        return Judgement(kind, note, holds if row.better else None)
    if value is None:
        return Judgement("differs", "No answer within the limits was found in time.", False)
    if kind == "names":
        if _names(row.published.replace(",", " ").split()) == _names(value):
            return Judgement("matches", "The same.", True)
        return Judgement("differs", "Not the same.", False)
    printed = float(row.published)
    digit = 10.0 ** int(Decimal(row.published).as_tuple().exponent)
    digit = digit if "." in row.published or printed >= 1 else 1e-3  # A bare 0 shows no precision.
    if kind == "ceiling":
        within, why = abs(value) <= abs(printed) + digit / 2, "no more than the printed error"
    elif kind.endswith("%"):
        within = abs(value - printed) <= digit / 2 + abs(printed) * float(kind[:-1]) / 100
        why = f"{kind}, the error that the paper states"
    else:
        within, why = abs(value - printed) <= 1.001 * digit, "one in the last printed digit"
    verdict, note = "matches" if within else "differs", f"Tolerance: {why}."
    if not row.better or at_printed is None:
        return Judgement(verdict, note, within)
    gain = (at_printed - value) * (1 if row.better == "lower" else -1)
    same = f"The printed decisions give {at_printed:.6g} by the same AC model"
    if gain > digit:
        return Judgement("improves", f"{same}; these are {gain / at_printed:.2%} better.", True)
    if gain < -digit:
        return Judgement("differs", f"{same}, which is better.", False)
    return Judgement(verdict, note if within else f"{same}, so these are as good.", True)


def _explained(row: pd.Series, own: Judgement, objective: Judgement | None) -> Judgement:
    """A decision that differs is judged by the objective that it leads to."""
    if objective and objective.verdict == "improves":
        if row.tolerance == "names":
            return Judgement("improves", "Other decisions, with a better AC objective.", True)
        return own._replace(note=f"{own.note} It belongs to a better answer than the printed one.")
    if objective and objective.holds and not row.cause:
        return own._replace(note=f"{own.note} It belongs to another answer that is as good.")
    return own._replace(note=f"{own.note} {row.cause or 'The cause is unknown.'}")


def _names(names: Any) -> set[frozenset[str]]:
    """A branch that is named after its buses may be written either way round."""
    return {
        frozenset(str(name).split("-")) for name in (names if isinstance(names, list) else [names])
    }


def shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value)) or "none"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
