"""Sources with an extent: each dipole becomes the patches that fit about as well."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import chdtri

from ...noise.algebra import compress, unique_parts, unit_rows
from ..geometry.dipoles import damped_moments, misfit_of, orient_dipoles, time_courses
from ..geometry.scan import Scanner
from ..model.activity import Activity
from ..model.model_error import LARGEST_ERROR, LEAST_ERROR, ModelError
from ..model.probability import Fit, Model
from ..model.scores.scan import score_at
from ..model.scores.tiles import best_scores, surprise
from ..model.search import Search
from ..model.sets import Dipoles
from ..problem import Problem
from ..solution import Extent, Solution, field_of, group_solution
from .dipole_search import TOO_MANY, find_dipoles
from .guidance import Guide
from .patch_posterior import IN_TAILS, Summary, shared_weights, sum_up
from .patches import Candidates, Mesh, Neighbourhood

# Dipoles as near as this may be parts of one patch. Its outline and its density are
# less even than any candidate's, by this share of its field.
ONE_PATCH, UNEVEN = 0.04, 0.4
N_COLUMNS, N_SWEEPS = 8, 2  # cost limits


@dataclass(frozen=True, eq=False)
class Patch:
    """A source under way: where its patches are grown, and the best so far."""

    site: int  # of the dipole that it began as
    position: np.ndarray  # (3,), m: likewise
    around: Neighbourhood
    discs: Candidates
    candidates: Candidates
    field: np.ndarray  # (n_dims,)


def patch_search(
    model: Model, mesh: Mesh | None, n_sources: int | None, max_sources: int
) -> Solution:
    """Find dipoles, grow a patch for each, and test the patches anew."""
    problem, guide = model.problem, Guide.none(model.problem)
    fit, is_cut_short = find_dipoles(Search(model), guide, n_sources, max_sources)
    dipoles, summaries = fit.dipoles, []
    if mesh is not None and len(dipoles):
        dipoles, patches = _fit_patches(model, mesh, fit, n_sources is None)
        summaries = _summaries(problem, mesh, model.fields(dipoles), patches)
    solution = _solution(problem, mesh, dipoles, summaries)
    return replace(
        solution,
        options={"n_sources": len(solution.sources)},
        converged=not is_cut_short,
        advice=TOO_MANY.format(max_sources),
        has_extents=mesh is not None,
    )


def _fit_patches(
    model: Model, mesh: Mesh, fit: Fit, may_drop: bool
) -> tuple[Dipoles, list[Patch]]:
    """Return the dipoles that stay points, and the patches that replace the others."""
    problem, dipoles = model.problem, fit.dipoles
    data, fields = (
        problem.activity.weighted[:, :N_COLUMNS],
        unit_rows(model.fields(dipoles)),
    )
    nearest = problem.grid.tree.query(dipoles.positions)[1]
    is_fixed = np.bincount(dipoles.sites)[dipoles.sites] == 1
    is_cortical = is_fixed & (mesh.areas[nearest] > 0)
    points, patches = fields[~is_cortical], []
    for k in np.flatnonzero(is_cortical):
        around = Neighbourhood(problem, mesh, dipoles.positions[k])
        discs, field = around.discs(), fields[k]
        patches.append(
            Patch(dipoles.sites[k], dipoles.positions[k], around, discs, discs, field)
        )
    patches = _refitted(data, points, patches, redraw=True)
    while may_drop and (fewer := _pruned(problem, data, points, patches)):
        patches = _refitted(data, points, fewer, redraw=True)
    kept = ~is_cortical | np.isin(dipoles.sites, [patch.site for patch in patches])
    dipoles = (
        dipoles if kept.all() else model.fit(dipoles.subset(kept), fit.weights).dipoles
    )
    for patch in list(patches):
        others = _others(points, patches, patches.index(patch))
        dipole = unit_rows(model.fields(dipoles)[dipoles.sites == patch.site])
        if _is_point(problem, data, others, dipole, patch):
            patches.remove(patch)
            points = np.vstack([points, dipole])
    is_point = ~np.isin(dipoles.sites, [patch.site for patch in patches])
    return dipoles.subset(is_point), patches


def _is_point(
    problem: Problem,
    data: np.ndarray,
    others: np.ndarray,
    dipole: np.ndarray,
    patch: Patch,
) -> bool:
    """Tell whether a source is one source point, or a dipole that no patch mimics."""
    without, with_dipole, with_patch = (
        misfit_of(np.vstack([others, candidate]), data)
        for candidate in (others[:0], dipole, patch.field)
    )
    limit = chdtri(2, problem.false_alarm)  # a dipole has two angles that no patch has
    if with_patch - with_dipole > limit + LARGEST_ERROR**2 * (without - with_dipole):
        return True
    cells = patch.around.cells[patch.around.seeds]
    fields = problem.gain[cells, 0]
    if not problem.is_fixed:
        fields = np.einsum("ki,kid->kd", problem.normals[cells], problem.gain[cells])
    best = Scanner(unit_rows(fields)[:, None], data).best(list(others)).energy
    return bool(with_patch - (without - best) > limit)


def _others(points: np.ndarray, patches: list[Patch], left_out: int = -1) -> np.ndarray:
    fields = (patch.field for k, patch in enumerate(patches) if k != left_out)
    return np.vstack([points, *fields])


def _refitted(
    data: np.ndarray, points: np.ndarray, patches: list[Patch], redraw: bool
) -> list[Patch]:
    """Give each source in turn its best candidate, given the others."""
    patches = list(patches)
    for sweep in range(N_SWEEPS):
        for k, patch in enumerate(patches):
            others, candidates = _others(points, patches, k), patch.candidates
            if redraw and sweep == N_SWEEPS - 1:
                energies = patch.discs.fit(data, others)[0]
                weights = shared_weights(energies / 2, 0, IN_TAILS)
                candidates = patch.around.ragged(patch.discs, weights)
            best = candidates.fields[candidates.fit(data, others)[0].argmax()]
            field = best @ candidates.basis
            patches[k] = replace(patch, candidates=candidates, field=field)
    return patches


def _pruned(
    problem: Problem, data: np.ndarray, points: np.ndarray, patches: list[Patch]
) -> list[Patch]:
    """Return the others, refitted, if the least needed patch fails the test."""
    if len(patches) < 2:
        return []
    activity, fields, first = problem.activity, _others(points, patches), len(points)
    unmoved = np.sum((unique_parts(fields)[0] @ data) ** 2, axis=1)
    fewer = [
        _refitted(data, points, patches[:k] + patches[k + 1 :], redraw=False)
        for k in range(len(patches))
    ]
    misfits = np.array([misfit_of(_others(points, subset), data) for subset in fewer])
    shares = np.ones(len(fields))
    shares[first:] = (misfits - misfit_of(fields, data)) / unmoved[first:]
    scores, uneven = (
        _scores(activity, fields, error, shares.clip(0, 1))[first:]
        for error in (
            _measured_error(problem, fields),
            activity.model_error(fields, UNEVEN),
        )
    )
    gaps = squareform(pdist([patch.position for patch in patches])) + np.eye(
        len(patches)
    )
    scores = np.where(gaps.min(axis=1) < ONE_PATCH, uneven, scores)
    # The dipoles have passed the test. This only asks whether a patch is still needed.
    needed = score_at(problem.false_alarm, activity.n_tests)
    return fewer[scores.argmin()] if scores.min() <= needed else []


def _scores(
    activity: Activity, fields: np.ndarray, error: ModelError, shares: np.ndarray
) -> np.ndarray:
    """Score the ``shares`` of each source that the others cannot take by moving."""
    courses = activity.unique_courses(fields, error) * np.sqrt(shares)[:, None]
    # A source that shares another's time course needs no search over time.
    others = unit_rows(activity.support.columns(unit_rows(fields) @ activity.white))
    shared = (activity.support.columns(courses) @ others.T) ** 2
    np.fill_diagonal(shared, 0)
    return np.maximum(
        best_scores(courses.T[..., None]),
        surprise(shared.max(axis=1), 1) - np.log(len(fields)),
    )


def _measured_error(problem: Problem, fields: np.ndarray) -> ModelError:
    """Take the model's error to be twice the misfit, since a fit absorbs some of it."""
    activity = problem.activity
    data = activity.signal.fields
    noise = activity.off_dipole_noise * chdtri(data.size, 0.05)
    share = max(misfit_of(fields, data) - noise, 0) / np.sum(data**2)
    size = np.clip(2 * np.sqrt(share), LEAST_ERROR, LARGEST_ERROR)
    return activity.model_error(fields, size)


