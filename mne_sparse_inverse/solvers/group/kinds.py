"""The kinds of average in a study, found without its labels.

A source may cancel in the mean of all averages, between two conditions or two groups,
and what is left of it misleads. Such averages form two clusters along a principal
component of their second moments. The ordinary differences between people form one.
"""

import numpy as np
from scipy.sparse.linalg import svds

from ...noise.algebra import reciprocal
from ...noise.baseline import MIN_BASELINE
from .common_moments import Common

N_COMPONENTS = 3  # within people, and between them; a cost limit
MAX_KINDS = 4  # after which none is divided further; a cost limit
MIN_PEOPLE = 3  # fewer do not show how people differ
SMALLEST = (
    0.2  # of the averages, in a cluster: fewer cancel no response, and may be odd
)
# Splitting n normal values in two explains 2 / π of their variance, and more by chance:
# in 1% of simulated samples of 12 to 640, by about this much over the root of n.
BY_CHANCE = 0.85
# Of the peak of a difference over its baseline, in amplitude. A rhythm of random phase
# splits the averages too, but fills the baseline, and reaches √2. This is twice that.
LOUD = 2.8


def find_kinds(common: Common) -> list[np.ndarray]:
    """Mark the averages of each kind, (n_people, n_conditions), if they differ."""
    sizes = np.sqrt(np.mean(common.windows**2, axis=(1, 2, 3)))
    rest = common.departures()
    shape = n_people, n_conditions = rest.windows.shape[:2]
    scaled = rest.windows.reshape(*shape, -1) * reciprocal(sizes)[:, None, None]
    means = scaled.mean(axis=1, keepdims=True)
    splits = _splits(scaled - means, n_people) if n_conditions > 1 else []
    splits += _splits(means - means.mean(axis=0), n_people)
    kinds = [np.ones(shape, bool)]
    for marks in (np.broadcast_to(marks, shape) for marks in splits):
        if _is_loud(rest, marks) and len(kinds) < MAX_KINDS:
            kinds = [part for kind in kinds for part in _divided(kind, marks)]
    return kinds if len(kinds) > 1 else []


def _divided(kind: np.ndarray, marks: np.ndarray) -> list[np.ndarray]:
    """Cut a kind in two, if each part has enough people to be fitted."""
    parts = [kind & marks, kind & ~marks]
    counts = [part.any(axis=1).sum() for part in parts]
    return parts if min(counts) >= max(MIN_PEOPLE, SMALLEST * max(counts)) else [kind]


def _splits(values: np.ndarray, n_independent: int) -> list[np.ndarray]:
    """Mark one cluster of the averages, along each component that has two."""
    rows = values.reshape(-1, values.shape[2])
    count = min(N_COMPONENTS, n_independent - 2, rows.shape[1] - 1)
    if count < 1 or not rows.any():
        return []
    start = np.random.default_rng(0).standard_normal(min(rows.shape))
    loadings, sizes, _ = svds(rows, count, v0=start)
    least = 2 / np.pi + BY_CHANCE / np.sqrt(n_independent)
    splits = (_best_split(loadings[:, k]) for k in np.argsort(-sizes))
    return [marks.reshape(values.shape[:2]) for marks, share in splits if share > least]


def _best_split(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Threshold centred values as Otsu does; also return the variance's share."""
    ordered, counts = np.sort(values), np.arange(1, len(values))
    between = np.cumsum(ordered)[:-1] ** 2 / (counts * counts[::-1] / len(values))
    between *= np.minimum(counts, counts[::-1]) >= max(SMALLEST * len(values), 2)
    best = between.argmax()
    return values > ordered[best], between[best] / (values @ values)


def _is_loud(common: Common, marks: np.ndarray) -> bool:
    """Tell whether two clusters differ by more in the window than in the baseline."""
    if common.baselines.shape[3] < MIN_BASELINE:
        return True
    window, baseline = (
        np.sum(np.tensordot(marks - marks.mean(), part) ** 2, axis=0)
        for part in (common.windows, common.baselines)
    )
    return bool(window.max() > LOUD**2 * baseline.mean())
