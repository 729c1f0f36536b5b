"""The options of RAP-MUSIC, checked and passed to its solver."""

from ..inputs.preparation import Prepared
from ..solvers.scanning import rap_music as algorithm
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import method


@method
def rap_music(
    prepared: Prepared,
    *,
    n_sources: int | None = None,
    n_components: int | None = None,
    threshold: float | None = None,
    correlated_pairs: bool = True,
) -> Solution:
    """Estimate dipoles by RAP-MUSIC, which finds their number itself.

    See :doc:`/methods/rap_music`.

    Parameters
    ----------
    %(inputs)s
    n_sources : int | None
        The number of dipoles; by default from the data.
    n_components : int | None
        The signal subspace's dimension; by default from the data.
    threshold : float | None
        The subspace correlation that accepts a dipole or a pair. By default it
        allows for the noise, and sources are then tested against the baseline.
    correlated_pairs : bool
        Search over pairs where no single dipole reaches the threshold.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    Mosher and Leahy (1999). Source localization using recursively applied and projected
    (RAP) MUSIC. IEEE Transactions on Signal Processing 47.
    https://doi.org/10.1109/78.740118

    Sorrentino, Pascarella, Campi and Piana (2008). A comparative analysis of algorithms
    for the magnetoencephalography inverse problem. Journal of Physics: Conference
    Series 135.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.rap_music(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    problem = prepared.problem
    check_counts(problem.max_dipoles, **given(n_sources=n_sources))
    check_counts(min(problem.data.shape), **given(n_components=n_components))
    return algorithm.rap_music(
        problem,
        n_sources=n_sources,
        n_components=n_components,
        threshold=threshold,
        correlated_pairs=correlated_pairs,
    )
