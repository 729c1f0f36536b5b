"""Scanning with the factor models of Zumer, Attias, Sekihara and Nagarajan."""

from itertools import combinations

import numpy as np
from scipy.linalg import orth

from .bases import reciprocal, transform
from .dipoles import LOOK_AHEAD, fit_dipoles, orient_dipoles, significant_points
from .factor_analysis import FactorModel, fit_factors, temporal_basis
from .factor_models import InterferenceModel, Moments, WishartModel
from .problem import Problem
from .scan import topographies
from .solution import Solution, everywhere

MAX_SOURCES = 8
MAX_INTERFERENCE = 20  # the paper uses about 10; Model 2's time grows with it
LONG_BASELINE = 2  # independent samples to a channel; with fewer, use the covariance
N_EM_STEPS = 3  # at each location, which starts from the shared fit
N_SWEEPS = 4

Model = WishartModel | InterferenceModel


def factor_scan(
    problem: Problem,
    *,
    model: int,
    n_factors: int | None,
    n_interference: int | None,
    n_sources: int | None,
    keep_all: bool,
    pool_baseline: bool,
) -> Solution:
    """Map the likelihood of a dipole, remove each source found, and scan again."""
    # The sensor noise is diagonal over sensors, here in units of each one's noise.
    colorer = problem.colorer
    colorer = colorer * reciprocal(np.linalg.norm(colorer, axis=1, keepdims=True))
    data = colorer @ problem.data
    moment = _background_moment(problem, colorer)
    background = fit_factors(moment, n_interference or _count_interference(moment))
    if n_interference is None:
        n_interference = background.mixing.shape[1]
        if model == 2:
            n_interference = min(n_interference, MAX_INTERFERENCE)
    n_factors = n_factors or problem.evidence.n_components
    basis = orth(temporal_basis(data, background, n_factors).T).T
    if not len(basis):  # all zeros
        basis = np.eye(1, data.shape[1])

    moments = sum_moments(data, basis, moment, len(data) if pool_baseline else 0)
    gain = transform(problem.bases.vectors, colorer.T)
    if model == 1:
        scan: Model = WishartModel(gain, moments, wishart_prior(data, background))
    else:
        scan = InterferenceModel(
            gain, moments, n_interference, N_EM_STEPS, problem.progress
        )

    points = _search(problem, scan, n_sources) if data.any() else []
    options = {
        "n_factors": n_factors,
        "n_interference": n_interference,
        "n_sources": len(points),
    }
    picks = orient_dipoles(problem, points) if points else []
    scores = scan.scores([])[:, None]
    solution = fit_dipoles(problem, picks, scores=scores, options=options)
    if not keep_all:
        return solution
    return everywhere(solution, problem.bases.moments.mT @ scan.weights(), basis)


def sum_moments(
    data: np.ndarray, basis: np.ndarray, background: np.ndarray, n_pooled: int
) -> Moments:
    """Form eq. 7, as if ``n_pooled`` samples of the background came before.

    A window shorter than the number of sensors cannot tell their covariance.
    """
    explained = data @ basis.T
    rest = data - explained @ basis
    # The trace of background keeps Model 2 defined on data without any noise.
    scatter = rest @ rest.T + max(n_pooled, 1e-9) * background
    return Moments(explained, scatter, data.shape[1] + n_pooled)


def wishart_prior(data: np.ndarray, background: FactorModel) -> np.ndarray:
    """Return Σ₀ of section 2.1: the baseline's sensor noise, or the data's power."""
    return np.diag(np.maximum(background.noise, np.mean(data**2, axis=1)))


def _background_moment(problem: Problem, colorer: np.ndarray) -> np.ndarray:
    """Return the baseline's second moment, or the noise covariance if it is short."""
    baseline, evidence = problem.baseline, problem.evidence
    worth = baseline.shape[1] * evidence.bandwidth
    if worth < LONG_BASELINE * len(baseline) or np.mean(baseline**2) < 0.05:
        return colorer @ colorer.T * np.mean(evidence.spectrum)
    return colorer @ (baseline @ baseline.T / baseline.shape[1]) @ colorer.T


def _count_interference(moment: np.ndarray) -> int:
    """Count the components above the median, which stands for sensor noise."""
    power = np.linalg.eigvalsh(moment)
    return int(np.clip(np.sum(power > 1.5 * np.median(power)), 1, len(power) // 3 or 1))


def _search(problem: Problem, scan: Model, n_sources: int | None) -> list[int]:
    """Add sources while they beat chance; keep the last set that needs them all."""
    points: list[int] = []
    kept: list[int] = []
    while len(points) < min(n_sources or MAX_SOURCES, len(problem.gain)):
        points = [*points, _best(scan, points)]
        for _ in range(N_SWEEPS * (len(points) > 1)):
            before = list(points)
            for k in range(len(points)):
                points[k] = _best(scan, points[:k] + points[k + 1 :])
            if points == before:
                break
        needed = points if n_sources else significant_points(problem, points)
        if n_sources or _is_better(problem, needed, kept):
            kept = needed
        elif len(points) - len(kept) >= LOOK_AHEAD:
            break
    return kept


def _is_better(problem: Problem, points: list[int], fewer: list[int]) -> bool:
    """Tell whether the extra sources are worth it, with the others moved or not.

    The likelihood that moved them is not the test's, which a move may suit less.
    """
    n_extra = len(points) - len(fewer)
    if n_extra <= 0 or not fewer:
        return n_extra > 0
    evidence = problem.evidence
    data = evidence.overall().data

    def explained(chosen: list[int]) -> float:
        fields = topographies(orient_dipoles(problem, chosen))
        return float(np.sum((orth(np.transpose(fields)).T @ data) ** 2))

    new = [point for point in points if point not in fewer]
    unmoved = [[*fewer, *extra] for extra in combinations(new, n_extra)]
    gained = max(map(explained, [points, *unmoved])) - explained(fewer)
    return gained > n_extra * evidence.further * evidence.chance


def _best(scan: Model, found: list[int]) -> int:
    scores = scan.scores(found).copy()
    scores[found] = -np.inf
    return int(scores.argmax())
