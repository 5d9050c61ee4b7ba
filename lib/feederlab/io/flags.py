"""Yes and no, and open and closed, as people type them."""

from __future__ import annotations

import pandas as pd

from feederlab.network.tables import FALSE, TRUE

_OPEN = "no,n.o.,n.o,n/o,normally open,open,opened,tie,tie line,tie switch"
_CLOSED = "nc,n.c.,n.c,n/c,normally closed,closed,close,sectionalizing,sectionalising,sectional"
STATES = dict.fromkeys(_OPEN.split(","), "0") | dict.fromkeys(_CLOSED.split(","), "1")
_MARKS = dict.fromkeys(("x", "✓", "✔", "*", *TRUE), "1") | dict.fromkeys(("-", *FALSE), "0")


def plain_flags(cells: pd.Series, name: str) -> pd.Series:
    """As 1 and 0. What is empty, or no such word, stays."""
    words = _MARKS | (STATES if name == "closed" else {})
    if name == "is_open":
        words |= {word: str(1 - int(state)) for word, state in STATES.items() if word != "no"}
        words |= {"no": "1"} if (cells.str.lower() == "nc").any() else {}
    return cells.str.lower().map(words).fillna(cells)
