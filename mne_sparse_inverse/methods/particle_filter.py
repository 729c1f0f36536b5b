"""The options of the particle filter, checked and passed to its solver."""

import numpy as np

from ..inputs.preparation import Prepared
from ..solvers.solution import Solution
from ..solvers.tracking import particle_filter as algorithm
from .pipeline import method


@method
def particle_filter(
    prepared: Prepared,
    *,
    n_particles: int = 2000,
    max_sources: int = 6,
    rng: int | np.random.Generator | None = 0,
    max_move: float | None = None,
) -> Solution:
    """Track sources that appear, move and vanish, with a particle filter.

    See :doc:`/methods/particle_filter`.

    Parameters
    ----------
    %(inputs)s
    n_particles : int
        More are slower, and closer to the exact posterior.
    max_sources : int
        The most dipoles that are active at one time.
    rng : int | numpy.random.Generator | None
        The seed.
    max_move : float | None
        How far a dipole may move from one sample to the next, in metres; by default
        to one of the 18 nearest points. 0 holds each dipole still.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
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
    >>> stc = msi.particle_filter(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    return algorithm.particle_filter(
        prepared.problem,
        n_particles=n_particles,
        max_sources=max_sources,
        max_move=max_move,
        rng=np.random.default_rng(rng),
    )
