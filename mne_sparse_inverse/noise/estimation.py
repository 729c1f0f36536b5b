"""The noise of an average: from its trials, a covariance, or its baseline."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.fft import dct

from ..stats.tail import Tail
from .algebra import side_by_side
from .baseline import baseline_excess, holds_noise
from .modalities import Modality
from .rank import MIN_RANK
from .shrinkage import independent_share, second_moment, split
from .spectra import HeldOut, Spectra, held_out_stretches
from .trials import (
    MIN_TRIALS,
    RESPONSE_BAND,
    Trials,
    balanced,
    replicates,
    trial_weights,
)
from .whitening import Whitening, from_covariance, from_moments, join

MIN_HELD_OUT = 8  # samples: fewer say less about the noise than the covariance does
N_FOLDS = 4
AT_ODDS = 3.0  # in variance; filtering and baseline correction explain less


@dataclass(frozen=True, eq=False)
class Observed:
    """All that shows the noise, on the sensors, with the projectors applied."""

    modalities: dict[str, Modality]
    removed: np.ndarray  # (n_channels, n_directions), orthonormal
    window: np.ndarray  # (n_channels, n_times) of the plain average
    baseline: np.ndarray  # (n_channels, n_baseline)
    around: np.ndarray  # enough samples of the average to show a rank
    sfreq: float
    bandwidth: float  # the low-pass frequency over Nyquist's
    covariance: np.ndarray | None  # of the average
    n_samples: float  # behind the covariance; 0 if it is ad hoc
    trials: Trials | None
    fields: np.ndarray  # (n_channels, n): of dipoles all over the source space
    rest: np.ndarray | None = None  # (n_channels, n): the average outside the baseline
    lags: np.ndarray | None = None  # as in ``Epoch``


@dataclass(frozen=True, eq=False)
class Epoch:
    """An average on the sensors, each part (n_channels, n_samples)."""

    window: np.ndarray
    baseline: np.ndarray
    rest: np.ndarray  # all that is not baseline, with the window
    sfreq: float
    scales: np.ndarray  # (n_channels,): they make the channel types comparable
    # (n_times,): of the window from the baseline, in the baseline's lengths.
    lags: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Noise:
    """An estimate of the noise, with the samples that can check it."""

    origin: str
    whitening: Whitening
    window: np.ndarray  # (n_channels, n_times): the average to explain
    held_out: tuple[HeldOut, ...]
    n_independent: float  # samples behind the covariance; infinite if it is ad hoc
    shrinkage: float
    weights: np.ndarray | None = None  # of the trials
    trials: Trials | None = None  # if they can be resampled
    baseline: np.ndarray | None = None  # whitened, if the whitener never saw it
    ratios: dict[str, float] = field(default_factory=dict)  # baseline over covariance
    shared: float = 1.0  # baseline over trials, if these were set aside for it
    sensor_error: float = 0.0  # relative; if not 0, the whitener counts it as noise
    loading: np.ndarray | None = None  # that error's whitened covariance
    steady: np.ndarray | None = None  # the whitened part that is no response's scatter
    epoch: Epoch | None = None  # if it is an average with a baseline
    spectra: Spectra | None = None  # if they were measured before
    tail: Tail | None = None  # of its best score; likewise

    @property
    def is_of_people(self) -> bool:
        """Whether it is the scatter of a group's people."""
        return self.trials is not None and self.trials.are_people

    @property
    def thinness(self) -> float:
        """0 for a covariance of many samples; 1 for fewer than it has dimensions."""
        return min(len(self.whitening.whitener) / self.n_independent, 1)


def estimate_noise(observed: Observed) -> Noise:
    """Use the best evidence that there is."""
    trials, has_covariance = observed.trials, observed.covariance is not None
    if trials is not None and len(trials) > 1 and trials.differ:
        excess = baseline_excess(observed.baseline, trials.parts)
        if excess >= AT_ODDS:
            return replace(_from_average(observed), shared=excess)
        if has_covariance and len(trials) < MIN_TRIALS:
            return replace(_from_average(observed), trials=trials)
        return noise_from_trials(observed, trials)
    return _from_average(observed)


def _from_average(observed: Observed) -> Noise:
    if observed.covariance is None:
        return _from_baseline(observed)
    return _from_covariance(observed, observed.covariance)


