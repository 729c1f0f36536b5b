"""A response amid weak activity all over the cortex, which twelve people share."""

from dataclasses import dataclass
from functools import partial

import mne
import numpy as np
import pandas as pd

import mne_sparse_inverse as msi

from .cores import each
from .generators import N_POOL, RESPONSES, patch_fields
from .ongoing import FIRST_SEED, background, bridged
from .tables import publish
from .textbook import make_erp, score, summary, template

N_SCENES, N_PEOPLE, N_PATCHES = 36, 12, 40
CROWDED = ("Auditory", "Visual", "Error")
SIZE = 1.5  # of the response, over that in the textbook suite
REACH = 1.25  # of the window to each side of the peak, in the response's σ


@dataclass(frozen=True, eq=False)
class Crowded:
    """People's averages, and the mean of their generators' centroids in MNI space."""

    people: list[mne.Evoked]
    centroids: np.ndarray  # (n, 3), m
    window: dict[str, float]


def make_crowded(seed: int, share: float = 0.2) -> Crowded:
    """Add a crowd with some share of the mean's power to each response in turn."""
    response, rng = CROWDED[seed % len(CROWDED)], np.random.default_rng([seed, 1])
    first = N_PEOPLE * (seed % FIRST_SEED) + seed // FIRST_SEED * FIRST_SEED
    erps = [make_erp(first + k, response, scale=SIZE) for k in range(N_PEOPLE)]
    people, (generator,) = [erp.epochs.average() for erp in erps], RESPONSES[response]
    lags = people[0].times - rng.uniform(0.05, 0.3, (N_PATCHES, 1))
    waves = np.exp(-0.5 * (lags / rng.uniform(0.02, 0.05, (N_PATCHES, 1))) ** 2)
    waves *= rng.standard_normal((N_PATCHES, 1))
    chosen = rng.choice(N_POOL, N_PATCHES, replace=False)
    crowds = [
        bridged(
            background(first + k)[0].get_data(),
            patch_fields(erp.skull)[chosen, erp.cap].T @ waves,
        )
        for k, erp in enumerate(erps)
    ]
    tmin, tmax = generator.peak + REACH * generator.width * np.array([-1, 1])
    inside = (people[0].times >= tmin) & (people[0].times <= tmax)
    theirs, ours = (
        np.mean(parts, axis=0)[:, inside].var(axis=0).sum()
        for parts in ([erp.signal for erp in erps], crowds)
    )
    for person, crowd in zip(people, crowds):
        person.data += np.sqrt(share / (1 - share) * theirs / ours) * crowd
        person.apply_baseline()
    centroids = np.mean([erp.centroids for erp in erps], axis=0)
    return Crowded(people, centroids, {"tmin": tmin, "tmax": tmax})


def _run(share: float, seed: int) -> list[dict]:
    """Score one scene's grand average, and its group."""
    scene = make_crowded(seed, share)
    results = (
        msi.localize(mne.grand_average(scene.people), template(), **scene.window),
        msi.localize_group(scene.people, template(), **scene.window),
    )
    return [
        score(result.positions, result.uncertainty, scene.centroids)
        | {"diffuse": result.diffuse}
        for result in results
    ]


def crowded() -> None:
    """Score the grand average and the group, with the crowd and without it."""
    rows = []
    for name, share, count in (("20% of the power", 0.2, N_SCENES), ("None", 0.0, 12)):
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        tables = map(pd.DataFrame, zip(*each(partial(_run, share), seeds, name)))
        rows += [
            {"Crowd": name, "Input": kind, **summary(table)}
            | {"Median diffuse": f"{table['diffuse'].astype(float).median():.0f}%"}
            for kind, table in zip(("Grand average", "Group"), tables)
        ]
    publish("crowded", rows)


if __name__ == "__main__":
    mne.set_log_level("error")
    crowded()
