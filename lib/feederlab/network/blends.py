"""A profile that mixes others, such as `0.6 * homes + 0.4 * shops`, for a bus's loads."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

CONSTANT = "1.0"
"""The blend of no profile, which is the same in every period."""


def terms(blend: str, known: Collection[str]) -> dict[str, float] | None:
    """The share of each profile, with "" for the constant part; None if one is unknown."""
    if blend in known or not blend:
        return {blend: 1.0}
    found: dict[str, float] = {}
    for term in blend.split(" + "):
        share, times, name = term.partition(" * ")
        try:
            found[name] = found.get(name, 0.0) + float(share)
        except ValueError:
            return None
        # A bare whole number is more likely the name of a profile that is missing.
        bare = not times and term == blend and term.isdecimal()
        if bare or (times and name not in known) or not np.isfinite(found[name]):
            return None
    return found


def summed(loads: pd.DataFrame, known: Collection[str]) -> pd.DataFrame:
    """By bus, the `p_kw`, `q_kvar`, `profile` and `q_profile` of its loads together."""
    loads = loads.assign(q_profile=loads.q_profile.where(loads.q_profile != "", loads.profile))
    loads["q_profile"] = loads.q_profile.where(loads.q_profile != "", CONSTANT)
    total = loads.groupby("bus", sort=False)[["p_kw", "q_kvar"]].sum()
    for power, column in (("p_kw", "profile"), ("q_kvar", "q_profile")):
        shares: dict[str, dict[str, float]] = {bus: {} for bus in total.index}
        for bus, size, blend in loads.loc[loads[power] != 0, ["bus", power, column]].to_numpy():
            for name, share in (terms(blend, known) or {blend: 1.0}).items():
                shares[bus][name] = shares[bus].get(name, 0.0) + share * size
        total[column] = list(map(_written, shares.values(), total[power]))
    total["profile"] = total.profile.where(total.profile != CONSTANT, "")
    same = total.q_profile == total.profile.where(total.profile != "", CONSTANT)
    return total.assign(q_profile=total.q_profile.where(~same, ""))


def _written(sizes: dict[str, float], total: float) -> str:
    if not total:
        return ""
    if len(sizes) == 1 and np.isclose(sum(sizes.values()), total, rtol=1e-12, atol=0):
        return next(iter(sizes)) or CONSTANT
    return " + ".join(
        repr(float(size / total)) + (f" * {name}" if name else "") for name, size in sizes.items()
    )
