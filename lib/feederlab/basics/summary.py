"""A short summary of an object, as text and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

LITERAL_HTML = "tex2jax_ignore mathjax_ignore"
"""Classes under which a notebook leaves dollar signs alone."""
_MOST_LISTED = 30
_COLOURS = {"optimal": "#00795a", "feasible": "#0072b2", "within its limits": "#00795a"}


def listed(items: Sequence[object], most: int = _MOST_LISTED, joint: str = ", ") -> str:
    more = f"{joint}and {len(items) - most} more" if len(items) > most else ""
    return joint.join(map(str, items[:most])) + more if len(items) else "none"


@dataclass(frozen=True)
class Summary:
    title: str
    status: str
    rows: dict[str, str]
    heading: str = ""
    actions: Sequence[tuple[str, str]] = ()
    """A list that folds away under that heading: each entry with its remarks."""

    def as_text(self) -> str:
        width = max(map(len, self.rows))
        lines = [f"{self.title}: {self.status}"]
        lines += [f"  {name:<{width}}  {value}" for name, value in self.rows.items()]
        heading, actions = self.heading, self.actions
        lines += [heading] if heading else []
        for step, (action, remarks) in enumerate(actions, 1):
            lines.append(f"  {step:>3}. {action}" + (f"  ({remarks})" if remarks else ""))
        return "\n".join(lines)

    def as_html(self, *to_try: str) -> str:
        """`to_try` are a few lines of code that a user may want next."""
        cell = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(value)}</td></tr>"
            for name, value in self.rows.items()
        )
        colour = _COLOURS.get(self.status, "#b3401a")
        status = f': <b style="color:{colour}">{escape(self.status)}</b>' * bool(self.status)
        page = (
            f"<p><b>{escape(self.title)}</b>{status}</p><table style='margin-left:0'>{rows}</table>"
        )
        heading, actions = self.heading, self.actions
        if actions:
            rows = "".join(
                f"<tr><th>{step}</th><td {cell}>{escape(action)}</td>"
                f"<td {cell}>{escape(remarks)}</td></tr>"
                for step, (action, remarks) in enumerate(actions, 1)
            )
            page += f"<details><summary>{escape(heading)}</summary><table>{rows}</table></details>"
        elif heading:
            page += f"<p>{escape(heading)}</p>"
        if to_try:
            calls = ", ".join(f"<code>{escape(each)}</code>" for each in to_try)
            page += f"<p>Try next: {calls}</p>"
        return f'<div class="{LITERAL_HTML}">{page}</div>'
