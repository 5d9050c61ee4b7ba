"""One state of a network on one axes: its lines, marks and labels."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from scipy.spatial import KDTree

from feederlab.basics.errors import InputError
from feederlab.powerflow import PowerFlow
from feederlab.views import style
from feederlab.views.layout import branch_ends, branch_routes, bus_positions

COLOURS = "viridis"
_DASHED = (0, (3, 2))
_MOST_BUSES_NAMED = 1000
_MOST_NAMED_ANYWAY = 200
_BUS_VIOLATIONS = {
    "undervoltage": ("voltage too low", "v"),
    "overvoltage": ("voltage too high", "^"),
    "unbalance": ("too unbalanced", "p"),
    "source_overload": ("source overloaded", "s"),
    "unserved": ("load not served", "o"),
}
_AROUND = ((0, 1), (0, -1), (1, 1), (1, -1), (1, 0), (-1, 1), (-1, -1), (-1, 0))


class Panel:
    """One state on one axes. With `pending`, the changed branches are yet to be operated."""

    def __init__(
        self,
        flow: PowerFlow,
        positions: np.ndarray | None,
        changed: np.ndarray,
        pending: bool = False,
    ) -> None:
        case = flow.case
        self.flow, self.pending = flow, pending
        given = bus_positions(case) if positions is None else positions
        try:
            self.xy = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            self.xy = np.zeros(0)
        if self.xy.shape != (len(case.buses), 2) or not np.isfinite(self.xy).all():
            raise InputError(
                f"positions must hold a finite x and y for each of the {len(case.buses)} buses"
            )
        self.routes = branch_routes(case, self.xy)
        self.closed = case.branches.closed.to_numpy()
        self.opening = changed & (self.closed == pending)
        self.closing = changed & ~self.opening
        self.operated = np.flatnonzero(changed)
        self.spots = self.routes.spots(self.operated, self.xy)
        self.sources = case.buses.is_source.to_numpy() | case.buses.index.isin(flow.buses.source)
        self.legend: dict[str, Artist] = {}
        self.called_out: dict[int, str] = {}
        """By branch, a label to write in a box."""

    @property
    def inches(self) -> tuple[float, float]:
        """The width and height at which the panel reads well."""
        across, down = np.ptp(self.xy, axis=0)
        if self.routes.schematic:
            width = np.clip(0.24 * across + 3.5, 7, 14)
            return width, np.clip(min(0.7 * down + 1.2, 0.15 * down + 2.5), 2, 14)
        side = np.clip(0.7 * np.sqrt(len(self.xy)), 5, 11)
        longest = max(across, down) or 1
        return max(side * across / longest, 6.5), max(side * down / longest, 2)

    def _frame(self, ax: Axes) -> None:
        self.ax = ax
        ax.set_axis_off()
        points = np.concatenate([self.xy, *self.routes.paths])
        low, high = points.min(axis=0), points.max(axis=0)
        width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
        if self.routes.schematic:
            margin = np.maximum(0.025 * (high - low), 0.6)
            pitch = min((width, height) / (high - low + 2 * margin))
        else:
            margin = np.full(2, 0.04 * (high - low).max() or 1)
            places = np.unique(self.xy, axis=0)
            spacing = np.median(KDTree(places).query(places, k=2)[0][:, 1])
            pitch = spacing * min((width, height) / (high - low + 2 * margin))
            ax.set_aspect("equal")
        ax.set_xlim(low[0] - margin[0], high[0] + margin[0])
        ax.set_ylim(low[1] - margin[1], high[1] + margin[1])
        self.dot = float(np.clip(0.5 * pitch, 1.5 if len(self.xy) > _MOST_BUSES_NAMED else 4, 8))
        self.font = float(np.clip(0.45 * pitch, 5.5, 8))

    def draw_outline(self, ax: Axes) -> None:
        """The buses, sources and open branches alone."""
        self._frame(ax)
        self._draw_ties()
        size = 0.5 * self.dot * (len(self.xy) <= _MOST_BUSES_NAMED)
        ax.plot(*self.xy.T, "o", markersize=size, color=style.INK, markeredgewidth=0, zorder=6)
        self._draw_sources()

    def draw(self, ax: Axes, norm: Normalize) -> None:
        self._frame(ax)
        self._draw_branches()
        self._draw_switches()
        self._draw_outages()
        self._draw_buses(norm)
        self._draw_violations()

    def lines(self, label: str, which: np.ndarray, *, drops: bool = True, **look: Any) -> None:
        chosen = np.flatnonzero(which).tolist()
        if not chosen:
            return
        paths = [self.routes.paths[branch] for branch in chosen]
        if drops:
            paths += [self.routes.drops[branch] for branch in chosen if branch in self.routes.drops]
        self.ax.add_collection(LineCollection(paths, gid=label or None, **look), autolim=False)
        if label:
            look.pop("capstyle", None)
            self.legend[label] = Line2D([], [], solid_capstyle="butt", **look)

    def _marks(self, label: str, xy: np.ndarray, marker: str, size: float, **look: Any) -> None:
        if len(xy):
            look |= {"marker": marker, "linestyle": ""}
            self.ax.plot(*xy.T, markersize=size, gid=label, clip_on=False, **look)
            self.legend[label] = Line2D([], [], markersize=9 if marker == "X" else 7, **look)

    def _draw_branches(self) -> None:
        closed, line = self.closed, max(0.5, 0.22 * self.dot)
        source = self.flow.buses.source.to_numpy()[branch_ends(self.flow.case)[0]]
        live = closed & (source != "")
        self.lines("closed", live, color=style.INK, linewidth=line, zorder=3)
        self.lines("", closed & ~live, color=style.DARK_BUS, linewidth=line, zorder=3)
        self._draw_ties()
        names = [name for name in dict.fromkeys(self.flow.buses.source[self.sources]) if name]
        for at, tint in enumerate(style.TINTS[: len(names)] if len(names) > 1 else ()):
            group = names[at :: len(style.TINTS)]
            self.lines(
                f"fed from {', '.join(group[:2])}{', …' if group[2:] else ''}",
                live & np.isin(source, group),
                color=tint,
                linewidth=1.3 * self.dot,
                capstyle="round",
                zorder=1,
            )

    def _draw_ties(self) -> None:
        closed = self.closed
        ties = ~closed & ~self.opening & ~self.closing
        alpha = float(np.clip(4 / np.sqrt(1 + (~closed).sum()), 0.15, 1))
        self.lines("open", ties, color=style.FAINT, linewidth=0.8, linestyle=_DASHED, alpha=alpha)

        if not self.routes.schematic:
            # On a map, an open branch may be too short to show its dashes.
            spots = self.routes.spots(np.flatnonzero(ties), self.xy)
            self._marks(
                "open point", spots, "s", max(self.dot, 4.5), mfc="white", mec=style.INK, zorder=6.5
            )

    def _draw_sources(self) -> None:
        self._marks(
            "source", self.xy[self.sources], "s", max(1.8 * self.dot, 9), color=style.INK, zorder=5
        )

    def _draw_switches(self) -> None:
        """Colour says what is done to a switch, and the line what its state is in this panel."""
        crowded = len(self.operated) > 24
        for label, which, colour, marker in (
            ("switch to open", self.opening, style.OPENED, "X"),
            ("switch to close", self.closing, style.CLOSED, "D"),
        ):
            solid, dashed = which & self.closed, which & ~self.closed
            self.lines("", solid, drops=False, color=colour, linewidth=2.6, zorder=4)
            width, alpha = (0.9, 0.65) if crowded else (1.3, 0.9)
            self.lines("", dashed, color=colour, linewidth=width, alpha=alpha, linestyle=_DASHED)
            size = max(self.dot, 5) * (1.4 if marker == "X" else 1)
            self._marks(
                label,
                self.spots[which[self.operated]],
                marker,
                size,
                color=colour,
                mec="white",
                mew=0.5,
                zorder=7,
            )

    def _draw_outages(self) -> None:
        case = self.flow.case
        spots = self.routes.spots(np.flatnonzero(~case.branches.in_service), self.xy)
        xy = np.vstack([spots, self.xy[case.buses.is_source & ~case.buses.source_in_service]])
        self._marks("out of service", xy, "*", 15, color="#F0E442", mec="black", mew=0.7, zorder=7)

    def _draw_buses(self, norm: Normalize) -> None:
        case, xy, dot = self.flow.case, self.xy, self.dot
        v = self.flow.buses.v_pu.to_numpy()
        live = np.isfinite(v)
        self.ax.scatter(
            xy[live, 0],
            xy[live, 1],
            s=dot**2,
            c=v[live],
            cmap=COLOURS,
            norm=norm,
            edgecolors=style.INK,
            linewidths=0.3 if dot > 3 else 0,
            zorder=6,
            gid="buses",
        )
        self._marks("no supply", xy[~live], "o", dot, color=style.DARK_BUS, zorder=6)
        self._draw_sources()
        generating = xy[case.buses.index.isin(case.generators.bus)]
        self._marks(
            "generator", generating, "o", 1.75 * dot, mfc="white", mec=style.INK, mew=0.7, zorder=5
        )

    def _draw_violations(self) -> None:
        case = self.flow.case

        def breaking(kind: str) -> list[str]:
            return [found.element for found in self.flow.violations if found.kind == kind]

        for kind, (label, marker) in _BUS_VIOLATIONS.items():
            xy = self.xy[case.buses.index.isin(breaking(kind))]
            size = max(2.6 * self.dot, 14) if kind == "source_overload" else 1.7 * self.dot
            self._marks(label, xy, marker, size, mfc="none", mec=style.VIOLATED, zorder=5.5)
        overloaded = case.branches.index.isin(breaking("overcurrent"))
        look: dict[str, Any] = {
            "color": style.VIOLATED,
            "linewidth": max(self.dot, 4),
            "alpha": 0.6,
        }
        self.lines("overloaded", overloaded, drops=False, zorder=2.5, **look)

    def label(self) -> None:
        """Name the operated switches and the sources, then the buses that have room."""
        case, room = self.flow.case, style.LabelSpace()
        self.ax.apply_aspect()
        named = len(self.xy) <= _MOST_BUSES_NAMED
        clear = self.dot + (0 if self.routes.schematic else 2)
        for x, y in self._points(self.xy) if named else ():
            room.take(x, y, clear, clear)
        for x, y in self._points(self.spots):
            room.take(x, y, 6, 6)
        for drop in self.routes.drops.values() if named else ():
            x, y = self._points(drop[1])
            room.take(x, y, 4, 4)

        for x, y in self._points(self.xy[self.sources]) if not self.routes.schematic else ():
            room.take(x, y, 10, 10)
        few = len(self.operated) <= _MOST_NAMED_ANYWAY
        for branch, spot in zip(self.operated, self.spots, strict=True) if few else ():
            colour = style.OPENED if self.opening[branch] else style.CLOSED
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": colour, "lw": 0.6}
            name, size = case.branches.index[branch], self.font + 1.5
            self._name(room, name, spot, size, needed=True, color=colour, bbox=box)
        rows = np.array(list(self.called_out), dtype=int)
        for text, spot in zip(
            self.called_out.values(), self.routes.spots(rows, self.xy), strict=True
        ):
            box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": style.INK, "lw": 0.6}
            self._name(room, text, spot, self.font + 1, needed=True, color=style.INK, bbox=box)
        few = self.sources.sum() <= _MOST_NAMED_ANYWAY
        for bus in np.flatnonzero(self.sources) if few else ():
            name, size = case.buses.index[bus], self.font + 2
            self._name(room, name, self.xy[bus], size, needed=True, gap=5, color="black")
        ringed = {
            *case.generators.bus,
            *(found.element for found in self.flow.violations if found.kind in _BUS_VIOLATIONS),
        }
        for bus in np.flatnonzero(~self.sources) if named else ():
            name = case.buses.index[bus]
            gap = 1.5 + 0.3 * self.dot * (name in ringed)
            self._name(room, name, self.xy[bus], self.font, gap=gap, color="#505050")

    def _points(self, xy: np.ndarray) -> np.ndarray:
        return self.ax.transData.transform(xy) * 72 / self.ax.figure.dpi

    def _name(
        self,
        room: style.LabelSpace,
        text: str,
        at: np.ndarray,
        size: float,
        needed: bool = False,
        gap: float = 1.5,
        **look: Any,
    ) -> None:
        """Write beside a point, where there is room. A needed label may go further, on a thread."""
        font = FontProperties(size=size, weight="bold" if needed else "normal")
        width = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        box = np.array([width + 2, size + 0.5]) + (4 if needed else 0)
        reach = box / 2 + self.dot / 2 + gap
        sides = _AROUND if needed or not self.routes.schematic else _AROUND[:1]
        point = self._points(at)
        low, high = self.ax.bbox.get_points() * 72 / self.ax.figure.dpi + [[-8], [8]]
        for further, side in product((0, 8, 18, 30, 45) if needed else (0,), sides):
            offset = (reach + further) * side
            within = (point + offset - box / 2 >= low).all() and (
                point + offset + box / 2 <= high
            ).all()
            if within and not room.clash(*(point + offset), *box):
                room.take(*(point + offset), *box)
                thread = {"arrowstyle": "-", "color": look["color"], "lw": 0.6, "shrinkA": 0}
                self.ax.annotate(
                    text,
                    (at[0], at[1]),
                    (offset[0], offset[1]),
                    textcoords="offset points",
                    arrowprops=thread if further else None,
                    ha="center",
                    va="center",
                    fontproperties=font,
                    zorder=9 if needed else 8,
                    in_layout=False,
                    **look,
                    **style.LITERAL,
                )
                return
