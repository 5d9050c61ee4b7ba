"""HTML for notebooks, in which MathJax typesets the maths and nothing else."""

from __future__ import annotations

import re
from collections.abc import Iterable
from html import escape


def as_text(text: str) -> str:
    """Backticks mark code. A delimiter of maths is harmless once it has a tag to itself."""
    inert = re.sub(r"[$\\]", r"<span>\g<0></span>", escape(text))
    return re.sub(r"`([^`]+)`", r'<code style="white-space:nowrap">\1</code>', inert)


def as_maths(latex: str) -> str:
    """Statements that a comma and a quad separate may go on lines of their own."""
    parts = re.split(r"(?<=,)\s*\\quad\b", latex)
    if any(part.count("{") != part.count("}") for part in parts) or re.search(
        r"\\(begin|left)\b", latex
    ):
        parts = [latex]
    style = "display:inline-block;margin:0.2em 1em 0.2em 0"
    return " ".join(
        rf'<span style="{style}">\(\displaystyle {escape(part)}\)</span>' for part in parts if part
    )


def html_table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    """Of cells that are HTML already."""

    def line(tag: str, cells: Iterable[str]) -> str:
        style = "text-align:left;max-width:none"
        return "<tr>" + "".join(f'<{tag} style="{style}">{c}</{tag}>' for c in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f'<table style="table-layout:auto"><thead>{line("th", heads)}</thead>'
        f"<tbody>{body}</tbody></table>"
    )
