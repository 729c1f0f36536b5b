"""Extended sources: their centroids, areas and overlap, beside thresholded eLORETA."""

import argparse
import time

import mne
import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from tqdm import tqdm

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import Scene, ospa

from .heads import meg_forward
from .memory import peak_megabytes
from .methods import PEERS
from .patch_scenes import Cortex, cortex, make_patch_scene
from .scenes import make_scene
from .scoring import REFERENCE, percent
from .tables import publish

FIRST_SEED = 1000
HEADS = {  # and the share of the scenes that each gets
    "MEG, ico4": (("meg", "fsaverage5", "ico4"), 1),
    "EEG, ico4": (("eeg", "fsaverage5", "ico4"), 0.5),
    "MEG, dense oct6": (("meg", "dense", "oct6"), 0.25),
}
THRESHOLDS = np.arange(0.3, 0.96, 0.05)  # of eLORETA's largest amplitude
N_PEER, N_TIMED = 12, 4  # scenes for eLORETA, and for MNE's rap_music


def score(
    head: Cortex, scene: Scene, patches: list, positions: np.ndarray, found: list
) -> dict:
    """Compare masks over the dense mesh with the truth. A missed patch scores 0."""
    pairs = list(zip(*linear_sum_assignment(cdist(positions, scene.positions))))
    true = [head.areas[patch].sum() for patch in patches]
    ratios, dice = [], []
    for i, j in pairs:
        area = head.areas[found[i]].sum()
        ratios.append(area / true[j])
        dice.append(2 * (head.areas * found[i])[patches[j]].sum() / (area + true[j]))
    return {
        "ospa": 1e3 * ospa(positions, scene.positions),
        "right": len(found) == len(patches),
        "n_true": len(patches),
        "n_sized": np.sum(np.abs(np.log2(ratios)) <= 1),
        "dice": np.sum(dice),
        "true_cm2": {i: 1e4 * true[j] for i, j in pairs},
    }


def solve(scene: Scene, forward: mne.Forward) -> msi.Localization:
    """Run ``patch_search``, as a user would."""
    return msi.localize(
        scene.evoked, forward, scene.noise_cov, method="patch_search", tmin=0
    )


def run_ours(head: Cortex, scene: Scene, patches: list) -> dict:
    """Time and score ``patch_search``."""
    start = time.perf_counter()
    result = solve(scene, head.forward)
    seconds, (left, right) = time.perf_counter() - start, head.forward["src"]
    found, table = [], result.to_data_frame()
    for label in result.labels:
        first, half = (0, left) if label.hemi == "lh" else (left["nuse"], right)
        points = first + np.flatnonzero(np.isin(half["vertno"], label.vertices))
        found.append(np.isin(head.nearest, points))
    run = score(head, scene, patches, result.positions, found)
    inside = [
        table["area_low_cm2"][i] <= area <= table["area_high_cm2"][i]
        for i, area in run["true_cm2"].items()
    ]
    return run | {"seconds": seconds, "n_inside": sum(inside), "n_matched": len(inside)}


def run_eloreta(head: Cortex, scene: Scene, patches: list) -> list[dict]:
    """Score the strongest connected blobs, as many as are true, at each threshold."""
    evoked = scene.evoked.copy().crop(0)
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, head.forward, scene.noise_cov, loose=0.2, depth=None
    )
    stc = mne.minimum_norm.apply_inverse(evoked, inverse, method="eLORETA")
    sizes, runs = stc.data.max(axis=1)[head.nearest], []
    for threshold in THRESHOLDS:
        active = np.flatnonzero(sizes >= threshold * sizes.max())
        blobs = np.full(len(sizes), -1)
        blobs[active] = connected_components(head.edges[active][:, active])[1]
        order = np.argsort(-np.bincount(blobs[active], (sizes * head.areas)[active]))
        found = [blobs == k for k in order[: len(patches)]]
        centroids = [
            np.average(head.vertices[patch], 0, head.areas[patch]) for patch in found
        ]
        run = score(head, scene, patches, np.array(centroids), found)
        runs.append(run | {"threshold": threshold})
    return runs


def summary(runs: pd.DataFrame) -> dict:
    """Return the four figures, as numbers."""
    return {
        "OSPA (mm)": runs["ospa"].mean(),
        "Right count": runs["right"].mean(),
        "Area within ×2": runs["n_sized"].sum() / runs["n_true"].sum(),
        "Dice": runs["dice"].sum() / runs["n_true"].sum(),
    }


def _row(name: str, method: str, count: int, figures: dict) -> dict:
    shares = ("Right count", "Area within ×2", "In 90% interval")
    cells = {k: percent(v) if k in shares else f"{v:.2f}" for k, v in figures.items()}
    return {"Head": name, "Method": method, "Scenes": count, **cells}


def main(n_scenes: int) -> None:
    """Run each head. eLORETA gets the best threshold for each figure."""
    rows = []
    for name, (names, share) in HEADS.items():
        head, seeds = cortex(*names), FIRST_SEED + np.arange(int(share * n_scenes))
        scenes = [make_patch_scene(head, seed) for seed in tqdm(seeds, name)]
        runs = pd.DataFrame([run_ours(head, *scene) for scene in scenes])
        start = time.perf_counter()
        for scene, _ in scenes[:N_TIMED]:
            PEERS[REFERENCE](scene, head.forward)
        ratio = runs["seconds"][:N_TIMED].sum() / (time.perf_counter() - start)
        inside = runs["n_inside"].sum() / runs["n_matched"].sum()
        more = {"In 90% interval": inside, "Time / MNE rap_music": ratio}
        rows.append(_row(name, "patch_search", len(scenes), summary(runs) | more))
        peer = [run for scene in scenes[:N_PEER] for run in run_eloreta(head, *scene)]
        groups = pd.DataFrame(peer).groupby("threshold")
        each = pd.DataFrame([summary(runs) for _, runs in groups])
        best = {**each.max(), "OSPA (mm)": each["OSPA (mm)"].min()}
        rows.append(_row(name, "eLORETA, told the count", len(scenes[:N_PEER]), best))
    publish("patches", rows)


def limits() -> None:
    """Measure the area of points, the answer to noise, and a fine mesh's cost."""
    seeds, forward = range(FIRST_SEED, FIRST_SEED + 24), meg_forward("ico4")
    tables = [solve(make_scene("meg", k), forward).to_data_frame() for k in seeds]
    empty = [not solve(make_scene("meg", k, "noise"), forward).labels for k in seeds]
    solve(make_scene("meg", FIRST_SEED + 1), meg_forward("all"))
    row = {
        "Scenes": len(seeds),
        "Point sources' median area (cm²)": round(
            pd.concat(tables)["area_cm2"].median(), 2
        ),
        "Empty on noise": percent(np.mean(empty)),
        "Peak memory at 20,484 points (MB)": round(peak_megabytes()),
    }
    publish("patch_limits", [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=80, help="of the first head")
    n_scenes = parser.parse_args().scenes
    mne.set_log_level("error")
    limits()
    main(n_scenes)
