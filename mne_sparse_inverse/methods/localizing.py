"""``localize``: any method, by its name."""

from typing import Any

import mne

from ..inputs.recording import Recording
from ..results.localization import Localization
from .pipeline import COMMON, fill_doc, run
from .registry import find_adapter


@fill_doc
def localize(
    inst: Recording,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    method: str = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: tuple[float | None, float | None] | None = None,
    picks: Any = None,
    rank: str | dict[str, int] | None = None,
    pick_ori: str | None = None,
    false_alarm: float = 0.01,
    rotating: bool = True,
    cleaned_by: "mne.preprocessing.ICA | mne.preprocessing.EOGRegression | None" = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> Localization:
    """Find how many focal sources lie behind a recording, where, and what they do.

    Parameters
    ----------
    %(inputs)s
    method : str
        One of :data:`METHODS`, or ``"auto"`` for the best general method, which is
        :func:`dipole_search`. Since that may change, ``"auto"`` takes only
        ``n_sources``, ``known``, ``symmetric`` and ``within`` of its options.
    %(common)s
    **options
        The method's own options, as in the function of its name.

    Returns
    -------
    result : Localization
        The sources. No argument is modified.

    See Also
    --------
    localize_effect : A difference between conditions, or a slope.
    localize_group : The sources that a group shares.
    make_forward : A head model from what you have.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> result = msi.localize(scene.evoked, forward, scene.noise_cov)
    >>> len(result.positions)
    1
    """
    common = (
        tmin,
        tmax,
        noise_window,
        picks,
        rank,
        pick_ori,
        false_alarm,
        rotating,
        cleaned_by,
        verbose,
    )
    adapter = find_adapter(method, options)
    return run(adapter, inst, forward, noise_cov, options | dict(zip(COMMON, common)))
