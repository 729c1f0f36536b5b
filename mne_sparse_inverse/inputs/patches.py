"""How much the cortex curves around each source point."""

import mne
import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

MIN_VERTICES = 10  # in the median patch: fewer give no usable spread


def normal_spread(src: mne.SourceSpaces) -> np.ndarray:
    """Return σ of eq. 8 in Chang et al., in radians; NaN where it is unknown."""
    return np.concatenate([_spread(space) for space in src])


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


def _owners(space: dict) -> np.ndarray | None:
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
    limit = 2 * np.median(distances[border]) if len(border) else 0
    return np.where(distances <= limit, owners, -1)
