"""Small suites on the tuning seeds, each with one kind of trouble for the core."""

from collections.abc import Callable
from functools import cache, partial

import mne
import numpy as np

import mne_sparse_inverse as msi
from mne_sparse_inverse.simulation import ospa, simulate_scene

from .analyses import make_spikes
from .crowded import make_crowded
from .designs import noise_trials, paced_trials
from .heads import (
    auditory,
    cap_forward,
    eeg_forward,
    sample_meg_forward,
    sphere_forward,
)
from .loud import make_loud_scene
from .ongoing import TrialScene, make_trial_scene
from .recordings import references
from .scoring import percent
from .textbook import make_erp, score, template

Fault = Callable[[TrialScene, np.random.Generator], mne.Evoked | mne.BaseEpochs]

_erp, _loud, _scene = cache(make_erp), cache(make_loud_scene), cache(make_trial_scene)
_crowded = cache(make_crowded)


def _mean_error(pairs: list[tuple[msi.Localization, np.ndarray]]) -> str:
    return f"{1e3 * np.mean([ospa(fit.positions, true) for fit, true in pairs]):.1f} mm"


def _with_sources(results: list[msi.Localization]) -> str:
    return percent(np.mean([len(result.positions) > 0 for result in results]))


def _fit(
    inst: mne.Evoked | mne.BaseEpochs, *noise_cov: mne.Covariance | None, **options
):
    return msi.localize(inst, cap_forward(False), *noise_cov, tmin=0, **options)


def erps(averaged: bool = False) -> str:
    """Score the textbook suite; as averages with no covariance, at twice the size."""
    errors = []
    for erp in (_erp(seed, scale=1 + averaged) for seed in range(24)):
        inst = erp.epochs.average() if averaged else erp.epochs
        found = msi.localize(inst, template(), tmin=0).positions
        errors.append(score(found, None, erp.centroids)["ospa"])
    return f"{np.mean(errors):.1f} mm"


def crowded() -> str:
    """Score the crowded suite's grand averages."""
    errors = []
    for scene in map(_crowded, range(12)):
        evoked = mne.grand_average(scene.people)
        found = msi.localize(evoked, template(), **scene.window).positions
        errors.append(score(found, None, scene.centroids)["ospa"])
    return f"{np.mean(errors):.1f} mm"


def trials() -> str:
    """Score point sources in trials of real noise."""
    scenes = [_scene(32 << seed % 2, seed) for seed in range(24)]
    return _mean_error([(_fit(scene.epochs), scene.positions) for scene in scenes])


def averages(fault: Fault | None = None) -> str:
    """Score the same in their averages, or in whatever a fault makes of the trials."""
    pairs = []
    for seed in range(10 if fault else 36):
        scene, rng = _scene(32 << seed % 2, seed), np.random.default_rng(seed)
        inst = fault(scene, rng) if fault else scene.evoked
        is_needed = isinstance(inst, mne.Evoked) or fault is _repeated
        noise_cov = scene.noise_cov if is_needed else None
        pairs.append(
            (
                _fit(inst, noise_cov, method="dipole_search", max_sources=4),
                scene.positions,
            )
        )
    return _mean_error(pairs)


def _early_response(scene: TrialScene, _: np.random.Generator) -> mne.Evoked:
    evoked = scene.evoked.copy()
    field = evoked.data[:, [np.abs(evoked.data).sum(axis=0).argmax()]]
    evoked.data += 10 * field * np.exp(-0.5 * ((evoked.times + 0.1) / 0.01) ** 2)
    return evoked.apply_baseline()


def _jolts(scene: TrialScene, rng: np.random.Generator) -> mne.BaseEpochs:
    """Let every electrode wander by about 200 µV in one trial of ten."""
    epochs = scene.epochs.copy()
    jolted = epochs.get_data(copy=False)[::10]
    jolted += rng.normal(0, 2.5e-5, jolted.shape).cumsum(axis=2)
    return epochs


def _repeated(scene: TrialScene, _: np.random.Generator) -> mne.BaseEpochs:
    """Keep the average, and leave the trials a tenth of their differences from it."""
    data = 0.1 * scene.epochs.get_data() + 0.9 * scene.evoked.data
    return mne.EpochsArray(data, scene.epochs.info, tmin=scene.epochs.tmin)


def _pulse(scene: TrialScene, rng: np.random.Generator) -> mne.Evoked:
    evoked = scene.evoked.copy()
    evoked.data[:, evoked.time_as_index(0.02)] += rng.normal(
        0, 1e-4, (len(evoked.data), 1)
    )
    return evoked


def _loose_lead(scene: TrialScene, rng: np.random.Generator) -> mne.Evoked:
    evoked = scene.evoked.copy()
    swing = 4e-5 * np.exp(-0.5 * ((evoked.times - 0.2) / 0.05) ** 2)
    evoked.data[rng.integers(len(evoked.data))] += swing
    return evoked


def _interpolated(scene: TrialScene, _: np.random.Generator) -> mne.BaseEpochs:
    """Interpolate the six electrodes that record most."""
    epochs = scene.epochs.copy()
    peak = np.abs(scene.evoked.data - scene.evoked.data.mean(axis=0)).max(axis=1)
    epochs.info["bads"] = [epochs.ch_names[k] for k in np.argsort(-peak)[:6]]
    return epochs.interpolate_bads()