def noise_from_trials(observed: Observed, trials: Trials) -> Noise:
    """Learn the noise from the trials' departures from their weighted mean."""
    weights = trial_weights(trials)
    window = trials.response(trials.window, weights)
    cosines = [replicates(trials, part, weights) for part in trials.parts]
    samples = np.concatenate([balanced(part, trials.sfreq) for part in cosines], axis=2)
    labels = _fold_labels(len(samples), samples.shape[2])
    sizes = np.bincount(labels.ravel())
    sums = [
        part.T @ part for part in (samples.mT[labels == k] for k in range(len(sizes)))
    ]
    total = np.sum(sums, axis=0)
    folds = [
        ((total - test) / max(labels.size - size, 1), test / size)
        for test, size in zip(sums, sizes)
    ]
    enough = -(-5 * len(window) // samples.shape[2])
    shown = np.hstack([side_by_side(samples[:enough]), observed.around])
    whitening, shrinkage = _learn(observed, total / labels.size, folds, shown)

    share = min(observed.bandwidth, independent_share(side_by_side(trials.window[:1])))
    noise = Noise(
        f"{len(trials) + trials.n_spent} trials",
        whitening,
        window,
        (),
        labels.size * share,
        shrinkage,
        weights,
        trials,
    )
    if len(trials) < MIN_TRIALS and observed.baseline.shape[1] >= MIN_HELD_OUT:
        return _checked_by_baseline(noise, observed)
    white = (whitening.whitener @ cosines[0]).mT
    held_out = HeldOut.cross_fitted(white, labels[:, : white.shape[1]], whitening.folds)
    return replace(noise, held_out=(held_out,))


def _from_covariance(observed: Observed, covariance: np.ndarray) -> Noise:
    baseline = observed.baseline
    is_noisy = holds_noise(baseline, observed.window)
    blocks, shares = {}, []
    ratios: dict[str, float] = {}
    for name, modality in observed.modalities.items():
        rows = modality.rows
        shares.append(min(observed.bandwidth, independent_share(baseline[rows])))
        blocks[name] = from_covariance(
            modality,
            covariance[np.ix_(rows, rows)],
            observed.n_samples,
            shares[-1],
            observed.around[rows],
            is_noisy,
        )
    whitening = join(blocks, observed.modalities, observed.removed)
    is_checked = is_noisy and baseline.shape[1] >= MIN_HELD_OUT
    if is_checked:
        whitening, ratios = _rescaled(whitening, baseline, observed.sfreq)
    noise = Noise(
        "noise_cov",
        whitening,
        observed.window,
        (),
        observed.n_samples * min(shares) or np.inf,
        max(block.shrinkage for block in blocks.values()),
        ratios=ratios,
    )
    if not is_checked:
        return noise
    noise = replace(noise, epoch=_epoch(observed, whitening))
    return _checked_by_baseline(noise, observed)


def _from_baseline(observed: Observed) -> Noise:
    baseline = observed.baseline
    centred = baseline - baseline.mean(axis=1, keepdims=True)
    pairs = split(centred)
    folds = [(second_moment(train), second_moment(test)) for train, test in pairs]
    whitening, shrinkage = _learn(
        observed, second_moment(centred), folds, observed.around, observed.fields
    )
    n_times = observed.window.shape[1]
    held_out = tuple(
        held_out_stretches(whitening.whitener @ test, n_times, fold)
        for (_, test), fold in zip(pairs, whitening.folds)
    )
    share = min(observed.bandwidth, independent_share(baseline))
    return Noise(
        "the baseline",
        whitening,
        observed.window,
        held_out,
        baseline.shape[1] * share,
        shrinkage,
        epoch=_epoch(observed, whitening),
    )


def _epoch(observed: Observed, whitening: Whitening) -> Epoch | None:
    if observed.rest is None or not observed.rest.any():
        return None
    if len(whitening.whitener) < MIN_RANK:
        return None
    power = np.var(observed.baseline, axis=1)
    for modality in observed.modalities.values():
        power[modality.rows] = modality.type_means(power[modality.rows])
    parts = observed.window, observed.baseline, observed.rest
    return Epoch(*parts, observed.sfreq, power**-0.5, observed.lags)


def _learn(
    observed: Observed,
    moment: np.ndarray,
    folds: list[tuple[np.ndarray, np.ndarray]],
    samples: np.ndarray,
    fields: np.ndarray | None = None,
) -> tuple[Whitening, float]:
    blocks, prior = {}, observed.covariance
    for name, modality in observed.modalities.items():
        square = np.ix_(modality.rows, modality.rows)
        blocks[name] = from_moments(
            modality,
            moment[square],
            [(train[square], test[square]) for train, test in folds],
            samples[modality.rows],
            None if prior is None else prior[square],
            None if fields is None else fields[modality.rows],
        )
    shrinkage = max(block.shrinkage for block in blocks.values())
    return join(blocks, observed.modalities, observed.removed), shrinkage


def _checked_by_baseline(noise: Noise, observed: Observed) -> Noise:
    white = noise.whitening.whitener @ observed.baseline
    held_out = held_out_stretches(white, observed.window.shape[1])
    return replace(noise, held_out=(held_out,), baseline=white)


def _rescaled(
    whitening: Whitening, baseline: np.ndarray, sfreq: float
) -> tuple[Whitening, dict[str, float]]:
    """Trust the baseline over a covariance whose level is at odds with it.

    Modalities are then weighed against each other in the band of responses, since
    a covariance that was filtered otherwise than the data is right only there.
    """
    counts = {name: rank for name, rank in whitening.ranks.items() if rank}
    power = dct(whitening.whitener @ baseline, norm="ortho")[:, 1:] ** 2
    parts = np.split(power, np.cumsum(list(counts.values()))[:-1])
    cutoff = max(round(2 * RESPONSE_BAND / sfreq * power.shape[1]), 1)
    levels, in_band = (
        np.array([np.median(part[:, :stop].mean(axis=1)) for part in parts])
        for stop in (None, cutoff)
    )
    ratios = {
        name: float(level)
        for name, level in zip(counts, levels)
        if not 1 / AT_ODDS < level < AT_ODDS
    }
    if not ratios or not in_band.all():
        return whitening, {}
    variances = in_band * np.mean(levels / in_band)
    scales = np.repeat(np.sqrt(variances), list(counts.values()))
    whitener, colorer = whitening.whitener / scales[:, None], whitening.colorer * scales
    return replace(whitening, whitener=whitener, colorer=colorer), ratios


def _fold_labels(n_replicates: int, n_cosines: int) -> np.ndarray:
    """Hold whole trials out; if they are too few, every fourth cosine of each."""
    by_trial, by_cosine = np.indices((n_replicates, n_cosines))
    return (by_trial + by_cosine * (n_replicates < N_FOLDS)) % N_FOLDS
