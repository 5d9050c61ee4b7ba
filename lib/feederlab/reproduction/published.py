"""The published figures, and the verdict on each. Nothing else in the library reads them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from feederlab.io.delimited import read_csv

PAPERS = ("ferreira", "franco", "yun", "santos", "hooshmand")
COLUMNS = ["paper", "case", "quantity", "published", "computed", "verdict", "note"]

# The share by which a figure may differ beyond the rounding of its last digit, and why.
_TOLERANCES = {
    "ac": (5e-4, "the last printed digit plus 0.05%, as the printed data are rounded too"),
    "model": (0.01, "1%, as a linearised model's value depends on details that are not printed"),
    "setting": (0.02, "2%, as the objective is flat around the best setting"),
    "exact": (0.0, "the last printed digit"),
}
_CEILINGS = {
    "error": (2.0, "at most twice the printed error, as only an error's size can be reproduced"),
    "claim": (1.0, "at most the value claimed"),
}
_RESIDUAL = 1e-6


@cache
def published(paper: str) -> pd.DataFrame:
    """By case and key. `better` is set only where the computed figure is from an AC power flow."""
    table = read_csv(Path(__file__).with_name("printed") / f"{paper}.csv")
    return table.set_index("key", append=True)


def scored(paper: str, reports: Iterable[Mapping[str, Any]], missing: str) -> pd.DataFrame:
    """A row for each published figure. A report has a `case`, its `figures` and a `note`."""
    computed, notes, skipped = {}, {}, {}
    for report in reports:
        if not report["figures"]:
            skipped[report["case"]] = report["note"]
        for key, value in report["figures"].items():
            computed[report["case"], key], notes[report["case"], key] = value, report["note"]
    table = published(paper)
    table = table[table.tolerance != "given"]  # Inputs to evaluate, with nothing to compare.
    judged = {key: _judge(row, computed[key]) for key, row in table.iterrows() if key in computed}
    rows = []
    for (case, key), row in table.iterrows():
        verdict, note = judged.get((case, key), ("not run", skipped.get(case, missing)))
        if verdict == "differs" and computed[case, key] is not None:
            verdict, note = _explained(row, note, judged.get((case, row.judged_by), ("", ""))[0])
        note = " ".join(filter(None, [note, notes.get((case, key))]))
        value = shown(computed.get((case, key)))
        rows.append((paper, case, row.quantity, row.published, value, verdict, note))
    return pd.DataFrame(rows, table.index, COLUMNS)


def _judge(row: pd.Series, value: Any) -> tuple[str, str]:
    kind = row.tolerance
    if kind == "stand-in":
        return kind, "The paper's network is unpublished; this is from a stand-in network."
    if value is None:
        return "differs", "No answer within the limits was found in time."
    if kind == "names":
        same = _names(row.published.replace(",", " ").split()) == _names(value)
        return ("matches", "The same set.") if same else ("differs", "Another set.")
    if kind == "time":
        return "differs", "Seconds on other hardware and another solver; see the benchmarks."
    printed = float(row.published)
    rounding = 0.5 * 10.0 ** int(Decimal(row.published).as_tuple().exponent)
    if kind == "residual":
        within, why = abs(value) <= _RESIDUAL, f"zero to {_RESIDUAL:g}, the solver's tolerance"
    elif kind in _CEILINGS:
        factor, why = _CEILINGS[kind]
        within = abs(value) <= factor * abs(printed) + rounding * (kind == "error")
    else:
        share, why = _TOLERANCES[kind]
        rounding = rounding if row.published != "0" else 5e-4  # A bare 0 shows no precision.
        within = abs(value - printed) <= rounding + share * abs(printed)
    gain = {"lower": printed - value, "higher": value - printed}.get(row.better, 0)
    if gain > 0 and not within:
        return "improves", f"{100 * gain / abs(printed):.2f}% better, by AC power flow."
    return "matches" if within else "differs", f"Tolerance: {why}."


def _explained(row: pd.Series, note: str, objective: str) -> tuple[str, str]:
    """A decision that differs is judged by the objective that it leads to."""
    if row.tolerance == "time":
        return "differs", note
    if objective == "improves" and row.tolerance == "names":
        return "improves", "Other decisions, with a better objective by AC power flow."
    if objective == "improves":
        return "differs", f"{note} It belongs to a better answer than the printed one."
    if objective == "matches" and not row.cause:
        return "differs", f"{note} It belongs to another answer whose objective matches."
    return "differs", f"{note} {row.cause or 'The cause is unknown.'}"


def _names(names: Any) -> set[frozenset[str]]:
    """A branch that is named after its buses may be written either way round."""
    return {
        frozenset(str(name).split("-")) for name in (names if isinstance(names, list) else [names])
    }


def shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value)) or "none"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
