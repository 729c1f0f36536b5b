"""A result as a NIfTI image."""

from typing import Any

import numpy as np
from mne.transforms import apply_trans

from ..solvers.geometry.grid import Grid
from .anatomy import Anatomy
from .record import Record

VOXEL = 2.0  # mm


def peak_volume(record: Record, anatomy: Anatomy) -> Any:
    """Paint each active point's peak current as a blob one grid step wide."""
    import nibabel

    mri, space, image = _reference(anatomy), record.space, record.image
    steps = VOXEL / np.array(mri.header.get_zooms()[:3], float)
    resize = np.diag([*steps, 1])
    shape = np.ceil(mri.shape[:3] / steps).astype(int)
    to_voxels = np.linalg.inv(mri.header.get_vox2ras_tkr() @ resize)
    places = apply_trans(space.head_to_mri, space.positions[image.points]) * 1e3
    sizes = (
        np.linalg.norm(image.values, axis=1) if image.values.ndim == 3 else image.values
    )
    width = np.clip(Grid(space.positions).spacing * 1e3, 2 * VOXEL, 10) / 2 / VOXEL
    offsets = np.argwhere(np.ones((11, 11, 11))) - 5
    blob = np.exp(-0.5 * np.sum(offsets**2, axis=1) / width**2)
    offsets, blob = offsets[blob > 0.1], blob[blob > 0.1]
    volume = np.zeros(shape, np.float32)
    for centre, peak in zip(apply_trans(to_voxels, places), np.abs(sizes).max(axis=1)):
        voxels = np.round(centre).astype(int) + offsets
        inside = np.all((voxels >= 0) & (voxels < shape), axis=1)
        where = tuple(voxels[inside].T)
        volume[where] = np.maximum(volume[where], peak * 1e9 * blob[inside])
    nifti = nibabel.Nifti1Image(volume, mri.affine @ resize)
    nifti.header.set_xyzt_units("mm")
    nifti.header["descrip"] = b"peak current in nAm"
    return nifti


def _reference(anatomy: Anatomy) -> Any:
    """Return the T1, or for the template without one an empty volume in its space."""
    import nibabel

    try:
        return anatomy.mri()
    except FileNotFoundError:
        if anatomy.subject != "fsaverage":
            raise
    affine = [[-2, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1.0]]
    return nibabel.MGHImage(np.zeros((128, 128, 128), np.uint8), np.array(affine))
