"""The data of the diagram that zooms, which `diagram.js` draws in a browser."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable
from importlib.resources import files
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from feederlab.network.case import Case
from feederlab.network.graph import components
from feederlab.powerflow import PowerFlow
from feederlab.views.layout import branch_ends, branch_routes, bus_positions

MIME_TYPE = "application/vnd.feederlab.diagram+json"
IN_REPORT = "FEEDERLAB_REPORT"
"""Set in a kernel whose notebook becomes a report."""
_SERIALS = count(1)


def script() -> str:
    return files("feederlab.views").joinpath("diagram.js").read_text(encoding="utf-8")


def for_report(flow: PowerFlow, changed: np.ndarray | None = None) -> dict[str, Any]:
    """An output that a report turns into the diagram. Any other kernel has none."""
    if not os.environ.get(IN_REPORT):
        return {}
    scene = Scene(flow.case)
    return {MIME_TYPE: {"scene": scene.data, "state": scene.state(flow.case, flow, changed)}}


class Scene:
    """The places of a case's buses and branches, which stay put while its state changes."""

    def __init__(self, case: Case) -> None:
        xy = bus_positions(case)
        routes = branch_routes(case, xy)
        paths = [
            np.vstack([routes.drops[row][0], path])
            if row in routes.drops
            else path[:: 1 + 3 * (len(path) > 2)]
            for row, path in enumerate(routes.paths)
        ]
        points = np.concatenate([xy, *paths])
        low, size = points.min(axis=0), np.ptp(points, axis=0)
        unit = 1.0 if routes.schematic else (size.max() or 1.0) / 10_000

        def placed(points: np.ndarray) -> list[list[float]]:
            return ((points - low) / unit).round(2).tolist()

        self._ends = branch_ends(case)
        tables = {"bus": case.buses, "branch": case.branches}
        self.data = {
            "id": secrets.token_hex(8),
            "schematic": routes.schematic,
            "size": (size / unit).tolist(),
            "buses": list(case.buses.index),
            "branches": list(case.branches.index),
            "titles": {kind: _given(table.name) for kind, table in tables.items()},
            "kv": _numbers(case.buses.base_kv, 3),
            "xy": placed(xy),
            "ends": np.transpose(self._ends).tolist(),
            "paths": [placed(path) for path in paths],
            "spots": placed(routes.spots(np.arange(len(paths)), xy)),
            "sources": np.flatnonzero(case.buses.is_source).tolist(),
            "switches": np.flatnonzero(case.branches.switchable).tolist(),
        }

    def state(
        self,
        case: Case,
        flow: PowerFlow | None,
        changed: np.ndarray | None = None,
        zone: Iterable[int] = (),
    ) -> dict[str, Any]:
        """Without a flow, only the switches are shown. `zone` has the rows of a fault's buses."""
        closed = case.branches.closed.to_numpy(bool)
        buses = (
            flow.buses if flow else pd.DataFrame({"v_pu": np.nan, "source": ""}, case.buses.index)
        )
        blank = {"i_a": 0.0, "loading_percent": np.nan, "loss_kw": 0.0}
        branches = flow.branches if flow else pd.DataFrame(blank, case.branches.index)
        faults: dict[str, dict[int, str]] = {"bus_faults": {}, "branch_faults": {}}
        for each in flow.violations if flow else ():
            if each.kind not in ("unserved", "generator_limit"):
                kind, table = ("branch", branches) if each.kind == "overcurrent" else ("bus", buses)
                faults[f"{kind}_faults"][table.index.get_loc(each.element)] = str(each)
        high = flow.v_max_pu if flow else 1.0
        return {
            "scene": self.data["id"],
            "serial": next(_SERIALS),
            "closed": closed.astype(int).tolist(),
            "changed": (0 * closed if changed is None else changed).astype(int).tolist(),
            "out": np.flatnonzero(~case.branches.in_service).tolist(),
            "zone": list(map(int, zone)),
            "v": _numbers(buses.v_pu, 4),
            "voltages": [min(flow.v_min_pu if flow else 1.0, high - 0.005), high],
            "kw": _numbers(case.buses.p_kw, 1),
            "phases": _phases(flow) if flow and case.circuit else {},
            "amps": _numbers(branches.i_a, 1),
            "most_amps": int(np.ceil(np.max(branches.i_a.to_numpy(), initial=1))),
            "loading": _numbers(branches.loading_percent, 1),
            "rated": bool(branches.loading_percent.notna().any()),
            "loss": _numbers(branches.loss_kw, 3),
            **faults,
            **self._feeders(case, buses),
        }

    def _feeders(self, case: Case, buses: pd.DataFrame) -> dict[str, list]:
        """A feeder is named after the branch by which it leaves a substation. That is a source with
        its transformers and busbars, as far as the first bus with a load."""
        (start, end), table = self._ends, case.branches
        closed, count = table.closed.to_numpy(bool), len(buses)
        roots = buses.index.isin(buses.source)
        idle = roots | (case.buses.p_kw == 0).to_numpy()
        gear = closed & (table.kind != "line").to_numpy()
        gear &= (idle[start] & idle[end]) | (roots[start] | roots[end]) & (
            table.kind == "transformer"
        ).to_numpy()
        label = components(count, start[gear], end[gear])
        station = np.isin(label, label[roots])
        inner = closed & ~station[start] & ~station[end]
        label = components(count, start[inner], end[inner])
        heads = np.flatnonzero(closed & (station[start] != station[end]))
        fed = label[np.where(station[start], end, start)[heads]]
        number = np.full(count, -1)
        number[fed[::-1]] = np.arange(len(heads))[::-1]
        return {"feeder": number[label].tolist(), "feeders": list(table.index[heads])}


def _numbers(values: pd.Series, digits: int) -> list[float | None]:
    rounded = values.to_numpy(float).round(digits)
    return [value if value == value else None for value in rounded.tolist()]


def _given(names: pd.Series) -> dict[int, str]:
    return {row: name for row, name in enumerate(names.tolist()) if name}


def _phases(flow: PowerFlow) -> dict[int, str]:
    nodes, found = flow.bus_phases.v_pu.dropna(), dict[int, list[str]]()
    rows = flow.buses.index.get_indexer(nodes.index.get_level_values("bus")).tolist()
    for row, phase, v in zip(rows, nodes.index.get_level_values("phase"), nodes, strict=True):
        found.setdefault(row, []).append(f"{phase}: {v:.4f}")
    return {row: "Phase " + ", ".join(parts) for row, parts in found.items()}
