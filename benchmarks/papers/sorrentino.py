"""Beamformer, RAP-MUSIC and particle filter: conditions I-III, and a moving source."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist
from tqdm import tqdm

import mne_sparse_inverse as msi
from mne_sparse_inverse.viz.canvas import color

from ..tables import RESULTS, publish
from .spheres import (
    CENTRE,
    draw_position,
    fields,
    grid,
    record,
    relative_noise,
    sensors,
    tangent,
)

SYSTEM, N_DRAWS = "neuromag", 20
SAMPLES = np.arange(100)
SNR = {"I": 10, "II": 10, "III": 2}  # dB
PAPER = {
    "eigenspace_beamformer": {"I": "3.5", "II": "2.0", "III": "2.8"},
    "rap_music": {"I": "3.5", "II": "2.0", "III": "2.8"},
    "particle_filter": {"I": "6.0 (1.3)", "II": "3.0 (1.0)", "III": "7.9 (2.8)"},
}
ACTIVE = 0.1  # of a source's peak
CUTOFF = 0.03  # m: the charge for a source with no estimate nearer than this


def bump(centre: float, width: float) -> np.ndarray:
    """Return a waveform with a peak of 30 nAm."""
    return 30e-9 * np.exp(-0.5 * ((SAMPLES - centre) / width) ** 2)


def draw(condition: str, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the positions, orientations and waveforms of one scene."""
    first, angle = draw_position(rng, 0.055, 0.07), rng.uniform(0, np.pi)
    if condition == "I":
        second = first + 0.005 * tangent(first, rng.uniform(0, 2 * np.pi))
        axes = [tangent(first, angle), tangent(second, angle + np.pi / 2)]
        return (
            np.array([first, second]),
            np.array(axes),
            np.array([bump(28, 8), bump(72, 8)]),
        )
    if condition == "III":
        return first[None], tangent(first, angle)[None], bump(50, 12)[None]
    places = []
    for side in (-1, 1):
        while side * (place := draw_position(rng, 0.055, 0.07))[0] < 0.025:
            pass
        places.append(place)
    axes = [tangent(place, rng.uniform(0, np.pi)) for place in places]
    # This lag makes Pearson's correlation 0.99.
    return np.array(places), np.array(axes), np.array([bump(49, 12), bump(50.85, 12)])


def errors(result: msi.Localization, places: np.ndarray, waves: np.ndarray) -> tuple:
    """Return the mean distance to the nearest estimate: overall, and at the peak."""
    if result.tracks is None:
        return cdist(places, result.positions).min(
            axis=1, initial=CUTOFF
        ).mean(), np.nan
    distances = np.linalg.norm(result.tracks - places[:, None, None], axis=3)
    nearest = np.fmin.reduce(distances, axis=1, initial=CUTOFF)
    peaks = nearest[np.arange(len(waves)), waves.argmax(axis=1)]
    return nearest[waves > ACTIVE * waves.max()].mean(), peaks.mean()


def main() -> None:
    """Run each condition, and draw the first scene's time courses."""
    forward, info = grid(SYSTEM, 5, 75, -10), sensors(SYSTEM)
    figure = Figure((10, 7), layout="constrained")
    panels = figure.subplots(3, 3, sharex=True, sharey=True)
    rng, rows = np.random.default_rng(1000), []
    for (condition, snr), row in zip(SNR.items(), panels):
        measured: dict[str, list] = {method: [] for method in PAPER}
        for k in tqdm(range(N_DRAWS), f"Condition {condition}"):
            places, axes, waves = draw(condition, rng)
            signal = fields(SYSTEM, places, axes) @ waves
            noise = relative_noise(info, signal, 10 ** (snr / 10))
            evoked, noise_cov = record(info, signal, noise, rng)
            for method, panel in zip(PAPER, row):
                result = msi.localize(evoked, forward, noise_cov, method=method)
                measured[method].append(
                    (*errors(result, places, waves), len(result.positions))
                )
                if k == 0:
                    _draw_courses(panel, result, waves, f"{condition}: {method}")
        for method, values in measured.items():
            mean, peak, count = np.mean(values, axis=0)
            rows.append(
                {
                    "Condition": condition,
                    "Method": method,
                    "Error (mm)": f"{1e3 * mean:.1f}"
                    + f" ({1e3 * peak:.1f})" * bool(peak > 0),
                    "Paper (mm)": PAPER[method][condition],
                    "Sources found": round(count, 2),
                }
            )
    panels[1, -1].legend(frameon=False)
    publish("sorrentino", rows)
    figure.savefig(RESULTS / "sorrentino.png", dpi=110)
    moving(forward, rng)


def moving(forward: mne.Forward, rng: np.random.Generator) -> None:
    """Follow a source that travels 30 mm."""
    info, measured = sensors(SYSTEM), []
    for _ in tqdm(range(N_DRAWS), "Moving"):
        start, angle = draw_position(rng, 0.055, 0.07), rng.uniform(0, np.pi)
        radius = np.linalg.norm(start - CENTRE)
        turn = np.linspace(0, 0.03 / radius, len(SAMPLES))[:, None]
        heading = -tangent(start, angle)  # never downwards, where the grid ends
        path = (
            CENTRE + np.cos(turn) * (start - CENTRE) + np.sin(turn) * radius * heading
        )
        across = np.tile(tangent(start, angle + np.pi / 2), (len(path), 1))
        signal = 30e-9 * fields(SYSTEM, path, across)
        evoked, noise_cov = record(info, signal, relative_noise(info, signal, 10), rng)
        result = msi.localize(evoked, forward, noise_cov, method="particle_filter")
        distances = np.fmin(np.linalg.norm(result.tracks[0] - path, axis=1), CUTOFF)
        measured.append((1e3 * distances.mean(), len(result.tracks)))
    error, count = np.mean(measured, axis=0).round(2)
    publish(
        "sorrentino_moving", [{"Error (mm)": round(error, 1), "Sources found": count}]
    )


def _draw_courses(
    axes: Axes, result: msi.Localization, waves: np.ndarray, title: str
) -> None:
    for k, wave in enumerate(waves):
        axes.plot(wave * 1e9, color="0.8", lw=5, label=None if k else "True")
    for k, dipole in enumerate(result.dipoles):
        axes.plot(
            np.abs(dipole.amplitude) * 1e9, color=color(k), label=f"Source {k + 1}"
        )
    axes.set(title=title, xlabel="Time (ms)", ylabel="|Moment| (nA·m)")
    axes.spines[["top", "right"]].set_visible(False)
    axes.label_outer()
