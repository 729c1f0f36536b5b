"""What every solver returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..noise.algebra import spectrum, unit_rows
from .geometry.bases import transform
from .problem import Problem, check_memory

Group = tuple[np.ndarray, np.ndarray, int]  # points, their currents, and their axes


@dataclass(frozen=True, eq=False)
class Extent:
    """The cortex that a source covers."""

    vertices: np.ndarray  # of the dense surfaces, counted through both hemispheres
    areas: np.ndarray  # (3,), m²: its own, and the ends of the 90% interval


@dataclass(frozen=True, eq=False)
class Source:
    """One focal source, summed up as a dipole."""

    position: np.ndarray  # (3,), m
    orientation: np.ndarray  # (3,), at its peak
    amplitude: np.ndarray  # (n_times,), A·m
    topographies: np.ndarray  # (n_axes, n_dims), per A·m; first along ``orientation``
    energy: float  # of its whitened field
    orientations: np.ndarray | None = None  # (n_times, 3), if it rotates
    covariance: np.ndarray | None = None  # (3, 3), m²
    track: np.ndarray | None = None  # (n_times, 3), m; NaN while it is silent
    extent: Extent | None = None
    p_value: float | None = None  # if the solver has tested it
    misplacement: float = (
        0.0  # m along each axis: the template's part of the covariance
    )
    is_ambiguous: bool = False  # one deep source and a pair fit about alike
    span: tuple[int, int] | None = (
        None  # its first and last sample, if the fit set them
    )
    pair: int | None = None  # a label that it shares with its mirrored partner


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
    wants: str = ""  # a head model that the method was not given, and what to do
    has_extents: bool = False
    unreported: np.ndarray | None = None  # (n, n_dims): fields that were fitted too
    # How the time courses were fitted, as in ``time_courses``.
    metric: np.ndarray | None = None  # (n_dims, n_dims)
    damping: float = 0.0
    diffuse: float | None = None  # the share of the response's power in no source

    @property
    def is_regional(self) -> bool:
        """Whether the sources are regions amid diffuse activity."""
        return self.damping > 0


def field_of(gain: np.ndarray, currents: np.ndarray) -> np.ndarray:
    """Return the data, (n_dims, n_times), that some points' currents produce."""
    return np.tensordot(gain, currents, axes=([0, 1], [0, 1]))


def summarize(
    problem: Problem,
    points: np.ndarray,
    currents: np.ndarray,
    gain: np.ndarray | None = None,
    n_axes: int = 1,
) -> Source:
    """Describe the currents at some points as one dipole at their centroid.

    With more than one axis it rotates among them, and its amplitude has no sign.
    """
    fitted = field_of(problem.gain[points] if gain is None else gain, currents)
    sizes = np.linalg.norm(currents, axis=(1, 2))
    if problem.is_fixed:
        moment = problem.normals[points].T @ currents[:, 0]
    else:
        moment = currents.sum(axis=0)
    position = np.average(problem.positions[points], 0, sizes if sizes.any() else None)
    axes = spectrum(moment @ moment.T)[1][:, :n_axes].T
    courses = axes @ moment
    peak = courses[:, np.sum(courses**2, axis=0).argmax()]
    if problem.is_fixed:
        peak = axes @ problem.normals[points[sizes.argmax()]]
    turn = np.linalg.svd(peak[None])[2]
    turn *= np.copysign(1, turn[0] @ peak)
    axes, courses = turn @ axes, turn @ courses
    topographies = np.linalg.lstsq(courses.T, fitted.T)[0]
    amplitude, orientations = courses[0], None
    if n_axes > 1:
        amplitude = np.linalg.norm(courses, axis=0)
        orientations = np.where(
            amplitude[:, None], unit_rows(courses.T @ axes), axes[0]
        )
    energy = float(np.sum(fitted**2))
    return Source(position, axes[0], amplitude, topographies, energy, orientations)


def group_solution(problem: Problem, groups: list[Group], **extras: Any) -> Solution:
    """Make a solution in which each group with any current is one source."""
    groups = [group for group in groups if group[1].any()]
    nothing = np.zeros((0, problem.gain.shape[1], problem.data.shape[1]))
    points = np.concatenate([np.zeros(0, int), *(group[0] for group in groups)])
    currents = np.concatenate([nothing, *(group[1] for group in groups)])
    sources = [
        summarize(problem, members, part, None, n) for members, part, n in groups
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
