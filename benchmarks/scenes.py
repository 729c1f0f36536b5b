"""The scenes of the MEG and EEG suites, plain or under stress."""

from functools import cache
from typing import Any

import mne
import numpy as np

from mne_sparse_inverse.simulation import Scene, simulate_scene

from .heads import auditory, eeg_bem, eeg_forward, meg_bem, meg_forward

SUITES = ("meg", "eeg")
CONDITIONS: dict[str, dict[str, Any]] = {
    "plain": {},
    "noise": {"n_sources": 0, "correlation": None},
    "shift 2 mm": {"shift": 0.002},
    "shift 4 mm": {"shift": 0.004},
    # The same sources as with 80 trials, where their peak norm is twice as large.
    "20 trials": {"nave": 20, "min_peak": 5.0},
    "patches": {"patch_radius": 0.01},
    "1 s window": {"tmax": 1.0},
}


def solver_forward(suite: str) -> mne.Forward:
    """Return the forward that the methods get."""
    return meg_forward("ico4") if suite == "meg" else eeg_forward(False)


@cache
def _off_ico4() -> np.ndarray:
    pairs = zip(meg_forward("all")["src"], meg_forward("ico4")["src"])
    shared = [np.isin(fine["vertno"], coarse["vertno"]) for fine, coarse in pairs]
    return np.flatnonzero(~np.concatenate(shared))


def make_scene(suite: str, seed: int, condition: str = "plain") -> Scene:
    """Simulate one to four sources in turn; every other round has a twin waveform."""
    n_sources = seed % 4 + 1
    options = {
        "n_sources": n_sources,
        "correlation": 1.0 if n_sources > 1 and seed // 4 % 2 else None,
        **CONDITIONS[condition],
    }
    info, noise_cov = auditory(suite)
    if suite == "meg":
        truth, options["points"] = meg_forward("all"), _off_ico4()
    else:
        truth = eeg_forward(True)
    if "shift" in options:
        options["bem"] = meg_bem() if suite == "meg" else eeg_bem(1.3)
    return simulate_scene(info, truth, noise_cov, rng=seed, **options)
