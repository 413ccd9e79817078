"""What the plots share: colours, new axes, labels."""

import math
import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib import dates as calendar
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qecd._util.arrays import Floats
from qecd._util.validation import require_type

# The Okabe–Ito palette, which colour-blind readers can tell apart. Lines differ in style too.
BLUE, ORANGE, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
GREY = "#666666"
SEQUENTIAL, DIVERGING, CYCLIC = "viridis", "RdBu_r", "twilight"


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot knows, so that it shows in a notebook or with ``plt.show``."""
    from matplotlib import pyplot  # this picks a backend, which a caller with axes may not want

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None, width: float = 6.4, height: float = 3.4) -> Axes:
    """Return the given axes, or new ones."""
    if ax is None:
        return new_figure(width, height).add_subplot()
    require_type("ax", ax, Axes)
    return ax


def label(axis: Axis, text: str) -> None:
    """Label an axis with text that may be a user's, and so must not be read as a formula."""
    lines = textwrap.fill(text, 30, max_lines=3, placeholder=" …")
    axis.set_label_text(lines, parse_math=False, usetex=False)


def shortened(text: str, most: int) -> str:
    """Cut text to at most this many characters, even within a word."""
    return text if len(text) <= most else f"{text[: most - 1]}…"


def angle_ticks(axis: Axis) -> None:
    """Mark an axis from 0 to 2π."""
    axis.set_ticks(np.arange(5) * math.pi / 2, ["0", "π/2", "π", "3π/2", "2π"])


def legend(ax: Axes, columns: int = 4) -> None:
    """Put the legend above the axes, where it hides nothing, in as many columns as fit."""
    options: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
    options |= {"borderpad": 0, "columnspacing": 1.2, "handletextpad": 0.5, "labelspacing": 0.3}
    for size in (None, "small", "x-small"):  # a long legend must leave room for the axes
        for count in range(columns, 0, -1):
            box = ax.legend(ncols=count, fontsize=size, **options)
            if box.get_window_extent().width <= 1.1 * ax.bbox.width:  # layout widens the axes
                break
        if box.get_window_extent().height <= ax.bbox.height / 2:
            break
    for handle in box.legend_handles:
        if isinstance(handle, Line2D):  # a cloud's dots are too faint to show one by one
            handle.set_alpha(1)


def title(ax: Axes, text: str, **options: Any) -> None:
    """Put a title over the axes, above any legend."""
    box = ax.get_legend()
    height = 72 * box.get_window_extent().height / ax.figure.dpi + 4 if box else 0  # in points
    ax.set_title(text, size=11, pad=6 + height, **options)


def colour_bar(ax: Axes, image: Any, text: str, *, gap: float = 0.03, **options: Any) -> None:
    """Put a colour bar beside the axes, as high as they are."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1 + gap, 0, 0.035, 1)), **options)
    label(bar.ax.yaxis, text)


def date_numbers(dates: Sequence[datetime]) -> Floats:
    """Return dates as matplotlib's own numbers, by the clocks of their zone."""
    return np.asarray(calendar.date2num([date.replace(tzinfo=None) for date in dates]))


def label_dates(ax: Axes, first: datetime) -> None:
    """Show such numbers as dates."""
    locator = calendar.AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=calendar.ConciseDateFormatter(locator))
    label(ax.xaxis, f"date {first:%Z}")
