"""A study's main figure: each source on the brain, beside its waveforms."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from .canvas import color, new_figure
from .outlines import draw_glass_brain
from .planes import Views
from .views import draw_source

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.comparisons import Comparison
    from ..results.study_record import StudyRecord

# Inches: the figure's width; in a source's row, the title, the waveforms, the bar of
# one test, and the time axis; and one line of the legend.
WIDTH, TITLE, PANEL, LANE, FOOT, LINE = 10.0, 0.3, 1.45, 0.15, 0.45, 0.22
LEFT, RIGHT = 0.46, 0.985  # of the waveforms, as shares of the width
STYLES = ("-", "--", ":", "-.")
N_COLUMNS, MAX_LETTERS = 4, 44  # of the legend; of a label
PLAIN: dict[str, Any] = {"parse_math": False}  # a user's $ is no formula


def draw_study(
    study: "StudyRecord",
    table: "pd.DataFrame",
    tests: list["Comparison"],
    managed: bool,
) -> "Figure":
    """Draw one row a source, with the groups of the first column that is tested."""
    column = next((test.between.column for test in tests if test.between.column), None)
    cells, n_sources = _cells(study, column), len(table)
    if not n_sources:
        figure = new_figure(WIDTH, 0.8, managed)
        figure.text(0.5, 0.5, "No source was found: see the notes", ha="center")
        return figure
    lanes = LANE * len(tests)
    row, top = TITLE + PANEL + lanes + FOOT, 0.15 + LINE * -(-len(cells) // N_COLUMNS)
    height = top + n_sources * row
    figure = new_figure(WIDTH, height, managed)
    figure.set_layout_engine("none")

    def add_axes(left: float, right: float, bottom: float, size: float) -> "Axes":
        return figure.add_axes((left, bottom / height, right - left, size / height))

    for k, source in enumerate(table.to_dict("records")):
        foot = (n_sources - 1 - k) * row + FOOT
        level = (foot + lanes + PANEL + 0.08) / height
        figure.text(0.01, level, _title(k, source), size="medium", **PLAIN)
        edges = 0.005 + np.array([0, 0.11, 0.23, 0.385])
        heads = [add_axes(*ends, foot + lanes, PANEL) for ends in zip(edges, edges[1:])]
        _draw_place(heads, study, k)
        lowest = axes = add_axes(LEFT, RIGHT, foot + lanes, PANEL)
        lines = _draw_waveforms(axes, study, k, cells)
        if tests:
            axes.tick_params(bottom=False, labelbottom=False)
            axes.spines["bottom"].set_visible(False)
            lowest = add_axes(LEFT, RIGHT, foot, lanes)
            lowest.sharex(axes)
            _draw_spans(lowest, k, tests, study.sources.data.info["sfreq"])
        lowest.set_xlabel("Time (ms)" * (k == n_sources - 1), labelpad=1)
    labels = [_short(label) for label, *_ in cells]
    legend = figure.legend(
        lines, labels, loc="upper center", ncols=N_COLUMNS, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set(**PLAIN)
    return figure


def _cells(
    study: "StudyRecord", column: str | None
) -> list[tuple[str, np.ndarray, int, dict[str, str]]]:
    """Return each curve's label, people, condition and style."""
    table, levels = study.participants.table, study.participants.levels
    groups = {"": np.ones(len(table), bool)}
    if column in levels:
        groups = {
            level if isinstance(level, str) else f"{column} {level}": table[column]
            == level
            for level in levels[column]
        }
    elif column is not None:  # a number is split at its median, for the figure alone
        values = table[column]
        middle = min(values.median(), values[values < values.max()].max())
        groups = {
            f"{column} ≤ {middle:g}": values <= middle,
            f"{column} > {middle:g}": values > middle,
        }
    has_one = len(study.conditions) == 1
    return [
        (
            ", ".join(filter(None, [condition, group])) + f" ({np.sum(marks)})",
            np.asarray(marks),
            k,
            {"color": color(j if has_one else k), "ls": STYLES[j % len(STYLES)]},
        )
        for j, (group, marks) in enumerate(groups.items())
        for k, condition in enumerate(study.conditions)
    ]


def _title(k: int, source: dict) -> str:
    place = "{mni152_x_mm:.0f}, {mni152_y_mm:.0f}, {mni152_z_mm:.0f}".format(**source)
    title = f"Source {k + 1}: {source['region']}; MNI152 {place} mm"
    share = source["replication"]
    return title + ("" if np.isnan(share) else f"; replication {share:.2f}")


def _draw_place(axes: list["Axes"], study: "StudyRecord", k: int) -> None:
    views = Views(axes, study.sources.space.head_to_mri)
    draw_glass_brain(views)
    draw_source(views, study.sources, k, "#7B3294", "")
    for each in axes:
        each.set_aspect("equal")
        for ellipse in each.patches:
            ellipse.set_clip_on(False)
        each.set_axis_off()
    for each in axes[:2]:
        for x, side in ((0.04, "L"), (0.9, "R")):
            each.text(x, 0.93, side, size="x-small", transform=each.transAxes)


def _draw_waveforms(axes: "Axes", study: "StudyRecord", k: int, cells: list) -> list:
    times, lines = 1e3 * study.times, []
    for _, people, condition, style in cells:
        courses = 1e9 * study.courses[people, condition, k]
        mean, count = courses.mean(axis=0), len(courses)
        lines += axes.plot(times, mean, lw=1.3, **style)
        if count > 1:
            error = courses.std(axis=0, ddof=1) / np.sqrt(count)
            ends = mean + stdtrit(count - 1, 0.975) * error * [[-1], [1]]
            axes.fill_between(times, *ends, color=style["color"], alpha=0.15, lw=0)
    axes.axhline(0, color="0.7", lw=0.6, zorder=0)
    axes.set_ylabel("Moment (nA·m)", size="small")
    axes.margins(x=0)
    axes.tick_params(labelsize="small")
    axes.spines[["top", "right"]].set_visible(False)
    return lines


def _draw_spans(axes: "Axes", k: int, tests: list["Comparison"], sfreq: float) -> None:
    for lane, test in enumerate(tests):
        rows = test.significant[test.significant["source"] == k + 1]
        starts = 1e3 * (rows["start_s"] - 0.5 / sfreq)
        widths = 1e3 * (rows["stop_s"] - rows["start_s"] + 1 / sfreq)
        axes.axhline(lane, color="0.9", lw=0.6, zorder=0)
        axes.broken_barh(list(zip(starts, widths)), (lane - 0.3, 0.6), color="0.25")
    names = [_short(test.name) for test in tests]
    axes.set_yticks(range(len(tests)), names, size="x-small", **PLAIN)
    axes.set_ylim(len(tests) - 0.5, -0.5)
    axes.margins(x=0)
    axes.tick_params("y", length=0)
    axes.tick_params("x", labelsize="small")
    axes.spines[["top", "right", "left"]].set_visible(False)


def _short(text: str) -> str:
    """Shorten a label. The blank keeps a legend from hiding one with an underscore."""
    text = " ".join(text.split())
    half = MAX_LETTERS // 2
    return " " + (text if len(text) <= MAX_LETTERS else f"{text[:half]}…{text[-half:]}")
