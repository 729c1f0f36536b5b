"""The files of the template that MNE ships."""

from functools import cache
from pathlib import Path

import mne
import numpy as np

TEMPLATE = Path(mne.__file__).parent / "data" / "fsaverage"
TEMPLATE_TRANS = TEMPLATE / "fsaverage-trans.fif"


@cache
def template_to_mni() -> np.ndarray:
    """Return the affine from the template's head coordinates to MNI space."""
    affine = mne.read_trans(TEMPLATE_TRANS, verbose="error")["trans"]
    affine.flags.writeable = False
    return affine
