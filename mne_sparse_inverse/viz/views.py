"""Three views of a head: its MRI, its cortex, or its outline."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.transforms import apply_trans

from .canvas import color
from .outlines import draw_glass_brain, draw_outline
from .planes import PLANES, Views

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.anatomy import Anatomy
    from ..results.record import Record

DIRECTIONS = ("left to right", "back to front", "bottom to top")
ELLIPSE = 5.991  # the χ² that holds 95% in a plane
IN_SLICE = 8.0  # mm


def draw_head(
    axes: list["Axes"],
    record: "Record",
    anatomy: "Anatomy | None" = None,
    through: np.ndarray | None = None,
) -> Views:
    """Draw the best background that there is."""
    try:
        mri = anatomy.mri() if anatomy else None
    except FileNotFoundError:
        mri = None
    space = record.space
    if mri is None and space.subject == "fsaverage":
        views, frame = Views(axes, space.head_to_mri), "MNI"
        draw_glass_brain(views)
    elif mri is None:
        views, frame = Views(axes, np.eye(4)), "Head"
        if space.kind in ("surface", "mixed"):
            _draw_cortex(views, *_cortex(record, anatomy))
        draw_outline(views, record)
    else:
        centre = space.positions.mean(axis=0) if through is None else through
        cut = apply_trans(space.head_to_mri, centre) * 1e3
        views, frame = Views(axes, space.head_to_mri, cut), "MRI"
        _draw_slices(views, cut, mri, views.place(space.positions))
    label_views(views, frame)
    return views


def label_views(views: Views, frame: str) -> None:
    """Name each view and its axes."""
    for (ax, plane, depth), name in zip(views.each(), PLANES):
        xlabel, ylabel = (f"{frame} {'xyz'[k]} (mm), {DIRECTIONS[k]}" for k in plane)
        at = (
            "" if views.cut is None else f", {'xyz'[depth]} = {views.cut[depth]:.0f} mm"
        )
        ax.set(xlabel=xlabel, ylabel=ylabel, title=name + at, aspect="equal")
        ax.spines[["top", "right"]].set_visible(False)


def draw_sources(views: Views, record: "Record") -> None:
    """Mark each source in its colour."""
    for k in range(len(record.positions)):
        draw_source(views, record, k, color(k), str(k + 1))


def draw_source(views: Views, record: "Record", k: int, shade: str, label: str) -> None:
    """Mark a source with its orientation and its 95% ellipse."""
    from matplotlib.patches import Ellipse
    from matplotlib.patheffects import withStroke

    rotation, place = views.transform[:3, :3], views.place(record.positions[k])
    halo = [withStroke(linewidth=3, foreground="white")]
    stick = np.array([place, place + 14 * rotation @ record.orientations[k]])
    for ax, plane, depth in views.each():
        is_cut = views.cut is None or abs(place - views.cut)[depth] < IN_SLICE
        x, y = place[plane]
        if record.patches:
            to_head = np.linalg.inv(record.space.head_to_mri)
            covered = views.place(apply_trans(to_head, record.patches[k]["pos"]))
            ax.scatter(*covered.T[plane], 4, shade, alpha=0.3, lw=0, zorder=1.5)
        ax.plot(*stick.T[plane], color=shade, lw=2, path_effects=halo)
        face, edge = (shade, "white") if is_cut else ("white", shade)
        ax.plot(x, y, "o", ms=7, mfc=face, mec=edge, mew=1 if is_cut else 1.8)
        away = np.where(stick[1, plane] > place[plane], -9, 9)
        ax.annotate(
            label,
            (x, y),
            tuple(away),
            textcoords="offset points",
            ha="center",
            va="center",
            weight="bold",
            path_effects=halo,
        )
        if record.uncertainty is not None:
            spread = rotation[plane] @ record.uncertainty[k] @ rotation[plane].T
            variances, axes = np.linalg.eigh(spread * 1e6)
            width, height = 2 * np.sqrt(ELLIPSE * variances)
            angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
            style = {"fc": (shade, 0.3), "ec": shade, "zorder": 1.5}
            ax.add_artist(Ellipse((x, y), width, height, angle=angle, **style))


def _cortex(
    record: "Record", anatomy: "Anatomy | None"
) -> tuple[np.ndarray, np.ndarray]:
    """Return the subject's surface, else the source points, with their normals."""
    space = record.space
    if anatomy is None:
        return space.positions, space.normals
    try:
        paths = [anatomy.file(f"surf/{hemi}.white") for hemi in ("lh", "rh")]
    except FileNotFoundError:
        return space.positions, space.normals
    meshes = [
        mne.surface.complete_surface_info(
            mne.read_surface(path, return_dict=True)[2], verbose="error"
        )
        for path in paths
    ]
    vertices, normals = (
        np.vstack([mesh[key] for mesh in meshes]) for key in ("rr", "nn")
    )
    to_head = np.linalg.inv(space.head_to_mri)
    return apply_trans(to_head, vertices / 1e3), normals @ to_head[:3, :3].T


def _draw_cortex(views: Views, positions: np.ndarray, normals: np.ndarray) -> None:
    """Shade points by their normals, the farthest first."""
    grid = views.place(positions)
    size = np.clip(3e5 / len(grid), 2, 25)
    for ax, plane, depth in views.each():
        order = np.argsort(grid[:, depth])
        shade = np.abs(normals[order, depth])
        style = {"cmap": "gray", "vmin": -1.5, "vmax": 1.2, "lw": 0, "rasterized": True}
        ax.scatter(*grid[order].T[plane], size, shade, zorder=0.5, **style)


def _draw_slices(views: Views, cut: np.ndarray, mri: Any, grid: np.ndarray) -> None:
    from scipy.ndimage import map_coordinates

    volume = np.asarray(mri.dataobj)
    to_voxels = np.linalg.inv(mri.header.get_vox2ras_tkr())
    centre = (grid.max(axis=0) + grid.min(axis=0)) / 2 * (np.ptp(grid, axis=0) > 100)
    steps = np.linspace(-105, 105, 281)
    for ax, plane, _ in views.each():
        across, up = centre[plane, None] + steps
        places = np.tile(cut, (len(steps), len(steps), 1))
        places[..., plane] = np.stack(np.meshgrid(across, up), axis=-1)
        voxels = apply_trans(to_voxels, places.reshape(-1, 3)).T
        values = map_coordinates(volume, voxels, float, 1).reshape(len(steps), -1)
        extent = (across[0], across[-1], up[0], up[-1])
        brightest = np.percentile(values, 99.5)
        ax.imshow(values, "gray", vmin=0, vmax=brightest, origin="lower", extent=extent)
        ax.autoscale(False)
