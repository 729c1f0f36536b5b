"""Backgrounds for a head without an MRI: a glass brain, or a drawn outline."""

import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import ConvexHull, QhullError

from .planes import Views

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.record import Record

GLASS = np.array([[-85, 85], [-115, 85], [-75, 95]])  # mm: the limits of MNI x, y and z
# Each of nilearn's drawings, with the scale and the origin that put it into MNI space.
GLASS_VIEWS = (
    ("side", (0.38, 0.38), (-108, -70)),
    ("back", (0.39, 0.39), (-73, -73)),
    ("top", (0.36, 0.37), (-71, -107)),
)
SKULL_AND_SCALP = 12  # mm
SENSOR = "#56B4E9"


def draw_glass_brain(views: Views) -> None:
    """Draw nilearn's outlines of the template, in MNI space."""
    from matplotlib.collections import PathCollection

    for ax, plane, depth in views.each():
        paths, shades, widths = zip(*_glass_lines(depth))
        lines = PathCollection(
            paths, fc="none", ec=shades, lw=widths, alpha=0.45, zorder=0.5
        )
        ax.add_collection(lines, autolim=False)
        ax.set(xlim=GLASS[plane[0]], ylim=GLASS[plane[1]])


@cache
def _glass_lines(depth: int) -> list[tuple[Any, str, float]]:
    """Read one view's curves from nilearn's folder, since importing it is slow."""
    from matplotlib.path import Path as Curve

    name, scale, origin = GLASS_VIEWS[depth]
    package = find_spec("nilearn")
    assert package is not None and package.origin is not None
    folder = Path(package.origin).parent / "plotting" / "glass_brain_files"
    lines = []
    for line in json.loads((folder / f"brain_schematics_{name}.json").read_bytes())[
        "paths"
    ]:
        parts = [item["pts"] for item in line["items"]]
        kinds = {2: Curve.LINETO, 3: Curve.CURVE3, 4: Curve.CURVE4}
        codes = [
            c for p in parts for c in (Curve.MOVETO, *[kinds[len(p)]] * (len(p) - 1))
        ]
        curve = Curve(np.vstack(parts) * scale + origin, codes)
        lines.append((curve, line["edgecolor"], line["linewidth"]))
    return lines


def sensor_places(info: mne.Info) -> np.ndarray:
    """Return the channels' positions in head coordinates; NaN where unknown."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    places[~places.any(axis=1)] = np.nan
    is_meg = np.isin(info.get_channel_types(), ("mag", "grad"))
    if info["dev_head_t"] is not None and is_meg.any():
        places[is_meg] = apply_trans(info["dev_head_t"], places[is_meg])
    return places


def draw_outline(views: Views, record: "Record") -> None:
    """Draw a head around the source points, with its nose, ears and sensors."""
    from matplotlib.patches import Ellipse

    grid = views.place(record.space.positions)
    sensors = views.place(sensor_places(record.data.info))
    sensors = sensors[np.isfinite(sensors).all(axis=1)]
    centre, radii = (grid.max(axis=0) + grid.min(axis=0)) / 2, np.ptp(grid, axis=0) / 2
    if radii[:2].min() < 35:  # a part of a brain, which does not show the head's size
        centre, radii = np.array([0.0, 10, 40]), np.array([68.0, 85, 75])
    radii[2] = max(radii[2], radii[0])
    centre[2] = min(centre[2], max(grid[:, 2].max(), 110) - radii[2])
    radii += SKULL_AND_SCALP
    nose = centre + radii * [[-0.13, 0.97, 0], [0, 1.16, -0.42], [0.13, 0.97, -0.5]]
    nose[:, 1] = centre[1] + radii[1] * np.array([0.9, 1.14, 0.82])
    style = {"fc": "white", "ec": "0.35", "lw": 1.2}
    every = np.vstack([sensors, grid, centre + 1.2 * radii, centre - 1.1 * radii])
    for ax, plane, depth in views.each():
        if depth != 1:
            ax.fill(*nose.T[plane], zorder=0, **style)
        for side in (-1, 1) * (depth != 0):
            ear = centre + radii * [0.98 * side, -0.05, -0.3]
            ax.add_patch(Ellipse(ear[plane], 18, 38, zorder=0, **style))
        ax.add_patch(Ellipse(centre[plane], *2 * radii[plane], zorder=0.1, **style))
        fill_hull(ax, grid[:, plane], fc="0.93", lw=0, zorder=0.2)
        ax.scatter(*sensors.T[plane], 5, SENSOR, lw=0, zorder=0.6)
        limits = np.transpose([every.min(axis=0) - 6, every.max(axis=0) + 6])
        ax.set(xlim=limits[plane[0]], ylim=limits[plane[1]])


def fill_hull(ax: "Axes", points: np.ndarray, **style: object) -> None:
    """Fill the outline of some points in a plane."""
    try:
        ax.fill(*points[ConvexHull(points).vertices].T, **style)
    except QhullError:  # too few points for an area
        ax.plot(*points.T, ".", color="0.6")
