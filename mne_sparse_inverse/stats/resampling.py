"""Ways to make replicates of data in which there is no effect."""

import itertools
from dataclasses import dataclass
from math import ceil, comb, factorial, log2

import numpy as np

# Replicates: enough for five beyond the threshold, within these cost limits. Up to
# the last number, all are enumerated, which gives twelve people every pattern of signs.
FEWEST, MOST, BEYOND, ENUMERATED = 1000, 20_000, 5, 2048
MIN_BLOCKS = 8  # their 128 patterns of signs reach a rate of 1%
LEFT_OUT = 0.1  # of the variance: what neighbours in different blocks may still share


@dataclass(frozen=True, eq=False)
class Resampling:
    """The signs or labels of the units: those recorded, and then the replicates'."""

    rows: np.ndarray  # (n_rows, n_units)
    method: str  # "signs" or "permutations"
    rate: float  # of false alarms, as it was asked for

    @property
    def level(self) -> float:
        """The p-value that counts as a find: the rate, or the lowest that there is."""
        return max(self.rate, 1 / len(self.rows))


def sign_flips(n_units: int, rate: float, fewest: int = FEWEST) -> Resampling:
    """Flip the units' signs, which is exact if each is symmetric about zero.

    The units may differ in their variance. The last keeps its sign, since opposite
    patterns give a two-sided statistic the same value.
    """
    rng, count = np.random.default_rng(0), _count(2 ** (n_units - 1), rate, fewest)
    if n_units > 32:
        flipped = rng.integers(2, size=(count - 1, n_units))
    else:
        codes = 1 + rng.choice(2 ** (n_units - 1) - 1, count - 1, replace=False)
        flipped = codes[:, None] >> np.arange(n_units) & 1
    return Resampling(np.vstack([np.ones(n_units), 1 - 2 * flipped]), "signs", rate)


def units_needed(rate: float) -> int:
    """Return how many units it takes for their signs to reach a rate."""
    return 1 + ceil(-log2(rate))


def permutations(n_first: int, n_second: int, rate: float) -> Resampling:
    """Deal the units anew to two sets, which is exact if they are exchangeable.

    A row marks the first set. If the sets are of one size, the first unit stays in it,
    since swapping them gives a two-sided statistic the same value.
    """
    total, fixed = n_first + n_second, int(n_first == n_second)
    n_possible = comb(total - fixed, n_first - fixed)
    rows = np.tile(np.arange(total) < n_first, (_count(n_possible, rate), 1))
    rng = np.random.default_rng(0)
    if len(rows) == n_possible:
        chosen = list(itertools.combinations(range(fixed, total), n_first - fixed))
        rows[:, fixed:] = False
        np.put_along_axis(rows, np.array(chosen, int), True, axis=1)
        rng.shuffle(rows[1:])
    else:
        rows[1:, fixed:] = rng.permuted(rows[1:, fixed:], axis=1)
    return Resampling(rows, "permutations", rate)


def shuffles(design: np.ndarray, rate: float) -> Resampling:
    """Deal the rows of a design anew to the units. A replicate lists each unit's row.

    A design of two sets is relabelled, so that no replicate repeats another in effect.
    """
    kinds = np.unique(design, axis=0, return_inverse=True)[1].ravel()
    if kinds.max() == 1:
        order = np.argsort(kinds, kind="stable")
        n_first, n_second = np.bincount(kinds).tolist()
        labels = permutations(n_first, n_second, rate).rows
        dealt = order[np.argsort(np.argsort(~labels, kind="stable"))]
        return Resampling(dealt[:, np.argsort(order)], "permutations", rate)
    n_possible = factorial(len(design))
    rows = np.tile(np.arange(len(design)), (_count(n_possible, rate), 1))
    if len(rows) == n_possible:
        rows = np.array(list(itertools.permutations(rows[0])))
    else:
        rows[1:] = np.random.default_rng(0).permuted(rows[1:], axis=1)
    return Resampling(rows, "permutations", rate)


def block_size(series: np.ndarray, shared: float = 0.0) -> int:
    """Return how many neighbours to resample as one; 1 if they are independent.

    ``series`` is (n_units, n_features), in the order of time and with no mean. Blocks
    of b units leave out a share of the variance of about 2 r / b, where r is the
    correlation of neighbours. It counts if it is two standard errors above zero.
    The ``shared`` part of their covariance cancels in the test, and needs no block.
    """
    energy = np.mean(np.vecdot(series, series))
    # Taking out the mean has lowered each product by this much.
    products = np.vecdot(series[:-1], series[1:]) + energy / len(series) - shared
    if not _is_positive(products):
        return 1
    size = ceil(2 * products.mean() / energy / LEFT_OUT)
    return max(min(size, len(series) // MIN_BLOCKS), 1)


def shared_drift(first: np.ndarray, second: np.ndarray) -> float:
    """Return the covariance of two series at like shares of their length, if any.

    Conditions that alternate drift together, as from one run to the next.
    """
    short, long = sorted([first, second], key=len)
    matches = ((np.arange(len(short)) + 0.5) * len(long) / len(short)).astype(int)
    products = np.vecdot(short, long[matches])
    return float(products.mean()) if _is_positive(products) else 0.0


def _is_positive(values: np.ndarray) -> bool:
    """Tell whether a mean lies two standard errors above zero."""
    return bool(values.sum() > 2 * np.linalg.norm(values - values.mean()))


def in_blocks(n_units: int, n_blocks: int) -> np.ndarray:
    """Label runs of units, which differ in length by one at most."""
    return np.arange(n_units) * n_blocks // n_units


def _count(n_possible: int, rate: float, fewest: int = FEWEST) -> int:
    count = int(np.clip(np.ceil(BEYOND / rate), fewest, MOST))
    return n_possible if n_possible <= max(count, ENUMERATED) else count
