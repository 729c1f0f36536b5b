"""The options of SAFFIRE, checked and passed to its solver."""

from typing import Literal

from ..inputs.preparation import Prepared
from ..solvers.imaging import saffire as algorithm
from ..solvers.solution import Solution
from .pipeline import deciding, method


@method
def saffire(
    prepared: Prepared,
    *,
    init: Literal["matched", "mne", "nmne"] = "matched",
    model_error: float = 0.075,
    tie_orientations: bool = True,
    n_integrate: int | None = None,
    max_iter: int = 100,
    tol: float = 5e-4,
    refit: bool | None = None,
) -> Solution:
    """Estimate sources by SAFFIRE, a reweighted minimum-variance filter.

    See :doc:`/methods/saffire`.

    Parameters
    ----------
    %(inputs)s
    init : "matched" | "mne" | "nmne"
        The first image: a matched filter, a minimum norm, or a normalised one.
    model_error : float
        The forward model's relative error at each sensor, σ_z.
    tie_orientations : bool
        Give each location one variance. ``False`` is the printed algorithm.
    n_integrate : int | None
        The samples in a sliding window; by default all are imaged at once.
    max_iter : int
        The most iterations.
    tol : float
        Stop when the power of the active locations changes by less than this share.
    refit : bool | None
        Keep only the sources above the noise, and refit their amplitudes. By
        default, whenever orientations are tied.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    Popescu, Blunt and Chan (2010). MEG source localization using the source affine
    image reconstruction (SAFFIRE) algorithm. IEEE Transactions on Biomedical
    Engineering 57.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.saffire(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    refit = tie_orientations if refit is None else refit
    settings = algorithm.Settings(init, model_error, tie_orientations, max_iter, tol)
    solution = algorithm.saffire(
        prepared.problem, settings, n_integrate=n_integrate, refit=refit
    )
    return deciding(solution, refit=refit)
