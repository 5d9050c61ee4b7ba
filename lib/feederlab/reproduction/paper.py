"""What a paper's notebook uses: solves that are kept, and comparison with the printed figures."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from feederlab.basics.checks import checked_choice, checked_mapping, checked_type
from feederlab.basics.errors import InputError
from feederlab.io.load import load_case
from feederlab.pareto.front import Front, load_front
from feederlab.pipeline.figures import emit
from feederlab.pipeline.provenance import digest, fingerprint
from feederlab.powerflow.flow import PowerFlow
from feederlab.reproduction.figures import figures_of
from feederlab.reproduction.published import EVIDENCE, PAPERS, published, scored, shown
from feederlab.results.records import case_record, plain
from feederlab.results.result import Result, load_result

CACHE = "FEEDERLAB_CACHE"
Answer = TypeVar("Answer", bound=Result | Front)
Scored = TypeVar("Scored", bound=Result | PowerFlow)


class Reproduction:
    """One paper's notebook. `options`, such as `solver` and `seed`, go to every solve."""

    def __init__(self, paper: str, **options: Any) -> None:
        self._paper = checked_choice("paper", paper, PAPERS)
        self._options = options
        self._reports: list[dict[str, Any]] = []

    def solve(self, study: Callable[..., Answer], case: object, **options: Any) -> Answer:
        """Call a study. If `FEEDERLAB_CACHE` names a folder, a repeated call is read from there."""
        if not callable(study):
            raise InputError(f"study must be a function such as reconfigure, not {study!r}")
        case, options = load_case(case), self._options | options
        if not (folder := os.environ.get(CACHE)):
            return study(case, progress=False, **options)
        key = digest([study.__name__, case_record(case), plain(options), fingerprint()])
        file = Path(folder, f"{study.__name__}-{key[:20]}.json")
        with suppress(InputError):
            load = load_front if study.__name__.endswith("_front") else load_result
            return cast(Answer, load(file))
        found = study(case, progress=False, **options)
        if "Interrupted" not in found.message:
            found.save(file)
        return found

    def report(
        self,
        case: str,
        figures: Mapping[str, Any],
        note: str | Result = "",
        *,
        evidence: str | None = None,
        printed: Mapping[str, Any] | None = None,
    ) -> None:
        """Hand computed figures to the scorecard.

        A result as `note` says how its solve ended and what the `evidence` is; else that is
        `evaluated`. A figure can be called better only against `printed`: the same figures for the
        printed decisions, by the same AC model.
        """
        checked_type("case", case, str, "a case's name")
        text, implied = _ending(note) if isinstance(note, Result) else (note, "evaluated")
        report = {
            "case": case,
            "figures": plain(checked_mapping("figures", figures)),
            "note": checked_type("note", text, str, "text or a Result"),
            "evidence": checked_choice("evidence", evidence or implied, EVIDENCE),
            "printed": plain(checked_mapping("printed", printed)),
        }
        self._reports.append(report)
        emit("scorecard", report)

    def score(
        self,
        case: str,
        key: str,
        answer: Scored,
        *,
        evidence: str | None = None,
        printed: Result | PowerFlow | None = None,
    ) -> Scored:
        """`report` all that the paper prints about an answer under `key`, and return the answer.
        `printed` is the answer with the printed decisions."""
        checked_type("key", key, str, "text")
        known = set(published(self._paper).index.get_level_values("key"))

        def figures(of: Result | PowerFlow) -> dict[str, Any]:
            if not isinstance(of, PowerFlow):
                checked_type("answer", of, Result, "a Result or a PowerFlow")
            return {k: v for k, v in figures_of(self._paper, key, of).items() if k in known}

        note = answer if isinstance(answer, Result) else ""
        theirs = None if printed is None else figures(printed)
        self.report(case, figures(answer), note, evidence=evidence, printed=theirs)
        return answer

    def report_front(self, case: str, front: Front, key: str) -> None:
        """Report the best point of a front among those that are nowhere worse than the printed
        one in the other objectives or, if there is none, the nearest."""
        first, *others = checked_type("front", front, Front, "a Front").objectives
        checked_type("case", case, str, "a case's name")
        figures = published(self._paper).published
        if any((case, f"{key}.{name}") not in figures.index for name in others):
            raise InputError(f"{self._paper} prints no point {key!r} for {case}")
        printed = [float(figures[case, f"{key}.{name}"]) for name in others]
        over = (front.table[others] - printed).clip(lower=0).sum(axis=1)
        point = front.table.assign(over=over).sort_values(["over", first]).iloc[0]
        found = {f"{key}.{name}": point[name] for name in front.objectives}
        self.report(case, found, evidence="default")

    def table(self, *prefixes: str) -> pd.DataFrame:
        """Published beside computed, for the figures reported under keys with these prefixes."""
        for prefix in prefixes:
            checked_type("a prefix", prefix, str, "text")
        rows = scored(self._paper, self._reports, "")
        rows = rows[rows.verdict != "not run"].drop(columns=["paper", "note"]).iloc[:, :6]
        unprinted = {
            (report["case"], key): (report["case"], key, "", shown(value), "", report["evidence"])
            for report in self._reports
            for key, value in report["figures"].items()
            if report["case"] not in published(self._paper).index.levels[0]
        }
        found = dict(zip(rows.index, rows.itertuples(index=False, name=None), strict=True))
        chosen = [
            row for (_, key), row in (found | unprinted).items() if key.startswith(prefixes or "")
        ]
        return pd.DataFrame(chosen, columns=rows.columns).set_index(["case", "quantity"])

    def printed(self, case: str, key: str) -> list[str]:
        """A printed decision, such as the open branches, to evaluate beside our own."""
        checked_type("case", case, str, "a case's name")
        checked_type("key", key, str, "text")
        table = published(self._paper)
        if table.tolerance.get((case, key)) not in ("names", "given", "setting"):
            raise InputError(f"{self._paper} prints no decision {key!r} for {case}")
        return table.published[case, key].split()


def _ending(result: Result) -> tuple[str, str]:
    """How a solve ended, and the evidence that it gives."""
    status, assisted = result.metrics.get("model_status"), result.metrics.get("start") == "search"
    proved = (status or result.status) == "optimal"
    evidence = "assisted" if assisted else "proved" if proved else "found"
    evidence = evidence if result.method in PAPERS else "default"
    if status:
        ending = "proved its own optimum" if proved else "was stopped unproved"
        helped = ", started from our search," * assisted
        return f"The model{helped} {ending} after {result.seconds:.0f} s.", evidence
    gap = "" if result.gap is None else f", gap {100 * result.gap:.3g}%"
    return f"Status {result.status}{gap}, after {result.seconds:.0f} s.", evidence
