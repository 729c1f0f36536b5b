"""The prior that follows from a head model and the option ``symmetric``."""

from dataclasses import replace

import numpy as np
from mne.transforms import apply_trans

from ..inputs.midline import mri_midline, read_midline
from ..inputs.preparation import Prepared
from ..inputs.source_space import SourceSpace
from ..solvers.model.places import TEMPLATE_SHIFT, cortex_weights
from ..solvers.model.prior import Prior
from ..solvers.model.sets import Midline


def read_prior(prepared: Prepared, symmetric: bool | None) -> Prior:
    """Say where sources are likely, and whether they may or must come in pairs."""
    may_pair = symmetric is None or symmetric
    return _prior(
        prepared.space, read_midline(prepared) if may_pair else None, symmetric
    )


def group_prior(space: SourceSpace, symmetric: bool | None) -> Prior:
    """Return :func:`read_prior` for the points that a group shares on the template."""
    may_pair = symmetric is None or symmetric
    return _prior(space, mri_midline(space) if may_pair else None, symmetric)


def _prior(
    space: SourceSpace, midline: Midline | None, symmetric: bool | None
) -> Prior:
    prior = Prior(place_weights(space), midline, bool(symmetric))
    if space.subject != "fsaverage":
        return prior
    return replace(prior, misplacement=TEMPLATE_SHIFT, to_template=space.head_to_mri)


def place_weights(space: SourceSpace) -> np.ndarray:
    """Favour the cortex in a volume of the template; elsewhere weigh points alike."""
    if space.subject != "fsaverage" or space.kind in ("surface", "mixed"):
        return np.ones(len(space.positions))
    return cortex_weights(apply_trans(space.head_to_mri, space.positions))
