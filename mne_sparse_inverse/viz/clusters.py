"""The sources of many results on one brain."""

from typing import TYPE_CHECKING

import numpy as np

from ..fsaverage import template_to_mni
from .canvas import color, finish, new_figure
from .outlines import draw_glass_brain
from .planes import Views
from .views import label_views

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MARKERS = "osD^vP*X"


def plot_clusters(table: "pd.DataFrame", *, show: bool = True) -> "Figure":
    """Draw clusters of sources on a glass brain.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`~mne_sparse_inverse.cluster_sources`. A column ``condition``, if
        you add one, gives the markers. Head coordinates are taken as the template's.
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
    >>> figure = msi.viz.plot_clusters(msi.cluster_sources([result]), show=False)
    """
    if "cluster" not in getattr(table, "columns", ()):
        raise TypeError("table must be the DataFrame that cluster_sources returns.")
    return finish(draw_clusters(table, managed=True), show)


def draw_clusters(table: "pd.DataFrame", managed: bool) -> "Figure":
    """Give each cluster a colour, and each condition a marker."""
    from matplotlib.lines import Line2D

    figure, is_mni = new_figure(10, 4.2, managed), "mni_x_mm" in table
    affine = np.eye(4) if is_mni else template_to_mni()
    views = Views(list(figure.subplots(1, 3)), affine)
    draw_glass_brain(views)
    label_views(views, "MNI")
    columns = [f"{'mni_' * is_mni}{axis}_mm" for axis in "xyz"]
    places = views.place(table[columns].to_numpy(float) / 1e3)
    labels = table["cluster"].to_numpy(int)
    conditions = np.array(table.get("condition", [""] * len(table)), str)
    shades = np.array(["0.55" if k < 0 else color(k) for k in labels])
    handles = [
        Line2D(
            [],
            [],
            ls="",
            marker="o",
            color="0.55" if k < 0 else color(k),
            label=f"{'Strays' if k < 0 else f'Cluster {k}'} ({count})",
        )
        for k, count in zip(*np.unique(labels, return_counts=True))
    ]
    for k, name in enumerate(np.unique(conditions)):
        in_condition, marker = conditions == name, MARKERS[k % len(MARKERS)]
        for axes, plane, _ in views.each():
            axes.scatter(
                *places[in_condition].T[plane],
                28,
                shades[in_condition],
                marker=marker,
                ec="white",
                lw=0.4,
                alpha=0.9,
            )
        if name:
            handles.append(
                Line2D(
                    [],
                    [],
                    ls="",
                    marker=marker,
                    color="k",
                    mfc="none",
                    label=name.replace("$", r"\$"),
                )
            )
    if handles:
        figure.legend(
            handles=handles, loc="outside lower center", ncols=5, frameon=False
        )
    if not is_mni:
        figure.suptitle(
            "Head coordinates, placed as if the head were the template's", size="medium"
        )
    return figure
