"""Small studies whose truth is known."""

from functools import cache

import mne
import numpy as np
import pandas as pd
from mne.transforms import apply_trans

import mne_sparse_inverse as msi
from mne_sparse_inverse.fsaverage import template_to_mni
from mne_sparse_inverse.heads.standard import standard_montage
from scenes import bump, fields_at, make_case, make_info

MNI = np.array([[-0.04, -0.02, 0.05], [0.04, -0.07, 0.02], [0.03, 0.03, 0.04]])
PLACES = apply_trans(np.linalg.inv(template_to_mni()), MNI)
PEAKS = (0.03, 0.06, 0.09)
N_PEOPLE = 16


@cache
def template(spacing=12):
    return msi.make_forward(make_info("eeg"), subject="fsaverage", spacing=spacing)


def doubled(is_young, condition):
    """The second source doubles in condition b of the young."""
    return [20, 20 * (1 + (is_young and condition == "b")), 0]


def make_study(sizes=doubled, count=N_PEOPLE, seed=0, forward=None):
    """Return people with two conditions, and their table. The even ones are young."""
    rng, people, forward = np.random.default_rng(seed), {}, forward or template()
    for k in range(count):
        axes = np.array([0, 0.5, 1]) + rng.normal(0, 0.1, (3, 3))
        waves = 1e-9 * rng.normal(1, 0.1, (3, 1)) * [bump(peak) for peak in PEAKS]
        people[f"sub-{k:02}"] = averages = []
        for condition in "ab":
            average = make_case(
                forward,
                positions=apply_trans(forward["mri_head_t"], MNI),
                orientations=axes / np.linalg.norm(axes, axis=1, keepdims=True),
                waveforms=np.c_[sizes(k % 2 == 0, condition)] * waves,
                seed=rng.integers(2**31),
            ).evoked
            average.comment = condition
            averages.append(average.apply_baseline())
    table = pd.DataFrame(
        {
            "participant_id": list(people),
            "group": np.resize(["young", "old"], count),
            "age": np.resize([25, 70], count) + rng.normal(0, 5, count).round(1),
            "site": np.resize(list("xxyyzz"), count),
        }
    )
    return people, table


HEARING = np.array([[-0.05, 0.01, 0.05], [0.045, 0.01, 0.05], [0, 0.05, 0.08]])


@cache
def wide_cap():
    montage = standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 200.0, "eeg").set_montage(montage)
    return info, msi.make_forward(info, subject="fsaverage", spacing=10)


def make_hearing(seed, count=N_PEOPLE):
    """Return the tutorial's people: a pair, and a later frontal source for novels."""
    rng, people, (info, forward) = np.random.default_rng(seed), {}, wide_cap()
    times = np.arange(-40, 100) / 200
    waves = 1e-9 * np.array([bump(peak, times, 0.025) for peak in (0.1, 0.1, 0.3)])
    for k in range(count):
        places = HEARING + rng.normal(0, 0.003, (3, 3))
        fields = fields_at(forward, places, [(0, 0, 1)] * 3)[1] * rng.normal(1, 0.15, 3)
        people[f"sub-{k:02}"] = averages = []
        for sound, frontal in (("standard", 0), ("novel", 20 if k % 2 else 40)):
            data = fields * [30, 30, frontal] @ waves + rng.normal(0, 4e-7, (64, 140))
            average = mne.EvokedArray(data, info, times[0], sound)
            averages.append(average.apply_baseline())
    return people


def as_trials(averages, seed, count=12):
    """Return noisy trials of some averages."""
    rng, first = np.random.default_rng(seed), averages[0]
    codes = np.resize(np.arange(len(averages)), count * len(averages))
    trials = np.array([averages[code].data for code in codes])
    return mne.EpochsArray(
        trials + 2 * first.data[:, :20].std() * rng.standard_normal(trials.shape),
        first.info,
        np.c_[100 * np.arange(len(codes)) + 100, 0 * codes, codes + 1],
        first.tmin,
        {average.comment: k for k, average in enumerate(averages, 1)},
        baseline=(None, 0),
    )


def number_of(study, k):
    """Return the number, from 1, of the source nearest to a true one."""
    gaps = np.linalg.norm(study.sources.positions - PLACES[k], axis=1)
    assert gaps.min() < 0.015
    return int(gaps.argmin()) + 1
