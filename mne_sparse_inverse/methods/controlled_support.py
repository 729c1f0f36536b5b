"""The options of controlled-support imaging, checked and passed to its solver."""

from ..inputs.preparation import Prepared
from ..solvers.imaging import controlled_support as algorithm
from ..solvers.solution import Solution
from .checks import given
from .pipeline import deciding, method

SUPPORT = 0.005  # of the source points: about 10 cm² of cortex


@method
def controlled_support(
    prepared: Prepared,
    *,
    support: float | None = None,
    misfit: float | None = None,
    depth: float = 1.0,
    tie_orientations: bool = True,
    max_iter: int = 100,
    refit: bool | None = None,
) -> Solution:
    """Estimate compact patches of current by controlled-support imaging.

    See :doc:`/methods/controlled_support`.

    Parameters
    ----------
    %(inputs)s
    support : float | None
        About the share of the source points that may be active, α; by default 0.005.
    misfit : float | None
        The share of the whitened energy to leave unexplained, φ₀; by default that
        of the noise.
    depth : float
        The exponent of depth weighting, from 0 (none) to 1.
    tie_orientations : bool
        Give each location one weight. ``False`` weights x, y and z apart.
    max_iter : int
        The most iterations.
    refit : bool | None
        Keep only the sources above the noise, and refit their amplitudes. By
        default, if orientations are tied and neither ``support`` nor ``misfit`` is
        given.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    Nagarajan, Portniaguine, Hwang, Johnson and Sekihara (2006). Controlled support MEG
    imaging. NeuroImage 33.
    https://doi.org/10.1016/j.neuroimage.2006.07.023

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.controlled_support(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    if refit is None:
        refit = tie_orientations and not given(support=support, misfit=misfit)
    support = SUPPORT if support is None else support
    solution = algorithm.controlled_support(
        prepared.problem,
        support=support,
        misfit=misfit,
        depth=depth,
        tie_orientations=tie_orientations,
        max_iter=max_iter,
        refit=refit,
    )
    return deciding(solution, support=support, refit=refit)
