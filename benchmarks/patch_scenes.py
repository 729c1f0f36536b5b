"""Irregular patches on a dense cortex, and their recordings."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree

from mne_sparse_inverse.heads.template import TEMPLATE_TRANS, template_bem
from mne_sparse_inverse.simulation import Scene, simulate_scene
from mne_sparse_inverse.simulation.signals import damped_cosines

from .heads import auditory, cached, data_path, fsaverage5

AREAS = (1e-4, 16e-4)  # m²
DENSITY = 0.25e-3  # A·m per m²
APART, LEAST_PEAK = 0.04, 15
TEMPLATE_CENTRE = (0, -0.02, 0.017)  # m: the mean of fsaverage's white surface


@dataclass(frozen=True, eq=False)
class Cortex:
    """A solver's forward, and the dense mesh on which the truth lies."""

    kind: str
    forward: mne.Forward
    bem: mne.bem.ConductorModel
    vertices: np.ndarray
    normals: np.ndarray
    areas: np.ndarray
    edges: csr_matrix
    nearest: np.ndarray  # each vertex's source point


@cache
def cortex(kind: str, subject: str, spacing: str) -> Cortex:
    """Return fsaverage5 under MEG or EEG, or the subject "dense" under MEG."""
    trans = mne.read_trans(TEMPLATE_TRANS)
    if subject == "fsaverage5":
        folder, bem = fsaverage5(), template_bem(1 if kind == "meg" else 3)
    else:  # its brain goes where the template's is
        folder = data_path() / "subjects"
        white = [
            mne.read_surface(p)[0] for p in folder.glob(f"{subject}/surf/?h.white")
        ]
        trans["trans"][:3, 3] += np.vstack(white).mean(axis=0) / 1e3 - TEMPLATE_CENTRE
        bem = mne.make_bem_solution(mne.make_bem_model(subject, 3, (0.3,), folder))

    def make() -> mne.Forward:
        src = mne.setup_source_space(subject, spacing, "white", folder, add_dist=False)
        return mne.make_forward_solution(auditory(kind)[0], trans, src, bem)

    forward = cached(f"{kind}-{spacing}", make)
    left, right = forward["src"]
    vertices, normals = (np.vstack([left[key], right[key]]) for key in ("rr", "nn"))
    tris = np.vstack([left["tris"], right["tris"] + left["np"]])
    sides = vertices[tris[:, 1:]] - vertices[tris[:, :1]]
    thirds = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 6
    areas = np.bincount(tris.ravel(), np.repeat(thirds, 3))
    pairs = tris.ravel(), np.roll(tris, 1, axis=1).ravel()
    edges = csr_matrix((np.ones(tris.size), pairs))
    nearest = np.concatenate(
        [
            first + KDTree(half["rr"][half["vertno"]]).query(half["rr"])[1]
            for first, half in ((0, left), (left["nuse"], right))
        ]
    )
    return Cortex(kind, forward, bem, vertices, normals, areas, edges, nearest)


def grow_patch(head: Cortex, rng: np.random.Generator) -> np.ndarray:
    """Add a random neighbour at a time, until the patch has its area."""
    wanted, patch = np.exp(rng.uniform(*np.log(AREAS))), set()
    rim, area, edges = [rng.integers(len(head.areas))], 0.0, head.edges
    while area < wanted:
        vertex = rim.pop(rng.integers(len(rim)))
        if vertex not in patch:
            patch.add(vertex)
            area += head.areas[vertex]
            rim += list(edges.indices[edges.indptr[vertex] : edges.indptr[vertex + 1]])
    return np.array(sorted(patch))


def patch_field(head: Cortex, patch: np.ndarray) -> np.ndarray:
    """Compute a patch's field from every one of its vertices."""
    to_head, info = head.forward["mri_head_t"], auditory(head.kind)[0]
    to_mri = mne.transforms.invert_transform(to_head)
    places = mne.transforms.apply_trans(to_mri, head.vertices[patch])
    src = mne.setup_volume_source_space(pos={"rr": places, "nn": head.normals[patch]})
    exact = mne.make_forward_solution(info, to_head, src, head.bem)
    inside = patch[exact["src"][0]["vertno"]]
    moments = DENSITY * head.areas[inside, None] * head.normals[inside]
    return exact["sol"]["data"] @ moments.ravel()


def make_patch_scene(head: Cortex, seed: int) -> tuple[Scene, list[np.ndarray]]:
    """Simulate one or two patches in turn; half of the pairs share a waveform."""
    rng, (info, noise_cov) = np.random.default_rng(seed), auditory(head.kind)
    noise = simulate_scene(info, head.forward, noise_cov, n_sources=0, rng=rng)
    whitener = mne.cov.compute_whitener(noise_cov, info)[0] * np.sqrt(noise.evoked.nave)
    gain = head.forward["sol"]["data"].reshape(len(whitener), -1, 3)
    patches, fields, centroids = [], [], np.zeros((0, 3))
    while len(patches) < seed % 2 + 1:
        patch = grow_patch(head, rng)
        centroid = np.average(head.vertices[patch], 0, head.areas[patch])
        moments = DENSITY * head.areas[patch, None] * head.normals[patch]
        rough = np.einsum("cni,ni->c", gain[:, head.nearest[patch]], moments)
        is_apart = np.all(np.linalg.norm(centroids - centroid, axis=1) > APART)
        if is_apart and np.linalg.norm(whitener @ rough) >= LEAST_PEAK:
            patches.append(patch)
            fields.append(patch_field(head, patch))
            centroids = np.vstack([centroids, centroid])
    waveforms = damped_cosines(noise.evoked.times, len(patches), rng)
    if seed // 2 % 2:
        waveforms[:] = waveforms[0]
    noise.evoked.data += np.transpose(fields) @ waveforms
    normals = np.array([head.normals[patch].mean(axis=0) for patch in patches])
    return Scene(noise.evoked, noise.noise_cov, centroids, normals, waveforms), patches
