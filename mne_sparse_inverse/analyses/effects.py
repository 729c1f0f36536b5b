"""The sources of a difference between conditions, or of a slope on a regressor."""

from collections.abc import Sequence
from typing import Any

import mne

from ..inputs.effects import read_effect
from ..methods.pipeline import run
from ..methods.registry import find_adapter
from ..results.localization import Localization


def localize_effect(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    effect: str | Sequence[Any],
    *,
    covariates: Sequence[str] = (),
    noise_cov: mne.Covariance | None = None,
    method: str = "auto",
    **options: Any,
) -> Localization:
    """Find the sources of an experimental effect in one person's trials.

    Every trial is used. The test flips the signs of what the covariates leave of the
    trials. See :doc:`/effects`.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials.
    forward : mne.Forward
        With free or fixed orientations, on any source space.
    effect : pair | str
        A pair of anything that indexes ``epochs`` gives the first minus the second. The
        name of a numeric column of ``epochs.metadata`` gives the slope for one standard
        deviation of it.
    covariates : list of str
        Columns of the metadata to regress out. They may hold numbers or categories.
    noise_cov : mne.Covariance | None
        A prior for the single-trial noise, which is estimated from the trials.
    method : str
        One of :data:`METHODS`, or ``"auto"``.
    **options
        Those of :func:`localize`, such as ``tmin`` and ``tmax``.

    Returns
    -------
    result : Localization
        Its time courses are the effect's. A trial with a missing value is left out, and
        a note says so.

    See Also
    --------
    localize_group : An effect that a group of people has in common.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> import mne
    >>> import numpy as np
    >>> scenes = [
    ...     msi.simulation.simulate_scene(info, forward, n_sources=0, rng=k)
    ...     for k in range(16)
    ... ]
    >>> noise = np.array([scene.evoked.data for scene in scenes])
    >>> noise[:8] += scene.evoked.data
    >>> epochs = mne.EpochsArray(noise, scene.evoked.info, tmin=-0.2)
    >>> first, second = slice(0, 8), slice(8, 16)
    >>> len(msi.localize_effect(epochs, forward, (first, second), tmin=0).positions)
    1
    """
    adapter, epochs = find_adapter(method, options), settled_trials(epochs)
    found = read_effect(epochs, effect, covariates)
    result = run(adapter, epochs, forward, noise_cov, options, found)
    sides = zip(found.sides, (found.values == 1, found.values == 0))
    return result._with_conditions(
        {name: epochs[trials].average("all") for name, trials in sides}
    )


def settled_trials(epochs: Any) -> mne.BaseEpochs:
    """Return epochs without their bad trials, so that their count is final."""
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"An effect needs Epochs, got {type(epochs).__name__}. For two averages, "
            "localize their difference from mne.combine_evoked."
        )
    return epochs if epochs.preload else epochs.copy().drop_bad(verbose="error")
