"""Minimum ℓ1 norm with a loose orientation constraint (Chang, Ahlfors and Lin)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from ...noise.algebra import reciprocal
from ..geometry.bases import principal_courses, transform
from ..problem import Problem, check_memory
from ..solution import Solution
from .cone import Programme, solve_with_cvxpy
from .images import image_solution
from .working_set import State, solve_on_working_set

MNE_SNR = 3.0  # in amplitude: MNE's usual regularisation, for MCELOC's orientations

Piece = tuple[np.ndarray, np.ndarray]  # points, and their (n, n_orient, n_columns)


def l1_loc(
    problem: Problem,
    angles: np.ndarray,
    *,
    orient_by_mne: bool,
    gain_power: float,
    confidence: float,
    depth: float,
    joint: bool,
    solver: str,
    refit: bool,
) -> Solution:
    """Solve eq. 6, where ``angles`` holds each point's θ in radians."""
    axes = prior_axes(problem, angles, depth)
    subspace = leading_subspace(problem, gain_power, depth)
    gain = axes @ transform(problem.gain, subspace)
    rank, n_times = subspace.shape[1], problem.data.shape[1]
    if joint:
        data, courses, bound = _joint_problem(problem, subspace, confidence, refit)
        columns = [data]
    else:
        level = problem.activity.level if refit else 1.0
        courses, bound = np.ones((1, 1)), np.sqrt(level * chdtri(rank, 1 - confidence))
        columns = list((subspace.T @ problem.data).T[..., None])

    handed_over: list[int] = []
    pieces = list(
        _solve_each(problem, gain, columns, bound, orient_by_mne, solver, handed_over)
    )
    points = np.unique(np.concatenate([piece[0] for piece in pieces]))
    shape = (len(points), problem.gain.shape[1], n_times)
    check_memory(shape, "The image", "Use a shorter window, or joint=True.")
    currents = np.zeros(shape)
    for k, (active, weights) in enumerate(pieces):
        samples = slice(None) if joint else slice(k, k + 1)
        rows = np.searchsorted(points, active)
        currents[rows, :, samples] = axes[active].mT @ weights @ courses
    options = {"gain_rank": rank, "bound": float(bound), "n_cvxpy": len(handed_over)}
    return image_solution(problem, points, currents, refit=refit, options=options)


def prior_axes(problem: Problem, angles: np.ndarray, depth: float) -> np.ndarray:
    """Return W⁻¹ of eq. 4 in head coordinates, with depth weighting."""
    if problem.is_fixed:
        axes = np.ones((len(angles), 1, 1))
    elif not angles.any():
        axes = problem.normals[:, None]
    else:
        normal = problem.normals[:, :, None] * problem.normals[:, None]
        axes = normal + np.sin(angles)[:, None, None] * (np.eye(3) - normal)
        if depth and (is_loose := angles < np.pi / 2).any():
            # Beside depth weighting, the paper asks for equal prior power at every θ.
            # Free points, as in the volume of a mixed space, keep their standing.
            norms = np.sqrt(2 * np.sin(angles) ** 2 + 1)
            axes /= np.where(is_loose, norms / norms[is_loose].mean(), 1)[:, None, None]
    return axes * _depth_weights(problem, depth)[:, None, None]


def leading_subspace(problem: Problem, gain_power: float, depth: float) -> np.ndarray:
    """Return the singular vectors that hold a share of the gain's power."""
    weighted = problem.gain * _depth_weights(problem, depth)[:, None, None]
    flat = weighted.reshape(-1, weighted.shape[-1])
    power, vectors = np.linalg.eigh(flat.T @ flat)
    power, vectors = power[::-1], vectors[:, ::-1]
    rank = 1 + np.searchsorted(np.cumsum(power) / power.sum(), gain_power)
    return vectors[:, : min(rank, np.sum(power > 1e-14 * power[0]))]


def _depth_weights(problem: Problem, depth: float) -> np.ndarray:
    strengths = problem.bases.strengths[:, 0]
    return reciprocal((strengths / strengths.max()) ** depth * (strengths > 0))


def _joint_problem(
    problem: Problem, subspace: np.ndarray, confidence: float, refit: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the components to solve for, their courses, and their misfit's bound."""
    if not refit:
        data = subspace.T @ problem.data
        courses = principal_courses(data)
        return data @ courses.T, courses, np.sqrt(chdtri(data.size, 1 - confidence))
    leading = problem.activity.components
    data = subspace.T @ leading.fields
    noise = np.mean(leading.noise) * chdtri(data.size, 1 - confidence)
    return data, leading.courses, np.sqrt(noise + leading.model_energy)


def _solve_each(
    problem: Problem,
    gain: np.ndarray,
    columns: list[np.ndarray],
    bound: float,
    orient_by_mne: bool,
    solver: str,
    handed_over: list[int],
) -> Iterator[Piece]:
    """Solve one programme after another, each starting from the last."""
    state: State | None = None
    covariance = _covariance(gain)
    for k in problem.progress(range(len(columns))):
        data = columns[k]
        if np.linalg.norm(data) <= bound:
            yield np.zeros(0, int), np.zeros((0, gain.shape[1], data.shape[1]))
            continue
        directions = _mne_directions(gain, covariance, data) if orient_by_mne else None
        oriented = gain if directions is None else directions @ gain
        programme = Programme(oriented, data, bound)
        found = solve_on_working_set(programme, state) if solver == "auto" else None
        if found:
            state, weights = found
            points = state.points
        else:
            _check_feasible(programme)
            handed_over.append(k)
            points, weights = solve_with_cvxpy(programme)
        yield points, weights if directions is None else directions[points].mT @ weights


def _covariance(gain: np.ndarray) -> np.ndarray:
    flat = gain.reshape(-1, gain.shape[-1])
    return flat.T @ flat


def _mne_directions(
    gain: np.ndarray, covariance: np.ndarray, data: np.ndarray
) -> np.ndarray:
    """Return each point's direction, (n_points, 1, n_orient), in a loose MNE."""
    ridge = np.trace(covariance) / len(data) / MNE_SNR**2
    fields = np.linalg.solve(covariance + ridge * np.eye(len(data)), data)
    image = transform(gain, fields)
    return np.linalg.eigh(image @ image.mT)[1][:, None, :, -1]


def _check_feasible(programme: Programme) -> None:
    power, vectors = np.linalg.eigh(_covariance(programme.gain))
    least = np.linalg.norm(vectors[:, power <= 1e-14 * power[-1]].T @ programme.data)
    if least >= programme.bound:
        raise ValueError(
            f"No currents meet the bound: the least whitened residual is {least:.3g}, "
            f"the bound {programme.bound:.3g}. Lower gain_power, loosen orientation, "
            "or use a source space that covers the activity."
        )
