"""One source's fit: the field at its peak, and its time course."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .access import record_of
from .canvas import UNITS, color, draw_butterfly, finish, new_figure
from .courses import draw_course, draw_spectrum
from .outlines import sensor_places
from .sources import check_source

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.localization import Localization
    from ..results.record import Record

TITLES = ("Measured", "Modelled", "Residual")
ROW = 1.9  # inches
AROUND = 0.4  # s on each side of a spike, which show its slow wave


def plot_fit(result: "Localization", source: int = 0, *, show: bool = True) -> "Figure":
    """Draw the measured, modelled and residual field at a source's peak.

    Each channel type has one scale. The model holds all the sources. Beside the maps
    is the source's time course, over the band that holds 95% of the noise.

    Parameters
    ----------
    result : Localization
        The result.
    source : int
        The source's index.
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
    >>> figure = msi.viz.plot_fit(result, show=False)
    """
    check_source(record_of(result, "plot_fit"), source)
    return finish(draw_fit(record_of(result, "plot_fit"), source, managed=True), show)


def draw_fit(
    record: "Record", source: int | None, managed: bool, traces: bool = False
) -> "Figure":
    """Draw one row of maps a channel type; without a source, at the data's peak.

    Beside the maps is the source's time course, or with ``traces`` those of the
    sensors.
    """
    course = record.data_power if source is None else record.amplitudes[source]
    peak, types = np.abs(course).argmax(), np.array(record.data.get_channel_types())
    kinds = [kind for kind in UNITS if kind in types]
    has_course = (source is not None or traces) and len(course) > 1
    height = 0.75 + ROW * len(kinds)
    figure = new_figure(10 if has_course else 6.6, height, managed)
    figure.set_layout_engine("none")  # which is slow for so many axes
    margins = {"bottom": 0.45 / height, "top": 1 - 0.3 / height}
    right = 0.58 if has_course else 0.88
    cells = figure.add_gridspec(
        len(kinds),
        4,
        left=0.005,
        right=right,
        width_ratios=[1, 1, 1, 0.06],
        wspace=0.05,
        hspace=0.1,
        **margins,
    )
    measured, residual = record.data.data[:, peak], record.residual[:, peak]
    places = sensor_places(record.data.info) - record.space.positions.mean(axis=0)
    for row, kind in enumerate(kinds):
        maps = np.array([measured, measured - residual, residual])[:, types == kind]
        points, maps = _flattened(places[types == kind], maps * UNITS[kind][1])
        limit = np.abs(maps).max(initial=0) or 1
        for column, values in enumerate(maps):
            axes = figure.add_subplot(cells[row, column])
            drawn = _draw_map(axes, points, values, limit, bool((maps < 0).any()))
            axes.set_title("" if row else TITLES[column], pad=2)
        bar = figure.colorbar(
            drawn,
            figure.add_subplot(cells[row, 3]),
            format="%.2g" if limit < 10 else "%.0f",
        )
        bar.set_ticks(np.unique([drawn.norm.vmin, 0, limit]) + 0)
        bar.set_label(UNITS[kind][0], labelpad=0, size="small")
    if has_course:
        cell = figure.add_gridspec(1, 1, left=0.73, right=0.99, **margins)[0]
        if traces or source is None:
            _draw_traces(figure.add_subplot(cell), record, kinds[-1], int(peak))
        elif record.spectra:
            draw_spectrum(figure.add_subplot(cell), record, source)
        else:
            draw_course(figure.add_subplot(cell), record, source, int(peak))
    return figure


def draw_mean_maps(
    record: "Record", maps: np.ndarray, titles: list[str], managed: bool
) -> "Figure":
    """Draw a group's maps, (n, 2, n_channels): measured, modelled, and what is left."""
    member = record.fullest_member
    types = np.array(member.data.get_channel_types())
    kinds = [kind for kind in UNITS if kind in types]
    places = sensor_places(member.data.info) - member.space.positions.mean(axis=0)
    size = min(1.6, 9.4 / len(maps))
    height = len(kinds) * (3 * size + 0.55)
    figure = new_figure(0.6 + size * len(maps), height, managed)
    for panel, kind in zip(figure.subfigures(len(kinds), squeeze=False)[:, 0], kinds):
        grid, (label, scale) = panel.subplots(3, len(maps), squeeze=False), UNITS[kind]
        for column, (measured, modelled), title in zip(grid.T, maps, titles):
            both = np.array([measured, modelled, measured - modelled])[:, types == kind]
            points, both = _flattened(places[types == kind], both * scale)
            limit = np.abs(both).max(initial=0) or 1
            for axes, values in zip(column, both):
                _draw_map(axes, points, values, limit, bool((both < 0).any()))
            unit = label[label.index("(") + 1 : -1]
            column[0].set_title(f"{title}\nup to {limit:.3g} {unit}", size="small")
        for axes, title in zip(grid[:, 0], TITLES):
            axes.text(-1.1, 0, title, rotation=90, ha="right", va="center")
    return figure


