"""The cortex around each source point: its area, and how much it curves."""

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ..solvers.fitting.patches import Mesh
from .source_space import SourceSpace, forward_to_head

MIN_VERTICES = 10  # in the median patch: fewer give no usable spread
MESH_REACH = 3  # times a typical cell's radius: no cell of a whole cortex is larger


def normal_spread(src: mne.SourceSpaces) -> np.ndarray:
    """Return σ of eq. 8 in Chang et al., in radians; NaN where it is unknown."""
    return np.concatenate([_spread(space) for space in src])


def read_mesh(forward: mne.Forward, space: SourceSpace) -> Mesh | None:
    """Sum the dense cortex up for each source point; None if there is no cortex."""
    surfaces = [part for part in forward["src"] if part["type"] == "surf"]
    if not surfaces or any(surface.get("tris") is None for surface in surfaces):
        return None
    cells, tris = _joined(surfaces)
    owned, n_points = np.flatnonzero(cells >= 0), len(space.positions)
    affine = forward_to_head(forward)
    vertices = apply_trans(affine, np.vstack([surface["rr"] for surface in surfaces]))
    normals = np.vstack([surface["nn"] for surface in surfaces]) @ affine[:3, :3].T
    sides = vertices[tris[:, 1:]] - vertices[tris[:, :1]]
    thirds = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 6
    shares = np.bincount(tris.ravel(), np.repeat(thirds, 3), len(cells))
    summing = csr_matrix((shares[owned], (cells[owned], owned)), (n_points, len(cells)))
    areas, moments = summing @ np.ones(len(cells)), summing @ normals
    centres = summing @ vertices / np.where(areas, areas, 1)[:, None]
    if forward["sol"]["data"].shape[1] == n_points:  # fixed orientations
        moments = np.vecdot(moments, space.normals)[:, None]
    starts, ends = cells[tris.ravel()], cells[np.roll(tris, 1, axis=1).ravel()]
    touch = (starts != ends) & (starts >= 0) & (ends >= 0)
    starts, ends = np.divmod(np.unique((starts * n_points + ends)[touch]), n_points)
    lengths = np.linalg.norm(centres[starts] - centres[ends], axis=1)
    edges = csr_matrix((lengths, (starts, ends)), (n_points, n_points))
    return Mesh(areas, moments, centres, edges, cells)


def _joined(surfaces: list[dict]) -> tuple[np.ndarray, np.ndarray]:
    """Return each vertex's source point, and the triangles, of both hemispheres."""
    cells, tris, n_points = list[np.ndarray](), [], 0
    for surface in surfaces:
        tris.append(surface["tris"] + sum(map(len, cells)))
        points = np.full(len(surface["rr"]) + 1, -1)  # the last is for vertices of none
        points[surface["vertno"]] = n_points + np.arange(len(surface["vertno"]))
        n_points += len(surface["vertno"])
        cells.append(
            points[_owners(surface, MESH_REACH)]
            if len(surface["vertno"])
            else points[1:]
        )
    return np.concatenate(cells), np.vstack(tris)


def _spread(space: dict) -> np.ndarray:
    used = space["vertno"]
    unknown = np.full(len(used), np.nan)
    if space["type"] != "surf" or not len(used):
        return unknown
    owners = space["nearest"] if space.get("nearest") is not None else _owners(space)
    if owners is None:
        return unknown
    reached = owners >= 0
    owners, normals = owners[reached], space["nn"][reached]
    angles = np.arccos(np.clip(np.vecdot(normals, space["nn"][owners]), -1, 1))
    counts, sums, squares = (
        np.bincount(owners, angles**power, len(reached))[used] for power in range(3)
    )
    if np.median(counts) < MIN_VERTICES:
        return unknown
    variances = (squares - sums**2 / np.maximum(counts, 1)) / np.maximum(counts - 1, 1)
    return np.where(counts > 2, np.sqrt(np.maximum(variances, 0)), np.nan)


def _owners(space: dict, reach: float = 2) -> np.ndarray | None:
    """Give each vertex of the dense mesh to the source nearest along the cortex."""
    if space.get("tris") is None or not len(space["tris"]):
        return None
    starts, ends = space["tris"].ravel(), np.roll(space["tris"], 1, axis=1).ravel()
    lengths = np.linalg.norm(space["rr"][starts] - space["rr"][ends], axis=1)
    edges = csr_matrix((lengths, (starts, ends)), (len(space["rr"]),) * 2)
    used = space["vertno"]
    distances, _, owners = dijkstra(
        edges, indices=used, min_only=True, return_predecessors=True
    )
    # Points at the rim of a label or of mindist would own all the cortex beyond.
    border = starts[(owners[starts] != owners[ends]) & (owners[starts] >= 0)]
    limit = reach * np.median(distances[border]) if len(border) else 0
    return np.where(distances <= limit, owners, -1)
