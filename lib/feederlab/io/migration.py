"""Cases of format 1, which lacks some columns of format 2."""

from __future__ import annotations

from feederlab.io.text import warn

_COSTS = ("cost_per_hour", "cost_per_mw2h", "cost_steps")
_SUPPLY = ("supply_min_kw", "supply_max_kw", "supply_min_kvar", "supply_max_kvar")
_ADDED = {
    "buses": ("q_profile", *_SUPPLY, *_COSTS),
    "generators": ("q_profile", "bidirectional", *_COSTS),
}


def own_name(table: str, column: str, file: str) -> str:
    """In format 1 a column with one of the new names was the user's own, and so it stays."""
    if column not in _ADDED.get(table, ()):
        return column
    cause = f"column {column!r} means nothing in format 1, and is kept as 'own_{column}'"
    warn(file, f"{cause}; to have it used, set format_version to 2")
    return f"own_{column}"
