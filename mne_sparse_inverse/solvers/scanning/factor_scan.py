"""Scanning with the factor models of Zumer, Attias, Sekihara and Nagarajan."""

import numpy as np
from scipy.linalg import orth

from ...noise.algebra import reciprocal
from ..geometry.bases import transform
from ..geometry.dipoles import fit_dipoles, orient_dipoles
from ..geometry.scan import topographies
from ..problem import Problem
from ..selection import GRID_ERROR, significant_dipoles
from ..solution import Solution, everywhere
from .factor_analysis import FactorModel, fit_factors, temporal_basis
from .factor_models import InterferenceModel, Moments, WishartModel

# Cost limits.
MAX_SOURCES, N_SWEEPS = 8, 4
MAX_INTERFERENCE = 20  # the paper uses about 10; Model 2's time grows with it
N_EM_STEPS = 3  # at each location, which starts from the shared fit
LOOK_AHEAD = 2  # sources tried beyond those that count: one of a pair fails alone
# Independent samples to a channel. With these, whitening by the baseline loses half
# the signal-to-noise ratio; with fewer, the noise covariance is used.
LONG_BASELINE = 2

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
    n_factors = n_factors or problem.activity.n_components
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
    if n_sources is None:
        picks = significant_dipoles(problem, points)
    else:
        picks = orient_dipoles(problem, points)
    options = {
        "n_factors": n_factors,
        "n_interference": n_interference,
        "n_sources": len({pick.point for pick in picks}),
    }
    scores = scan.scores([])[:, None]
    solution = fit_dipoles(
        problem, picks, rotating=problem.rotating, scores=scores, options=options
    )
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
    baseline, activity = problem.baseline, problem.activity
    worth = baseline.shape[1] * activity.bandwidth
    if worth < LONG_BASELINE * len(baseline) or np.mean(baseline**2) < 0.05:
        return colorer @ colorer.T * activity.level
    return colorer @ (baseline @ baseline.T / baseline.shape[1]) @ colorer.T


def _count_interference(moment: np.ndarray) -> int:
    """Count the components above the median, which stands for sensor noise."""
    power = np.linalg.eigvalsh(moment)
    return int(np.clip(np.sum(power > 1.5 * np.median(power)), 1, len(power) // 3 or 1))


def _search(problem: Problem, scan: Model, n_sources: int | None) -> list[int]:
    """Add sources, and move them all, until the last few explain only noise."""
    points: list[int] = []
    activity = problem.activity
    while len(points) < min(n_sources or MAX_SOURCES, len(problem.gain)):
        points = [*points, _best(scan, points)]
        for _ in range(N_SWEEPS * (len(points) > 1)):
            before = list(points)
            for k in range(len(points)):
                points[k] = _best(scan, points[:k] + points[k + 1 :])
            if points == before:
                break
        if n_sources is None:
            fields = np.array(topographies(orient_dipoles(problem, points)))
            scores = activity.scores(fields, activity.model_error(fields, GRID_ERROR))
            if np.sum(scores < problem.evidence.threshold) >= LOOK_AHEAD:
                break
    return points


def _best(scan: Model, found: list[int]) -> int:
    scores = scan.scores(found).copy()
    scores[found] = -np.inf
    return int(scores.argmax())
