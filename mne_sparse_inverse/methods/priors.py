"""The prior that follows from a head model and the option ``symmetric``."""

import numpy as np
from mne.transforms import apply_trans

from ..inputs.midline import mri_midline, read_midline
from ..inputs.preparation import Prepared
from ..inputs.source_space import SourceSpace
from ..solvers.model.places import TEMPLATE_SHIFT, cortex_weights
from ..solvers.model.prior import Prior


def read_prior(prepared: Prepared, symmetric: bool | None) -> Prior:
    """Say where sources are likely, and whether they may or must come in pairs."""
    is_template = prepared.space.subject == "fsaverage"
    return Prior(
        place_weights(prepared.space),
        read_midline(prepared) if symmetric is None or symmetric else None,
        bool(symmetric),
        misplacement=TEMPLATE_SHIFT * is_template,
    )


def group_prior(space: SourceSpace, symmetric: bool | None) -> Prior:
    """Return :func:`read_prior` for the points that a group shares on the template."""
    midline = mri_midline(space) if symmetric is None or symmetric else None
    return Prior(
        place_weights(space), midline, bool(symmetric), misplacement=TEMPLATE_SHIFT
    )


def place_weights(space: SourceSpace) -> np.ndarray:
    """Favour the cortex in a volume of the template; elsewhere weigh points alike."""
    if space.subject != "fsaverage" or space.kind in ("surface", "mixed"):
        return np.ones(len(space.positions))
    return cortex_weights(apply_trans(space.head_to_mri, space.positions))
