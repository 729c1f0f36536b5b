"""The options of the factor models, checked and passed to its solver."""

from typing import Literal

from ..inputs.preparation import Prepared
from ..solvers.scanning import factor_scan as algorithm
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import method


@method
def factor_scan(
    prepared: Prepared,
    *,
    model: Literal[1, 2] = 1,
    n_factors: int | None = None,
    n_interference: int | None = None,
    n_sources: int | None = None,
    keep: Literal["peaks", "all"] = "peaks",
    pool_baseline: bool = True,
) -> Solution:
    """Estimate dipoles by the likelihood of a factor model at each location.

    See :doc:`/methods/factor_scan`.

    Parameters
    ----------
    %(inputs)s
    model : 1 | 2
        Noise of any covariance, in closed form; or interference factors and
        sensor noise, by EM at every location.
    n_factors : int | None
        The temporal basis functions, J; by default from the data.
    n_interference : int | None
        The interference factors, L; by default from the baseline.
    n_sources : int | None
        The number of dipoles; by default from the data.
    keep : "peaks" | "all"
        Time courses at the sources found, or of each location's own fit.
    pool_baseline : bool
        Let the baseline steady the window's noise estimate. ``False`` is the
        printed algorithm, which needs more samples than sensors.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    Zumer, Attias, Sekihara and Nagarajan (2006). Two probabilistic algorithms for
    MEG/EEG source reconstruction. IEEE International Symposium on Biomedical Imaging.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.factor_scan(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    problem = prepared.problem
    if len(problem.data) < 2:
        raise ValueError("factor_scan needs a rank of at least 2. Use more channels.")
    check_counts(min(problem.data.shape), **given(n_factors=n_factors))
    check_counts(len(problem.data) - 1, **given(n_interference=n_interference))
    check_counts(problem.max_dipoles, **given(n_sources=n_sources))
    return algorithm.factor_scan(
        problem,
        model=model,
        n_factors=n_factors,
        n_interference=n_interference,
        n_sources=n_sources,
        keep_all=keep == "all",
        pool_baseline=pool_baseline,
    )