def _summaries(
    problem: Problem, mesh: Mesh, points: np.ndarray, patches: list[Patch]
) -> list[Summary]:
    activity, fields = problem.activity, _others(points, patches)
    error = _measured_error(problem, fields)
    data = compress(error.whiten(activity.focused))[:, :N_COLUMNS]
    peaks = np.abs(unique_parts(fields)[0] @ problem.data).max(axis=1)[len(points) :]
    return [
        sum_up(mesh, patch.candidates, data, _others(points, patches, k), peaks[k])
        for k, patch in enumerate(patches)
    ]


def _solution(
    problem: Problem, mesh: Mesh | None, dipoles: Dipoles, summaries: list[Summary]
) -> Solution:
    """Fit the time courses of points and patches together, on the grid."""
    if not len(dipoles) + len(summaries):
        return group_solution(problem, [])
    nearest = problem.grid.tree.query(dipoles.positions)[1]
    parts = []
    if len(dipoles):
        moments = damped_moments(problem, orient_dipoles(problem, list(nearest)))
        parts += list(zip(nearest[:, None], moments[:, None]))
    parts += [
        (summary.points, mesh.moments[summary.points]) for summary in summaries if mesh
    ]
    fields = np.array(
        [field_of(problem.gain[members], moment) for members, moment in parts]
    )
    courses = time_courses(fields, problem.data)
    sites = np.append(dipoles.sites, -1 - np.arange(len(summaries)))
    summaries = [
        Summary(np.array([point]), position, np.zeros(2))
        for point, position in zip(nearest, dipoles.positions)
    ] + summaries
    groups, firsts = [], []
    for site in np.unique(sites):
        dipoles_here = np.flatnonzero(sites == site)
        currents = np.concatenate(
            [parts[k][1][..., None] * courses[k] for k in dipoles_here]
        )
        if currents.any():
            points = np.concatenate([parts[k][0] for k in dipoles_here])
            groups.append((points, currents, len(dipoles_here)))
            firsts.append(summaries[dipoles_here[0]])
    solution = group_solution(problem, groups)
    sources = [
        replace(source, position=first.centroid, extent=_extent(mesh, first))
        for source, first in zip(solution.sources, firsts)
    ]
    return replace(solution, sources=sources)


def _extent(mesh: Mesh | None, summary: Summary) -> Extent | None:
    if mesh is None:
        return None
    area = mesh.areas[summary.points].sum() or np.nan  # off the cortex
    low, high = summary.interval
    areas = np.array([area, np.minimum(area, low), np.maximum(area, high)])
    return Extent(np.flatnonzero(np.isin(mesh.owners, summary.points)), areas)
