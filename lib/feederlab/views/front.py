"""A Pareto front with one point marked."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from feederlab.views import style

_MOST_NUMBERED = 30


def plot_front(table: pd.DataFrame, chosen: int, label: str, ax: Axes | None = None) -> Figure:
    """`table` has a column for each objective. The first goes up the page."""
    ax = style.new_figure(7, 4.2).subplots() if ax is None else style.checked_axes(ax)
    y, x = table.iloc[:, 0], table.iloc[:, 1]
    if table.shape[1] > 2:
        dots = ax.scatter(x, y, c=table.iloc[:, 2], zorder=3)
        ax.figure.colorbar(dots, ax=ax).set_label(table.columns[2], **style.LITERAL)
    else:
        ax.plot(x, y, "o:", color=style.CLOSED, markersize=5, linewidth=1, zorder=3)
    [ring] = ax.plot(
        x.iloc[chosen], y.iloc[chosen], "o", ms=13, mfc="none", mec=style.OPENED, mew=2
    )
    for point in range(len(table)) if len(table) <= _MOST_NUMBERED else [chosen]:
        place = (x.iloc[point], y.iloc[point])
        ax.annotate(str(point), place, (6, 6), textcoords="offset points", fontsize=8)
    ax.set_xlabel(table.columns[1], **style.LITERAL)
    ax.set_ylabel(table.columns[0], **style.LITERAL)
    ax.margins(0.08)
    style.tidy_axes(ax)
    style.add_legend(ax, [(f"point {chosen}, {label}", ring)])
    return style.figure_of(ax)
