"""The table of methods, and ``localize``."""

import inspect
from typing import Any

import mne

from ..inputs.recording import Recording
from ..results.localization import Localization
from .checks import check_choice
from .controlled_support import controlled_support
from .dipole_search import dipole_search
from .eigenspace_beamformer import eigenspace_beamformer
from .factor_scan import factor_scan
from .focuss import focuss
from .l1_loc import l1_loc
from .particle_filter import particle_filter
from .patch_search import patch_search
from .pipeline import COMMON, Adapter, check_names, fill_doc, run
from .rap_music import rap_music
from .saffire import saffire

FUNCTIONS = {
    function.__name__: function
    for function in (
        saffire,
        focuss,
        controlled_support,
        l1_loc,
        eigenspace_beamformer,
        rap_music,
        factor_scan,
        particle_filter,
        dipole_search,
        patch_search,
    )
}
ADAPTERS = {name: inspect.unwrap(function) for name, function in FUNCTIONS.items()}
METHODS = tuple(ADAPTERS)
AUTOMATIC = "dipole_search"
GUIDED = ("n_sources", "known", "symmetric", "within")  # the options of "auto"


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
    cleaned_by: "mne.preprocessing.ICA | None" = None,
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


def find_adapter(method: str, options: dict[str, Any]) -> Adapter:
    """Return a method's adapter. The automatic one takes few options of its own."""
    check_choice("method", method, "auto", *METHODS)
    if method == "auto":
        check_names("auto", options, [*GUIDED, *COMMON])
    return ADAPTERS[AUTOMATIC if method == "auto" else method]
