"""Where power differs between two sets of trials, tested by relabelling them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ....noise.algebra import project, side_by_side, unit_rows
from ....noise.shrinkage import second_moment
from ....stats.linear import welch_t
from ....stats.maximum import MaximumTest
from ....stats.resampling import (
    MIN_BLOCKS,
    block_size,
    in_blocks,
    permutations,
    shared_drift,
)

REGULARIZATION = 0.05  # of the mean variance, as is usual for beamformers


@dataclass(frozen=True, eq=False)
class Change:
    """The strongest difference in power."""

    pattern: np.ndarray  # (n_dims,): the field that goes with it
    p_value: float


def strongest_change(
    sets: tuple[np.ndarray, np.ndarray],
    units: tuple[np.ndarray, np.ndarray],
    fields: np.ndarray,
    found: np.ndarray,
    false_alarm: float,
    rises_only: bool,
) -> Change | None:
    """Test the log power of beamformers, each blind to the fields ``found``.

    Each set is (n_segments, n_dims, n_columns). Segments with one label in ``units``
    are not independent, and are relabelled together. No filter depends on the sets.
    """
    span = np.linalg.qr(found.T)[0]
    moments = [_typical_moment(project(span, part)) for part in sets]
    pooled = np.average(moments, axis=0, weights=[len(part) for part in sets])
    pooled += REGULARIZATION * np.trace(pooled) / len(pooled) * np.eye(len(pooled))
    # Sharp filters hear weak sources, and broad ones forgive a wrong head model.
    broad = project(span, fields.T)
    filters = unit_rows(np.hstack([broad, np.linalg.solve(pooled, broad)]).T)
    parts = _in_blocks([_log_power(filters, *pair) for pair in zip(sets, units)])
    logs = (np.vstack(parts) - np.vstack(parts).mean(axis=0)).astype(np.float32)
    resampling = permutations(len(parts[0]), len(parts[1]), false_alarm)

    def highest(labels: np.ndarray) -> np.ndarray:
        return np.abs(_scores(labels, logs, rises_only)).max(axis=1)[None, :, None]

    if (p_value := MaximumTest(highest, resampling).p_value()) > resampling.level:
        return None
    scores = _scores(resampling.rows[:1], logs, rises_only)[0]
    best = np.abs(scores).argmax()
    difference = np.sign(scores[best]) * (moments[0] - moments[1])
    return Change(_pattern(difference, pooled, filters[best]), p_value)


def _log_power(
    filters: np.ndarray, segments: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Return each unit's mean log power, (n_units, n_filters)."""
    power = np.array(
        [np.mean((filters @ segment) ** 2, axis=1) for segment in segments]
    )
    logs = np.log(np.maximum(power, 1e-12 * power.mean() + 1e-300))
    return _means(logs, units)


def _in_blocks(sets: list[np.ndarray]) -> list[np.ndarray]:
    """Average neighbours whose power is correlated, as many in one set as the other."""
    relative = (logs - logs.mean(axis=1, keepdims=True) for logs in sets)
    series = [logs - logs.mean(axis=0) for logs in relative]
    size = max(block_size(each, shared_drift(*series)) for each in series)
    size = max(min(size, min(map(len, sets)) // MIN_BLOCKS), 1)
    return [_means(x, in_blocks(len(x), len(x) // size)) for x in sets]


def _means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    members = labels == np.unique(labels)[:, None]
    return members @ values / members.sum(axis=1, keepdims=True)


def _scores(labels: np.ndarray, logs: np.ndarray, rises_only: bool) -> np.ndarray:
    """Return Welch's t for each labelling and filter, or 0 where it shows no change.

    A unit's overall power is divided out: it varies far more than any source does.
    """
    overall = logs.mean(axis=1, keepdims=True)
    changes, scores = welch_t(labels, logs - overall)
    # Where all else rises, what stays the same is no fall.
    is_real = (changes + 2 * welch_t(labels, overall)[0]) * changes > 0
    return scores * (is_real & ((changes > 0) | (not rises_only)))


def _typical_moment(trials: np.ndarray) -> np.ndarray:
    sizes = np.sqrt(np.mean(trials**2, axis=(1, 2), keepdims=True))
    return second_moment(side_by_side(trials / np.where(sizes, sizes, 1)))


def _pattern(difference: np.ndarray, both: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the field of the common spatial pattern that the beamformer passes.

    A beamformer's peak is drawn to where the noise is least. The field that covaries
    with the contrast's own filter is not.
    """
    changes, filters = eigh(difference, both)
    shares = changes * (start @ both @ filters) ** 2
    return both @ filters[:, shares.argmax()]