def loud() -> str:
    """Score strong sources with a BEM and with a sphere."""
    heads = {"meg": (sample_meg_forward(False), 6), "eeg": (eeg_forward(False), 12)}
    return _mean_error(
        [
            (msi.localize(s.evoked, forward, s.noise_cov, tmin=0), s.positions)
            for kind, (bem, count) in heads.items()
            for forward in (bem, sphere_forward(kind))
            for s in (_loud(kind, seed) for seed in range(count))
        ]
    )


def close_pairs() -> str:
    """Score two precise sources that lie 5 mm apart, in a head model that is right."""
    forward, pairs = sample_meg_forward(False), []
    (info, noise_cov), truth = auditory("meg"), sample_meg_forward(True)
    for seed in range(8):
        first = make_loud_scene("meg", 2 * seed).positions[0]
        points = np.argsort(np.linalg.norm(truth["source_rr"] - first, axis=1))[:2]
        scene = simulate_scene(
            info,
            truth,
            noise_cov,
            n_sources=2,
            points=points,
            min_distance=0,
            nave=10_000,
            estimate_cov=False,
            rng=seed,
        )
        pairs.append(
            (msi.localize(scene.evoked, forward, noise_cov, tmin=0), scene.positions)
        )
    return _mean_error(pairs)


def spikes(is_busy: bool = False, **window: float) -> str:
    """Score single spikes. A busy baseline holds a second one at a random time."""
    pairs = []
    for seed in range(2):
        (epochs, places), rng = make_spikes(seed, 24), np.random.default_rng(seed)
        if is_busy:
            epochs, places = epochs[::2], places[::2]
            data = epochs.get_data(copy=False)
            spike = data[..., 74:87].mean(axis=0) * np.hanning(13)
            for trial, start in zip(data, rng.integers(55, size=len(data))):
                trial[:, start : start + 13] += spike
        pairs += zip(
            msi.localize_epochs(epochs, cap_forward(False), **window), places[:, None]
        )
    return _mean_error(pairs)


@cache
def _noise_average(seed: int) -> tuple[mne.Evoked, mne.Covariance]:
    epochs = noise_trials(seed, 80)
    return epochs.average(), mne.compute_covariance(epochs, tmax=0)


def alarms_in_averages(has_covariance: bool) -> str:
    """Count the false alarms in 100 averages."""
    inputs = (_noise_average(seed)[: 1 + has_covariance] for seed in range(100))
    return _with_sources([_fit(*given) for given in inputs])


def alarms_in_epochs() -> str:
    """Count the false alarms in 160 single epochs."""
    sets = (noise_trials(seed, 40, (-0.7, 0.15)) for seed in range(6, 10))
    solve = partial(msi.localize_epochs, forward=cap_forward(False), tmin=0)
    return _with_sources([result for epochs in sets for result in solve(epochs)])


def alarms_in_trials(is_steady: bool) -> str:
    """Count the false alarms in overlapping trials, or at a rate of 0.2 in ten."""
    if is_steady:
        return _with_sources(
            [_fit(paced_trials(seed, 200, 192, 32)) for seed in range(10)]
        )
    sets = (noise_trials(seed, 10) for seed in range(60))
    return _with_sources([_fit(epochs, false_alarm=0.2) for epochs in sets])


def recordings() -> str:
    """Name the real recordings whose result is not as expected."""
    failed = [name for name, each in references().items() if not each.is_met()]
    return ", ".join(failed) or "no recording"


def _peak_fit(*inputs, **options) -> str:
    table = msi.localize(*inputs, **options).to_data_frame()
    return percent(table["peak_gof"].max() / 100) if len(table) else "no source"


def fit_to_spikes() -> str:
    """Return the goodness of fit on the sensors, at the patient's spikes."""
    reference = references()["spikes"]
    return _peak_fit(*reference.inputs, **reference.options)


def fit_to_auditory() -> str:
    """Return it for MEG and EEG together, if the EEG's covariance is far too small."""
    reference = references()["auditory"]
    evoked, forward, noise_cov = reference.inputs
    scales = np.where(np.char.startswith(noise_cov.ch_names, "EEG"), 0.1, 1)
    noise_cov = noise_cov.copy()
    noise_cov["data"] *= np.outer(scales, scales)
    return _peak_fit(evoked, forward, noise_cov, **reference.options)


BRIEF = {"tmin": -0.05, "tmax": 0.05}
SUITES: dict[str, Callable[[], str]] = {
    "ERPs": erps,
    "Averaged ERPs": partial(erps, True),
    "Crowded ERPs": crowded,
    "Trials": trials,
    "Averages": averages,
    "A response in the baseline": partial(averages, _early_response),
    "Trials with movements": partial(averages, _jolts),
    "Trials that share their noise": partial(averages, _repeated),
    "A pulse": partial(averages, _pulse),
    "A loose lead": partial(averages, _loose_lead),
    "Interpolated electrodes": partial(averages, _interpolated),
    "Loud sources": loud,
    "Sources 5 mm apart": close_pairs,
    "Spikes with no window": spikes,
    "Spikes in the baseline too": partial(spikes, True, **BRIEF),
    "False alarms, with a covariance": partial(alarms_in_averages, True),
    "False alarms, with a baseline": partial(alarms_in_averages, False),
    "False alarms, single epochs": alarms_in_epochs,
    "False alarms, overlapping trials": partial(alarms_in_trials, True),
    "False alarms at 0.2, ten trials": partial(alarms_in_trials, False),
    "Real recordings with a wrong answer": recordings,
    "Fit at the spikes' peak": fit_to_spikes,
    "Fit with a wrong EEG covariance": fit_to_auditory,
}
