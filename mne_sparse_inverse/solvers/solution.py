"""What every solver returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .bases import transform
from .problem import Problem, check_memory


@dataclass(frozen=True, eq=False)
class Source:
    """One focal source, summed up as a dipole of fixed orientation."""

    position: np.ndarray  # (3,), m
    orientation: np.ndarray  # (3,)
    amplitude: np.ndarray  # (n_times,), A·m
    topography: np.ndarray  # (n_dims,), per A·m
    energy: float  # of its whitened field
    covariance: np.ndarray | None = None  # (3, 3), m²
    track: np.ndarray | None = None  # (n_times, 3), m; NaN while it is silent


@dataclass(frozen=True, eq=False)
class Solution:
    """An image on the active points, and the sources in it."""

    points: np.ndarray  # (n_active,); a point may be listed twice
    currents: np.ndarray  # (n_active, n_orient, n_times), A·m
    sources: list[Source]
    fitted: np.ndarray  # (n_dims, n_times)
    options: dict[str, Any] = field(default_factory=dict)  # what the data decided
    converged: bool = True
    advice: str = "it was still changing. Raise max_iter."  # if it did not converge
    scores: np.ndarray | None = None  # (n_points, n_steps)
    step: int = 1  # samples to a column of scores
    counts: np.ndarray | None = None  # (n_times, max_sources + 1), probabilities
    has_uncertainty: bool = False


def field_of(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """Return the data, (n_dims, n_times), that some points' currents produce."""
    return np.tensordot(gain, currents, axes=([0, 1], [0, 1]))


def summarize(
    problem: Problem,
    points: np.ndarray,
    currents: np.ndarray,
    gain: np.ndarray | None = None,
) -> Source:
    """Describe the currents at some points as one dipole at their centroid."""
    fitted = field_of(problem.gain[points] if gain is None else gain, currents)
    sizes = np.linalg.norm(currents, axis=(1, 2))
    if problem.is_fixed:
        moment = problem.normals[points].T @ currents[:, 0]
    else:
        moment = currents.sum(axis=0)
    orientation = np.linalg.eigh(moment @ moment.T)[1][:, -1]
    amplitude = orientation @ moment
    if problem.is_fixed:
        lead = orientation @ problem.normals[points[sizes.argmax()]]
    else:
        lead = amplitude[np.abs(amplitude).argmax()]
    if lead < 0:
        orientation, amplitude = -orientation, -amplitude
    return Source(
        np.average(problem.positions[points], axis=0, weights=sizes),
        orientation,
        amplitude,
        fitted @ amplitude / max(amplitude @ amplitude, np.finfo(float).tiny),
        float(np.sum(fitted**2)),
    )


def dipole_solution(
    problem: Problem, points: np.ndarray, currents: np.ndarray, **extras: Any
) -> Solution:
    """Make a solution in which each point with any current is one source."""
    live = currents.any(axis=(1, 2))
    points, currents = points[live], currents[live]
    sources = [
        summarize(problem, points[k : k + 1], currents[k : k + 1])
        for k in range(len(points))
    ]
    fitted = field_of(problem.gain[points], currents)
    return Solution(points, currents, sources, fitted, **extras)


def everywhere(solution: Solution, filters: np.ndarray, data: np.ndarray) -> Solution:
    """Swap the image for a scan's output at every point, keeping the sources."""
    check_memory(
        (*filters.shape[:2], data.shape[1]),
        "Time courses at every location",
        "Use keep='peaks', or a shorter window.",
    )
    points = np.arange(len(filters))
    return replace(solution, points=points, currents=transform(filters, data))
