"""Patches on the inflated cortex, drawn without a 3-D library."""

from os import PathLike
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from .access import anatomy_of, record_of
from .canvas import color, finish, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..results.anatomy import Anatomy
    from ..results.localization import Localization
    from ..results.record import Record

N_PIXELS = 220  # along a view's longer side
INFLATED = 0.012  # m over which a white surface is smoothed, if there is no other


def plot_patches(
    result: "Localization",
    *,
    subjects_dir: str | PathLike | None = None,
    show: bool = True,
) -> "Figure":
    """Draw the patches on each hemisphere, from the side, the middle and below.

    Parameters
    ----------
    result : Localization
        Of :func:`~mne_sparse_inverse.patch_search` on a cortex.
    subjects_dir : path-like | None
        With it the cortex is inflated. Else the source points stand for it.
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
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing="ico3")
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> result = msi.localize(*inputs, method="patch_search", tmin=0)
    >>> figure = msi.viz.plot_patches(result, show=False)
    """
    anatomy = anatomy_of(result, subjects_dir)
    return finish(draw_patches(record_of(result), anatomy, managed=True), show)


def draw_patches(
    record: "Record", anatomy: "Anatomy | None", managed: bool
) -> "Figure":
    """Draw one row a hemisphere."""
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    if record.patches is None:
        raise ValueError("This result has no patches. Use patch_search on a cortex.")
    figure = new_figure(10, 4.8, managed)
    for row, hemi, side in zip(figure.subplots(2, 3), ("lh", "rh"), (-1, 1)):
        vertices, points, shades = _surface(record, anatomy, hemi)
        colors = np.repeat(shades[:, None], 3, axis=1)
        for k, patch in enumerate(record.patches):
            colors[np.isin(vertices, patch["vertices"]) & (patch["hemi"] == hemi)] = (
                to_rgb(color(k))
            )
        frames = {  # to the right of the page, up, and toward the viewer
            "lateral": [[0, side, 0], [0, 0, 1], [side, 0, 0]],
            "medial": [[0, -side, 0], [0, 0, 1], [-side, 0, 0]],
            "from below": [[0, side, 0], [side, 0, 0], [0, 0, -1]],
        }
        for axes, (name, frame) in zip(row, frames.items()):
            if len(points) > 3:
                axes.imshow(
                    _rendered(points @ np.transpose(frame), colors),
                    origin="lower",
                    interpolation="bilinear",
                )
            axes.set_title(f"{'Left' if side < 0 else 'Right'}, {name}")
            axes.set_axis_off()
    handles = [
        Patch(color=color(k), label=f"{k + 1}: {area:.1f} cm²")
        for k, area in enumerate(record.columns["area_cm2"])
    ]
    if handles:
        figure.legend(
            handles=handles, loc="outside lower center", ncols=5, frameon=False
        )
    return figure


def _surface(
    record: "Record", anatomy: "Anatomy | None", hemi: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the vertices' numbers, their places, and a grey that is dark in sulci."""
    folder = anatomy and anatomy.folder and anatomy.folder / "surf"
    if not isinstance(folder, PathLike) or not (folder / f"{hemi}.white").exists():
        space, k = record.space, hemi == "rh"
        rows = k * len(space.vertices[0]) + np.arange(len(space.vertices[k]))
        points = apply_trans(space.head_to_mri, space.positions[rows])
        return space.vertices[k], points, np.full(len(rows), 0.85)
    white, tris = mne.read_surface(folder / f"{hemi}.white")
    pairs = tris.ravel(), np.roll(tris, 1, axis=1).ravel()
    edges = csr_matrix((np.ones(tris.size), pairs))
    averaging = csr_matrix(edges.multiply(1 / edges.sum(axis=1)))
    step = np.linalg.norm(white[pairs[0]] - white[pairs[1]], axis=1).mean() / 1e3
    smooth = white
    for _ in range(int(2 * (INFLATED / step) ** 2)):
        smooth = averaging @ smooth
    is_gyrus = np.vecdot(white - smooth, smooth - smooth.mean(axis=0)) > 0
    if (folder / f"{hemi}.inflated").exists():
        smooth = mne.read_surface(folder / f"{hemi}.inflated")[0]
    return np.arange(len(white)), smooth / 1e3, np.where(is_gyrus, 0.85, 0.65)


def _rendered(points: np.ndarray, colors: np.ndarray) -> np.ndarray:
    """Give each pixel the colour of the vertex that a ray meets first, shaded."""
    from scipy.ndimage import binary_erosion, gaussian_filter, grey_dilation

    pixel = np.ptp(points[:, :2], axis=0).max() / N_PIXELS
    scaled = (points - points.min(axis=0)) / pixel + 10
    tree = KDTree(scaled)
    gap = np.quantile(tree.query(scaled[:: -(-len(scaled) // 500)], [4])[0], 0.9)
    reach = int(np.clip(np.ceil(0.7 * gap), 1, 9))
    disc = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) <= reach + 0.5
    columns, rows = scaled[:, :2].round().astype(int).T
    depths = np.zeros((rows.max() + 11, columns.max() + 11))
    np.maximum.at(depths, (rows, columns), scaled[:, 2])
    depths = grey_dilation(depths, footprint=disc)
    inside = binary_erosion(depths > 0, disc)
    rows, columns = np.nonzero(inside)
    nearest = tree.query(np.c_[columns, rows, depths[inside]])[1]
    slopes = np.hypot(*np.gradient(gaussian_filter(depths, reach + 1)))[inside]
    image = np.ones((*depths.shape, 3))
    image[inside] = colors[nearest] * (0.55 + 0.45 / np.hypot(1, slopes))[:, None]
    return image
