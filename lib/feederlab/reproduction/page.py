"""The scorecard as a page: one screen of headline claims, with every figure folded below."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

import pandas as pd

from feederlab.pipeline.report import html_page
from feederlab.reproduction.published import EVIDENCE, VERDICTS, printed_table

_SHOWN = ["case", "quantity", "published", "computed", "verdict", "evidence", "note"]
_STYLE = """
body { max-width: 84em; margin: 0.8em auto; } h1 { font-size: 22px; margin: 0; }
p { font-size: 14px; margin: 0.4em 0; } summary { cursor: pointer; margin: 0.3em 0; }
details details { margin-left: 1.2em; } table { width: 100%; }
td, th { text-align: left; vertical-align: top; } .note { color: #555; font-size: 12px; }
.matches, .yes { color: #00795a; } .improves { color: #0072b2; font-weight: bold; }
.differs, .no, .partly { color: #b3401a; } .stand-in, .not-run, .context, .not { color: #666; }
"""


def tally(card: pd.DataFrame) -> pd.DataFrame:
    """The number of figures with each verdict, by paper."""
    counts = pd.crosstab(card.paper, card.verdict).rename_axis(index=None, columns=None)
    return counts.reindex(index=card.paper.unique(), columns=VERDICTS, fill_value=0)


def claims(card: pd.DataFrame) -> pd.DataFrame:
    """A row for each headline claim: whether it reproduces, and on what evidence."""
    texts, rows = printed_table("claims").text, []
    for (paper, claim), own in card[card.claim != ""].groupby(["paper", "claim"], sort=False):
        rows.append((paper, texts[f"{paper}.{claim}"], _outcome(own), _evidence(own)))
    return pd.DataFrame(rows, columns=["paper", "claim", "reproduces", "evidence"])


def _outcome(rows: pd.DataFrame) -> str:
    ran, judged = rows[rows.verdict != "not run"], rows[rows.holds != ""]
    if ran.empty:
        return "not run"
    where = ", on a stand-in network" * bool(ran.case.str.contains("stand-in").any())
    if judged.empty:
        pairs = (
            f"{float(a):.3g} against {b}" for a, b in ran[["computed", "published"]].values if a
        )
        return f"not comparable{where}: {'; '.join(pairs) or 'no answer'}"
    held, better = (judged.holds == "yes").sum(), (rows.verdict == "improves").sum()
    word = "no" if not held else "yes" if held == len(judged) else "partly"
    more = f", {better} better" * bool(better) + f", {len(rows) - len(ran)} not run" * (
        len(ran) < len(rows)
    )
    return f"{word}{where}: {held} of {len(judged)}{more}"


def _evidence(rows: pd.DataFrame) -> str:
    counts = rows.evidence.value_counts()
    return ", ".join(f"{counts[kind]} {kind}" for kind in EVIDENCE if kind in counts)


def in_five_lines(card: pd.DataFrame) -> str:
    """A Markdown table with a row for each paper."""
    lines = ["| Paper | Headline figures that hold | Evidence | Wrong in print |", "|---" * 4 + "|"]
    for paper, rows in card[card.claim != ""].groupby("paper", sort=False):
        first = printed_table("errata").text[paper].split(". ")[0].rstrip(".")
        lines.append(f"| {paper.capitalize()} | {_outcome(rows)} | {_evidence(rows)} | {first} |")
    return "\n".join(lines)


def page(card: pd.DataFrame, notebooks: Mapping[str, Mapping[str, str]], command: str) -> str:
    """`notebooks` has, by paper, the address of each of its notebooks by name."""
    parts = [
        f"<h1>Scorecard</h1><p>From <code>{command}</code>. A paper's own model <i>found</i> or "
        "<i>proved</i> the decisions, or was <i>assisted</i> by our search; or the printed ones "
        "were <i>evaluated</i>; or they are from our <i>default</i>.</p>",
        f"<table>{_row('th', ['Paper', 'Claim', 'Reproduces', 'Evidence', 'Wrong in print'])}",
    ]
    for paper, rows in claims(card).groupby("paper", sort=False):
        span, errata = f'rowspan="{len(rows)}"', escape(printed_table("errata").text[paper])
        for k, (_, claim, outcome, evidence) in enumerate(rows.itertuples(index=False)):
            colour = outcome.replace(":", " ").replace(",", " ").split()[0]
            cells = f'<td>{escape(claim)}</td><td class="{colour}">{escape(outcome)}</td>'
            cells += f'<td style="white-space:nowrap">{evidence}</td>'
            if not k:
                cells = f"<th {span}>{paper.capitalize()}</th>{cells}"
                cells += f'<td {span} class="note" style="width:24%">{errata}</td>'
            parts.append(f"<tr>{cells}</tr>")
    parts.append("</table><h2>Every figure</h2>")
    counts = tally(card)
    for paper, rows in card.groupby("paper", sort=False):
        told = ", ".join(f"{n} {verdict}" for verdict, n in counts.loc[paper].items() if n)
        links = ", ".join(f'<a href="{url}">{name}</a>' for name, url in notebooks[paper].items())
        inner = f'<p class="notebooks">Notebooks: {links}</p>{_table(rows[rows.claim != ""])}'
        inner += _folded("The other figures", _table(rows[rows.claim == ""]))
        parts.append(_folded(f"<b>{paper.capitalize()}</b>: {told}", inner))
    return html_page("feederlab scorecard", "\n".join(parts), _STYLE)


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{summary}</summary>\n{content}</details>"


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _table(rows: pd.DataFrame) -> str:
    lines = [_row("th", _SHOWN)]
    for row in rows[_SHOWN].to_dict("records"):
        classes = {
            "verdict": f' class="{row["verdict"].replace(" ", "-")}"',
            "note": ' class="note"',
        }
        cells = (f"<td{classes.get(name, '')}>{escape(text)}</td>" for name, text in row.items())
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return "<table>" + "\n".join(lines) + "</table>"
