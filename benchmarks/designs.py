"""Designs with no effect in them, on which the test must keep its rate."""

from collections.abc import Callable
from functools import cache, partial

import mne
import numpy as np
import pandas as pd

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import simulate_scene

from .erps import sound_people
from .heads import auditory, cached, cap_info
from .ongoing import EPOCH, FIRST_SEED, background, read_run, stretches
from .textbook import to_mni

SPACING = 12  # mm: a coarse grid, since no place is scored
# A seed and a false-alarm rate give one result, or one for each epoch.
Design = Callable[[int, float], list[msi.Localization]]


@cache
def coarse_forward(kind: str = "cap") -> mne.Forward:
    """Return a forward for the cap, or the template's for "sounds" or "meg"."""
    if kind == "cap":
        return msi.make_forward(cap_info(), spacing=SPACING)
    info = _magnetometers() if kind == "meg" else sound_people("standard")[0].info
    make = partial(msi.make_forward, info, subject="fsaverage", spacing=SPACING)
    return cached(f"{kind}-coarse", make)


def _magnetometers() -> mne.Info:
    info = auditory("meg")[0]
    return mne.pick_info(info, mne.pick_types(info, meg="mag"))


def noise_trials(
    seed: int, count: int, span: tuple[float, float] = EPOCH
) -> mne.BaseEpochs:
    """Cut stretches of real EEG at random times, from 64 or 32 channels in turn."""
    raw, rng = background(seed)
    rows, length = (
        np.arange(0, 64, 1 + seed // 8 % 2),
        round(np.ptp(span) * raw.info["sfreq"]) + 1,
    )
    trials = rng.permutation(stretches(raw.get_data(rows), count, length, rng))
    return mne.EpochsArray(
        trials, mne.pick_info(raw.info, rows), tmin=span[0], baseline=(None, 0)
    )


def paced_trials(seed: int, count: int, length: int, step: int) -> mne.BaseEpochs:
    """Cut trials of ``length`` samples, one every ``step``."""
    raw, rng = background(seed)
    samples, first = raw.get_data(), rng.integers(len(raw.times) - count * step - 200)
    starts = first + step * np.arange(count)
    trials = np.array([samples[:, start : start + length] for start in starts])
    return mne.EpochsArray(trials, raw.info, tmin=-0.2, baseline=(None, 0))


def _response(epochs: mne.BaseEpochs, rate: float) -> list[msi.Localization]:
    return [msi.localize(epochs, coarse_forward(), tmin=0, false_alarm=rate)]


def trials(seed: int, rate: float, count: int) -> list[msi.Localization]:
    """Localize trials at random times."""
    return _response(noise_trials(seed, count), rate)


def paced(seed: int, rate: float, **pace: int) -> list[msi.Localization]:
    """Localize trials that follow each other without a gap, or overlap."""
    return _response(paced_trials(seed, **pace), rate)


def average(
    seed: int,
    rate: float,
    has_covariance: bool,
    count: int = 80,
    span: tuple[float, float] = EPOCH,
) -> list[msi.Localization]:
    """Localize the average of some trials."""
    epochs = noise_trials(seed, count, span)
    noise_cov = mne.compute_covariance(epochs, tmax=0) if has_covariance else None
    options = {"tmin": 0, "false_alarm": rate}
    return [msi.localize(epochs.average(), coarse_forward(), noise_cov, **options)]


def single_epochs(seed: int, rate: float) -> list[msi.Localization]:
    """Localize each of 40 epochs."""
    epochs = noise_trials(seed, 40, (-0.7, 0.15))
    return msi.localize_epochs(epochs, coarse_forward(), tmin=0, false_alarm=rate)


def _difference(
    epochs: mne.BaseEpochs, is_first: np.ndarray, rate: float, **covariates: np.ndarray
) -> list[msi.Localization]:
    epochs.metadata = pd.DataFrame(covariates, range(len(epochs)))
    sides = np.flatnonzero(is_first), np.flatnonzero(~is_first)
    options = {"covariates": list(covariates), "tmin": 0, "false_alarm": rate}
    return [msi.localize_effect(epochs, coarse_forward(), sides, **options)]


def items(seed: int, rate: float) -> list[msi.Localization]:
    """Compare two conditions, in each of which 80 items occur once."""
    order = np.random.default_rng(seed).permutation(160)
    names = np.char.add("item ", (order // 2).astype(str))
    return _difference(noise_trials(seed, 160), order % 2 == 0, rate, item=names)


def blocks(seed: int, rate: float) -> list[msi.Localization]:
    """Compare two conditions in 40 trials, with eight blocks as a covariate."""
    is_first = np.random.default_rng(seed).permutation(40) < 20
    names = np.char.add("block ", (np.arange(40) // 5).astype(str))
    return _difference(noise_trials(seed, 40), is_first, rate, block=names)


def unequal_noise(seed: int, rate: float) -> list[msi.Localization]:
    """Compare 24 trials with closed eyes and 100 with open ones, of random signs."""
    rng = np.random.default_rng(seed)
    person = 1 + seed % (2 if seed < FIRST_SEED else 3)
    opened, closed = (read_run(f"S00{person}R0{run}") for run in (1, 2))
    parts = [
        stretches(r.get_data(), n, 81, rng) for r, n in ((closed, 24), (opened, 100))
    ]
    data = np.concatenate(parts) * rng.choice([-1, 1], (124, 1, 1))
    epochs = mne.EpochsArray(data, opened.info, tmin=EPOCH[0], baseline=(None, 0))
    return _difference(epochs, np.arange(124) < 24, rate)


def null_group(seed: int, rate: float, count: int) -> list[msi.Localization]:
    """Localize a group in which each member is one adult minus another."""
    adults = sound_people("standard")[:32]
    pairs = np.random.default_rng(seed).permutation(32).reshape(-1, 2)[:count]
    people = [mne.combine_evoked([adults[j], adults[k]], [1, -1]) for j, k in pairs]
    options = {"tmin": 0, "tmax": 0.3, "false_alarm": rate}
    return [msi.localize_group(people, coarse_forward("sounds"), **options)]


def alpha_people(seed: int, count: int = 12) -> list[mne.Evoked]:
    """Return MEG averages with alpha of random phase in the same two places."""
    rng, forward = np.random.default_rng(seed), coarse_forward("meg")
    info, noise_cov = _magnetometers(), auditory("meg")[1]
    gain = forward["sol"]["data"].reshape(forward["nchan"], -1, 3)
    places = np.array([[[-20, -80, 25]], [[20, -80, 25]]]) / 1e3
    gaps = np.linalg.norm(to_mni(forward["source_rr"]) - places, axis=2)
    people = []
    for _ in range(count):
        scene = simulate_scene(info, forward, noise_cov, n_sources=0, nave=40, rng=rng)
        for point in gaps.argmin(axis=1):
            moment, cycles = (
                rng.standard_normal(3),
                rng.normal(10, 1) * scene.evoked.times,
            )
            wave = 10e-9 * np.sin(2 * np.pi * (cycles + rng.random()))
            scene.evoked.data += np.outer(gain[:, point] @ moment, wave)
        people.append(scene.evoked.apply_baseline())
    return people


def meg_alpha(seed: int, rate: float) -> list[msi.Localization]:
    """Localize twelve such people as a group."""
    inputs = alpha_people(seed), coarse_forward("meg"), auditory("meg")[1]
    return [msi.localize_group(*inputs, tmin=0, false_alarm=rate)]


def _band(
    epochs: mne.BaseEpochs, control: mne.BaseEpochs | mne.io.BaseRaw, rate: float
) -> list[msi.Localization]:
    options = {"control": control, "false_alarm": rate, "max_sources": 1}
    return [msi.localize_band(epochs, coarse_forward(), 8, 13, **options)]


def unequal_bands(seed: int, rate: float) -> list[msi.Localization]:
    """Compare the alpha of 20 trials with that of 80."""
    epochs = noise_trials(seed, 100, (-0.1, 0.4))
    return _band(epochs[:20], epochs[20:], rate)


def continuous_control(seed: int, rate: float) -> list[msi.Localization]:
    """Deal a run's stretches of 2 s to half-second epochs and to a control."""
    raw, rng = background(seed)
    length = round(2 * raw.info["sfreq"])
    parts = rng.permutation(stretches(raw.get_data(), 28, length, rng))
    ours, control = (
        mne.io.RawArray(np.hstack(p), raw.info) for p in np.split(parts, 2)
    )
    return _band(mne.make_fixed_length_epochs(ours, 0.5), control, rate)


def alternating_bands(seed: int, rate: float) -> list[msi.Localization]:
    """Deal the trials of four runs, in their order, to two conditions in turn."""
    runs = [noise_trials(4 * seed + k, 24, (-0.1, 0.4)) for k in range(4)]
    epochs = mne.EpochsArray(np.vstack([run.get_data() for run in runs]), runs[0].info)
    is_ours = np.arange(len(epochs)) % 3 == seed % 3
    return _band(epochs[is_ours], epochs[~is_ours], rate)


FITTED: dict[str, Design] = {
    "Average with a covariance": partial(average, has_covariance=True),
    "Average with its baseline alone": partial(average, has_covariance=False),
    "Average of 0.6 s with a baseline of 0.1 s alone": partial(
        average, has_covariance=False, count=60, span=(-0.1, 0.6)
    ),
    "Single epochs": single_epochs,
}
DESIGNS: dict[str, Design] = {
    "80 trials": partial(trials, count=80),
    "10 trials": partial(trials, count=10),
    "60 trials with no gap": partial(paced, count=60, length=81, step=81),
    "Trials of 1.2 s at a steady 5 Hz": partial(paced, count=200, length=192, step=32),
    "Effect, with 80 items as a covariate": items,
    "Effect in 40 trials, with eight blocks as a covariate": blocks,
    "Effect, 24 noisy trials against 100": unequal_noise,
    **{f"Group of {n}": partial(null_group, count=n) for n in (3, 5, 7)},
    "MEG group of 12, with alpha": meg_alpha,
    "Band, 20 trials against 80": unequal_bands,
    "Band, half-second epochs against a continuous control": continuous_control,
    "Band, conditions that alternate through four runs": alternating_bands,
    **FITTED,
}
