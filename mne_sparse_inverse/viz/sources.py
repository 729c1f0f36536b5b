"""The sources in the head, and the sensors on it."""

from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .access import anatomy_of, record_of
from .canvas import color, finish, new_figure
from .outlines import fill_hull, sensor_places
from .planes import Views
from .views import draw_head, draw_sources, label_views

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..results.anatomy import Anatomy
    from ..results.localization import Localization
    from ..results.record import Record


def plot_sources(
    result: "Localization",
    *,
    subjects_dir: str | PathLike | None = None,
    source: int = 0,
    show: bool = True,
) -> "Figure":
    """Draw the sources with their orientations and 95% regions, in three views.

    Parameters
    ----------
    result : Localization
        The result.
    subjects_dir : path-like | None
        With it they are drawn on the MRI. Else the template gets a glass brain, and
        any other head an outline.
    source : int
        The index of the source through which the MRI is cut.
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
    >>> figure = msi.viz.plot_sources(result, show=False)
    """
    anatomy = anatomy_of(result, subjects_dir)
    return finish(draw_places(record_of(result), anatomy, source, managed=True), show)


def draw_places(
    record: "Record", anatomy: "Anatomy | None", source: int, managed: bool
) -> "Figure":
    """Draw three views through one source."""
    check_source(record, source, may_be_empty=True)
    figure = new_figure(10, 3.6, managed)
    through = record.positions[source] if len(record.positions) else None
    draw_sources(
        draw_head(list(figure.subplots(1, 3)), record, anatomy, through), record
    )
    return figure


def check_source(record: "Record", source: int, may_be_empty: bool = False) -> None:
    """Refuse an index that is no source's."""
    count = len(record.positions)
    if source not in range(max(count, may_be_empty)):
        raise ValueError(f"source must be an index below {count}, got {source!r}.")


def plot_sensors(
    result: "Localization",
    *,
    subjects_dir: str | PathLike | None = None,
    show: bool = True,
) -> "Figure":
    """Draw the sensors on the head model, so that a bad coregistration shows.

    Parameters
    ----------
    result : Localization
        The result.
    subjects_dir : path-like | None
        With it, the subject's scalp is drawn too.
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
    >>> figure = msi.viz.plot_sensors(result, show=False)
    """
    anatomy = anatomy_of(result, subjects_dir)
    return finish(
        draw_sensors(record_of(result, "plot_sensors"), anatomy, managed=True), show
    )


def draw_sensors(
    record: "Record", anatomy: "Anatomy | None", managed: bool
) -> "Figure":
    """Draw the scalp, the source space, the digitised points and the sensors."""
    figure, info = new_figure(10, 4.6, managed), record.data.info
    views = Views(list(figure.subplots(1, 3)), np.eye(4))
    scalp = anatomy.scalp() if anatomy else np.zeros((0, 3))
    scalp = views.place(apply_trans(np.linalg.inv(record.space.head_to_mri), scalp))
    grid, sensors = (
        views.place(record.space.positions),
        views.place(sensor_places(info)),
    )
    is_meg = np.isin(info.get_channel_types(), ("mag", "grad"))
    dig = [p for p in info["dig"] or [] if p["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    shape, fiducials = (
        views.place(np.reshape([p["r"] for p in dig if p["kind"] == kind], (-1, 3)))
        for kind in (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_CARDINAL)
    )
    marks = {
        "MEG sensors": (sensors[is_meg], "s", color(1), 10),
        "Electrodes": (sensors[~is_meg], "o", color(0), 14),
        "Digitised head": (shape, ".", "0.2", 10),
        "Nasion and ears": (fiducials, "^", color(2), 50),
    }
    for ax, plane, _ in views.each():
        if len(scalp):
            fill_hull(ax, scalp[:, plane], fc="#f6ead9", ec="0.5", label="Scalp")
        fill_hull(ax, grid[:, plane], fc="0.82", ec="0.5", label="Source space")
        for name, (points, marker, shade, size) in marks.items():
            if len(points):
                ax.scatter(
                    *points.T[plane], size, shade, marker=marker, lw=0, label=name
                )
    label_views(views, "Head")
    handles = views.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=6, frameon=False)
    return figure
