"""The main figure: where the sources are, what they do, and what is left."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from .access import record_of
from .canvas import (
    UNITS,
    color,
    draw_butterfly,
    finish,
    line_style,
    new_figure,
    time_axes,
)
from .group import draw_group
from .sources import check_source
from .views import draw_head, draw_sources

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.anatomy import Anatomy
    from ..results.localization import Localization
    from ..results.record import Record


def plot_overview(
    record: "Record",
    anatomy: "Anatomy | None",
    regions: list[str],
    source: int = 0,
    *,
    show: bool = False,
    managed: bool = True,
) -> "Figure":
    """Draw three views, the time courses, and each channel type's fit."""
    n_sources = len(record.positions)
    check_source(record, source, may_be_empty=True)
    if record.members:
        return finish(draw_group(record, managed), show)
    kinds = [kind for kind in UNITS if kind in record.data.get_channel_types()]
    heights = [3.6, 2.3, 0.5 + 1.7 * len(kinds)]
    figure = new_figure(10, sum(heights), managed)
    top, middle, bottom = figure.subfigures(3, height_ratios=heights)
    through = record.positions[source] if n_sources else None
    views = draw_head(list(top.subplots(1, 3)), record, anatomy, through)
    draw_sources(views, record)
    axes = middle.subplots()
    draw_courses(axes, record, regions)
    notes = ["shaded: 95% region"] * (record.uncertainty is not None)
    notes += ["open: off the slice"] * (views.cut is not None and n_sources > 1)
    if n_sources:
        legend = {
            "title": "\n".join(notes),
            "title_fontsize": "small",
            "frameon": False,
        }
        ncols = 1 + (n_sources - 1) // 6
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=ncols, **legend)
    rows = bottom.subplots(len(kinds), 2, sharex=True, sharey="row", squeeze=False)
    for pair, kind in zip(rows, kinds):
        _draw_fit(pair, record, kind)
    rows[0, 0].set_title("Data")
    rows[0, 1].set_title("Residual")
    return finish(figure, show)


def draw_courses(axes: "Axes", record: "Record", regions: list[str]) -> None:
    """Draw each source's moment in its colour."""
    times = record.data.times * 1e3
    marker = "o" if len(times) < 3 else None
    for k, amplitude in enumerate(record.amplitudes):
        label = (
            f"{k + 1}: {regions[k]}" if regions and regions[k] else f"Source {k + 1}"
        )
        style = {"color": color(k), "ls": line_style(k), "marker": marker}
        axes.plot(times, amplitude * 1e9, label=label, **style)
    axes.plot(times, 0 * times, color="0.7", lw=0.6, zorder=0)
    if not len(record.amplitudes):
        text = "No source stands above the noise"
        axes.text(0.5, 0.7, text, ha="center", transform=axes.transAxes)
        axes.set_yticks([])
    time_axes(axes, "Moment (nA·m)")


def plot_whitening(result: "Localization", *, show: bool = True) -> "Figure":
    """Draw the whitened power of the baseline, the data and the residual.

    Parameters
    ----------
    result : Localization
        The result.
    show : bool
        Show the figure, if there is a screen.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    mne_sparse_inverse.Localization.report : One page with the figures of a result.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> result = msi.localize(scene.evoked, forward, scene.noise_cov)
    >>> figure = msi.viz.plot_whitening(result, show=False)
    """
    return finish(
        draw_whitening(record_of(result, "plot_whitening"), managed=True), show
    )


def draw_whitening(record: "Record", managed: bool) -> "Figure":
    """Draw them beside the power of 1 that noise has."""
    figure = new_figure(10, 3, managed)
    before, during = figure.subplots(1, 2, sharey=True, width_ratios=[1, 2])
    before.plot(record.baseline_power, color="0.3")
    times = record.data.times * 1e3
    marker = "o" if len(times) < 3 else None
    during.plot(times, record.data_power, color="0.3", label="Data", marker=marker)
    during.plot(times, record.residual_power, color(0), label="Residual", marker=marker)
    for axes in (before, during):
        axes.axhline(1, color=color(1), ls="--", label="Expected of noise")
        time_axes(axes, "")
    title = "Baseline" if len(record.baseline_power) else "No baseline"
    before.set(title=title, xlabel="Sample", ylabel="Whitened power", ylim=(0, None))
    during.set_title("Window")
    during.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _draw_fit(pair: np.ndarray, record: "Record", kind: str) -> None:
    rows = mne.channel_indices_by_type(record.data.info)[kind]
    for axes, values in zip(pair, (record.data.data, record.residual)):
        draw_butterfly(axes, record.data.times, values[rows], kind)
