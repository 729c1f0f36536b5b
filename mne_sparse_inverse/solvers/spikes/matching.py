"""The second pass: all events like some examples, by a matched filter."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from ...noise.algebra import unit_rows
from .candidates import APART, inverse_root, local_level
from .trace import Trace, kernels, snippets, wavelets

# An event's least score; its size over the typical event's; and its cosine with the
# template over the typical event's. Chosen by trial, on the spike suite's tuning seeds.
LEAST_SCORE, LEAST_SIZE, LEAST_FIT = 4.0, 0.45, 0.6
TOLD = 0.85  # of the first two, once a reader has shown the type; by the same trial
# Noise, rhythms and muscle match the template's opposite as often as the template. So
# the threshold is raised until such matches are at most this share of the events.
FALSE_SHARE = 0.1
TEMPORAL = 0.1  # of the mean variance: the discriminant's regularisation; a guess
RANK = 2  # of a template in each band: a spike's field, and its spread
OWN = 25  # samples on each side of an event that are no background
MAX_AVERAGED, N_NOISE, N_ROUNDS, BATCH = 300, 2000, 4, 2000  # cost limits
MEDIAN_TO_SIGMA = 1.48


@dataclass(frozen=True, eq=False)
class Events:
    """Transients that are alike."""

    samples: np.ndarray  # in order
    scores: np.ndarray  # the filter's output, over its standard deviation around each
    fits: np.ndarray  # the cosine of each with the template

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, kept: np.ndarray) -> "Events":
        return Events(self.samples[kept], self.scores[kept], self.fits[kept])

    def __add__(self, other: "Events") -> "Events":
        both = Events(*map(np.append, vars(self).values(), vars(other).values()))
        return both[np.argsort(both.samples)]


def spread_out(samples: np.ndarray) -> np.ndarray:
    """Return as many of some events as an average needs, from all over them."""
    return samples[:: -(-len(samples) // MAX_AVERAGED) or 1]


def mean_snippet(values: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Average around some events, with little weight for those amid artefacts."""
    cut = snippets(values, spread_out(samples)).astype(float)
    power = np.sum(cut**2, axis=(1, 2))
    weights = 1 / np.maximum(power, np.median(power) or 1)
    return np.average(cut, axis=0, weights=weights)


def refined(trace: Trace, samples: np.ndarray, loud: np.ndarray) -> Events:
    """Match the average of some events, then that of its matches, and so on.

    A lone event's fellows may be among the ``loud`` transients. As background they
    would be filtered out, so they do not count as such.
    """
    for _ in range(N_ROUNDS):
        aligned = samples + _sharpest_lag(trace, samples)
        spared = aligned if len(aligned) > 1 else np.append(aligned, loud)
        events = _matches(trace, aligned, spared)
        if len(events) < 2 or np.array_equal(events.samples, samples):
            break
        samples = events.samples
    return events


def grown(trace: Trace, examples: np.ndarray) -> Events:
    """Do the same from marked examples, which stay in the average and keep its time."""
    samples = examples
    for _ in range(N_ROUNDS):
        events = _matches(trace, samples, samples, TOLD)
        gaps = np.abs(examples[:, None] - events.samples).min(axis=1, initial=OWN)
        missed = examples[gaps >= OWN]
        events += Events(missed, np.zeros(len(missed)), np.ones(len(missed)))
        if np.array_equal(events.samples, samples):
            break
        samples = events.samples
    return events


def _sharpest_lag(trace: Trace, samples: np.ndarray) -> int:
    """Return how far after some marks their average is sharpest."""
    average, lags = mean_snippet(trace.values, samples), np.arange(-12, 13)
    power = [np.sum((average @ wavelets(lag)[0]) ** 2) for lag in lags]
    return int(lags[np.argmax(power)])


def _matches(
    trace: Trace, samples: np.ndarray, spared: np.ndarray, ease: float = 1.0
) -> Events:
    """Filter for the events' average, against the recording but for the ``spared``."""
    is_own = np.zeros(len(trace.good), bool)
    is_own[np.clip(spared, 0, len(is_own) - 1)] = True
    is_other = ~maximum_filter1d(is_own, 2 * OWN + 1)[trace.sampled]
    is_other |= is_other.mean() < 0.2
    whiteners = np.array([inverse_root(band[is_other]) for band in trace.background])
    average = mean_snippet(trace.values, samples)
    white = whiteners @ (average @ kernels().mT)
    fields, sizes, courses = np.linalg.svd(white, full_matrices=False)
    template = fields[..., :RANK] * sizes[:, None, :RANK] @ courses[:, :RANK]
    spatial = np.vstack((whiteners @ fields[..., :RANK]).mT)
    output = trace.filtered(_weights(trace, spatial, average, trace.sampled[is_other]))
    typical = np.median(np.abs(output[trace.sampled]))
    examples = spread_out(samples)
    # A few events are much like their own average, if only by their noise.
    leniency = 1 - 0.8 / max(len(samples), 2)
    size = np.median(snippets(output, examples, 1, 1).max(axis=1))
    least = max(ease * LEAST_SIZE * leniency * size, LEAST_SCORE * typical / 2)
    peaks = find_peaks(np.abs(output) * trace.good, least, distance=APART)[0]
    levels = MEDIAN_TO_SIGMA * np.maximum(local_level(output, peaks), typical / 2)
    scores = output[peaks] / levels
    peaks, scores = (
        each[np.abs(scores) > ease * LEAST_SCORE] for each in (peaks, scores)
    )
    fits = _cosines(trace, peaks, whiteners, template)
    usual = np.median(_cosines(trace, examples, whiteners, template))
    events = Events(peaks, scores, fits)[np.abs(fits) > LEAST_FIT * leniency * usual]
    return events[events.scores >= _threshold(events.scores)]


def _weights(
    trace: Trace, spatial: np.ndarray, average: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Return Fisher's discriminant of the average, behind some spatial filters.

    It whitens in time too, and so ignores a rhythm that has the events' own field.
    """
    basis = np.linalg.qr(np.concatenate(kernels()).T)[0]
    spatial = spatial.astype(np.float32)
    noise = (
        spatial @ snippets(trace.values, others[:: -(-len(others) // N_NOISE)]) @ basis
    )
    whitener = inverse_root(noise.reshape(len(noise), -1).astype(float), TEMPORAL)
    weights = whitener @ whitener @ (spatial @ average @ basis).ravel()
    return spatial.T @ weights.reshape(len(spatial), -1) @ basis.T


def _cosines(
    trace: Trace, samples: np.ndarray, whiteners: np.ndarray, template: np.ndarray
) -> np.ndarray:
    cosines, unit = np.zeros(len(samples)), unit_rows(template.ravel())
    for first in range(0, len(samples), BATCH):
        shapes = whiteners.astype("f4") @ trace.features(samples[first : first + BATCH])
        cosines[first : first + BATCH] = (
            unit_rows(shapes.reshape(len(shapes), -1)) @ unit
        )
    return cosines


def _threshold(scores: np.ndarray) -> float:
    """Return the lowest score above which few matches are of the opposite sign."""
    ordered = scores[np.argsort(-np.abs(scores))]
    holds = np.cumsum(ordered < 0) <= FALSE_SHARE * np.cumsum(ordered > 0)
    return float(np.abs(ordered[holds]).min(initial=np.inf))
