"""RAP-MUSIC with a search over correlated pairs (Sorrentino et al., section 3.2)."""

import numpy as np

from ...noise.algebra import compress, reciprocal
from ..geometry.dipoles import fit_dipoles
from ..geometry.scan import Pick, Scanner, topographies
from ..problem import Problem
from ..selection import GRID_ERROR, significant_dipoles
from ..solution import Solution
from .pairs import best_pair, nearest_mixture, without

# The subspace correlation that a field reaches with a quarter of it in error.
CLEAN_CORRELATION = 0.97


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
    limits, is_tested = [], n_sources is None and threshold is None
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
            if pair and (
                is_tested or threshold is not None or _keeps(problem, picks, pair)
            ):
                group = pair
                correlation = subspace_correlation(subspace, purity, found, pair)[0]
        if n_sources is None and threshold is not None and correlation < threshold:
            break
        if group[0].energy <= 1e-12:
            break
        picks += group
    if is_tested:
        picks = significant_dipoles(problem, [pick.point for pick in picks])
    rotating = is_tested and problem.rotating
    options = {
        "n_sources": len({pick.point for pick in picks} if rotating else picks),
        "n_components": subspace.shape[1],
        "threshold": float(min(limits, default=threshold or CLEAN_CORRELATION)),
    }
    scores = np.sqrt(np.clip(scanner.energies([]), 0, 1))[:, None]
    return fit_dipoles(
        problem, picks, rotating=rotating, scores=scores, options=options
    )


def subspace_correlation(
    subspace: np.ndarray, purity: np.ndarray, found: list[np.ndarray], group: list[Pick]
) -> tuple[float, float]:
    """Return a group's correlation with what is left, and what noise leaves of it."""
    left = without(subspace, found)
    size, mixture = nearest_mixture(left, found, group)
    length = max(float(np.linalg.norm(left @ mixture)), 1e-12)
    impurity = mixture**2 @ (1 - purity) / length**2
    return size / length, float(np.sqrt(max(1 - impurity, 0)))


def _keeps(problem: Problem, picks: list[Pick], pair: list[Pick]) -> bool:
    """Tell whether a pair is worth two of the ``n_sources`` that were asked for."""
    fields, activity = np.array(topographies(picks + pair)), problem.activity
    scores = activity.scores(fields, activity.model_error(fields, GRID_ERROR))
    return bool(scores[-2:].min() > problem.evidence.threshold)


def _signal_subspace(
    problem: Problem,
    n_components: int | None,
    n_sources: int | None,
    correlated_pairs: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal columns, and the share of each that is signal."""
    activity = problem.activity
    leading = activity.components
    if n_sources and (not correlated_pairs or n_sources < activity.n_components):
        n_components = n_components or n_sources
    if n_components is None:
        fields = leading.fields
        energies = np.sum(fields**2, axis=0) * reciprocal(leading.noise)
    else:
        fields = compress(problem.data)[:, :n_components]
        energies = np.sum(fields**2, axis=0) / activity.level
    noise = activity.off_dipole_noise * len(fields)
    subspace = fields * reciprocal(np.linalg.norm(fields, axis=0))
    return subspace, 1 - noise / np.maximum(energies, noise)
