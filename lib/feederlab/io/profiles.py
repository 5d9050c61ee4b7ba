"""Give a case the user's own profiles."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from feederlab.basics.errors import CaseError, InputError, Problem
from feederlab.io.delimited import read_sheet
from feederlab.io.sheet import tidy
from feederlab.network.case import Case
from feederlab.network.schema import PROFILES
from feederlab.network.tables import Origin


def with_profiles(case: Case, profiles: Any) -> Case:
    """`profiles` is a CSV file, a DataFrame, or lists by name; None keeps the case's own.

    Columns without periods of their own join the case's table if they do not replace all of it.
    """
    if profiles is None:
        return case
    origin = Origin("profiles")
    if isinstance(profiles, str | os.PathLike):
        read = tidy(read_sheet(Path(profiles), PROFILES), PROFILES)
        if read.problems:
            raise CaseError(read.problems)
        frame, origin = read.frame, read.origin
    elif isinstance(profiles, pd.DataFrame):
        named = "period" in profiles or isinstance(profiles.index, pd.RangeIndex)
        frame = profiles if named else profiles.rename_axis("period").reset_index()
    elif isinstance(profiles, Mapping):
        frame = _from_lists(profiles)
    else:
        raise InputError("profiles must be a CSV file, a DataFrame, or lists of numbers by name")
    own = case.profiles
    left = [name for name in _used(case) if name not in frame]
    if left and len(frame) != len(own):
        given = next((name for name in frame if name not in ("period", "hours")), "period")
        cause = f"{given} has {len(frame)} periods, but the case's {left[0]} has {len(own)}"
        raise CaseError([Problem(origin.file, min(len(frame), len(own)) + 1, cause)])
    if left:
        rest = own.reset_index().drop(columns=frame.columns, errors="ignore")
        frame = pd.concat([frame.reset_index(drop=True), rest], axis=1)
    elif "period" not in frame:
        frame = frame.assign(period=np.arange(1, len(frame) + 1))
    tables = case.tables | {"profiles": frame}
    return Case(
        **tables, name=case.name, description=case.description, origins={"profiles": origin}
    )


def _used(case: Case) -> list[str]:
    columns = (case.buses.profile, case.buses.price_profile, case.generators.profile)
    return sorted(
        {name for column in (*columns, case.candidates.profile) for name in column} - {""}
    )


def _from_lists(lists: Mapping[str, Any]) -> pd.DataFrame:
    """A single number holds in every period."""
    lengths = {name: len(values) for name, values in lists.items() if np.ndim(values)}
    longest = max(lengths.values(), default=1)
    short = [
        Problem("profiles", length + 1, f"{name} has {length} periods, but others have {longest}")
        for name, length in lengths.items()
        if length < longest
    ]
    if short:
        raise CaseError(short)
    return pd.DataFrame({k: list(v) if k in lengths else [v] * longest for k, v in lists.items()})
