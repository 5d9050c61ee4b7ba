"""The N-1 table on the map."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from feederlab.basics.checks import checked_type
from feederlab.basics.errors import InputError
from feederlab.io.load import load_case
from feederlab.views import style
from feederlab.views.diagram import drawable_flow, finish
from feederlab.views.panel import Panel

_SHADES = LinearSegmentedColormap.from_list("unserved", ["#FEC44F", "#EC7014", "#662506"])
_MOST_NAMED = 8


def plot_n_minus_one(case: object, table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Colour each branch by the load that stays unserved after its outage, and name the worst.

    `table` is what `n_minus_one` gave for this case.
    """
    case = load_case(case)
    if "unserved_kw" not in checked_type("table", table, pd.DataFrame, "what n_minus_one returns"):
        raise InputError("table must be what n_minus_one returns, but has no unserved_kw")
    studied = case.mask("branches", table.index)
    lost = table.unserved_kw.astype(float).rename(index=str).reindex(case.branches.index).to_numpy()
    panel = Panel(drawable_flow(case)[0], None, np.zeros(len(lost), dtype=bool))
    if own := ax is None:
        width, height = panel.inches
        ax = style.new_figure(width + 1.1, height + 1).subplots()
    assert ax is not None
    panel.draw_outline(style.checked_axes(ax))
    scale = ScalarMappable(Normalize(0, np.nanmax([*lost, 1.0])), _SHADES)
    thick, short = max(1.2, 0.55 * panel.dot), lost > 1e-6
    panel.lines("not studied", ~studied & panel.closed, color=style.DARK_BUS, linewidth=0.8)
    panel.lines(
        "all load restored",
        (lost <= 1e-6) & panel.closed,
        color=style.SERIES[4],
        linewidth=thick / 2,
    )
    panel.lines(
        "no answer", studied & np.isnan(lost), color=style.INK, linewidth=thick, linestyle=":"
    )
    colours = scale.to_rgba(lost[short])
    panel.lines("", short, drops=False, colors=colours, linewidth=thick, zorder=3)
    for row in np.flatnonzero(
        short & np.isin(np.arange(len(lost)), list(panel.routes.drops))
    ).tolist():
        panel.ax.plot(
            *panel.routes.drops[row].T, color=scale.to_rgba(lost[row]), linewidth=thick / 2
        )
    title = f"{case.name}: {short.sum()} of {studied.sum()} outages leave load unserved"
    # The lines of one zone all leave the same load unserved, so one label stands for them.
    worst = np.flatnonzero(short)[np.unique(-lost[short].round(3), return_index=True)[1]][
        :_MOST_NAMED
    ]
    panel.called_out = {
        int(row): f"{case.branches.index[row]}: {lost[row]:,.0f} kW" for row in worst
    }
    return finish([panel], [title], scale, "Load unserved (kW)", None if own else ax)
