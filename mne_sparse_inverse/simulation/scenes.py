"""Recordings of known sources in realistic noise."""

from dataclasses import dataclass
from itertools import islice

import mne
import numpy as np
from numpy.typing import ArrayLike

from .fields import (
    between_points,
    exact_fields,
    patch_field,
    random_direction,
    read_points,
)
from .placement import background_fields, draw_sources
from .signals import correlate, damped_cosines, unit_noise


@dataclass(frozen=True, eq=False)
class Scene:
    """A simulated recording and the truth behind it.

    Attributes
    ----------
    evoked : mne.Evoked
        The average over trials.
    noise_cov : mne.Covariance
        Single-trial noise, as an experimenter would have it.
    positions : array, shape (n_sources, 3)
        In metres, in the head coordinates of the forward.
    orientations : array, shape (n_sources, 3)
        Unit vectors.
    waveforms : array, shape (n_sources, n_times)
        In A·m.
    """

    evoked: mne.Evoked
    noise_cov: mne.Covariance
    positions: np.ndarray
    orientations: np.ndarray
    waveforms: np.ndarray


def simulate_scene(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    n_sources: int = 1,
    points: ArrayLike | None = None,
    amplitude: tuple[float, float] = (10e-9, 50e-9),
    min_distance: float = 0.02,
    min_peak: float = 10.0,
    correlation: float | None = None,
    patch_radius: float = 0.0,
    bem: mne.bem.ConductorModel | None = None,
    off_grid: bool = False,
    shift: float = 0.0,
    nave: int = 80,
    snr: float | None = None,
    lowpass: float | None = 40.0,
    background: float = 0.0,
    estimate_cov: bool = True,
    sfreq: float = 250.0,
    tmin: float = -0.2,
    tmax: float = 0.3,
    rng: int | np.random.Generator | None = None,
) -> Scene:
    """Simulate an evoked response of a few focal sources.

    Sources on a cortex are normal to it; others point anywhere. Waveforms are
    Gaussian-damped cosines of 2-12 Hz that peak at 70-220 ms.

    Parameters
    ----------
    info : mne.Info
        The sensors. Bad channels, and those that ``forward`` lacks, are left out.
    forward : mne.Forward
        Where sources may lie, and their fields. To keep them off a solver's grid,
        pass a finer forward than the solver gets, or use ``off_grid``.
    noise_cov : mne.Covariance | None
        Single-trial noise; by default :func:`mne.make_ad_hoc_cov`.
    n_sources : int
        How many sources; 0 gives noise alone.
    points : array of int | None
        The points of ``forward`` to draw from; by default all.
    amplitude : tuple of float
        The range of peak moments, in A·m.
    min_distance : float
        The least distance between two sources, in metres.
    min_peak : float
        The least norm of a source's peak field, whitened by the average's noise.
    correlation : float | None
        The cosine between the first two waveforms; by default they are unrelated.
    patch_radius : float
        Spread each source over the points within this many metres.
    bem : mne.bem.ConductorModel | None
        The head model, needed by ``off_grid`` and ``shift``.
    off_grid : bool
        Put each source between the points of ``forward``.
    shift : float
        A coregistration error: the anatomy lies this many metres, in a random
        direction, from where ``forward`` has it.
    nave : int
        The number of trials.
    snr : float | None
        Scale the noise so that the whitened signal's power from time 0 on is
        this many dB above it. ``min_peak`` applies before the scaling.
    lowpass : float | None
        The noise's bandwidth in Hz; ``None`` makes it white in time.
    background : float
        Add ongoing brain activity with this multiple of the noise's whitened power.
    estimate_cov : bool
        Return a covariance estimated from ``nave`` baselines, not the true one.
    sfreq : float
        The sampling rate in Hz.
    tmin, tmax : float
        The epoch in seconds.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    scene : Scene
        The recording, its noise covariance and the true sources.

    See Also
    --------
    ospa : Score a result against a scene's positions.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> scene.positions.shape
    (1, 3)
    """
    _check_request(n_sources, correlation, patch_radius, bem, off_grid or shift, tmax)
    rng = np.random.default_rng(rng)
    times = np.arange(round(tmin * sfreq), round(tmax * sfreq) + 1) / sfreq
    if noise_cov is None:
        noise_cov = mne.make_ad_hoc_cov(info, verbose="error")
    info = _sensors(info, forward, noise_cov, sfreq)
    names = [name for name in info.ch_names if name in forward.ch_names]
    whitener, _, colorer = mne.cov.compute_whitener(
        noise_cov, info, names, pca=True, return_colorer=True, verbose="error"
    )
    grid = read_points(forward, names)

    def is_visible(field: np.ndarray) -> bool:
        return bool(np.linalg.norm(whitener @ field) * np.sqrt(nave) >= min_peak)

    draws = draw_sources(grid, points, amplitude, min_distance, is_visible, rng)
    chosen = list(islice(draws, n_sources))
    positions = grid.positions[[point for point, _, _ in chosen]]
    orientations = np.reshape([orientation for _, orientation, _ in chosen], (-1, 3))
    waveforms = damped_cosines(times, n_sources, rng)
    if correlation is not None:
        waveforms[1] = correlate(waveforms[0], waveforms[1], correlation)
    waveforms *= np.reshape([peak for _, _, peak in chosen], (-1, 1))

    fields = np.zeros((len(names), n_sources))
    for k, (point, orientation, _) in enumerate(chosen):
        fields[:, k] = patch_field(grid, point, orientation, patch_radius)
        if off_grid:
            positions[k] = between_points(grid.positions, point, rng)
    if n_sources and (off_grid or shift):
        offset = shift * random_direction(rng)
        fields = exact_fields(info, forward, bem, positions, orientations, offset)
    signal = fields @ waveforms

    if background:
        colorer = np.hstack(
            [colorer, background_fields(grid, whitener, background, rng)]
        )
    if snr is not None:
        power = np.mean((whitener @ signal[:, times >= 0]) ** 2) * nave
        colorer = colorer * np.sqrt(power / (1 + background) / 10 ** (snr / 10))

    def noise(n_times: int) -> np.ndarray:
        return colorer @ unit_noise((colorer.shape[1], n_times), sfreq, lowpass, rng)

    data = np.zeros((len(info.ch_names), len(times)))
    rows = mne.pick_channels(info.ch_names, names, ordered=True)
    data[rows] = signal + noise(len(times)) / np.sqrt(nave)
    evoked = mne.EvokedArray(data, info, times[0], "simulated", nave, verbose="error")
    if evoked.info["projs"]:
        evoked.apply_proj(verbose="error")
    n_samples = nave * int(np.sum(times < 0)) if estimate_cov else 0
    root = noise(n_samples) / np.sqrt(n_samples) if n_samples else colorer
    covariance = mne.Covariance(
        root @ root.T, names, [], info["projs"], n_samples or 10**9, verbose="error"
    )
    return Scene(evoked, covariance, positions, orientations, waveforms)


