"""Patches of one person's cortex, and their fields at a cap that sits askew."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.sparse import block_diag, csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS

from .heads import CACHE, cap_info, data_path, discrete

SKULLS = (0.004, 0.006, 0.010)  # S/m
N_CAPS = 8  # placements of the cap; the first half is for tuning
ASTRAY, SCATTER = 0.003, 0.005  # m along each axis: of an electrode, and of a patch
RADII = (0.010, 0.018)  # m along the cortex
REACH = 0.035  # m from a generator's place: the vertices whose fields are computed
# The patches from which a crowd is drawn: their number and radius (m), and the edge (m)
# of the cubes that they are summed in.
N_POOL, POOL_RADIUS, CUBE = 600, 0.014, 0.004


@dataclass(frozen=True)
class Generator:
    """A textbook generator. One that is ``paired`` has a mirror image too."""

    place: tuple[float, float, float]  # MNI, mm
    direction: tuple[float, float, float]
    peak: float  # s
    width: float  # s
    paired: bool = True


AUDITORY = (50, -22, 10), (0, 0.3, 1)
RESPONSES = {
    "Auditory": [Generator(*AUDITORY, 0.1, 0.02)],
    "Visual": [Generator((30, -88, 5), (0.5, -1, 0), 0.11, 0.018)],
    "Faces": [
        Generator((25, -92, 5), (0.5, -1, 0), 0.1, 0.015),
        Generator((44, -62, -14), (-0.7, 0.3, 0.7), 0.17, 0.02),
    ],
    "Touch": [
        Generator((-42, -26, 54), (0, 1, 0.3), 0.05, 0.012, paired=False),
        Generator((54, -22, 18), (0, 0, 1), 0.13, 0.025),
    ],
    "Error": [Generator((4, 16, 40), (0, 0.3, 1), 0.08, 0.025, paired=False)],
    "Oddball": [
        Generator(*AUDITORY, 0.09, 0.018),
        Generator((42, -52, 46), (0.5, -0.4, 0.8), 0.22, 0.035),
    ],
}


@dataclass(frozen=True, eq=False)
class Cortex:
    """Vertices of the white surfaces."""

    places: np.ndarray  # (n, 3), m, in the subject's MRI
    normals: np.ndarray
    areas: np.ndarray
    edges: csr_matrix
    to_mni: np.ndarray  # (4, 4)


@cache
def whole_cortex() -> Cortex:
    """Read the white surfaces of the subject "dense"."""
    root = data_path() / "subjects"
    parts = []
    for hemi in ("lh", "rh"):
        places, tris = mne.read_surface(root / f"dense/surf/{hemi}.white")
        places = places / 1e3
        sides = places[tris[:, 1:]] - places[tris[:, :1]]
        vectors = np.zeros_like(places)
        np.add.at(vectors, tris, np.cross(sides[:, 0], sides[:, 1])[:, None] / 6)
        starts, ends = tris.ravel(), np.roll(tris, 1, axis=1).ravel()
        lengths = np.linalg.norm(places[starts] - places[ends], axis=1)
        parts.append((places, vectors, csr_matrix((lengths, (starts, ends)))))
    places, vectors = (np.vstack([part[k] for part in parts]) for k in (0, 1))
    areas = np.linalg.norm(vectors, axis=1)
    return Cortex(
        places,
        vectors / np.maximum(areas, 1e-30)[:, None],
        areas,
        block_diag([part[2] for part in parts], "csr"),
        mne.read_talxfm("dense", root)["trans"],
    )


@cache
def cortex() -> Cortex:
    """Return the vertices near any generator."""
    whole = whole_cortex()
    wanted = [
        np.multiply(generator.place, side) / 1e3
        for generators in RESPONSES.values()
        for generator in generators
        for side in sides_of(generator)
    ]
    near = KDTree(wanted).query(apply_trans(whole.to_mni, whole.places))[0] < REACH
    return Cortex(
        whole.places[near],
        whole.normals[near],
        whole.areas[near],
        whole.edges[near][:, near],
        whole.to_mni,
    )


def sides_of(generator: Generator) -> list[tuple[int, int, int]]:
    """Return the factors that give a generator and its mirror image."""
    return [(1, 1, 1), (-1, 1, 1)][: 1 + generator.paired]


@cache
def vertex_fields(skull: float) -> np.ndarray:
    """Return each vertex's field per A·m, (n_vertices, n_caps, n_channels)."""
    surface = cortex()
    return stored(
        f"dense-{skull}", lambda: _fields(skull, surface.places, surface.normals)
    )


