"""The voltage profile: how voltage falls along the feeders."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
import scipy.sparse as sp
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.sparse.csgraph import dijkstra

from feederlab.basics.checks import checked_type
from feederlab.basics.errors import InputError
from feederlab.powerflow import PowerFlow
from feederlab.views import style
from feederlab.views.layout import branch_ends

_MOST_LIMIT_LINES = 3


def plot_voltages(flows: Mapping[str, PowerFlow], *, ax: Axes | None = None) -> Figure:
    """Draw each named flow's voltages against distance from the source, joined as the buses are.

    A case has no line lengths, so distance is the impedance of the shortest closed path, referred
    to the voltage level of most buses. Buses without supply are counted in the legend.
    An OpenDSS circuit has a profile for each phase, which leaves out its low-voltage buses.
    """
    if not isinstance(flows, Mapping):
        raise InputError(f"flows must be a dict of power flows by name, not {type(flows).__name__}")
    for flow in flows.values():
        checked_type("each of flows", flow, PowerFlow, "what power_flow returns")
    if not flows:
        raise InputError("there is no power flow to plot")
    by_phase = any(flow.case.circuit is not None for flow in flows.values())
    if by_phase and ax is None:
        axes = style.new_figure(12, 4.8).subplots(1, 3, sharex=True)
        for phase, panel in enumerate(axes, 1):
            _draw(panel, [(name, flow, phase) for name, flow in flows.items()], columns=1)
        limits = np.array([panel.get_ylim() for panel in axes])
        for panel in axes:
            panel.set_ylim(limits.min(), limits.max())
            panel.label_outer()
        for panel in axes[::2]:
            panel.set_xlabel("")
        return style.figure_of(axes[0])
    ax = style.new_figure(9, 4.8).subplots() if ax is None else style.checked_axes(ax)
    phases = {name: (1, 2, 3) if flow.case.circuit else (0,) for name, flow in flows.items()}
    _draw(ax, [(name, flow, k) for name, flow in flows.items() for k in phases[name]], columns=2)
    return style.figure_of(ax)


def _shown(flow: PowerFlow, phase: int) -> pd.DataFrame:
    """The buses with their voltage; of a circuit, those of its primary that have this phase."""
    buses = flow.case.buses.assign(v_pu=flow.buses.v_pu, shown=True)
    if flow.case.circuit is None:
        return buses
    nodes = flow.bus_phases.reset_index("phase").query("phase == @phase")
    primary = buses.base_kv > 1 if (buses.base_kv[~buses.is_source] > 1).sum() > 2 else True
    shown = buses.index.isin(nodes.index) & primary
    return buses.assign(v_pu=nodes.v_pu.reindex(buses.index).where(shown), shown=shown)


def _draw(ax: Axes, series: Sequence[tuple[str, PowerFlow, int]], columns: int) -> None:
    first = _shown(*series[0][1:])
    base_kv = float(first.base_kv[first.shown | ~first.shown.any()].mode().iloc[0])
    entries: list[tuple[str, Artist]] = []
    shown, broken, size = [], [], 4.5
    for (name, flow, phase), colour, marker in zip(series, cycle(style.SERIES), cycle("so^Dv")):
        buses = _shown(flow, phase).assign(ohm=_distance_ohm(flow, base_kv))
        xy, live = buses[["ohm", "v_pu"]].to_numpy(), buses.v_pu.notna().to_numpy()
        start, end = branch_ends(flow.case)
        used = flow.case.branches.closed.to_numpy() & live[start] & live[end]
        size = float(np.clip(30 / np.sqrt(len(xy)), 1, 4.5))
        lines = list(np.stack([xy[start[used]], xy[end[used]]], axis=1))
        ax.add_collection(LineCollection(lines, color=colour, linewidth=0.5 + size / 5, zorder=2))
        ax.plot(
            *xy[live].T, marker=marker, markersize=size, linestyle="", color=colour, gid="buses"
        )
        label = f"{name}, phase {phase}" if flow.case.circuit else name
        if live.any():
            label += f": lowest {buses.v_pu.min():.4f} pu at bus {buses.v_pu.idxmin()}"
        if dark := (buses.shown & ~live).sum():
            label += "\n" * (columns == 1) + ", " * (columns > 1) + f"{dark} without supply"
        entries.append((label, Line2D([], [], color=colour, marker=marker, markersize=4)))
        shown.append(buses[live])
        outside = [v.element for v in flow.violations if v.kind in ("undervoltage", "overvoltage")]
        within = buses.v_pu.between(buses.v_min_pu, buses.v_max_pu)
        broken.append(xy[buses.index.isin(outside) & live & ~within])

    entries += _draw_limits(ax, pd.concat(shown)) if any(map(len, shown)) else []
    if len(outliers := np.concatenate(broken)):
        rings = ax.plot(*outliers.T, "o", ms=size + 3.5, mfc="none", mec=style.VIOLATED, mew=0.7)
        entries.append(("outside its limits", rings[0]))
    ax.set_xlabel(f"Distance from the source along the feeder (Ω at {base_kv:.4g} kV)")
    ax.set_ylabel("Voltage (pu)")
    style.tidy_axes(ax)
    style.add_legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns)


def _distance_ohm(flow: PowerFlow, base_kv: float) -> np.ndarray:
    buses, branches = flow.case.buses, flow.case.branches
    start, end = branch_ends(flow.case)
    ohm = np.hypot(branches.r_ohm, branches.x_ohm) * (base_kv / buses.base_kv.to_numpy()[end]) ** 2
    # A sparse matrix would add up parallel branches, and take a zero for no branch.
    arcs = pd.DataFrame({"start": start, "end": end, "ohm": np.maximum(ohm, 1e-12)})
    arcs = arcs[branches.closed].groupby(["start", "end"], as_index=False).min()
    ends = (arcs.start.to_numpy(np.int32), arcs.end.to_numpy(np.int32))
    graph = sp.csr_array((arcs.ohm.to_numpy(), ends), shape=(len(buses), len(buses)))
    sources = np.flatnonzero(buses.is_source | buses.index.isin(flow.buses.source))
    return dijkstra(graph, directed=False, indices=sources, min_only=True)


def _draw_limits(ax: Axes, buses: pd.DataFrame) -> Sequence[tuple[str, Artist]]:
    """Draw the limits. One so far off that it would flatten the profile is left to the legend."""
    judged = buses[~buses.is_source]
    low, high = buses.v_pu.min(), buses.v_pu.max()
    near = max(high - low, 0.03)
    in_view, words = [low, high], []
    for column in ("v_min_pu", "v_max_pu") if len(judged) else ():
        levels = np.unique(judged[column])
        if len(levels) <= _MOST_LIMIT_LINES:
            for level in levels:
                ax.axhline(level, color=style.VIOLATED, linestyle="--", linewidth=1, gid="limit")
        else:
            ax.plot(judged.ohm, judged[column], "_", color=style.VIOLATED, gid="limit")
        in_view += [level for level in levels if low - near <= level <= high + near]
        words.append(f"{levels[0]:g}" + (f"–{levels[-1]:g}" if len(levels) > 1 else ""))
    margin = max(0.05 * np.ptp(in_view), 0.001)
    ax.set_ylim(min(in_view) - margin, max(in_view) + margin)
    handle = Line2D([], [], color=style.VIOLATED, linestyle="--", linewidth=1)
    return [(f"limits: {' and '.join(words)} pu", handle)] if words else []
