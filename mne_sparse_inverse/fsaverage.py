"""The files of the template that MNE ships."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

TEMPLATE = Path(mne.__file__).parent / "data" / "fsaverage"
TEMPLATE_TRANS = TEMPLATE / "fsaverage-trans.fif"
# fsaverage lies in MNI305, and atlases and papers use MNI152. This is the affine that
# FreeSurfer's page on coordinate systems gives, in metres.
TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429e-3],
        [0.0146, 1.0009, -0.0024, 1.5496e-3],
        [-0.0130, -0.0093, 0.9971, 1.1840e-3],
        [0, 0, 0, 1],
    ]
)


@cache
def template_to_mni() -> np.ndarray:
    """Return the affine from the template's head coordinates to MNI space."""
    affine = mne.read_trans(TEMPLATE_TRANS, verbose="error")["trans"]
    affine.flags.writeable = False
    return affine