def _check_request(
    n_sources: int,
    correlation: float | None,
    patch_radius: float,
    bem: mne.bem.ConductorModel | None,
    recompute: float,
    tmax: float,
) -> None:
    if n_sources < 0 or tmax <= 0:
        raise ValueError("n_sources must be at least 0, and tmax after time 0.")
    if correlation is not None and (n_sources < 2 or abs(correlation) > 1):
        raise ValueError("correlation must lie from -1 to 1, with n_sources >= 2.")
    if recompute and bem is None:
        raise ValueError("off_grid and shift need the forward's head model: pass bem.")
    if recompute and patch_radius:
        raise ValueError(
            "Patches lie on the forward's points: drop off_grid and shift, or "
            "patch_radius."
        )


def _sensors(
    info: mne.Info, forward: mne.Forward, noise_cov: mne.Covariance, sfreq: float
) -> mne.Info:
    """Keep the usable channels and CTF's references, at the new sampling rate."""
    usable = set(forward.ch_names) & set(noise_cov.ch_names)
    usable -= {*info["bads"], *noise_cov["bads"]}
    if not usable & set(info.ch_names):
        raise ValueError(
            "info, forward and noise_cov have no good channel in common. Make the "
            "forward from the same info."
        )
    kinds = info.get_channel_types()
    keep = [n for n, k in zip(info.ch_names, kinds) if n in usable or k == "ref_meg"]
    blank = mne.EvokedArray(np.zeros((len(kinds), 16)), info, verbose="error")
    return blank.pick(keep, verbose="error").resample(sfreq, verbose="error").info
