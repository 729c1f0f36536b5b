"""The options of the automatic method, checked and passed to its solver."""

from dataclasses import replace
from typing import Any

import mne
from numpy.typing import ArrayLike

from ..inputs.guidance import read_guide
from ..inputs.preparation import Prepared
from ..inputs.source_space import read_cortex
from ..solvers.fitting.automatic import automatic_search
from ..solvers.geometry.interpolation import why_not_smooth
from ..solvers.model.probability import Model
from ..solvers.solution import Solution
from .checks import check_counts, given
from .pipeline import deciding, method
from .priors import read_prior


@method
def dipole_search(
    prepared: Prepared,
    *,
    n_sources: int | None = None,
    max_sources: int = 10,
    model_error: float | None = None,
    off_grid: bool | None = None,
    known: ArrayLike | None = None,
    symmetric: bool | None = None,
    within: Any = None,
) -> Solution:
    """Find the number of dipoles and their places between the grid points.

    See :doc:`/methods/dipole_search`.

    Parameters
    ----------
    %(inputs)s
    n_sources : int | None
        The number of dipoles; by default from the data.
    max_sources : int
        The most dipoles to look for, when ``n_sources`` is not given.
    model_error : float | None
        The forward model's error, relative to a source's amplitude. By default the
        data decide on a size up to 0.125.
    off_grid : bool | None
        Refine positions between the grid points; by default whenever the forward
        allows it.
    known : array-like, shape (n_known, 3) | None
        Places in metres in head coordinates that are always reported, and never
        moved. The search adds to them, and ``n_sources`` counts them.
    symmetric : bool | None
        If true, all sources come in exactly mirrored pairs, or lie on the midline. If
        false, each is fitted by itself. By default a nearly mirrored pair is weighed
        against a single source.
    within : mne.Label | list of mne.Label | array of bool | None
        Report sources in this region alone. A mask has one value a source point.
    %(common)s

    %(returns)s

    See Also
    --------
    localize : Run this method, and get its table, notes and figures too.

    References
    ----------
    The method is this package's own. Its dipoles with time courses are those of:

    Scherg and von Cramon (1985). Two bilateral sources of the late AEP as identified by
    a spatio-temporal dipole model. Electroencephalography and Clinical
    Neurophysiology 62.
    https://doi.org/10.1016/0168-5597(85)90033-4

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> inputs = scene.evoked, forward, scene.noise_cov
    >>> stc = msi.dipole_search(*inputs, tmin=0)
    >>> stc.shape == (forward["nsource"], 76)
    True
    """
    problem = prepared.problem
    check_counts(problem.max_dipoles, **given(n_sources=n_sources))
    guide = read_guide(
        prepared.space, problem.grid, known, within, len(problem.data), n_sources
    )
    may_refine = off_grid is None or off_grid
    if obstacle := may_refine and why_not_smooth(problem):
        say = mne.utils.warn if off_grid else mne.utils.logger.info
        say(f"Positions stay on the grid, because {obstacle}.")
    prior = read_prior(prepared, symmetric)
    model = Model(problem, prior, bool(may_refine and not obstacle), model_error)
    cortex = read_cortex(prepared.forward)
    solution = automatic_search(model, cortex, guide, n_sources, max_sources)
    if within is not None:
        solution = deciding(solution, within=guide.allowed)
    if off_grid and obstacle:
        wants = f"positions stay on the grid, because {obstacle}: use a finer, free one"
        return replace(solution, wants=wants)
    return solution
