"""A one-line diagram as SVG, quick enough to redraw at every click."""

from __future__ import annotations

from html import escape

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from feederlab.network.case import Case
from feederlab.powerflow import PowerFlow
from feederlab.views import style
from feederlab.views.layout import branch_routes, bus_positions

_WIDTH = 1000
_MARGIN = 22
_MOST_NAMED = 150
_SHADES = [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, 32))]


class Sketch:
    """The places of a case's buses and switches, which stay put while its state changes.

    Each branch is a group with its row in `data-branch`.
    """

    def __init__(self, case: Case) -> None:
        xy = bus_positions(case)
        routes = branch_routes(case, xy)
        spots = routes.spots(np.arange(len(case.branches)), xy)
        points = np.concatenate([xy, *routes.paths])
        low, span = points.min(axis=0), np.maximum(np.ptp(points, axis=0), 1e-9)
        scale = np.full(2, min((_WIDTH - 2 * _MARGIN) / span[0], 650 / span[1]))
        if routes.schematic:
            scale = np.minimum([(_WIDTH - 2 * _MARGIN) / span[0], max(650 / span[1], 14)], [90, 55])
        self._height = span[1] * scale[1] + 2 * _MARGIN

        def place(points: np.ndarray) -> np.ndarray:
            x, y = ((points - low) * scale + _MARGIN).T
            return np.column_stack([x, self._height - y]).round(1)

        def path(points: np.ndarray) -> str:
            return "M" + "L".join(f"{x} {y}" for x, y in place(points))

        self._xy, self._spots = place(xy), place(spots)
        self._paths = [path(points) for points in routes.paths]
        for branch, drop in routes.drops.items():
            self._paths[branch] += path(drop)
        self._dot = round(float(np.clip(45 / np.sqrt(len(xy)), 1.8, 6)), 1)

    def draw(self, case: Case, flow: PowerFlow | None) -> str:
        """Without a flow, only the switch states are shown."""
        broken = {(v.kind == "overcurrent", v.element) for v in flow.violations} if flow else set()
        v = flow.buses.v_pu.to_numpy() if flow else np.full(len(case.buses), np.nan)
        low, high = (flow.v_min_pu, flow.v_max_pu) if flow else (0, 0)
        parts = [*self._branches(case, flow, broken), *self._buses(case, v, low, high, broken)]
        return (
            f'<svg viewBox="0 0 {_WIDTH} {self._height:.0f}" role="img" font-size="9" '
            f'style="width:100%;background:white">{"".join(parts)}</svg>{_legend(low, high)}'
        )

    def _branches(self, case: Case, flow: PowerFlow | None, broken: set) -> list[str]:
        table, parts, half = case.branches, [], 0.75 * self._dot
        amperes = flow.branches.i_a.to_numpy() if flow else np.zeros(len(table))
        rows = zip(table.index, table.closed, table.switchable, table.in_service, strict=True)
        for row, (name, closed, switchable, in_service) in enumerate(rows):
            colour = style.VIOLATED if (True, name) in broken else style.INK
            line = f'stroke="{colour}" stroke-width="{4 if (True, name) in broken else 1.3}"'
            line = line if closed else f'stroke="{style.FAINT}" stroke-dasharray="4 3"'
            state = f"closed, {amperes[row]:.1f} A" if closed else "open"
            state = state if in_service else "out of service"
            x, y = self._spots[row]
            fill = "#F0E442" if not in_service else style.INK if closed else "white"
            edge, size = (style.INK, half) if closed else (style.OPENED, half + 1.5)
            switch = (
                f'<rect x="{x - size:.1f}" y="{y - size:.1f}" width="{2 * size:.1f}" '
                f'height="{2 * size:.1f}" fill="{fill}" stroke="{edge}" stroke-width="1.5"/>'
            )
            parts.append(
                f'<g data-branch="{row}" style="cursor:pointer"><title>Branch {escape(name)}: '
                f'{state}</title><path d="{self._paths[row]}" fill="none" {line}/>'
                f'<circle cx="{x}" cy="{y}" r="{2 * half + 2}" fill="transparent"/>'
                f"{switch * bool(switchable or not in_service)}</g>"
            )
        return parts

    def _buses(self, case: Case, v: np.ndarray, low: float, high: float, broken: set) -> list[str]:
        parts = []
        shades = np.nan_to_num(31 * (v - low) / max(high - low, 1e-6)).clip(0, 31).astype(int)
        for row, (name, source) in enumerate(case.buses.is_source.items()):
            (x, y), lit, size = self._xy[row], np.isfinite(v[row]), self._dot * (1 + 0.6 * source)
            ring = f'stroke="{style.VIOLATED}" stroke-width="2.5"' * ((False, name) in broken)
            ring = ring or f'stroke="black" stroke-width="{2.5 if source else 0.4}"'
            parts.append(
                f'<circle cx="{x}" cy="{y}" r="{size}" {ring} '
                f'fill="{_SHADES[shades[row]] if lit else style.DARK_BUS}"><title>Bus '
                f"{escape(name)}: {f'{v[row]:.4f} pu' if lit else 'no supply'}</title></circle>"
            )
            if len(v) <= _MOST_NAMED:
                parts.append(
                    f'<text x="{x}" y="{y - size - 3:.1f}" text-anchor="middle" fill="#505050" '
                    f'pointer-events="none">{escape(name[:12])}</text>'
                )
        return parts


def _legend(low: float, high: float) -> str:
    shades = ",".join(_SHADES[::4])
    bar = f"display:inline-block;width:7em;height:0.7em;background:linear-gradient(90deg,{shades})"
    return (
        f'<div style="font-size:12px">{low:.3f} <span style="{bar}"></span> {high:.3f} pu &emsp; '
        f'■ closed &emsp; <b style="color:{style.OPENED}">□</b> open &emsp; '
        '<span style="color:#d6c800">■</span> out of service &emsp; '
        f'<span style="color:{style.DARK_BUS}">●</span> no supply &emsp; '
        f'<b style="color:{style.VIOLATED}">○</b> limit broken or load unserved</div>'
    )
