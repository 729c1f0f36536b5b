"""The options of ℓ1LOC, checked and passed to its solver."""

from dataclasses import replace
from typing import Literal

import mne
import numpy as np

from ..inputs.patches import normal_spread
from ..inputs.preparation import Prepared
from ..solvers.imaging import l1_loc as algorithm
from ..solvers.solution import Solution
from .pipeline import deciding, method

CONSTANT_ANGLE = 32.0  # degrees: the choice of Chang et al. without patch statistics
NO_NORMALS = (
    "orientation={!r} has no effect, since volume points have no normal: use a "
    "cortical source space, or orientation='free'"
)


@method
def l1_loc(
    prepared: Prepared,
    *,
    orientation: str | float = "patch",
    patch_scale: float = 1.5,
    gain_power: float = 0.99,
    confidence: float = 0.99,
    depth: float = 1.0,
    joint: bool | None = None,
    solver: Literal["auto", "cvxpy"] = "auto",
    refit: bool | None = None,
) -> Solution:
    """Estimate the currents of least ℓ1 norm, loosely normal to the cortex.

    See :doc:`/methods/l1_loc`.

    Parameters
    ----------
    %(inputs)s
    orientation : "patch" | "free" | "fixed" | "mne" | float
        How far currents may tilt from the normal: by each patch's curvature
        (ℓ1LOC), freely (ℓ1FO), not at all (ℓ1SOC), along a loose minimum-norm
        estimate (MCELOC), or by a constant θ in degrees. Volume points are free.
    patch_scale : float
        θ over the spread of the normals in a patch.
    gain_power : float
        The share of the gain's power that the truncated SVD keeps.
    confidence : float
        The probability that noise alone stays within the residual's bound.
    depth : float
        The exponent of depth weighting, from 0 (none, as in the paper) to 1.
    joint : bool | None
        Let all samples share one support, as they do by default. ``False`` solves
        each sample apart, as in the paper.
    solver : "auto" | "cvxpy"
        The fast path, which turns to cvxpy if it cannot certify its answer, or
        cvxpy from the start.
    refit : bool | None
        Keep only the sources above the noise, and refit their amplitudes. By
        default, unless ``joint`` is ``False``.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    Chang, Ahlfors and Lin (2013). Sparse current source estimation for MEG using loose
    orientation constraints. Human Brain Mapping 34.
    https://doi.org/10.1002/hbm.22057

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.l1_loc(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    joint = True if joint is None else joint
    refit = joint if refit is None else refit
    solution = algorithm.l1_loc(
        prepared.problem,
        _angles(prepared, orientation, patch_scale),
        orient_by_mne=orientation == "mne",
        gain_power=gain_power,
        confidence=confidence,
        depth=depth,
        joint=joint,
        solver=solver,
        refit=refit,
    )
    if (
        orientation not in ("patch", "free", "mne", 90)
        and not prepared.space.has_normal.any()
    ):
        solution = replace(solution, wants=NO_NORMALS.format(orientation))
        mne.utils.warn(f"{solution.wants}.")
    return deciding(solution, joint=joint, refit=refit)


def _angles(
    prepared: Prepared, orientation: str | float, patch_scale: float
) -> np.ndarray:
    """Return each point's θ in radians."""
    has_normal = prepared.space.has_normal
    if isinstance(orientation, str):
        degrees = {"free": 90.0, "fixed": 0.0}.get(orientation)
    else:
        degrees = orientation
    if degrees is None:
        spread = np.degrees(normal_spread(prepared.forward["src"]))
        if np.isnan(spread).all() and has_normal.any():
            mne.utils.logger.info(f"No patch statistics: using θ = {CONSTANT_ANGLE:g}°")
        angles = np.nan_to_num(patch_scale * spread, nan=CONSTANT_ANGLE).clip(0, 90)
    else:
        angles = np.full(len(has_normal), degrees)
    return np.radians(np.where(has_normal, angles, 90))
