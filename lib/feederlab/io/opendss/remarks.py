"""Tell the user how a circuit was read, and what was left out."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from feederlab.io.opendss.engine import Engine
from feederlab.io.opendss.ratings import overloaded_as_given, stated_ratings
from feederlab.io.text import warn
from feederlab.network.case import Case
from feederlab.network.reading import NOT_USED, Reading

_IDLE = ("monitor", "energymeter", "sensor")


def explain(engine: Engine, case: Case, reading: Reading, where: str) -> None:
    wiring, described, branches = engine.wiring, engine.description, case.branches

    def doubt(names: list[str] | pd.Index, what: str, remark: str) -> None:
        if len(names):
            shown = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
            reading.add(where, shown, what, remark)
            warn(where, f"{shown}: {what}; {remark}")

    counts = Counter(name.partition(".")[0] for name in described["names"])
    for kind, count in counts.items():
        reading.add(
            where,
            f"{count} of class {kind}",
            "in the engine's power flow" if kind not in _IDLE else "no part of a snapshot",
        )
    closed = branches.closed[branches.switchable]
    switches = f"{len(closed)} switches, {(~closed).sum()} open"
    reading.add(where, "lines that are switches, open, disabled or protected", switches)
    if any(command.startswith("New loadshape.") for command in engine.script.commands):
        reading.add(where, "load shapes", "no part of a snapshot")
    for command in engine.limits:
        reading.add(where, "the limit on iterations", command)

    for what, places in engine.script.skipped.items():
        first, more = places[0], f" and {len(places) - 1} more" * (len(places) > 1)
        reading.add(
            first.file,
            what,
            NOT_USED,
            f"line {first.row}{more}: {first.cause}",
        )
    if engine.script.skipped:
        warn(
            where, f"skipped {', '.join(engine.script.skipped)}; `case.reading` says where and why"
        )
    for remark in engine.remarks[:20]:
        warn(remark.file, remark.cause, remark.row)

    rated = np.isfinite(ratings := stated_ratings(engine))
    waived, overloaded = (
        rated & branches.i_max_a.isna().to_numpy(),
        overloaded_as_given(engine, ratings),
    )
    if services := int((waived & ~overloaded).sum()):
        reading.add(where, f"the ratings of {services} low-voltage services", "no current limit")
    if unrated := int((~rated).sum()):
        reading.add(where, f"{unrated} branches without a stated rating", "no current limit")
    doubt(
        branches.index[waived & overloaded],
        "over the rating as given",
        "no switching relieves that, so the rating is no limit",
    )
    doubt(wiring.buses[wiring.rebased], "no fitting voltage base", "that of the windings is taken")
    grounded = np.isin(wiring.phase, (1, 2, 3)) & ~wiring.is_phase
    doubt(
        [described["nodes"][k] for k in np.flatnonzero(grounded)],
        "at the ground's voltage",
        "taken for a neutral",
    )
    cut_off = [
        each["name"]
        for each in wiring.loads
        if not wiring.reachable[wiring.nodes(each)].all()
        or (each["power"].real and not case.buses.p_kw[each["buses"][0]])
    ]
    cut_off += [each["name"] for each in wiring.units if each["name"] not in case.generators.index]
    doubt(cut_off, "no path to a source", "no switching can supply that")
    tripped = [
        name
        for name, line, _ in described["controls"]
        if line in engine.given.open
        and line not in described["open_at_first"]
        and not name.startswith("swtcontrol.")
    ]
    doubt(tripped, "operates in the circuit as given", "its line is taken as open")
    if described["controls_off"]:
        doubt(
            ["ControlMode=off"],
            "the script turns its controls off",
            "taps and capacitors stay as they are",
        )
