"""The test's veto on fitted dipoles, and on the candidates of any method."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .geometry.dipoles import orient_dipoles
from .geometry.grid import MAX_REACH
from .geometry.interpolation import why_not_smooth
from .geometry.scan import Pick
from .model.prior import Prior
from .model.probability import Fit, Model
from .model.proposals import Proposer
from .model.search import Search
from .problem import Problem

GRID_ERROR = 0.15  # of a dipole's field, that half a grid step of 7 mm changes


def p_values(model: Model, fit: Fit) -> np.ndarray:
    """Return each dipole's p-value. A source that rotates has one.

    A pair is tested as one. Its weaker side must then add to the stronger one, unless
    the user has asked for pairs.
    """
    dipoles, evidence = fit.dipoles, model.problem.evidence
    if not len(dipoles):
        return np.zeros(0)
    fields, labels = model.fields(dipoles), np.unique_inverse(dipoles.units)[1]
    members = [labels == label for label in range(labels.max() + 1)]

    def leading(rows: np.ndarray) -> np.ndarray:
        axes, sizes, _ = np.linalg.svd(fields[rows].T @ dipoles.courses[rows], False)
        return sizes[0] * axes[:, 0]

    groups = [fields[rows] for rows in members]
    values = evidence.p_values(np.array(list(map(leading, members))), groups)[labels]
    for rows in members * (not model.prior.is_symmetric):
        sides = [dipoles.sites == site for site in np.unique(dipoles.sites[rows])]
        if len(sides) == 2:
            weak, strong = sorted(sides, key=lambda s: np.linalg.norm(leading(s)))
            own = evidence.p_value_at(leading(weak), fields[strong])
            values[weak] = np.maximum(values[weak], own)
    return values


def tested(search: Search, fit: Fit) -> np.ndarray:
    """Return the p-values of a search's fit, which take long to find."""
    if fit not in search.tested:
        search.tested[fit] = p_values(search.model, fit)
    return search.tested[fit]


def veto(search: Search, fit: Fit) -> tuple[Fit, np.ndarray]:
    """Drop what fails the test, the weakest first; return the rest with p-values."""
    while True:
        dipoles, values = fit.dipoles, tested(search, fit)
        fails = values > search.model.problem.evidence.level
        fails &= ~np.isin(dipoles.sites, search.known)
        if not fails.any():
            return fit, values
        sizes = np.linalg.norm(search.model.fields(dipoles), axis=1)
        worst = np.lexsort([-sizes, np.where(fails, values, 0)])[-1]
        gone = fails & (dipoles.units == dipoles.units[worst])
        fit = search.fit(dipoles.subset(~gone), fit)


def plain_model(problem: Problem) -> Model:
    """Return the model with no preference for any place, and no pairs."""
    return Model(
        problem, Prior(np.ones(len(problem.gain))), not why_not_smooth(problem)
    )


@dataclass(frozen=True, eq=False)
class Choice:
    """A candidate that passed the test."""

    candidate: int  # its index
    point: int  # its own, unless the best fit lies over a grid step from there
    nearest: int  # the point nearest to the best fit
    n_axes: int  # more than 1 if it rotates


def choose(problem: Problem, points: list[int]) -> list[Choice]:
    """Test a method's candidates, which may leave the grid for the test alone.

    On the grid, the distance from a strong source to the nearest point would pass
    for a second source.
    """
    indices = np.flatnonzero(problem.bases.strengths[np.array(points, int), 0] > 0)
    if not len(indices) or problem.evidence.is_noise:
        return []
    candidates, model = np.array(points)[indices], plain_model(problem)
    search = Search(model, Proposer(model, np.unique(candidates)))
    fit = search.climb(model.nothing(), lambda f: len(f.dipoles.firsts) <= len(indices))
    dipoles = veto(search, fit)[0].dipoles
    gaps = cdist(problem.positions[candidates], dipoles.positions[dipoles.firsts])
    step, choices = 0.99 * min(problem.grid.spacing, MAX_REACH), []
    for row, column in zip(*linear_sum_assignment(gaps)):
        k = dipoles.firsts[column]
        nearest = problem.grid.nearest(dipoles.positions[k])
        point = int(candidates[row]) if gaps[row, column] < step else nearest
        n_axes = int(np.sum(dipoles.sites == dipoles.sites[k]))
        choices.append(Choice(int(indices[row]), point, nearest, n_axes))
    return choices


def significant_dipoles(problem: Problem, points: list[int]) -> list[Pick]:
    """Return the dipoles that pass the test; a rotating source has several."""
    kept = [c.point for c in choose(problem, points) for _ in range(c.n_axes)]
    return orient_dipoles(problem, kept)
