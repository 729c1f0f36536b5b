"""The plane between a head's hemispheres."""

import numpy as np
from mne.transforms import apply_trans

from ..solvers.model.sets import Midline
from .preparation import Prepared
from .source_space import SourceSpace, forward_to_head

# m, at the brain's rim. A plane fitted to the cortex is no better than this.
SAME_PLANE, BRAIN_RADIUS = 0.005, 0.07


def mri_midline(space: SourceSpace) -> Midline:
    """Return the plane x = 0 of the MRI."""
    row = space.head_to_mri[0]
    size = np.linalg.norm(row[:3])
    return Midline(row[:3] / size, -row[3] / size)


def read_midline(prepared: Prepared) -> Midline:
    """Return the plane x = 0 of the MRI, unless the cortex lies askew in it.

    Without an anatomy, the MRI's frame is the head's.
    """
    plane = mri_midline(prepared.space)
    surfaces = [
        part["rr"] for part in prepared.forward["src"] if part["type"] == "surf"
    ]
    if len(surfaces) != 2:
        return plane
    centres = np.array([surface.mean(axis=0) for surface in surfaces])
    left, right = apply_trans(forward_to_head(prepared.forward), centres)
    normal, middle = (right - left) / np.linalg.norm(right - left), (left + right) / 2
    tilt = BRAIN_RADIUS * np.linalg.norm(normal - plane.normal)
    if abs(plane.sides(middle)) < SAME_PLANE and tilt < SAME_PLANE:
        return plane
    return Midline(normal, float(normal @ middle))
