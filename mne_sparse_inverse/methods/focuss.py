"""The options of FOCUSS, checked and passed to its solver."""

from typing import Literal

from ..inputs.preparation import Prepared
from ..solvers.imaging import focuss as algorithm
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import deciding, method


@method
def focuss(
    prepared: Prepared,
    *,
    init: Literal["matched", "mne", "nmne"] = "matched",
    compound: bool = False,
    n_components: int | None = None,
    tie_orientations: bool = True,
    max_iter: int = 100,
    tol: float = 5e-4,
    refit: bool | None = None,
) -> Solution:
    """Estimate sources by FOCUSS, or by M-FOCUSS for several samples.

    See :doc:`/methods/focuss`.

    Parameters
    ----------
    %(inputs)s
    init : "matched" | "mne" | "nmne"
        The first image: a matched filter, a minimum norm, or a normalised one.
    compound : bool
        Multiply the weights over all iterations, instead of taking the last.
    n_components : int | None
        The singular values of the weighted gain to keep; by default as many as
        explain all but the noise.
    tie_orientations : bool
        Give each location one weight. ``False`` is the printed algorithm.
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
    Gorodnitsky, George and Rao (1995). Neuromagnetic source imaging with FOCUSS: a
    recursive weighted minimum norm algorithm. Electroencephalography and Clinical
    Neurophysiology 95.
    https://doi.org/10.1016/0013-4694(95)00107-A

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
    >>> stc = msi.focuss(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    refit = tie_orientations if refit is None else refit
    check_counts(len(prepared.problem.data), **given(n_components=n_components))
    solution = algorithm.focuss(
        prepared.problem,
        init=init,
        compound=compound,
        n_components=n_components,
        tie_orientations=tie_orientations,
        max_iter=max_iter,
        tol=tol,
        refit=refit,
    )
    return deciding(solution, refit=refit)
