"""Spikes in an unmarked EEG: how many are found, where they lie, and how fast."""

import argparse
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from tqdm import tqdm

import mne_sparse_inverse as msi
from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS

from .analyses import in_mni
from .heads import data_path
from .memory import timed
from .ongoing import FIRST_SEED
from .scoring import percent
from .spike_scenes import (
    REPORTED_RUNS,
    SpikeScene,
    clinical_template,
    make_spike_scene,
    spike_free,
)
from .tables import publish
from .textbook import to_mni

N_SCENES, N_PAIRS = 56, 28  # with one focus, and with two
FOUND, FALSE = 0.06, 0.25  # s from a spike: a mark that finds it, and a false one
SIDES = {1: 1, 2: 1, 3: -1, 4: -1}  # of each periodic clip, model-labelled; 1 is right
N_EXAMPLES, JITTER = 3, 0.02  # marked spikes, and s by which a reader misses a peak


def score_marks(marks: mne.Annotations, scene: SpikeScene) -> dict:
    """Return the share of the spikes that are found, and the false marks a minute."""
    gaps = np.abs(marks.onset[:, None] - np.concatenate(scene.times))
    return {
        "found": np.mean(gaps.min(axis=0, initial=np.inf) < FOUND),
        "false": np.sum(gaps.min(axis=1) > FALSE) / scene.raw.times[-1] * 60,
    }


def are_apart(marks: mne.Annotations, scene: SpikeScene) -> bool:
    """Tell whether each focus has a type of its own, with most of its spikes."""
    owners = set()
    for times in scene.times:
        is_own = np.abs(marks.onset[:, None] - times).min(axis=1) < FOUND
        names, counts = np.unique(list(marks.description[is_own]), return_counts=True)
        owners |= set(names[2 * counts > len(times)])
    return len(owners) == len(scene.times)


def from_examples(scene: SpikeScene, seed: int) -> mne.Annotations:
    """Mark three spikes as a reader might, and find the others."""
    rng, raw = np.random.default_rng(seed), scene.raw.copy()
    onsets = rng.choice(scene.times[0], N_EXAMPLES, replace=False)
    raw.annotations.append(onsets + rng.uniform(-JITTER, JITTER, N_EXAMPLES), 0, "mine")
    return msi.find_spikes(raw, like="mine")


def peer_place(scene: SpikeScene, bem: mne.bem.ConductorModel) -> np.ndarray:
    """Return MNE's dipole at the peak of the true marks' average, in MNI metres."""
    raw = scene.raw.copy().filter(1, 35).set_eeg_reference(projection=True)
    events = np.outer(raw.time_as_index(scene.times[0], True), [1, 0, 0]) + [0, 0, 1]
    average = mne.Epochs(raw, events, None, -0.4, 0.1, (None, -0.15)).average()
    noise_cov = mne.cov.regularize(mne.compute_raw_covariance(raw), raw.info)
    dipole = mne.fit_dipole(average.crop(0, 0), noise_cov, bem, TEMPLATE_TRANS)[0]
    return to_mni(dipole.pos)


