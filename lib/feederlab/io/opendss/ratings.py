"""Which ratings of a circuit are limits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from feederlab.io.opendss.engine import Engine
from feederlab.io.opendss.wiring import Branch
from feederlab.network.graph import loop_labels, sources_as_one

_DEFAULT_AMPS = 400.0


def stated_ratings(engine: Engine) -> np.ndarray:
    """In amperes at each branch's second bus."""
    wiring = engine.wiring
    amps = np.array([_rating(engine, branch) for branch in wiring.branches], dtype=float)
    return amps * wiring.level_kv[wiring.start] / wiring.level_kv[wiring.end]


def _rating(engine: Engine, branch: Branch) -> float:
    """The engine gives every line 400 A unless told otherwise, which is no rating."""
    part = branch.part
    stated = not engine.script.rated.isdisjoint((part["name"], f"linecode.{part.get('code')}"))
    own = "windings" in part or (part["name"].startswith("line.") and part["amps"] != _DEFAULT_AMPS)
    return part["amps"] if (stated or own) and 0 < part["amps"] < np.inf else np.nan


def beyond_switching(engine: Engine, table: pd.DataFrame) -> np.ndarray:
    """Of the branches on no loop with a switch: those that are overloaded as given, and customers'
    services. To keep their ratings, a study could only leave a whole zone dark."""
    wiring, switchable = engine.wiring, table.switchable.to_numpy(bool)
    node = sources_as_one(wiring.is_source)
    usable = table.in_service.to_numpy(bool)[wiring.wire_branch]
    label = loop_labels(len(node), node[wiring.wire_start], node[wiring.wire_end], usable)
    looped = (label >= 0) & np.isin(label, label[switchable[wiring.wire_branch]])
    low = np.sqrt(3) * wiring.level_kv[wiring.end] <= 1
    service = low & ~np.isin(wiring.level[wiring.end], wiring.level[wiring.end[switchable]])
    found = overloaded_as_given(engine, table.i_max_a.to_numpy(float)) | service
    return found & ~np.isin(np.arange(len(table)), wiring.wire_branch[looped])


def overloaded_as_given(engine: Engine, ratings: np.ndarray) -> np.ndarray:
    if engine.given.fault:
        return np.zeros(len(ratings), dtype=bool)
    return engine.wiring.branch_amps(engine.given.current) > ratings