def _draw_traces(axes: "Axes", record: "Record", kind: str, peak: int) -> None:
    whole, window = record.whole, record.data.times
    times, values = (whole.times, whole.values) if whole else (window, record.data.data)
    is_near = np.abs(times - window[peak]) < max(AROUND, np.ptp(window))
    rows = np.array(record.data.get_channel_types()) == kind
    draw_butterfly(axes, times[is_near], values[np.ix_(rows, is_near)], kind)
    axes.axvspan(*1e3 * window[[0, -1]], color=color(1), alpha=0.12, lw=0)
    axes.axvline(1e3 * window[peak], color=color(0), lw=0.8)
    axes.locator_params("x", nbins=4)


def _flattened(places: np.ndarray, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Project sensors onto a disc. Those that share a place give their RMS."""
    known = np.isfinite(places).all(axis=1)
    if not known.any():  # without positions, in their order around a circle
        turns = np.linspace(0, 2 * np.pi, len(places), endpoint=False)
        return np.c_[np.sin(turns), np.cos(turns)], maps
    unique, rows = np.unique(places[known].round(3), axis=0, return_inverse=True)
    rows, maps = rows.ravel(), maps[:, known]
    if len(unique) < 0.75 * len(rows):
        maps = np.sqrt(
            [np.bincount(rows, values**2) / np.bincount(rows) for values in maps]
        )
    else:
        maps = np.array(
            [np.bincount(rows, values) / np.bincount(rows) for values in maps]
        )
    x, y, z = unique.T
    radii, turns = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    radii /= max(radii.max(), np.pi / 2)
    return np.c_[radii * np.cos(turns), radii * np.sin(turns)], maps


def _draw_map(
    axes: "Axes", points: np.ndarray, values: np.ndarray, limit: float, is_signed: bool
) -> Any:
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    style = {
        "cmap": "RdBu_r" if is_signed else "Reds",
        "vmin": -limit * is_signed,
        "vmax": limit,
    }
    steps = np.linspace(-1, 1, 100)
    try:
        image = griddata(points, values, tuple(np.meshgrid(steps, steps)), "cubic")
        drawn = axes.imshow(
            image,
            origin="lower",
            extent=(-1, 1, -1, 1),
            interpolation="bilinear",
            **style,
        )
        axes.plot(*points.T, ".", color="0.2", ms=1)
    except (QhullError, ValueError):  # too few sensors for a map
        drawn = axes.scatter(*points.T, 60, values, **style)
    turns = np.linspace(0, 2 * np.pi, 80)
    axes.plot(
        np.sin(turns),
        np.cos(turns),
        [-0.14, 0, 0.14],
        [0.99, 1.15, 0.99],
        color="0.3",
        lw=1,
    )
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.18), aspect="equal")
    axes.set_axis_off()
    return drawn
