"""The eigenspace beamformer (Sorrentino et al., section 3.1)."""

import numpy as np

from .bases import orthonormalize, transform
from .dipoles import significant_points
from .problem import Problem
from .scan import Scanner
from .solution import Solution, dipole_solution, everywhere

# The filter cancels a source whose field differs from the grid's, unless λ over
# the strongest eigenvalue is several times the squared difference.
LOADING, LEAST_LOADING = 3.0, 0.005
MAX_PEAKS = 8


def eigenspace_beamformer(
    problem: Problem,
    *,
    n_sources: int | None,
    n_components: int | None,
    reg: float | None,
    keep_all: bool,
) -> Solution:
    """Scan with eq. 4-6, and take the peaks that stand above the noise."""
    n_components = n_components or max(problem.evidence.n_components, n_sources or 1)
    power, vectors = np.linalg.eigh(problem.data @ problem.data.T)
    power, vectors = np.maximum(power[::-1], 0), vectors[:, ::-1]
    if not power.any():
        power = np.ones_like(power)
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
    scores = Scanner(orthonormalize(passed).vectors, roots).energies([])
    scores /= problem.data.shape[1]

    peaks = problem.grid.peaks(scores)[: n_sources or MAX_PEAKS]
    if n_sources is None:
        peaks = np.array(significant_points(problem, list(peaks)), int)
    options = {"n_sources": len(peaks), "n_components": n_components, "reg": reg}
    currents = filters(problem, passed, peaks) @ projected
    solution = dipole_solution(
        problem, peaks, currents, scores=scores[:, None], options=options
    )
    if not keep_all:
        return solution
    bank = filters(problem, passed, np.arange(len(scores)))
    return everywhere(solution, bank, projected)


def filters(problem: Problem, passed: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return Wᵀ of eq. 6, (n, n_orient, n_dims), on each point's useful directions."""
    gains = passed[points] @ problem.bases.vectors[points].mT
    weights = np.linalg.pinv(gains, rcond=1e-12, hermitian=True) @ passed[points]
    return problem.bases.currents(points, weights)