@cache
def patch_fields(skull: float) -> np.ndarray:
    """Return the fields of patches anywhere, (n_patches, n_caps, n_channels).

    All have the same current density.
    """

    def make() -> np.ndarray:
        surface, rng = whole_cortex(), np.random.default_rng(0)
        seeds = rng.choice(
            len(surface.areas), N_POOL, p=surface.areas / surface.areas.sum()
        )
        return summed_fields(skull, [patch_of(seed, POOL_RADIUS) for seed in seeds])

    return stored(f"pool-{skull}", make)


def patch_of(seed: int, radius: float) -> np.ndarray:
    """Return the vertices of the whole cortex within a distance along it."""
    distances = dijkstra(whole_cortex().edges, False, seed, limit=radius)
    return np.flatnonzero(np.isfinite(distances))


def summed_fields(skull: float, patches: list[np.ndarray]) -> np.ndarray:
    """Return patches' fields. Vertices within one small cube act as one dipole."""
    surface, places, moments, owners = whole_cortex(), [], [], []
    for k, inside in enumerate(patches):
        cubes = np.floor(surface.places[inside] / CUBE)
        labels = np.unique(cubes, axis=0, return_inverse=True)[1]
        weights = (labels == np.unique(labels)[:, None]) * surface.areas[inside]
        places.append(weights @ surface.places[inside] / weights.sum(1)[:, None])
        moments.append(weights @ surface.normals[inside])
        owners += [k] * len(weights)
    fields = _fields(skull, np.vstack(places), np.vstack(moments))
    return np.add.reduceat(fields, np.searchsorted(owners, range(len(patches))))


def stored(name: str, make: Callable[[], np.ndarray]) -> np.ndarray:
    """Read an array from the cache, or make it."""
    path = CACHE / f"{name}.npy"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        partial = CACHE / f"{os.getpid()}.npy"
        np.save(partial, make().astype(np.float32))
        partial.replace(path)
    return np.load(path, mmap_mode="r")


def _fields(skull: float, places: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the fields of dipoles at each placement of the cap."""
    rng = np.random.default_rng(round(1e3 * skull))
    nominal = np.array([channel["loc"][:3] for channel in cap_info()["chs"]])
    in_mni = apply_trans(mne.read_trans(TEMPLATE_TRANS), nominal)
    caps = np.tile(apply_trans(np.linalg.inv(cortex().to_mni), in_mni), (N_CAPS, 1))
    caps += rng.normal(0, ASTRAY, caps.shape)  # MNE puts them on the scalp
    names = [f"E{k}" for k in range(len(caps))]
    info = mne.create_info(names, 100, "eeg").set_montage(
        mne.channels.make_dig_montage(dict(zip(names, caps)), coord_frame="head")
    )
    layers = mne.make_bem_model("dense", 3, (0.3, skull, 0.3), data_path() / "subjects")
    bem = mne.make_bem_solution(layers)
    fields = np.zeros((len(places), len(caps)))
    for part in np.array_split(np.arange(len(fields)), 8):
        forward = mne.make_forward_solution(
            info, mne.Transform("head", "mri"), discrete(places[part]), bem
        )
        inside = part[forward["src"][0]["vertno"]]
        gain = forward["sol"]["data"].reshape(len(caps), -1, 3)
        fields[inside] = np.einsum("cki,ki->kc", gain, moments[inside])
    return fields.reshape(len(fields), N_CAPS, -1)


def draw_patch(
    place: np.ndarray, direction: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the vertices, signed areas and MNI centroid of the best of four draws."""
    surface, options = cortex(), []
    in_mni = apply_trans(surface.to_mni, surface.places)
    for centre in place + rng.normal(0, SCATTER, (4, 3)):
        seed = np.linalg.norm(in_mni - centre, axis=1).argmin()
        reached = dijkstra(surface.edges, False, seed, limit=rng.uniform(*RADII))
        vertices = np.flatnonzero(np.isfinite(reached))
        net = surface.areas[vertices] @ surface.normals[vertices]
        options.append((net @ direction / np.linalg.norm(net), vertices))
    cosine, vertices = max(options, key=lambda option: abs(option[0]))
    areas = surface.areas[vertices]
    return vertices, np.sign(cosine) * areas, np.average(in_mni[vertices], 0, areas)
