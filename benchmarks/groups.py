"""Experimental effects in one person, and the sources that a group shares."""

import argparse
import time
import tracemalloc
from functools import cache, partial

import mne
import numpy as np
import pandas as pd

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import ospa, simulate_scene

from .cores import each
from .generators import RESPONSES
from .heads import auditory, cached, cap_forward, cap_info
from .ongoing import (
    EPOCH,
    FIRST_SEED,
    background,
    bridged,
    scene_fields,
    stretches,
    whitened_norms,
)
from .scoring import percent
from .tables import publish
from .textbook import eloreta, make_erp, peaks, score, summary, template, to_mni

N_EFFECTS, N_GROUPS, N_EMPTY_GROUPS = 30, 12, 10
SIZES = {"shared": 4.0, "difference": 3.5, "slope": 2.0}  # whitened, in a single trial
SCATTER = 0.004  # m along each axis: of a person's MEG source about the group's


def make_experiment(
    seed: int, kind: str, n_first: int = 40, has_effect: bool = True
) -> tuple[mne.BaseEpochs, np.ndarray]:
    """Return 160 trials with a difference or a slope, and the place of its source."""
    raw, rng = background(seed)
    samples, count = raw.get_data(), 160
    truth = simulate_scene(
        cap_info(),
        cap_forward(True),
        n_sources=3,
        min_distance=0.05,
        min_peak=0,
        estimate_cov=False,
        sfreq=raw.info["sfreq"],
        rng=rng,
    )
    fields = bridged(samples, scene_fields(truth))
    fields /= whitened_norms(samples, fields)
    waves = truth.waveforms / np.abs(truth.waveforms).max(axis=1, keepdims=True)
    is_first = rng.permutation(count) < n_first
    covariate, noise = rng.standard_normal((2, count))
    regressor = 0.6 * covariate + 0.8 * noise
    loads = np.zeros((count, 1, 3))
    loads[:, 0, 0] = SIZES["shared"]
    loads[:, 0, 1] = (
        SIZES[kind] * has_effect * (regressor if kind == "slope" else is_first)
    )
    loads[:, 0, 2] = SIZES["slope"] * covariate * (kind == "slope")
    trials = stretches(samples, count, waves.shape[1], rng) + fields * loads @ waves
    epochs = mne.EpochsArray(
        trials,
        raw.info,
        np.c_[np.arange(count), np.zeros(count, int), 2 - is_first],
        EPOCH[0],
        {"first": 1, "second": 2},
        baseline=(None, 0),
        metadata=pd.DataFrame({"regressor": regressor, "covariate": covariate}),
    )
    return epochs, truth.positions[1:2]


def find_effect(epochs: mne.BaseEpochs, kind: str) -> msi.Localization:
    """Localize an experiment's effect."""
    effect = "regressor" if kind == "slope" else ("first", "second")
    covariates = ["covariate"] * (kind == "slope")
    return msi.localize_effect(
        epochs, cap_forward(False), effect, covariates=covariates, tmin=0
    )


def make_group(
    seed: int, scales: list[float]
) -> tuple[list[mne.BaseEpochs], np.ndarray]:
    """Return people with one textbook response, and the mean of their MNI centroids."""
    response, first = list(RESPONSES)[seed % len(RESPONSES)], 20 * (seed % FIRST_SEED)
    first += seed // FIRST_SEED * FIRST_SEED
    erps = [make_erp(first + k, response, 40, scale) for k, scale in enumerate(scales)]
    people = [erp.epochs for erp in erps]
    for person in people[2::3]:
        person.pick(person.ch_names[::2])
    return people, np.mean([erp.centroids for erp in erps], axis=0)


@cache
def meg_template() -> mne.Forward:
    """Return the template's forward under the MEG sensors of the auditory recording."""
    info = auditory("meg")[0]
    return cached("meg-template", lambda: msi.make_forward(info, subject="fsaverage"))


def make_meg_group(
    seed: int, size: float = 20e-9
) -> tuple[list[mne.Evoked], np.ndarray]:
    """Return twelve averages of two auditory sources, each in any orientation."""
    rng, forward, (info, noise_cov) = (
        np.random.default_rng(seed),
        meg_template(),
        auditory("meg"),
    )
    grid, gain = (
        to_mni(forward["source_rr"]),
        forward["sol"]["data"].reshape(forward["nchan"], -1, 3),
    )
    people, places = [], []
    for _ in range(12):
        evoked = simulate_scene(
            info, forward, noise_cov, n_sources=0, nave=40, rng=rng
        ).evoked
        wanted = np.array([[-50, -22, 10], [50, -22, 10]]) / 1e3 + rng.normal(
            0, SCATTER, (2, 3)
        )
        points = np.linalg.norm(grid - wanted[:, None], axis=2).argmin(axis=1)
        for point in points:
            moment = rng.standard_normal(3)
            wave = np.exp(-0.5 * ((evoked.times - rng.normal(0.1, 0.005)) / 0.02) ** 2)
            evoked.data += np.outer(
                gain[:, point] @ moment, size * wave / np.linalg.norm(moment)
            )
        people.append(evoked)
        places.append(grid[points])
    return people, np.mean(places, axis=0)


