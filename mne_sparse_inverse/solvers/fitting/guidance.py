"""What a user knows beforehand: places, a region, and the count."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..model.probability import Fit
from ..model.proposals import Proposer
from ..model.search import Search, log_probability
from ..model.sets import UNTIED, Dipoles
from ..problem import Problem


@dataclass(frozen=True, eq=False)
class Guide:
    """The constraints on a search. Known sources are the first sites."""

    known: np.ndarray  # (n_known, 3), m
    allowed: np.ndarray  # (n_points,): where a source may be reported

    @classmethod
    def none(cls, problem: Problem) -> "Guide":
        """Return the guide of a search that is free."""
        return cls(np.zeros((0, 3)), np.ones(len(problem.gain), bool))

    def reports(self, problem: Problem, dipoles: Dipoles) -> np.ndarray:
        """Tell which dipoles are known, or lie in the region."""
        nearest = problem.grid.tree.query(dipoles.positions)[1]
        return self.allowed[nearest] | (dipoles.sites < len(self.known))

    def shown(self, problem: Problem, dipoles: Dipoles) -> np.ndarray:
        """Return the sites that are reported."""
        return np.unique(dipoles.sites[self.reports(problem, dipoles)])


def bring_to_count(search: Search, guide: Guide, fit: Fit, count: int) -> Fit:
    """Drop or add sources until the wanted number is reported, then revise them."""
    model, problem = search.model, search.model.problem
    search.may_merge = False

    def counted(fit: Fit) -> int:
        return len(guide.shown(problem, fit.dipoles))

    fit = drop_to_count(search, guide, fit, count)
    # Sources outside the region stay where they are, or they would fill the count.
    is_outside = ~guide.reports(problem, fit.dipoles)
    pinned = replace(fit.dipoles, pinned=fit.dipoles.pinned | is_outside)
    fit, inside = (
        replace(fit, dipoles=pinned),
        Proposer(model, np.flatnonzero(guide.allowed)),
    )
    while counted(fit) < count:
        outside = set(fit.dipoles.sites[~guide.reports(problem, fit.dipoles)])
        options = [
            confine(search, guide, grown, set(grown.dipoles.sites) - outside)
            for grown in search.added(fit, inside)
        ]
        options = [f for f in options if counted(fit) < counted(f) <= count]
        if not options:
            raise ValueError(
                f"symmetric and within leave no place for n_sources={count}. Allow "
                "both hemispheres, and for an odd number the midline."
            )
        fit = max(options, key=log_probability)
    n_sites = len(fit.dipoles.firsts)
    return search.climb(
        fit, lambda f: counted(f) == count and len(f.dipoles.firsts) == n_sites
    )


def drop_to_count(search: Search, guide: Guide, fit: Fit, count: int) -> Fit:
    """Drop the least needed sources until no more than ``count`` are reported."""
    problem = search.model.problem
    while len(guide.shown(problem, dipoles := fit.dipoles)) > count:
        labels = dipoles.units if search.model.prior.is_symmetric else dipoles.sites
        is_spare = guide.reports(problem, dipoles) & ~np.isin(
            dipoles.sites, search.known
        )
        fewer = [
            search.fit(dipoles.subset(~(is_spare & (labels == label))), fit)
            for label in np.unique(labels[is_spare])
        ]
        fit = max(fewer, key=log_probability)
    return fit


def confine(search: Search, guide: Guide, fit: Fit, forced: set[int]) -> Fit:
    """Move into the region each source that may as well lie there, and the forced.

    The others stay in the model, unreported, or their fields would pass for sources
    in the region.
    """
    problem, tried = search.model.problem, set[int]()
    limit = chdtri(3, problem.false_alarm)
    while left := {*fit.dipoles.sites[~guide.reports(problem, fit.dipoles)]} - tried:
        tried.add(site := min(left))
        moved, distance = _moved_inside(search, guide, fit, site)
        if distance < (np.inf if site in forced else limit):
            fit = search.fit(moved, fit)
    return fit


def _moved_inside(
    search: Search, guide: Guide, fit: Fit, site: int
) -> tuple[Dipoles, float]:
    """Pin a site at the likeliest allowed place; also return that place's χ²."""
    model, dipoles = search.model, fit.dipoles
    tree, midline = model.problem.grid.tree, model.prior.midline
    k, places = dipoles.first_of(site), model.problem.positions
    is_site = dipoles.sites == site
    is_twin = (dipoles.units == dipoles.units[k]) & ~is_site & model.prior.is_symmetric
    images = midline.mirror(places) if midline else places
    if dipoles.mirrors[k] == site != UNTIED:
        places = (places + images) / 2
    allowed = guide.allowed[tree.query(places)[1]]
    if is_twin.any():
        allowed &= guide.allowed[tree.query(images)[1]]
    if not allowed.any():
        return dipoles, np.inf
    precision = np.linalg.inv(fit.spreads[k] + model.cell_spread)

    def distances(places: np.ndarray) -> np.ndarray:
        offsets = places - dipoles.positions[k]
        return np.vecdot(offsets @ precision, offsets)

    place = places[allowed][distances(places[allowed]).argmin()]
    if model.off_grid and not is_twin.any():  # go on toward the fit, up to the rim
        path = np.linspace(place, dipoles.positions[k], 20)
        place = path[np.argmin(guide.allowed[tree.query(path)[1]]) - 1]
    positions = dipoles.positions.copy()
    positions[is_site] = place
    if midline:
        positions[is_twin] = midline.mirror(place)
    pinned = dipoles.pinned | is_site | is_twin
    return replace(dipoles, positions=positions, pinned=pinned), float(distances(place))
