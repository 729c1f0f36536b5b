"""Controlled support: Table 1, with 102 magnetometers and a 4 mm grid."""

import time

import numpy as np
from tqdm import tqdm

import mne_sparse_inverse as msi

from ..tables import publish
from .spheres import (
    draw_position,
    fields,
    grid,
    record,
    relative_noise,
    sensors,
    tangent,
)

SYSTEM, N_DIPOLES = "magnetometers", 100
PAPER = {  # SNR in amplitude: localization error (mm), orientation error (degrees)
    400: (2.55, 1.35),
    100: (2.76, 1.50),
    67: (3.80, 1.94),
    33: (4.36, 2.62),
    16: (6.43, 4.13),
    8: (8.58, 4.78),
    4: (10.90, 6.18),
}


def main() -> None:
    """Localize random dipoles off the grid, at each noise level."""
    forward, info = grid(SYSTEM, 4, 80, -52), sensors(SYSTEM)
    rng, rows = np.random.default_rng(1000), []
    for snr, paper in PAPER.items():
        places = np.array([draw_position(rng, 0.02, 0.075) for _ in range(N_DIPOLES)])
        axes = np.array([tangent(place, rng.uniform(0, np.pi)) for place in places])
        measured = []
        for k, field in enumerate(tqdm(fields(SYSTEM, places, axes).T, f"SNR {snr}")):
            signal = 20e-9 * field[:, None]
            evoked, cov = record(
                info, signal, relative_noise(info, signal, snr**2), rng
            )
            start = time.perf_counter()
            result = msi.localize(evoked, forward, cov, method="controlled_support")
            seconds = time.perf_counter() - start
            error = 1e3 * np.linalg.norm(result.positions[0] - places[k])
            angle = msi.simulation.orientation_error(result.dipoles[0].ori[0], axes[k])
            measured.append((error, angle, seconds))
        error, angle, seconds = np.transpose(measured)
        rows.append(
            {
                "SNR": snr,
                "Error (mm)": round(error.mean(), 2),
                "Paper (mm)": paper[0],
                "Orientation (°)": round(angle.mean(), 2),
                "Paper (°)": paper[1],
                "Voxels": forward["nsource"],
                "Time (s)": round(np.median(seconds), 2),
            }
        )
    publish("nagarajan", rows)
