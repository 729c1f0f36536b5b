"""The options of the search for extended sources, passed to its solver."""

from dataclasses import replace

from ..inputs.guidance import read_prior
from ..inputs.patches import read_mesh
from ..inputs.preparation import Prepared
from ..solvers.fitting import patch_search as algorithm
from ..solvers.geometry.interpolation import why_not_smooth
from ..solvers.geometry.model import Model
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import method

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
    """
    problem = prepared.problem
    check_counts(problem.max_dipoles, **given(n_sources=n_sources))
    mesh = read_mesh(prepared.forward, prepared.space)
    model = Model(problem, read_prior(prepared, None), not why_not_smooth(problem))
    solution = algorithm.patch_search(model, mesh, n_sources, max_sources)
    return solution if mesh else replace(solution, wants=NO_MESH)
