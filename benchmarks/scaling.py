"""Time and peak memory with ten times the samples, or four times the points."""

import pickle
import subprocess
import sys
import time

import mne
import numpy as np

from mne_sparse_inverse.simulation import simulate_scene

from .heads import CACHE, auditory, meg_forward
from .memory import peak_megabytes
from .methods import METHODS, OURS
from .tables import publish

SIZES = {  # spacing, and the window's end in seconds
    "5,124 points, 76 samples": ("ico4", 0.3),
    "10 × samples": ("ico4", 3.036),
    "4 × points": ("all", 0.3),
}
SCENE = CACHE / "scaling.pickle"


def main() -> None:
    """Measure each method in a process of its own, which holds one forward."""
    info, noise_cov = auditory("meg")
    names = [*(name for name in OURS if "model 2" not in name), "MNE irMxNE alpha=30"]
    rows = {name: {"Method": name} for name in names}
    for size, (spacing, tmax) in SIZES.items():
        meg_forward(spacing)
        scene = simulate_scene(
            info,
            meg_forward("all"),
            noise_cov,
            n_sources=2,
            min_peak=20,
            tmax=tmax,
            rng=1000,
        )
        SCENE.write_bytes(pickle.dumps(scene))
        for name in names:
            command = [sys.executable, "-m", __spec__.name, name, spacing]
            rows[name][size] = subprocess.check_output(command, text=True).strip()
    publish("scaling", list(rows.values()))


def measure(method: str, spacing: str) -> None:
    """Print the best of two times, and the process's peak memory."""
    scene, forward = pickle.loads(SCENE.read_bytes()), meg_forward(spacing)
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        METHODS[method](scene, forward)
        seconds.append(time.perf_counter() - start)
    print(f"{np.min(seconds):.1f} s / {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    mne.set_log_level("error")
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
