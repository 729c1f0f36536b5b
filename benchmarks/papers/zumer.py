"""The factor models: one source at -5 dB, and a correlated pair with a third."""

import mne
import numpy as np
from tqdm import tqdm

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation.signals import correlate, damped_cosines, unit_noise

from ..tables import publish
from .spheres import CENTRE, draw_position, fields, grid, sensors, tangent

SYSTEM, N_DRAWS, N_TRIALS = "ctf275", 10, 100
TIMES = np.arange(-300, 400) / 1000
METHODS = {
    "Model 1": {"method": "factor_scan", "model": 1},
    "Model 2": {"method": "factor_scan", "model": 2},
    "Beamformer": {"method": "eigenspace_beamformer"},
    "Beamformer, reg=0.05": {"method": "eigenspace_beamformer", "reg": 0.05},
}


def record(
    forward: mne.Forward, signal: np.ndarray, snir: float, rng: np.random.Generator
) -> tuple[mne.Evoked, mne.Covariance]:
    """Add 50 ongoing brain sources and sensor noise, at the SNIR of eq. 21.

    The paper adds real background activity; this stands in for it. The covariance
    comes from the baselines of the 100 trials.
    """
    gain = forward["sol"]["data"]
    mixing = gain[:, rng.choice(gain.shape[1], 50)].astype(float)
    mixing /= np.sqrt(np.mean(np.sum(mixing**2, axis=1)))
    n_times = len(TIMES) + 300 * N_TRIALS
    noise = mixing @ unit_noise((50, n_times), 1000, 40, rng)
    noise += 0.5 * rng.standard_normal(noise.shape)
    noise *= np.sqrt(
        np.sum(signal**2) / np.sum(noise[:, 300:700] ** 2) / 10 ** (snir / 10)
    )
    info, trials = sensors(SYSTEM), noise[:, len(TIMES) :]
    covariance = N_TRIALS * trials @ trials.T / trials.shape[1]
    return (
        mne.EvokedArray(signal + noise[:, : len(TIMES)], info, TIMES[0], nave=N_TRIALS),
        mne.Covariance(covariance, info.ch_names, [], [], trials.shape[1]),
    )


def compare(
    forward: mne.Forward, scenes: list[tuple], label: str, paper: list[str]
) -> list:
    """Score each method on the scenes."""
    rows = []
    for (name, options), claim in zip(METHODS.items(), paper):
        errors = []
        for evoked, noise_cov, true in tqdm(scenes, f"{label}, {name}"):
            found = msi.localize(
                evoked, forward, noise_cov, tmin=0, **options
            ).positions[: len(true)]
            errors.append(np.fmin(msi.simulation.localization_error(found, true), 0.03))
        resolved = np.sum(np.max(errors, axis=1) < 0.01)
        rows.append(
            {
                "Scene": label,
                "Method": name,
                "Error (mm)": round(1e3 * np.mean(errors), 1),
                "All within 10 mm": f"{resolved} of {len(scenes)}",
                "Paper": claim,
            }
        )
    return rows


def main() -> None:
    """Run both experiments."""
    forward, rng = grid(SYSTEM, 5, 72, -5), np.random.default_rng(1000)

    def scene(places: np.ndarray, waves: np.ndarray, snir: float) -> tuple:
        axes = [tangent(place, rng.uniform(0, np.pi)) for place in places]
        signal = 20e-9 * fields(SYSTEM, places, axes) @ (waves * (TIMES >= 0))
        return *record(forward, signal, snir, rng), places

    scenes = [
        scene(draw_position(rng, 0.03, 0.07)[None], damped_cosines(TIMES, 1, rng), -5)
        for _ in range(N_DRAWS)
    ]
    rows = compare(
        forward, scenes, "One source, -5 dB", ["within 5 mm", "within 5 mm", "worse"]
    )
    scenes = []
    for _ in range(N_DRAWS):
        offsets = np.array([(-55, 0, 10), (55, 0, 10), (38, 0, 50)]) + rng.uniform(
            -4, 4, (3, 3)
        )
        waves = damped_cosines(TIMES, 3, rng)
        waves[1], waves[2] = (
            correlate(waves[0], waves[1], 0.97),
            correlate(waves[0], waves[2], 0),
        )
        scenes.append(scene(CENTRE + offsets / 1e3, waves, 0))
    claims = ["resolved", "resolved", "", "fails"]
    rows += compare(forward, scenes, "ρ = 0.97 and a third, 0 dB", claims)
    publish("zumer", rows)
