"""A result in another subject's brain."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ..inputs.source_space import SourceSpace
from .anatomy import Anatomy
from .estimates import Estimate, Image
from .record import Record

OCT6_STEP = 5.5  # mm on FreeSurfer's sphere, where too few points show no step
WHOLE = 0.8  # of a hemisphere: mindist and the medial wall leave more of it covered


def morph(
    record: Record,
    anatomy: Anatomy,
    target: Anatomy,
    spacing: Any,
    src_to: mne.SourceSpaces | None,
) -> Estimate:
    """Carry the cortex through the spheres, and other points through MNI space."""
    space, image = record.space, record.image
    kind = "surface" if src_to is None else src_to.kind
    if kind == "surface" and space.kind != "surface":
        raise ValueError(
            f"A {space.kind} estimate needs src_to. Make it with "
            f"mne.setup_volume_source_space({target.subject!r}, ...)."
        )
    if spacing is None and target.subject == "fsaverage":
        spacing = 5
    vertices = spacing if src_to is None else [part["vertno"] for part in src_to]
    n_ours = n_theirs = 0
    rows, values = [], []
    if {space.kind, kind} <= {"surface", "mixed"}:
        cortex = vertices if src_to is None else vertices[:2]
        matrix, cortex = _cortical_matrix(space, anatomy, target, cortex)
        vertices = cortex if src_to is None else vertices
        n_theirs, n_ours = matrix.shape
        weights = matrix[:, image.points[image.points < n_ours]].toarray()
        rows.append(np.flatnonzero(weights.any(axis=1)))
        values.append(
            np.tensordot(weights[rows[0]], image.values[image.points < n_ours], 1)
        )
    if src_to is not None and kind != "surface":
        if src_to[0]["coord_frame"] != FIFF.FIFFV_COORD_MRI:
            raise ValueError(
                "src_to must be in MRI coordinates, as mne.setup_volume_source_space "
                "makes it; a forward's source space is not."
            )
        affine = np.linalg.solve(target.to_mni(), anatomy.to_mni()) @ space.head_to_mri
        places = apply_trans(
            affine, space.positions[image.points[image.points >= n_ours]]
        )
        grid = np.vstack([part["rr"][part["vertno"]] for part in src_to])
        rows.append(n_theirs + KDTree(grid[n_theirs:]).query(places)[1])
        values.append(image.values[image.points >= n_ours])
    points, owners = np.unique(np.concatenate(rows), return_inverse=True)
    summed = np.zeros((len(points), *image.values.shape[1:]))
    np.add.at(summed, owners, np.concatenate(values))
    positions = np.zeros((sum(map(len, vertices)), 3))
    theirs = replace(
        space, kind=kind, subject=target.subject, vertices=vertices, positions=positions
    )
    return Image(points, summed, image.tmin, image.tstep).dense(theirs)


def _cortical_matrix(
    space: SourceSpace, anatomy: Anatomy, target: Anatomy, spacing: Any
) -> tuple[Any, list[np.ndarray]]:
    """Return MNE's sparse morph from the cortical points, and the target's vertices."""
    for subject in (target, anatomy):
        spheres = [subject.file(f"surf/{hemi}.sphere.reg") for hemi in ("lh", "rh")]
    ours = space.vertices[:2]
    padded = [_padded(hemisphere, sphere) for hemisphere, sphere in zip(ours, spheres)]
    blank = mne.SourceEstimate(np.zeros((sum(map(len, padded)), 1)), padded, 0, 1)
    found = mne.compute_source_morph(
        blank,
        anatomy.subject,
        target.subject,
        spheres[0].parents[2],
        spacing=spacing,
        warn=False,
    )
    is_ours = np.concatenate([np.isin(*pair) for pair in zip(padded, ours)])
    return found.morph_mat.tocsc()[:, is_ours], found.vertices_to


def _padded(vertices: np.ndarray, sphere: Path) -> np.ndarray:
    """Add the cortex far from the points, over which MNE would else smear them."""
    points = mne.read_surface(sphere)[0]
    if not len(vertices):
        return np.arange(len(points))
    tree = KDTree(points[vertices])
    step = (
        np.median(tree.query(points[vertices], [3])[0])
        if len(vertices) > 3
        else OCT6_STEP
    )
    is_far = tree.query(points, distance_upper_bound=1.01 * step)[0] == np.inf
    return (
        vertices
        if is_far.mean() < 1 - WHOLE
        else np.union1d(vertices, np.flatnonzero(is_far))
    )
