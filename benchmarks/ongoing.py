"""Known sources added to the real EEG of people at rest or moving."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from mne_sparse_inverse.simulation import Scene, simulate_scene

from .heads import cap_forward, cap_info, data_path, place_cap

TUNING_RUNS = ("S001R01", "S002R01", "S001R02", "S002R02", "S001R03")
# No constant was set on these. The way that trials are weighed was chosen after seeing
# those of S003.
REPORTED_RUNS = (
    *("S003R01", "S001R04", "S003R02", "S001R06"),
    *("S003R03", "S001R07", "S001R08", "S001R05"),
)
FIRST_SEED = 1000
EPOCH = (-0.2, 0.3)  # s
BRIDGED = 2e-6  # V: the RMS of the difference between two bridged electrodes
PEAKS = (10, 30)  # whitened norm of a source in the average of 80 trials
JITTER = 0.3  # of a source's amplitude, from trial to trial


@dataclass(frozen=True, eq=False)
class TrialScene(Scene):
    """A scene that keeps the trials behind its average."""

    epochs: mne.BaseEpochs


@cache
def read_run(name: str) -> mne.io.BaseRaw:
    """Return a run, filtered but not cleaned, without its second of padding."""
    path = data_path() / "ongoing" / f"{name}.edf"
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    raw.crop(0, raw.times[-1] - 1).filter(0.5, 40)
    return place_cap(raw)


def background(seed: int) -> tuple[mne.io.BaseRaw, np.random.Generator]:
    """Return a seed's run and generator. Runs for tuning have the seeds below 1000."""
    runs = TUNING_RUNS if seed < FIRST_SEED else REPORTED_RUNS
    return read_run(runs[seed % len(runs)]), np.random.default_rng(seed)


def make_trial_scene(
    n_channels: int, seed: int, n_sources: int | None = None, n_trials: int = 80
) -> TrialScene:
    """Add one to three sources, in turn, to stretches of one run."""
    raw, rng = background(seed)
    rows = np.arange(0, 64, 64 // n_channels)
    info, samples = mne.pick_info(raw.info, rows), raw.get_data(rows)
    n_sources = seed % 3 + 1 if n_sources is None else n_sources

    truth = simulate_scene(
        cap_info(),
        cap_forward(True),
        n_sources=n_sources,
        min_distance=0.03,
        min_peak=0,
        correlation=1.0 if n_sources > 1 and seed // 3 % 2 else None,
        estimate_cov=False,
        sfreq=info["sfreq"],
        rng=rng,
    )
    fields = bridged(samples, scene_fields(truth)[rows])
    waveforms = truth.waveforms / np.abs(truth.waveforms).max(axis=1, keepdims=True)
    sizes = whitened_norms(samples, fields) * np.sqrt(80)
    waveforms *= (rng.uniform(*PEAKS, n_sources) / sizes)[:, None]
    amplitudes = 1 + JITTER * rng.standard_normal((n_trials, 1, n_sources))
    trials = stretches(samples, n_trials, waveforms.shape[1], rng)
    trials += (fields * amplitudes) @ waveforms
    epochs = mne.EpochsArray(trials, info, tmin=EPOCH[0], baseline=(None, 0))
    noise_cov = mne.compute_covariance(epochs, tmax=0, verbose="error")
    return TrialScene(
        epochs.average(),
        noise_cov,
        truth.positions,
        truth.orientations,
        waveforms,
        epochs,
    )


def scene_fields(truth: Scene) -> np.ndarray:
    """Return the fields of a scene's sources at the cap, (n_channels, n_sources)."""
    forward = cap_forward(True)
    gain = forward["sol"]["data"].reshape(forward["nchan"], -1, 3)
    gaps = np.linalg.norm(forward["source_rr"] - truth.positions[:, None], axis=2)
    return np.einsum("cki,ki->ck", gain[:, gaps.argmin(axis=1)], truth.orientations)


def bridged(samples: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Give bridged electrodes their group's mean field."""
    differences = squareform(pdist(samples)) / np.sqrt(samples.shape[1])
    groups = connected_components(differences < BRIDGED)[1]
    together = groups[:, None] == groups
    return together @ fields / together.sum(axis=1, keepdims=True)


def whitened_norms(samples: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Measure fields against the run's covariance, in the average reference."""
    covariance = np.cov(samples - samples.mean(axis=0))
    precision = np.linalg.pinv(covariance, 1e-10, hermitian=True)
    return np.sqrt(np.sum(fields * (precision @ fields), axis=0))


def stretches(
    samples: np.ndarray, count: int, length: int, rng: np.random.Generator
) -> np.ndarray:
    """Cut at random times; the stretches overlap only if the run is too short."""
    spare = samples.shape[1] - count * length
    if spare > 0:
        starts = np.sort(rng.integers(spare, size=count)) + length * np.arange(count)
    else:
        starts = rng.integers(samples.shape[1] - length, size=count)
    return np.stack([samples[:, start : start + length] for start in starts])
