"""The whole recording, with what was used of it."""

from typing import TYPE_CHECKING

import numpy as np

from .access import record_of
from .canvas import UNITS, color, draw_butterfly, finish, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..results.localization import Localization
    from ..results.record import Record


def plot_recording(result: "Localization", *, show: bool = True) -> "Figure":
    """Draw every channel, with the window, the baseline and what was set aside.

    Parameters
    ----------
    result : Localization
        The result. One that was saved in format 1 holds the window alone.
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
    >>> figure = msi.viz.plot_recording(result, show=False)
    """
    return finish(
        draw_recording(record_of(result, "plot_recording"), managed=True), show
    )


def draw_recording(record: "Record", managed: bool) -> "Figure":
    """Draw one butterfly plot a channel type."""
    whole, window = record.whole, record.data.times
    times, values = (whole.times, whole.values) if whole else (window, record.data.data)
    types = np.array(record.data.get_channel_types())
    kinds = [kind for kind in UNITS if kind in types]
    spans = [("Window", window[[0, -1]], color(1))]
    if whole and len(whole.baseline):
        spans.append(("Baseline", whole.baseline, "0.3"))
    if record.set_aside is not None:
        ends = np.flatnonzero(np.diff(np.pad(record.set_aside, 1))).reshape(-1, 2)
        spans += [("Set aside", window[[a, b - 1]], color(0)) for a, b in ends]
    figure = new_figure(10, 0.9 + 1.9 * len(kinds), managed)
    rows = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    half = np.array([-0.5, 0.5]) / record.data.info["sfreq"]
    for axes, kind in zip(rows, kinds):
        draw_butterfly(axes, times, values[types == kind], kind)
        shades = {
            name: axes.axvspan(
                *1e3 * (span + half),
                color=shade,
                lw=0,
                alpha=0.4 if name == "Set aside" else 0.15,
            )
            for name, span, shade in spans
        }
    figure.legend(
        shades.values(), shades, loc="outside upper right", ncols=3, frameon=False
    )
    return figure
