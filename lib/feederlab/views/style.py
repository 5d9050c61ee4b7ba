"""What the plots share: colours, figures, and text that is shown as it was written."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from feederlab.basics.checks import checked_type
from feederlab.basics.errors import InputError

# Hues from the colour-blind safe palettes of Okabe and Ito, and (the tints) of Paul Tol.
OPENED = "#D55E00"
CLOSED = "#0072B2"
VIOLATED = "#AA3377"
SERIES = ("#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
TINTS = ("#BBCCEE", "#EEEEBB", "#FFCCCC", "#CCDDAA", "#CCEEFF", "#DDDDDD")
INK = "#303030"
FAINT = "#9A9A9A"
DARK_BUS = "#BBBBBB"

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Text properties under which a user's `$` and `\\` stay what they are."""


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot has never been set up."""

    outputs: Callable[[], dict[str, Any]] = dict
    """Gives further outputs by their MIME types."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        return self.outputs()

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> NotebookFigure:
    """A figure of this size in inches, which needs no display and is unknown to pyplot."""
    figure = NotebookFigure(figsize=(width, height), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def checked_axes(ax: object) -> Axes:
    return checked_type("ax", ax, Axes, "matplotlib axes")


def checked_axes_list(ax: object, most: int) -> list[Axes]:
    """None is no axes."""
    given = [] if ax is None else list(np.ravel(ax)) if isinstance(ax, Iterable) else [ax]  # type: ignore[call-overload]
    if len(given) not in (0, 1, most):
        raise InputError(
            f"ax must be {'one axes' if most == 1 else f'one axes or {most}'}, not {len(given)}"
        )
    return [checked_axes(each) for each in given]


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also for axes in a subfigure."""
    figure = checked_axes(ax).figure.figure
    assert isinstance(figure, Figure)
    return figure


def tidy_axes(ax: Axes) -> None:
    """A faint grid, no box, and whole numbers on the vertical axis rather than an offset."""
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(color="#E8E8E8", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(
    owner: Axes | Figure, entries: Sequence[tuple[str, Artist]], **options: Any
) -> Legend:
    """A legend whose labels are literal, and are kept if they start with an underscore."""
    handles = [handle for _, handle in entries]
    legend = owner.legend(handles, ["-"] * len(handles), frameon=False, fontsize=9, **options)
    for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **LITERAL)
    return legend


class LabelSpace:
    """Tracks which parts of a picture are taken, so that labels avoid them. Units are points."""

    _CELL = 1.5

    def __init__(self) -> None:
        self._taken: set[tuple[int, int]] = set()

    def _cells(self, x: float, y: float, width: float, height: float) -> set[tuple[int, int]]:
        columns = range(round((x - width / 2) / self._CELL), round((x + width / 2) / self._CELL))
        rows = range(round((y - height / 2) / self._CELL), round((y + height / 2) / self._CELL))
        return {(column, row) for column in columns for row in rows}

    def take(self, x: float, y: float, width: float, height: float) -> None:
        """Take a box, given by its centre and size."""
        self._taken |= self._cells(x, y, width, height)

    def clash(self, x: float, y: float, width: float, height: float) -> int:
        """How much of a box is taken: 0 if it is free."""
        return len(self._taken & self._cells(x, y, width, height))
