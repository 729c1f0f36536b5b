"""The particle filter's tracks, and its count of sources."""

from typing import TYPE_CHECKING

import numpy as np

from .access import record_of
from .canvas import color, finish, new_figure, time_axes
from .views import draw_head

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..results.localization import Localization
    from ..results.record import Record


def plot_tracks(result: "Localization", *, show: bool = True) -> "Figure":
    """Draw where each source went, and how many there were at each time.

    Parameters
    ----------
    result : Localization
        Of the particle filter.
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
    >>> result = msi.localize(*inputs, method="particle_filter", tmin=0)
    >>> figure = msi.viz.plot_tracks(result, show=False)
    """
    return finish(draw_tracks(record_of(result), managed=True), show)


def draw_tracks(record: "Record", managed: bool) -> "Figure":
    """Draw the tracks in space and in time, over the posterior of the count."""
    if record.tracks is None or record.count_probabilities is None:
        raise ValueError(
            f"{record.method} has no tracks. Use method='particle_filter'."
        )
    figure = new_figure(10, 8, managed)
    top, middle, bottom = figure.subfigures(3, height_ratios=[3.6, 2.2, 2.2])
    views = draw_head(list(top.subplots(1, 3)), record)
    times = record.data.times * 1e3
    half = 500 / record.data.info["sfreq"]
    span = (times[0] - half, times[-1] + half)
    coordinates = middle.subplots(1, 3)
    for k, track in enumerate(record.tracks):
        path = views.place(track)
        for axes, plane, _ in views.each():
            axes.plot(*path.T[plane], ".-", ms=4, lw=0.8, color=color(k))
        for axes, values in zip(coordinates, path.T):
            axes.plot(
                times, values, ".-", ms=3, color=color(k), label=f"Source {k + 1}"
            )
    for axes, name in zip(coordinates, "xyz"):
        time_axes(axes, f"Head {name} (mm)")
        axes.set_xlim(span)
    if len(record.tracks):
        coordinates[2].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    axes = bottom.subplots()
    counts = record.count_probabilities.T
    extent = (*span, -0.5, len(counts) - 0.5)
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    image = axes.imshow(counts, "Blues", vmin=0, vmax=1, extent=extent, **style)
    axes.set_yticks(np.arange(len(counts)))
    time_axes(axes, "Number of sources")
    bottom.colorbar(image, ax=axes, label="Posterior probability", pad=0.01)
    return figure
