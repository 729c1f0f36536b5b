"""The suites that simulators flatter least: real noise, and a wrong head model."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy.stats import chi2
from tqdm import tqdm

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import Scene

from .heads import cap_forward, eeg_forward, sample_meg_forward, sphere_forward
from .loud import make_loud_scene
from .methods import PEERS, Found, on_prepared, ours
from .ongoing import FIRST_SEED, make_trial_scene
from .scoring import REFERENCE, percent, score_run
from .tables import publish

CAPS = (64, 32)
N_SCENES, N_LOUD = 63, 48  # a cap, or a head model
N_OTHERS = 14  # scenes a cap for the methods but the automatic one, and for the peer
TRIALS, AVERAGE = "Automatic, from trials", "Automatic, from average and covariance"
SPARSE = "MNE irMxNE, told the count"

Method = Callable[[Scene, mne.Forward], Found]


def measure(name: str, method: Method, scene: Scene, forward: mne.Forward) -> dict:
    """Time and score one run."""
    start = time.perf_counter()
    found = method(scene, forward)
    run = {"method": name, "seconds": time.perf_counter() - start}
    run |= {k: np.asarray(v).tolist() for k, v in found.items() if v is not None}
    run |= dict.fromkeys(("suite", "condition", "seed")) | {"true": scene.positions}
    spreads = np.linalg.eigvalsh(np.reshape(run.get("uncertainty", []), (-1, 3, 3)))
    return score_run(run) | {"radii": np.sqrt(chi2.ppf(0.95, 3) * spreads[:, -1])}


def summary(runs: pd.DataFrame) -> dict:
    """Return the columns that both suites report."""
    radii = np.concatenate(list(runs["radii"]))
    return {
        "Scenes": len(runs),
        "OSPA (mm)": f"{runs['ospa'].mean():.1f} ± {runs['ospa'].sem():.1f}",
        "Right count": percent(runs["right"].mean()),
        "In 95% region": percent(
            runs["n_inside"].sum(min_count=1) / runs["n_found"].sum()
        ),
        "Median radius (mm)": f"{1e3 * np.median(radii):.0f}" if len(radii) else "",
    }


def _strongest(scene: Scene, forward: mne.Forward) -> Found:
    """Keep as many of irMxNE's sources as the scene has, the strongest first."""
    positions = PEERS["MNE irMxNE alpha=30"](scene, forward)["positions"]
    return {"positions": positions[: len(scene.positions)]}


def ongoing() -> None:
    """Find sources in real EEG, and none where none was added; both caps pooled."""
    methods: dict[str, Method] = {
        TRIALS: partial(ours, from_trials=True),
        AVERAGE: ours,
    }
    others = {
        f"{name}, from trials": partial(ours, method=name, from_trials=True)
        for name in msi.METHODS
        if name not in ("dipole_search", "patch_search")  # the same, without a cortex
    }
    peer = {
        "Automatic, on the scenes below": methods[TRIALS],
        f"{REFERENCE}, told the count": PEERS[REFERENCE],
        f"{REFERENCE}, told the count, on prepared data": partial(
            on_prepared, PEERS[REFERENCE]
        ),
        "MNE trap_music, told the count, on prepared data": partial(
            on_prepared, PEERS["MNE trap_music"]
        ),
        f"{SPARSE}, on prepared data": partial(on_prepared, _strongest),
    }
    scenes, noise = [], []
    for cap, k in tqdm([(c, k) for c in CAPS for k in range(N_SCENES)], "Ongoing"):
        scene = make_trial_scene(cap, FIRST_SEED + k)
        due = methods | (peer | others if k < N_OTHERS else {})
        scenes += [measure(*pair, scene, cap_forward(False)) for pair in due.items()]
        if k < N_OTHERS:
            empty = make_trial_scene(cap, 2 * FIRST_SEED + k, 0)
            noise += [
                measure(*pair, empty, cap_forward(False)) for pair in others.items()
            ]
    empties = pd.DataFrame(noise).groupby("method")["right"].mean()
    rows = [
        {
            "Method": name,
            **summary(runs),
            "One comes out as one": percent(runs["right"][runs["lone"].notna()].mean()),
            "Empty on noise": percent(empties.get(name, np.nan)),
            "Time (s)": f"{runs['seconds'].median():.2f}",
        }
        for name, runs in pd.DataFrame(scenes).groupby("method", sort=False)
    ]
    publish("ongoing", rows)


def trials() -> None:
    """Measure time and allocated memory at 80 and 800 trials."""
    rows = []
    for n_trials in (80, 800):
        scene = make_trial_scene(64, FIRST_SEED, 2, n_trials)
        run = partial(measure, "", partial(ours, from_trials=True), scene)
        seconds = min(run(cap_forward(False))["seconds"] for _ in range(3))
        peer = measure("", PEERS[REFERENCE], scene, cap_forward(False))["seconds"]
        tracemalloc.start()
        run(cap_forward(False))
        rows.append(
            {
                "Trials": n_trials,
                "Time (s)": f"{seconds:.2f}",
                "Peak allocation (MB)": round(tracemalloc.get_traced_memory()[1] / 1e6),
                f"{REFERENCE} on the average (s)": f"{peer:.2f}",
            }
        )
        tracemalloc.stop()
    publish("trials", rows)


def loud() -> None:
    """Find strong sources with the subject's BEM, and with a sphere."""
    rows = []
    for kind, bem in (("meg", sample_meg_forward(False)), ("eeg", eeg_forward(False))):
        scenes = [make_loud_scene(kind, FIRST_SEED + k) for k in range(N_LOUD)]
        for name, forward in (("BEM", bem), ("sphere", sphere_forward(kind))):
            runs = [measure("", ours, scene, forward) for scene in tqdm(scenes, name)]
            rows.append(
                {"Head": f"{kind.upper()}, {name}", **summary(pd.DataFrame(runs))}
            )
    publish("loud", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ongoing, trials, loud)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else all")
    mne.set_log_level("error")
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
