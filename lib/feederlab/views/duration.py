"""A long schedule: losses and voltages over time, and their duration curves."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from feederlab.views import style

_COLUMNS = 366
_TICKS = 7
_MOST_MARKED = 20


def plot_durations(periods: pd.DataFrame, switched: np.ndarray, given: object = None) -> Figure:
    """`switched` are the places of the periods that begin with switching. A single `given` axes
    gets the duration curve of the losses."""
    figure, own = style.new_figure(11, 6), style.checked_axes_list(given, 4)
    axes = figure.subplots(2, 2, sharex="col", sharey="row", width_ratios=[2.6, 1])
    if len(own) == 1:
        axes[0, 1] = own[0]
        own[0].set(xlabel="Hours beyond the value", ylabel="Losses (kW)")
    elif own:
        axes = np.reshape(np.array(own, dtype=object), (2, 2))
    edges = np.append(0, periods.hours.cumsum())
    part = np.arange(len(periods)) * min(_COLUMNS, len(periods)) // len(periods)
    x = pd.Series((edges[:-1] + edges[1:]) / 2).groupby(part).mean()
    counted = (periods.hours * periods.get("weight", 1)).to_numpy()
    looks = {"loss_kw": "Losses", "v_max_pu": "Highest", "v_min_pu": "Lowest"}
    entries = []
    for (name, label), colour in zip(looks.items(), style.SERIES, strict=False):
        (timed, sorted_), values = axes[int(name != "loss_kw")], periods[name].to_numpy()
        groups = pd.Series(values).groupby(part)
        timed.fill_between(x, groups.min(), groups.max(), color=colour, alpha=0.3, linewidth=0)
        timed.plot(x, groups.mean(), color=colour, linewidth=0.9)
        order = np.argsort(values if name == "v_min_pu" else -values)
        entries.append(
            (label, sorted_.plot(counted[order].cumsum(), values[order], color=colour)[0])
        )
    for ax in axes[:, 0] if len(switched) <= _MOST_MARKED else ():
        for at in edges[switched]:
            ax.axvline(at, color="black", linestyle=":", linewidth=1)
    broken = (periods.violations.groupby(part).max() > 0).to_numpy()
    axes[1, 0].plot(
        x[broken],
        np.full(broken.sum(), 0.02),
        "|",
        color=style.VIOLATED,
        transform=axes[1, 0].get_xaxis_transform(),
    )
    notes = [
        "Mean and range over time",
        *["dotted at switching"] * (0 < len(switched) <= _MOST_MARKED),
    ]
    notes += ["marked below where a limit is broken"] * bool(broken.any())
    axes[0, 0].set_title(", ".join(notes), fontsize=10, loc="left")
    axes[0, 1].set_title("Duration curves", fontsize=10, loc="left")
    style.add_legend(axes[1, 1], entries[1:], loc="best")
    ticks = np.linspace(0, len(periods) - 1, _TICKS).astype(int)
    names = periods.index[ticks].astype(str)
    days = names.str.replace(r"[ T]\d\d:\d\d.*", "", regex=True)
    axes[1, 0].set_xticks(
        edges[ticks], days if days.is_unique else names, rotation=20, ha="right", **style.LITERAL
    )
    axes[0, 0].set(ylabel="Losses (kW)", xlim=(0, edges[-1]))
    axes[1, 0].set(ylabel="Voltage (pu)", xlabel="Period")
    axes[1, 1].set(xlabel="Hours beyond the value")
    for ax in axes.ravel():
        style.tidy_axes(ax)
    return style.figure_of(axes[0, 1])
