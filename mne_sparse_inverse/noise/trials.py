"""The average of trials, and the noise in it, from their departures."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from .algebra import reciprocal, side_by_side
from .shrinkage import oracle_intensity, second_moment, shrink

# Fewer show the noise less well than a given covariance or a baseline does.
MIN_TRIALS = 8
RESPONSE_BAND = 40.0  # Hz: the usual low-pass for evoked responses
MIN_COSINES = 8  # a window that holds fewer in that band was cut for a faster response


@dataclass(frozen=True, eq=False)
class Trials:
    """Single trials, or the means of equal groups of them."""

    window: np.ndarray  # (n_trials, n_channels, n_times)
    baseline: np.ndarray  # (n_trials, n_channels, n_baseline), outside the window
    sfreq: float
    blocks: np.ndarray | None = None  # (n_trials,): a label that overlapping ones share
    recorded: np.ndarray | None = None  # the window on the sensors, unprojected
    # (n_trials,), with an RMS of 1. The response is then the trials' slope on it.
    regressor: np.ndarray | None = None
    n_spent: int = 0  # further trials, which went into taking covariates out of these
    are_people: bool = False  # else they come in the order of time

    def __len__(self) -> int:
        return len(self.window)

    @property
    def differ(self) -> bool:
        """Whether they are recorded trials, and not copies of one average."""
        spread = np.ptp(self.window, axis=0).max(axis=1)
        return bool(np.mean(spread > 1e-9 * np.abs(self.window[0]).max(axis=1)) > 0.5)

    @property
    def on_sensors(self) -> np.ndarray:
        """The window as a test on the sensors sees it: as recorded, and projected."""
        if self.recorded is None or not self.recorded.size:
            return self.window
        return (
            self.recorded
            if self.are_people
            else np.hstack([self.recorded, self.window])
        )

    @property
    def loads(self) -> np.ndarray:
        """How much of the response each trial holds."""
        return np.ones(len(self)) if self.regressor is None else self.regressor

    def response(self, part: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weighted mean of a part, or its slope on the regressor."""
        return np.tensordot(weights * self.loads / (weights @ self.loads**2), part, 1)

    def departures(self, part: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return what the response leaves of each trial."""
        return part - self.loads[:, None, None] * self.response(part, weights)

    @property
    def parts(self) -> list[np.ndarray]:
        """The window, and the baseline if there is one."""
        return [self.window, *[self.baseline] * bool(self.baseline.size)]


def rough_whitener(samples: np.ndarray) -> np.ndarray:
    """Whiten by a second moment, shrunk toward its diagonal by a closed formula."""
    moment = second_moment(samples)
    scales = reciprocal(np.sqrt(np.diag(moment)))
    identity = np.eye(len(moment))
    if not scales.any():
        return identity
    moment = scales[:, None] * moment * scales
    moment = shrink(moment, identity, oracle_intensity(moment, samples.shape[1]))
    return np.linalg.inv(np.linalg.cholesky(moment)) * scales


def inverse_powers(parts: list[np.ndarray]) -> np.ndarray:
    """Return a weight for each trial, inverse to its whitened power; their mean is 1.

    Power on the sensors would follow the blinks, and favour the trials between them.
    All of those drift the same way, back from a blink, and their mean is a source.
    """
    whitener = rough_whitener(np.hstack([side_by_side(part) for part in parts]))
    power = np.sum([np.sum((whitener @ part) ** 2, axis=(1, 2)) for part in parts], 0)
    if not np.median(power):
        return np.ones(len(power))
    # A trial far quieter than the others is a gap in the recording.
    weights = 1 / np.maximum(power, np.median(power) / 2)
    return weights / weights.mean()


def trial_weights(trials: Trials) -> np.ndarray:
    """Weigh the trials by their departures, so that the response does not count."""
    weights = np.ones(len(trials))
    for _ in range(2):  # the first mean holds a share of every artefact
        weights = inverse_powers([trials.departures(p, weights) for p in trials.parts])
    return weights


def replicates(trials: Trials, part: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the cosines of n - 1 uncorrelated copies of the response's noise."""
    n_trials, departures = len(trials), trials.departures(part, weights)
    shares = weights * trials.loads / (weights @ trials.loads**2)
    departures *= np.sqrt(n_trials) * shares[:, None, None]
    # A reflection that turns the direction of the mean into the last trial.
    departures[:-1] -= departures[-1] / (np.sqrt(n_trials) + 1)
    return dct(departures[:-1], norm="ortho", overwrite_x=True)


def balanced(cosines: np.ndarray, sfreq: float) -> np.ndarray:
    """Weigh frequencies for one covariance that suits the band of responses.

    Neither the strongest few, such as drift, nor the many fast ones, such as muscle,
    may rule it. The power is retained.
    """
    squares = np.einsum("nck,nck->ck", cosines, cosines)
    power = reciprocal(squares.sum(axis=1)) @ squares
    corner = max(2 * RESPONSE_BAND / sfreq * len(power), MIN_COSINES)
    wanted = 1 / (1 + (np.arange(len(power)) / corner) ** 8)
    scales = wanted * reciprocal(power + np.average(power, weights=wanted))
    scales *= power.sum() * reciprocal(np.array(power @ scales))
    return cosines * np.sqrt(scales)
