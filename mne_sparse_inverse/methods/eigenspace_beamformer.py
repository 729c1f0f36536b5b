"""The options of the eigenspace beamformer, checked and passed to its solver."""

from typing import Literal

from ..inputs.preparation import Prepared
from ..solvers.scanning import beamformer
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import method


@method
def eigenspace_beamformer(
    prepared: Prepared,
    *,
    n_sources: int | None = None,
    n_components: int | None = None,
    reg: float | None = None,
    keep: Literal["peaks", "all"] = "peaks",
) -> Solution:
    """Estimate sources with a beamformer projected on the signal subspace.

    See :doc:`/methods/eigenspace_beamformer`.

    Parameters
    ----------
    %(inputs)s
    n_sources : int | None
        How many peaks to take; by default those above the noise.
    n_components : int | None
        The signal subspace's dimension; by default from the data.
    reg : float | None
        The loading, as a share of the mean eigenvalue of the whitened data's
        covariance, as in :func:`mne.beamformer.make_lcmv`; by default from the data.
    keep : "peaks" | "all"
        Time courses at the sources found, or at every location.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    Sekihara, Nagarajan, Poeppel, Marantz and Miyashita (2001). Reconstructing
    spatio-temporal activities of neural sources using an MEG vector beamformer
    technique. IEEE Transactions on Biomedical Engineering 48.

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
    >>> stc = msi.eigenspace_beamformer(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    problem = prepared.problem
    check_counts(problem.max_dipoles, **given(n_sources=n_sources))
    check_counts(len(problem.data), **given(n_components=n_components))
    return beamformer.eigenspace_beamformer(
        problem,
        n_sources=n_sources,
        n_components=n_components,
        reg=reg,
        keep_all=keep == "all",
    )
