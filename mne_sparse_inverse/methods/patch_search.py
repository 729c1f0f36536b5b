"""The options of the search for extended sources, passed to its solver."""

from dataclasses import replace

from ..inputs.patches import read_mesh
from ..inputs.preparation import Prepared
from ..solvers.fitting import patch_search as algorithm
from ..solvers.geometry.interpolation import why_not_smooth
from ..solvers.model.probability import Model
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import method
from .priors import read_prior

NO_MESH = (
    "the source space has no cortical mesh, so the sources are points without an "
    "extent: make the forward on a FreeSurfer subject's cortex"
)


@method
def patch_search(
    prepared: Prepared, *, n_sources: int | None = None, max_sources: int = 10
) -> Solution:
    """Find the number of active patches of cortex, their places and their areas.

    See :doc:`/methods/patch_search`.

    Parameters
    ----------
    %(inputs)s
    n_sources : int | None
        The number of patches; by default from the data.
    max_sources : int
        The most patches to look for, when ``n_sources`` is not given.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    The method is this package's own. Fits of cortical patches go back to:

    Kincses, Braun, Kaiser and Elbert (1999). Modeling extended sources of event-related
    potentials using anatomical and physiological constraints. Human Brain Mapping 8.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.patch_search(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    problem = prepared.problem
    check_counts(problem.max_dipoles, **given(n_sources=n_sources))
    mesh = read_mesh(prepared.forward, prepared.space)
    model = Model(problem, read_prior(prepared, None), not why_not_smooth(problem))
    solution = algorithm.patch_search(model, mesh, n_sources, max_sources)
    return solution if mesh else replace(solution, wants=NO_MESH)
