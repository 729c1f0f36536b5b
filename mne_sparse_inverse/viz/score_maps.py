"""Score maps, and several results side by side."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .access import record_of
from .canvas import finish, new_figure
from .overview import draw_courses
from .views import draw_head, draw_sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..results.localization import Localization
    from ..results.record import Record

SCORES = {
    "eigenspace_beamformer": "Output power over noise",
    "rap_music": "Subspace correlation",
    "factor_scan": "Log-likelihood gain",
    "particle_filter": "Peak posterior probability",
}


def plot_score_map(result: "Localization", *, show: bool = True) -> "Figure":
    """Draw the best score along each line of sight, in three views.

    Parameters
    ----------
    result : Localization
        Of a scanning method or the particle filter.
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
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> result = msi.localize(*inputs, method="rap_music", tmin=0)
    >>> figure = msi.viz.plot_score_map(result, show=False)
    """
    return finish(draw_score_map(record_of(result), managed=True), show)


def draw_score_map(record: "Record", managed: bool) -> "Figure":
    """Draw the points in order of score, so that the best lie on top."""
    if record.scores is None:
        raise ValueError(
            f"{record.method} has no score map. Use one of {', '.join(SCORES)}."
        )
    figure = new_figure(11, 3.6, managed)
    views = draw_head(list(figure.subplots(1, 3)), record)
    scores = record.scores.values.max(axis=1)
    order = np.argsort(scores)
    places = views.place(record.space.positions[order])
    size = np.clip(900 / len(scores) ** (1 / 3) - 10, 8, 70)
    for axes, plane, _ in views.each():
        style = {"cmap": "Blues", "marker": "s", "lw": 0, "rasterized": True}
        dots = axes.scatter(*places.T[plane], size, scores[order], **style)
        for outline in axes.patches:
            outline.set(fill=False, zorder=1.2)
    draw_sources(views, record)
    figure.colorbar(dots, ax=views.axes, label=SCORES[record.method], shrink=0.8)
    return figure


def plot_comparison(
    results: "Sequence[Localization] | Mapping[str, Localization]",
    *,
    true_positions: ArrayLike | None = None,
    show: bool = True,
) -> "Figure":
    """Draw several results, one to a row.

    Parameters
    ----------
    results : list of Localization | dict of Localization
        A dict's keys name the rows; otherwise the methods do.
    true_positions : array, shape (n_sources, 3) | None
        Known sources to mark with crosses, in metres in head coordinates.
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
    >>> figure = msi.viz.plot_comparison([result], show=False)
    """
    if not isinstance(results, Mapping | Sequence) or not results:
        raise ValueError("results must be a list or dict of at least one Localization.")
    named = (
        list(results.items())
        if isinstance(results, Mapping)
        else [(result.method, result) for result in results]
    )
    figure = new_figure(11.5, 0.5 + 2.3 * len(named))
    rows = figure.subplots(len(named), 4, squeeze=False, width_ratios=[1, 1, 1, 1.9])
    for k, (row, (name, result)) in enumerate(zip(rows, named)):
        views = draw_head(list(row[:3]), record_of(result))
        draw_sources(views, record_of(result))
        for axes, plane, _ in views.each():
            axes.set(xlabel=f"{'xyz'[plane[0]]} (mm)", ylabel=f"{'xyz'[plane[1]]} (mm)")
            if true_positions is not None:
                truth = views.place(np.reshape(true_positions, (-1, 3)))
                axes.plot(*truth.T[plane], "kx", ms=6, label="True source")
            if k:
                axes.set_title("")
        draw_courses(row[3], record_of(result), [])
        row[3].set_title(f"{name}: {result.gof:.0f}% explained", parse_math=False)
    if true_positions is not None:
        handles = rows[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower left", frameon=False)
    return finish(figure, show)
