"""Where power differs between two sets of trials, tested by relabelling them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .algebra import project, reciprocal, side_by_side, unit_rows
from .shrinkage import second_moment

MIN_RELABELLINGS = 999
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
    parts = [_log_power(filters, *pair) for pair in zip(sets, units)]
    logs = np.vstack(parts)
    labels = np.arange(len(logs)) < len(parts[0])
    count = int(np.clip(10 / false_alarm, MIN_RELABELLINGS, 10 * MIN_RELABELLINGS))
    others = np.random.default_rng(0).permuted(np.tile(labels, (count, 1)), axis=1)
    batches = np.array_split(np.vstack([labels, others]), count // 200)
    highest = np.concatenate(
        [np.abs(_scores(batch, logs, rises_only)).max(axis=1) for batch in batches]
    )
    p_value = float(np.mean(highest >= highest[0] * (1 - 1e-4)))
    if p_value > false_alarm:
        return None
    scores = _scores(labels[None], logs, rises_only)[0]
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
    members = units == np.unique(units)[:, None]
    return members @ logs / members.sum(axis=1, keepdims=True)


def _scores(labels: np.ndarray, logs: np.ndarray, rises_only: bool) -> np.ndarray:
    """Return Welch's t for each labelling and filter, or 0 where it shows no change.

    A unit's overall power is divided out: it varies far more than any source does.
    """
    logs = (logs - logs.mean(axis=0)).astype(np.float32)
    overall = logs.mean(axis=1, keepdims=True)
    relative, means, errors = logs - overall, [], []
    for members in (labels, ~labels):
        count = int(members[0].sum())
        shares = members.astype(np.float32) / count
        means.append(mean := shares @ relative)
        errors.append(np.maximum(shares @ relative**2 - mean**2, 0) / max(count - 1, 1))
    changes = means[0] - means[1]
    common = (labels / labels[0].sum() - ~labels / (~labels[0]).sum()) @ overall
    # Where all else rises, what stays the same is no fall.
    is_real = (changes + 2 * common.astype(np.float32)) * changes > 0
    is_real &= (changes > 0) | (not rises_only)
    return is_real * changes * reciprocal(np.sqrt(errors[0] + errors[1]))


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
