"""RAP-MUSIC with a search over correlated pairs (Sorrentino et al., section 3.2)."""

import numpy as np

from .bases import compress, reciprocal
from .dipoles import fit_dipoles, significant_dipoles
from .problem import Problem
from .scan import Pick, Scanner, topographies
from .solution import Solution

# The subspace correlation that the nearest grid point reaches without noise.
CLEAN_CORRELATION = 0.985
N_STARTS = 4  # local maxima from which the pair search sets out


def rap_music(
    problem: Problem,
    *,
    n_sources: int | None,
    n_components: int | None,
    threshold: float | None,
    correlated_pairs: bool,
) -> Solution:
    """Explain the signal subspace one dimension at a time, by a dipole or a pair."""
    subspace, purity = _signal_subspace(
        problem, n_components, n_sources, correlated_pairs
    )
    scanner = Scanner(problem.bases.vectors, subspace)
    picks: list[Pick] = []
    limits = []
    for _ in range(n_sources or subspace.shape[1]):
        if len(picks) == n_sources or not subspace.any():
            break
        found = topographies(picks)
        group = [scanner.best(found)]
        correlation, expected = subspace_correlation(subspace, purity, found, group)
        limits.append(CLEAN_CORRELATION * expected if threshold is None else threshold)
        has_room = n_sources is None or len(picks) + 2 <= n_sources
        if correlation < limits[-1] and correlated_pairs and has_room:
            pair = best_pair(problem, subspace, found)
            if _keeps(problem, picks, pair) or threshold is not None:
                group = pair
                correlation = subspace_correlation(subspace, purity, found, pair)[0]
        if n_sources is None and threshold is not None and correlation < threshold:
            break
        if group[0].energy <= 1e-12:
            break
        picks += group
    if n_sources is None and threshold is None:
        picks = significant_dipoles(problem, picks)
    options = {
        "n_sources": len(picks),
        "n_components": subspace.shape[1],
        "threshold": float(min(limits, default=threshold or CLEAN_CORRELATION)),
    }
    scores = np.sqrt(np.clip(scanner.energies([]), 0, 1))[:, None]
    return fit_dipoles(problem, picks, scores=scores, options=options)


def subspace_correlation(
    subspace: np.ndarray, purity: np.ndarray, found: list[np.ndarray], group: list[Pick]
) -> tuple[float, float]:
    """Return a group's correlation with what is left, and what noise leaves of it."""
    left = _without(subspace, found)
    fields = np.linalg.qr(_without(np.transpose(topographies(group)), found))[0]
    _, sizes, mixing = np.linalg.svd(fields.T @ left)
    length = max(np.linalg.norm(left @ mixing[0]), 1e-12)
    impurity = mixing[0] ** 2 @ (1 - purity) / length**2
    return float(sizes[0] / length), float(np.sqrt(max(1 - impurity, 0)))


def best_pair(
    problem: Problem, subspace: np.ndarray, found: list[np.ndarray]
) -> list[Pick]:
    """Find the two dipoles whose joint field lies nearest to the subspace.

    All pairs are too many, so from several starts each dipole is in turn moved
    to its best place given the other.
    """
    left = _without(subspace, found)
    whole = Scanner(problem.bases.vectors, subspace)
    best: tuple[float, list[Pick]] = (-1.0, [])
    for point in problem.grid.peaks(whole.energies(found))[:N_STARTS]:
        pair = [whole.orient(int(point), found)]
        for _ in range(2):
            target = _nearest_direction(left, found, pair)[1]
            scanner = Scanner(problem.bases.vectors, target[:, None])
            if len(pair) == 1:
                pair.append(scanner.best(found + topographies(pair)))
            pair = scanner.relocate(pair, found)
            pair = _polish(problem, scanner, pair, found)
            if subspace.shape[1] == 1:
                break
        size = _nearest_direction(left, found, pair)[0]
        best = max(best, (size, pair), key=lambda entry: entry[0])
    return best[1]


def _polish(
    problem: Problem, scanner: Scanner, pair: list[Pick], found: list[np.ndarray]
) -> list[Pick]:
    """Try all pairs near the two dipoles, since close ones can only move together."""
    for _ in range(10):
        near = [problem.grid.around(pick.point, 20) for pick in pair]
        blocks = np.concatenate(np.broadcast_arrays(*np.ix_(*near)), axis=None).reshape(
            2, -1
        )
        points = np.unique(blocks)
        fields = scanner.vectors[points].reshape(-1, len(scanner.data))
        fields = _without(fields.T, found).T
        n_orient = scanner.vectors.shape[1]
        rows = np.searchsorted(points, blocks.T)[..., None] * n_orient
        rows = (rows + np.arange(n_orient)).reshape(len(rows), -1)
        grams = (fields @ fields.T)[rows[:, :, None], rows[:, None]]
        seen = (fields @ scanner.data)[rows]
        weights = np.linalg.solve(grams + 1e-6 * np.eye(2 * n_orient), seen)
        energies = np.sum(weights * seen, axis=(1, 2))
        top = int(energies.argmax())
        moved = {int(p) for p in blocks[:, top]} != {pick.point for pick in pair}
        halves = weights[top].reshape(2, n_orient)
        norms = np.linalg.norm(halves, axis=1)
        if not norms.all():
            break
        pair = [
            Pick(int(p), w, w @ scanner.vectors[p], energies[top])
            for p, w in zip(blocks[:, top], halves / norms[:, None])
        ]
        if not moved:
            break
    return pair


def _nearest_direction(
    left: np.ndarray, found: list[np.ndarray], group: list[Pick]
) -> tuple[float, np.ndarray]:
    fields = np.linalg.qr(_without(np.transpose(topographies(group)), found))[0]
    _, sizes, mixing = np.linalg.svd(fields.T @ left)
    return float(sizes[0]), left @ mixing[0]


def _without(columns: np.ndarray, found: list[np.ndarray]) -> np.ndarray:
    if not found:
        return columns
    span = np.linalg.qr(np.transpose(found))[0]
    return columns - span @ (span.T @ columns)


def _keeps(problem: Problem, picks: list[Pick], pair: list[Pick]) -> bool:
    kept = significant_dipoles(problem, picks + pair)
    return len(pair) == 2 and all(pick in kept for pick in pair)


def _signal_subspace(
    problem: Problem,
    n_components: int | None,
    n_sources: int | None,
    correlated_pairs: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal columns, and the share of each that is signal."""
    evidence = problem.evidence
    leading = evidence.components
    if n_sources and (not correlated_pairs or n_sources < evidence.n_components):
        n_components = n_components or n_sources
    if n_components is None:
        fields = leading.fields
        energies = np.sum(fields**2, axis=0) * reciprocal(leading.noise)
    else:
        fields = compress(problem.data)[:, :n_components]
        energies = evidence.energies[:n_components]
    noise = evidence.breadth * len(fields)
    subspace = fields * reciprocal(np.linalg.norm(fields, axis=0))
    return subspace, 1 - noise / np.maximum(energies, noise)
