"""The automatic method: the most probable dipoles, less those that fail the test."""

from dataclasses import replace

import numpy as np

from ..geometry.dipoles import time_courses, visible_moments
from ..model.probability import Fit, Model
from ..model.search import Search
from ..model.sensor_error import sensor_metric
from ..selection import tested, veto
from ..solution import Solution, field_of, summarize
from .guidance import Guide, bring_to_count, confine, drop_to_count
from .position_posterior import Cortex, posterior
from .rivals import Rivals

KNOWN_TO = 1e-6  # m: the spread of a known place, which must not be singular
TOO_MANY = (
    "more than {} sources stand above the noise. Raise max_sources, or use a shorter "
    "window."
)


def dipole_search(
    model: Model,
    cortex: Cortex | None,
    guide: Guide,
    n_sources: int | None,
    max_sources: int,
) -> Solution:
    """Find the dipoles, and describe those that the guide lets be reported."""
    search = Search(model)
    fit, is_cut_short = find_dipoles(search, guide, n_sources, max_sources)
    solution = describe(search, guide, fit, cortex, tested(search, fit))
    options = {
        "n_sources": len(solution.sources),
        "model_error": fit.error,
        "off_grid": model.off_grid,
    }
    return replace(
        solution,
        options=options,
        converged=not is_cut_short,
        advice=TOO_MANY.format(max_sources),
    )


def find_dipoles(
    search: Search, guide: Guide, n_sources: int | None, max_sources: int
) -> tuple[Fit, bool]:
    """Return the fit to report, and whether ``max_sources`` cut it short."""
    problem, is_cut_short = search.model.problem, False
    fit, limit = search.start(guide.known), max(max_sources, len(guide.known))
    has_outside = not guide.allowed.all()
    if (n_sources is None or has_outside) and not problem.evidence.is_noise:
        # A source or a pair beyond the limit shows that there are more.
        fit = search.climb(fit, lambda f: len(f.dipoles.firsts) <= limit + 2)
        fit = veto(search, fit)[0]
        if is_cut_short := len(fit.dipoles.firsts) > limit:
            everywhere = replace(guide, allowed=np.ones_like(guide.allowed))
            fit = drop_to_count(search, everywhere, fit, limit)
        fit = confine(search, guide, fit, set())
    if n_sources is not None and problem.data.any():
        fit = bring_to_count(search, guide, fit, n_sources)
    return fit, is_cut_short


def describe(
    search: Search,
    guide: Guide,
    fit: Fit,
    cortex: Cortex | None,
    p_values: np.ndarray,
) -> Solution:
    """Move the dipoles to their posterior means, and fit their time courses."""
    model, problem, dipoles = search.model, search.model.problem, fit.dipoles
    if not len(dipoles):
        currents = np.zeros((0, problem.gain.shape[1], problem.data.shape[1]))
        silence = np.zeros_like(problem.data)
        return Solution(np.zeros(0, int), currents, [], silence, has_uncertainty=True)
    rivals = Rivals(search.visited, fit)
    positions, spreads = posterior(model, fit, cortex)
    spreads += rivals.spreads()
    spreads[dipoles.sites < len(guide.known)] = KNOWN_TO**2 * np.eye(3)
    is_shown = guide.reports(problem, dipoles)
    stays = dipoles.pinned | model.prior.is_symmetric
    stays |= is_shown != guide.reports(problem, replace(dipoles, positions=positions))
    positions[stays] = dipoles.positions[stays]
    pinned = np.ones(len(dipoles), bool)
    dipoles = model.fit(
        replace(dipoles, positions=positions, pinned=pinned), fit.weights
    ).dipoles

    gains = model.gain(positions)[:, 0]
    moments = visible_moments(dipoles.moments, gains)
    fields = np.einsum("ki,kid->kd", moments, gains)
    # A given model error is the user's word that there is no other.
    metric = (
        None
        if model.is_error_given
        else sensor_metric(problem.activity, problem.noise, fields)
    )
    currents = moments[..., None] * time_courses(fields, problem.data, metric)[:, None]
    points, sources = problem.grid.tree.query(positions)[1], []
    for k in dipoles.firsts[is_shown[dipoles.firsts]]:
        rows, unit = dipoles.sites == dipoles.sites[k], dipoles.units[k]
        sides = dipoles.sites[is_shown & (dipoles.units == unit)]
        source = summarize(
            problem, points[rows], currents[rows], gains[rows], rows.sum()
        )
        sources.append(
            replace(
                source,
                position=positions[k],
                covariance=spreads[k],
                p_value=float(p_values[k]),
                misplacement=model.prior.misplacement,
                is_ambiguous=rivals.is_ambiguous(k),
                pair=int(unit) if len(np.unique(sides)) == 2 else None,
            )
        )
    points, currents = points[is_shown], currents[is_shown]
    fitted = field_of(gains[is_shown], currents)
    return Solution(
        points,
        currents,
        sources,
        fitted,
        has_uncertainty=True,
        unreported=fields[~is_shown],
        metric=metric,
    )