def _run_experiment(kind: str, n_first: int, seed: int) -> tuple[float, bool]:
    """Return an effect's error in mm, and whether one without any comes out empty."""
    epochs, place = make_experiment(seed, kind, n_first)
    error = 1e3 * ospa(find_effect(epochs, kind).positions, place)
    epochs = make_experiment(seed + FIRST_SEED, kind, n_first, has_effect=False)[0]
    return error, not len(find_effect(epochs, kind).positions)


def effects() -> None:
    """Find a difference and a slope, and nothing in experiments without them."""
    rows, seeds = [], range(FIRST_SEED, FIRST_SEED + N_EFFECTS)
    for kind, n_first in (("difference", 40), ("difference", 24), ("slope", 40)):
        errors, empties = zip(
            *each(partial(_run_experiment, kind, n_first), seeds, kind)
        )
        rows.append(
            {
                "Effect": f"Difference, {n_first} trials against {160 - n_first}"
                if kind == "difference"
                else "Slope, with a covariate",
                "Experiments": len(errors),
                "OSPA (mm)": f"{np.mean(errors):.1f} ± {pd.Series(errors).sem():.1f}",
                "Empty without an effect": percent(np.mean(empties)),
            }
        )
    publish("effects", rows)


def _run_group(seed: int) -> list[dict]:
    """Score a group of EEG, and for every third seed one of MEG too."""
    runs, scenes = [], [("EEG", *make_group(seed, [0.5] * 16), template(), None)]
    if seed % 3 == 0:
        scenes.append(
            ("MEG", *make_meg_group(seed), meg_template(), auditory("meg")[1])
        )
    for kind, people, truth, forward, noise_cov in scenes:
        result = msi.localize_group(people, forward, noise_cov, tmin=0)
        scores = score(result.positions, result.uncertainty, truth)
        runs.append(scores | {"method": f"{kind}: localize_group"})
        currents = np.array([eloreta(p, forward, noise_cov) for p in people])
        # Each person's noise has power, but cancels in the mean of the currents.
        for what, power in (
            ("currents", np.sum(currents.mean(axis=0) ** 2, axis=1)),
            ("power", np.sum(currents**2, axis=(0, 2))),
        ):
            found = peaks(power, forward["source_rr"], len(truth))
            name = f"{kind}: peaks of eLORETA's mean {what}, told the count"
            runs.append(score(found, None, truth) | {"method": name})
    return runs


def groups() -> None:
    """Score groups beside the peaks of their mean eLORETA."""
    runs = each(_run_group, range(FIRST_SEED, FIRST_SEED + N_GROUPS), "Groups")
    methods = pd.concat(map(pd.DataFrame, runs)).groupby("method", sort=False)
    publish("groups", [{"Method": k, **summary(v)} for k, v in methods])


def _count_sources(loudest: float, seed: int) -> int:
    group = make_group(seed + 25 * bool(loudest), [loudest] + [0] * 11)[0]
    return len(msi.localize_group(group, template(), tmin=0).positions)


def empty_groups() -> None:
    """Count the empty groups of twelve, when nobody responds or one does loudly."""
    rows = []
    for name, loudest in (
        ("Nobody responds", 0),
        ("One responds, five times as loudly", 5),
    ):
        seeds = range(2 * FIRST_SEED, 2 * FIRST_SEED + N_EMPTY_GROUPS)
        counts = each(partial(_count_sources, loudest), seeds, name)
        rows.append(
            {
                "Group of twelve": name,
                "Groups": len(counts),
                "Empty": percent(np.mean(np.equal(counts, 0))),
            }
        )
    publish("empty_groups", rows)


def group_sizes() -> None:
    """Measure time and allocated memory for 25 and 100 people."""
    averages = [
        erp.average()
        for seed in range(5)
        for erp in make_group(6 * seed, [0.5] * 20)[0]
    ]
    rows = []
    for count in (25, 100):
        tracemalloc.start()
        start = time.perf_counter()
        msi.localize_group(averages[:count], template(), tmin=0)
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            {
                "People": count,
                "Time (s)": round(seconds),
                "Peak allocation (MB)": round(peak / 1e6),
            }
        )
    publish("group_sizes", rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (effects, groups, empty_groups, group_sizes)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; else all")
    mne.set_log_level("error")
    for chosen in parser.parse_args().parts or parts:
        parts[chosen]()
