"""A group's sources, their mean time courses, and every person's amplitude."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from .canvas import color, new_figure, time_axes
from .views import draw_head, draw_sources

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.record import Record

MAX_NAMES = 20  # that fit under the bars


def draw_group(record: "Record", managed: bool) -> "Figure":
    """Draw the glass brain, and below it one row a source."""
    count = len(record.positions)
    heights = [3.6, 0.3 + 2.2 * count]
    figure = new_figure(10, sum(heights), managed)
    top, bottom = figure.subfigures(2, height_ratios=heights)
    draw_sources(draw_head(list(top.subplots(1, 3)), record), record)
    rows = (
        bottom.subplots(count, 2, squeeze=False, width_ratios=[3, 2]) if count else []
    )
    for k, (left, right) in enumerate(rows):
        _draw_source(left, right, record, k)
    return figure


def _draw_source(left: "Axes", right: "Axes", record: "Record", k: int) -> None:
    times, members = record.data.times, record.members or []
    courses = 1e9 * np.array(
        [np.interp(times, m.data.times, m.amplitudes[k]) for m in members]
    )
    mean, count = courses.mean(axis=0), len(members)
    reach = stdtrit(count - 1, 0.975) * courses.std(axis=0, ddof=1) / np.sqrt(count)
    peak = np.abs(mean).argmax()
    left.fill_between(
        1e3 * times, mean - reach, mean + reach, color=color(k), alpha=0.25, lw=0
    )
    left.plot(1e3 * times, mean, color=color(k), marker="o" if len(times) < 3 else None)
    left.axvline(1e3 * times[peak], color="0.4", lw=0.8, ls=":")
    left.set_title(f"Source {k + 1}: mean and 95% interval over people", size="medium")
    time_axes(left, "Moment (nA·m)")
    stands_out = [m.p_values[k] <= m.options["false_alarm"] for m in members]
    faces = [color(k) if flag else "white" for flag in stands_out]
    right.bar(range(count), courses[:, peak], color=faces, edgecolor=color(k))
    right.set_title(
        f"Each person at {1e3 * times[peak]:.0f} ms; filled: stands out", size="medium"
    )
    step = -(-count // MAX_NAMES)
    names = [name[-14:] for name in record.diagnostics["people"][::step]]
    style = {"rotation": 90, "size": "x-small", "parse_math": False}
    right.set_xticks(range(0, count, step), names, **style)
    right.spines[["top", "right"]].set_visible(False)
    for axes in (left, right):
        axes.axhline(0, color="0.7", lw=0.6, zorder=0)
