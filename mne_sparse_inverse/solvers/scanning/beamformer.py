"""The eigenspace beamformer (Sorrentino et al., section 3.1)."""

import numpy as np

from ..geometry.bases import orthonormalize, transform
from ..geometry.dipoles import orient_dipoles, time_courses
from ..geometry.scan import Scanner
from ..model.model_error import LEAST_ERROR
from ..problem import Problem
from ..selection import choose
from ..solution import Solution, everywhere, field_of, group_solution

# The filter cancels a source whose field differs from the grid's, unless λ over the
# strongest eigenvalue is several times the squared difference.
# The least difference is that of a good head model.
LOADING = 3.0
LEAST_LOADING = 2 * LEAST_ERROR**2
MAX_PEAKS = 8  # a cost limit


def eigenspace_beamformer(
    problem: Problem,
    *,
    n_sources: int | None,
    n_components: int | None,
    reg: float | None,
    keep_all: bool,
) -> Solution:
    """Scan with eq. 4-6, and take the peaks that stand above the noise."""
    n_components = n_components or max(problem.activity.n_components, n_sources or 1)
    power, vectors = np.linalg.eigh(problem.data @ problem.data.T)
    power, vectors = np.maximum(power[::-1], 0), vectors[:, ::-1]
    if not power.any():
        power = np.ones_like(power)
    is_printed = reg is not None
    if reg is None:
        noise = power[n_components] if n_components < len(power) else 0
        best = Scanner(problem.bases.vectors, vectors[:, :n_components]).energies([])
        share = max(LOADING * (1 - best.max()), LEAST_LOADING)
        reg = float(max(share * power[0], noise) / power.mean())
    # Without loading, a singular covariance is inverted where it can be.
    loaded = power + reg * power.mean()
    inverse = np.where(loaded > 1e-12 * power[0], 1 / np.maximum(loaded, 1e-300), 0)
    inverse /= inverse.max()

    signal = vectors[:, :n_components]
    projected = signal @ (signal.T @ problem.data)  # Π B of eq. 4
    roots = signal * np.sqrt(power[:n_components] * problem.data.any())
    precision = (vectors * inverse) @ vectors.T
    passed = transform(problem.bases.vectors, precision)
    # Output power over the power that white noise gives, in the best direction.
    normalized = orthonormalize(passed).vectors
    scores = Scanner(normalized, roots).energies([]) / problem.data.shape[1]

    maxima = list(problem.grid.peaks(scores)[: max(n_sources or 0, MAX_PEAKS)])
    candidates = dict.fromkeys(_hidden_peaks(normalized, roots) + maxima[:MAX_PEAKS])
    n_axes = {
        choice.point: choice.n_axes for choice in choose(problem, list(candidates))
    }
    found = list(n_axes)
    if n_sources is not None and scores.any():
        highest = list(np.argsort(-scores)[:n_sources])  # if there are too few maxima
        found = list(dict.fromkeys(found + maxima + highest))[:n_sources]
    peaks = np.array(found, int)
    options = {"n_sources": len(peaks), "n_components": n_components, "reg": reg}
    bank = filters(problem, passed, peaks)
    if not is_printed:  # restore the unit gain that the projection takes away
        response = bank @ signal @ signal.T @ problem.gain[peaks].mT
        bank /= np.abs(np.linalg.eigvals(response)).max(axis=1).clip(0.1)[:, None, None]
    # Neighbours pass each other's fields, so each keeps its own orientation alone.
    for k in np.unique(problem.grid.pairs(peaks)):
        if n_axes.get(found[k], 1) > 1:
            continue
        weights = orient_dipoles(problem, found)[k].weights
        axis = weights @ problem.bases.moments[peaks[k]]
        bank[k] = np.outer(axis, axis @ bank[k]) / (axis @ axis)
    currents = bank @ projected
    if len(peaks):
        # Correlated sources leak into each other's filters, so sizes are refitted:
        # with the printed filter, only if it is a worse fit than no source at all.
        fields = np.array(
            [
                field_of(problem.gain[[p]], current[None]).ravel()
                for p, current in zip(peaks, currents)
            ]
        )
        data = problem.data.ravel()
        if not is_printed or np.sum((data - fields.sum(axis=0)) ** 2) > data @ data:
            sizes = time_courses(fields, data[:, None])[..., None]
            bank, currents = bank * sizes, currents * sizes
    groups = [
        (peaks[[k]], currents[[k]], n_axes.get(point, 1))
        for k, point in enumerate(found)
    ]
    solution = group_solution(problem, groups, scores=scores[:, None], options=options)
    if not keep_all:
        return solution
    whole_bank = filters(problem, passed, np.arange(len(scores)))
    whole_bank[peaks] = bank
    return everywhere(solution, whole_bank, projected)


def _hidden_peaks(normalized: np.ndarray, roots: np.ndarray) -> list[int]:
    """Take the highest peak, remove its time course from the output, and repeat.

    This finds the sources that lie on the flank of a stronger one's peak.
    """
    peaks = []
    for _ in range(min(roots.shape[1], MAX_PEAKS) * roots.any()):
        pick = Scanner(normalized, roots).best([])
        course = pick.topography @ roots
        roots = roots - np.outer(roots @ course, course) / max(course @ course, 1e-300)
        peaks.append(pick.point)
    return peaks


def filters(problem: Problem, passed: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return Wᵀ of eq. 6, (n, n_orient, n_dims), on each point's useful directions."""
    gains = passed[points] @ problem.bases.vectors[points].mT
    weights = np.linalg.pinv(gains, rcond=1e-12, hermitian=True) @ passed[points]
    return problem.bases.currents(points, weights)
