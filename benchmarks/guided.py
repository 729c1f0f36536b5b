"""Guided fits on EEG: one place known, one region allowed, and mirrored pairs."""

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import Scene, localization_error, simulate_scene

from .heads import auditory, eeg_forward
from .tables import publish

SEEDS = range(1000, 1032)


def make_pair(seed: int, mirrored: bool) -> Scene:
    """Simulate two sources; mirrored ones share their waveform."""
    (info, noise_cov), truth = auditory("eeg"), eeg_forward(True)
    options = {"n_sources": 2, "min_distance": 0.04, "rng": seed}
    if not mirrored:
        return simulate_scene(info, truth, noise_cov, **options)
    places = apply_trans(invert_transform(truth["mri_head_t"]), truth["source_rr"])
    point = np.random.default_rng(seed).choice(np.flatnonzero(places[:, 0] > 0.035))
    image = np.linalg.norm(places - places[point] * [-1, 1, 1], axis=1).argmin()
    options |= {"points": [point, image], "correlation": 1.0}
    return simulate_scene(info, truth, noise_cov, **options)


def errors(scene: Scene, **options) -> np.ndarray:
    """Return each true source's distance to the nearest found one, at most 30 mm."""
    inputs = (scene.evoked, eeg_forward(False), scene.noise_cov)
    found = msi.localize(*inputs, method="dipole_search", tmin=0, **options).positions
    distances = localization_error(found, scene.positions) if len(found) else [1, 1]
    return 1e3 * np.minimum(np.nan_to_num(distances, nan=1), 0.03)


def main() -> None:
    """Measure each guide beside the free search of the same scenes."""
    grid, runs = eeg_forward(False)["source_rr"], []
    for seed in SEEDS:
        any_two, pair = make_pair(seed, False), make_pair(seed, True)
        near = np.linalg.norm(grid - any_two.positions[1], axis=1) < 0.02
        free = errors(any_two)[1]
        runs.append(
            [
                (errors(any_two, known=any_two.positions[:1])[1], free),
                (errors(any_two, within=near)[1], free),
                (errors(pair, symmetric=True).mean(), errors(pair).mean()),
            ]
        )
    names = (
        "known: the other source",
        "within: 20 mm around one source",
        "symmetric: a pair with one waveform",
    )
    rows = [
        {
            "Guide": name,
            "Scenes": len(runs),
            "Error (mm)": guided,
            "Unguided (mm)": free,
        }
        for name, (guided, free) in zip(names, np.mean(runs, axis=0).round(1))
    ]
    publish("guided", rows)


if __name__ == "__main__":
    mne.set_log_level("error")
    main()
