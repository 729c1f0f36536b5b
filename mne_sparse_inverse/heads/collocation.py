"""The solution of a boundary element model, as MNE's but several times faster.

MNE visits one triangle at a time, which for the template's small meshes is nearly all
overhead. The method is the same: linear collocation (de Munck, "A linear discretization
of the volume conductor boundary integral equation using analytically integrated
elements"), with the isolated skull of Hämäläinen and Sarvas.
"""

from itertools import product

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.surface import complete_surface_info
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

BLOCK = 16  # points at a time, whose arrays then fit the processor's cache
ISOLATED = 0.1  # of the brain's conductivity: a poorer skull is isolated, as in MNE
IN_PLANE = 2e-6 * np.pi  # a smaller solid angle is rounding


def solve_surfaces(surfaces: list[dict]) -> mne.bem.ConductorModel:
    """Solve the surfaces of :func:`mne.make_bem_model`, the outermost first."""
    surfaces = [complete_surface_info(each, verbose="error") for each in surfaces]
    sigma = np.array([surface["sigma"] for surface in surfaces])
    outside = np.append(0, sigma[:-1])
    jumps, sums = sigma - outside, sigma + outside
    angles = {
        (i, j): _solid_angles(surfaces[i]["rr"], surfaces[j], i == j)
        for i, j in product(range(len(surfaces)), repeat=2)
    }
    gamma, layers = jumps / sums[:, None], range(len(surfaces))
    solution = _inverse(
        np.block([[gamma[i, j] * angles[i, j] for j in layers] for i in layers])
    )
    if len(surfaces) == 3 and (ratio := sigma[1] / sigma[2]) <= ISOLATED:
        alone = _inverse(angles[2, 2])
        inner = solution[:, -len(alone) :]
        inner -= 2 * inner @ alone
        inner[-len(alone) :] += (1 + 1 / ratio) * alone
        solution *= ratio
    return mne.bem.ConductorModel(
        is_sphere=False,
        surfs=surfaces,
        sigma=sigma,
        gamma=gamma,
        source_mult=2 / sums,
        field_mult=jumps,
        solution=solution,
        nsol=len(solution),
        bem_method=FIFF.FIFFV_BEM_APPROX_LINEAR,
        solver="mne",
    )


def _inverse(angles: np.ndarray) -> np.ndarray:
    """Invert the equations, with a constant added that fixes the potential's zero."""
    return np.linalg.inv(np.eye(len(angles)) - angles / (2 * np.pi) + 1 / len(angles))


def _solid_angles(points: np.ndarray, surface: dict, is_own: bool) -> np.ndarray:
    """Return the solid angle of each vertex's hat function, seen from each point."""
    vertices, triangles = surface["rr"], surface["tris"].T
    corners = vertices[triangles]  # (3, n_triangles, 3)
    after, before = [1, 2, 0], [2, 0, 1]
    edges = corners[before] - corners[after]  # each lies opposite its corner
    lengths = np.linalg.norm(edges, axis=2)[:, None]
    normals = np.cross(edges[0], edges[1])  # twice as long as the area
    squared_areas = np.vecdot(normals, normals)
    slopes = np.cross(normals, edges) / squared_areas[:, None]  # of the hat functions
    products = np.einsum("itx,jtx->ijt", edges, edges) / squared_areas
    to_vertices = csr_array(
        (np.ones(triangles.size), (triangles.ravel(), np.arange(triangles.size)))
    )
    blocks = []
    for part in np.array_split(points, -(-len(points) // BLOCK)):
        reach = cdist(part, vertices)[:, triangles].swapaxes(0, 1)
        first, second = reach[after], reach[before]
        volumes = np.vecdot(corners[0], normals) - part @ normals.T
        # van Oosterom and Strackee's formula, with the law of cosines.
        dots = (first**2 + second**2 - lengths**2) / 2
        whole = 2 * np.arctan2(
            volumes, reach.prod(axis=0) + np.sum(dots * reach, axis=0)
        )
        is_seen = (np.abs(whole) >= IN_PLANE) & reach.all(axis=0)
        spare = np.where(is_seen, first + second - lengths, 1)
        logs = np.log1p(2 * lengths / spare) / lengths
        hats = part @ slopes.mT - np.vecdot(corners[after], slopes)[:, None]
        shares = hats * whole + volumes * np.einsum("ijt,jpt->ipt", products, logs)
        blocks.append(to_vertices @ (shares * is_seen).mT.reshape(triangles.size, -1))
    angles = np.hstack(blocks).T
    if is_own:  # what a vertex misses of 2π goes half to it, and half to its ring
        ring = csr_array(
            (np.ones(triangles.size), (triangles.ravel(), triangles[after].ravel()))
        ).toarray()
        shares = np.eye(len(ring)) + ring / ring.sum(axis=1, keepdims=True)
        angles += (2 * np.pi - angles.sum(axis=1, keepdims=True)) * shares / 2
    return angles