def suite() -> None:
    """Score the marks, the types and the first type's place."""
    seeds, runs, placed = range(FIRST_SEED, FIRST_SEED + N_SCENES), [], []
    sphere = mne.make_sphere_model("auto", "auto", make_spike_scene(seeds[0]).raw.info)
    for seed in tqdm(seeds, "One focus"):
        scene = make_spike_scene(seed)
        marks = msi.find_spikes(scene.raw)
        runs.append({"Input": "One focus", **score_marks(marks, scene)})
        like = score_marks(from_examples(scene, seed), scene)
        runs.append({"Input": "One focus, with three marked examples", **like})
        types = msi.localize_spikes(scene.raw, clinical_template(), marks)
        ours = in_mni(types["spike 1"]) / 1e3 if types else np.full((1, 3), np.inf)
        for method, place in (
            ("localize_spikes, first type", ours),
            (
                "MNE's fit_dipole in a sphere, on the true marks",
                peer_place(scene, sphere),
            ),
        ):
            patch = scene.patches[0]
            gaps = cdist(place, patch).min(), np.linalg.norm(place - patch.mean(axis=0))
            placed.append((method, *1e3 * np.array(gaps)))
    for seed in tqdm(range(2 * FIRST_SEED, 2 * FIRST_SEED + N_PAIRS), "Two foci"):
        scene = make_spike_scene(seed, 2)
        marks = msi.find_spikes(scene.raw)
        scores = score_marks(marks, scene) | {"apart": are_apart(marks, scene)}
        runs.append({"Input": "Two foci", **scores})
    for raw in map(spike_free, REPORTED_RUNS):
        false = len(msi.find_spikes(raw)) / raw.times[-1] * 60
        runs.append({"Input": "No spikes", "false": false})
    rows = [
        {
            "Input": name,
            "Scenes": len(table),
            "Found": percent(table["found"].mean()),
            "False marks a minute": f"{table['false'].mean():.2f}",
            "Scenes with no false mark": percent((table["false"] == 0).mean()),
            "Two types": percent(table["apart"].astype(float).mean()),
        }
        for name, table in pd.DataFrame(runs).groupby("Input", sort=False)
    ]
    publish("spike_suite", rows)
    titles = ["Method", "To the patch (mm)", "To its centre (mm)"]
    errors = pd.DataFrame(placed, columns=titles).groupby("Method", sort=False)
    publish("spike_places", errors.median().round(1).reset_index())


def read_clip(number: int) -> mne.io.BaseRaw:
    """Return a clip of periodic discharges."""
    return mne.io.read_raw_fif(data_path() / f"clinic/periodic-{number}_raw.fif")


def side_of(raw: mne.io.BaseRaw, forward: mne.Forward) -> int:
    """Return the side of the first type's source: 1 is right, and 0 no type."""
    types = msi.localize_spikes(raw, forward)
    return int(np.sign(in_mni(types["spike 1"])[0, 0])) if types else 0


def pieces() -> None:
    """Lateralise every ten seconds of the periodic clips, in steps of five."""
    forward, runs = msi.make_forward(read_clip(1).info, subject="fsaverage"), []
    for number, side in SIDES.items():
        for start in range(0, 45, 5):
            piece = read_clip(number).crop(start, start + 10, include_tmax=False)
            runs.append((f"Clip {number}", side * side_of(piece, forward)))
    rows = [
        {
            "Pieces": name,
            **{
                t: sum(table[1] == k)
                for t, k in (("Right", 1), ("None", 0), ("Wrong", -1))
            },
        }
        for name, table in pd.DataFrame(runs).groupby(0, sort=False)
    ]
    publish("spike_pieces", rows)


def lengths() -> None:
    """Time the command on scenes of one person, repeated for one and for ten hours."""
    parts = [make_spike_scene(FIRST_SEED + 28 * k).raw for k in range(3)]
    hour = np.resize(
        np.hstack([part.get_data() for part in parts]).T, (3600 * 160, 19)
    ).T
    rows = []
    with TemporaryDirectory() as folder:
        path = Path(folder, "hour_raw.fif")
        mne.io.RawArray(hour, parts[0].info).save(path)
        msi.make_forward(mne.io.read_info(path), subject="fsaverage")  # fills the cache
        for hours in (1, 10):
            raw = mne.concatenate_raws([mne.io.read_raw(path) for _ in range(hours)])
            raw.save(file := Path(folder, f"{hours}_raw.fif"))
            command = [sys.executable, "-m", "mne_sparse_inverse", "localize", file]
            flags = ["--spikes", "--subject", "fsaverage", "--out", file.parent / "out"]
            seconds, memory = timed([*command, *flags, "--overwrite"])
            measured = {"Time (s)": round(seconds), "Peak memory (MB)": round(memory)}
            start = time.perf_counter()
            marks = msi.find_spikes(mne.io.read_raw(file))
            found = {
                "Types": len(set(marks.description)),
                "find_spikes alone (s)": round(time.perf_counter() - start),
            }
            rows.append({"Hours": hours, **measured, **found})
    publish("spike_lengths", rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (suite, pieces, lengths)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else all")
    mne.set_log_level("error")
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
