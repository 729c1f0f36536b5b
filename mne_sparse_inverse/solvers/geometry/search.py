"""The climb to the most probable set of dipoles, which keeps its rivals."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from .grid import MAX_REACH
from .model import Fit, Model
from .proposals import APART, Proposer
from .sets import UNTIED, Dipoles, Midline

BETTER = 0.5  # in log probability: less is the imprecision of the fits
MIRRORED = 0.025  # m from its twin's image, beyond which a side is a source by itself
MAX_ROUNDS = 4  # of revising every source; a cost limit


class Search:
    """Adds, replaces and drops sources while that makes their set more probable."""

    def __init__(self, model: Model, proposer: Proposer | None = None) -> None:
        self.model, self.proposer = model, proposer or Proposer(model)
        self.known = Dipoles.none(0, 0).sites  # the sites that are never dropped
        self.visited: list[Fit] = []

    def start(self, places: np.ndarray) -> Fit:
        """Fit dipoles at known places."""
        fit = self.model.nothing()
        for place in places:
            new = replace(self.proposer.at(fit, place), pinned=np.ones(1, bool))
            fit = self.fit(fit.dipoles + new, fit)
        self.known = fit.dipoles.sites
        return fit

    def fit(self, dipoles: Dipoles, near: Fit) -> Fit:
        """Fit a set that resembles an earlier one, and remember it."""
        fit, prior = self.model.fit(dipoles, near.weights), self.model.prior
        if prior.midline and not prior.is_symmetric:
            # Two sources are no pair once they have left each other's mirror image.
            dipoles, is_loose = fit.dipoles, np.zeros(len(dipoles), bool)
            for k in np.flatnonzero(dipoles.mirrors != UNTIED):
                twin = dipoles.first_of(dipoles.mirrors[k])
                is_loose[k] = not _are_mirrored(
                    prior.midline, dipoles.positions[[k, twin]]
                )
            if is_loose.any():
                mirrors = np.where(is_loose, UNTIED, dipoles.mirrors)
                return self.fit(replace(dipoles, mirrors=mirrors), fit)
        self.visited.append(fit)
        return fit

    def climb(self, fit: Fit, is_allowed: Callable[[Fit], bool]) -> Fit:
        """Grow the set, then revise each source given the others, until none changes.

        The set is never empty, since the test decides whether there is any source.
        """

        def best(fit: Fit, options: Iterator[Fit]) -> Fit:
            options = (f for f in options if len(f.dipoles) and is_allowed(f))
            top = max(options, key=log_probability, default=fit)
            return top if top.log_probability > fit.log_probability + BETTER else fit

        if not len(fit.dipoles):
            fit = max(
                filter(is_allowed, self.grown(fit)), key=log_probability, default=fit
            )
        for _ in range(MAX_ROUNDS):
            while (grown := best(fit, self.grown(fit))) is not fit:
                fit = grown
            before = fit
            for unit in np.unique(fit.dipoles.units):
                fit = best(fit, self.revised(fit, unit))
            fit = best(fit, self.retied(fit))
            if fit is before:
                break
        return fit

    def grown(self, fit: Fit) -> Iterator[Fit]:
        """Yield the fit with one more source, pair or orientation."""
        yield from self.added(fit, self.proposer)
        dipoles, problem = fit.dipoles, self.model.problem
        if not problem.rotating or len(dipoles) + 1 >= len(problem.data):
            return
        turns = [
            (self.proposer.at(fit, dipoles.positions[k]), k)
            for k in dipoles.firsts
            if np.sum(dipoles.sites == dipoles.sites[k])
            < np.linalg.matrix_rank(fit.gains[k, 0], rtol=1e-3)
        ]
        if turns:
            weights = fit.weights * fit.residual
            new, k = max(
                turns,
                key=lambda t: (
                    t[0].moments[0] @ fit.gains[t[1], 0] @ weights @ t[0].courses[0]
                ),
            )
            ties = {
                name: getattr(dipoles, name)[[k]]
                for name in ("sites", "mirrors", "pinned")
            }
            yield self.fit(dipoles + replace(new, **ties), fit)

    def added(self, fit: Fit, proposer: Proposer) -> Iterator[Fit]:
        """Yield the fit with one more source, and with one more pair."""
        prior, dipoles = self.model.prior, fit.dipoles
        if len(dipoles) >= max(self.model.problem.max_dipoles - 1, 1):
            return
        single = (
            proposer.on_midline(fit) if prior.is_symmetric else proposer.single(fit)
        )
        for new in (single, proposer.pair(fit), *self._images(fit)):
            if new is not None:
                yield self.fit(dipoles + new, fit)

    def revised(self, fit: Fit, unit: int) -> Iterator[Fit]:
        """Yield the fit with one source or pair untied, dropped or replaced."""
        dipoles = fit.dipoles
        is_loose = (dipoles.units == unit) & ~np.isin(dipoles.sites, self.known)
        is_further = ~np.isin(np.arange(len(dipoles)), dipoles.firsts)
        for k in np.flatnonzero((dipoles.units == unit) & is_further):
            yield self.fit(dipoles.subset(np.arange(len(dipoles)) != k), fit)
        if not is_loose.any():
            return
        sites = np.unique(dipoles.sites[is_loose])
        if len(sites) > 1 and not self.model.prior.is_symmetric:
            mirrors = np.where(is_loose, UNTIED, dipoles.mirrors)
            yield self.fit(replace(dipoles, mirrors=mirrors), fit)
            for site in sites:
                yield self.fit(dipoles.subset(dipoles.sites != site), fit)
        rest = self.fit(dipoles.subset(~is_loose), fit)
        yield rest
        if len(rest.dipoles) or len(dipoles.firsts) > len(sites):
            yield from self.added(replace(rest, weights=fit.weights), self.proposer)

    def retied(self, fit: Fit) -> Iterator[Fit]:
        """Yield the fit with two sites as one that rotates, or as a pair."""
        dipoles, midline = fit.dipoles, self.model.prior.midline
        if self.model.prior.is_symmetric:
            return
        for j, k in combinations(dipoles.firsts, 2):
            first, second = (dipoles.sites == dipoles.sites[i] for i in (j, k))
            places = dipoles.positions[[j, k]]
            if np.sum(dipoles.units == dipoles.units[k]) > second.sum():
                continue  # it is one side of a pair
            if dipoles.sites[k] in self.known:
                continue
            is_near = np.linalg.norm(places[0] - places[1]) < MAX_REACH
            has_room = np.sum(first | second) <= np.linalg.matrix_rank(
                fit.gains[j, 0], rtol=1e-3
            )
            if self.model.problem.rotating and is_near and has_room:
                joined = dipoles.subset(np.arange(len(dipoles)))
                for column in (joined.sites, joined.mirrors, joined.pinned):
                    column[second] = column[j]
                joined.positions[first | second] = (
                    places[0] if dipoles.pinned[j] else places.mean(axis=0)
                )
                yield self.fit(joined, fit)
            is_single = np.sum(dipoles.units == dipoles.units[j]) == first.sum()
            if midline and is_single and _are_mirrored(midline, places):
                paired = dipoles.subset(np.arange(len(dipoles)))
                paired.mirrors[second] = dipoles.sites[j]
                sign = np.copysign(1, paired.courses[j] @ paired.courses[k])
                paired.courses[k] *= sign
                paired.moments[k] *= sign
                yield self.fit(paired, fit)

    def _images(self, fit: Fit) -> Iterator[Dipoles]:
        """Yield the mirror image of each known source that has none."""
        dipoles, midline, grid = (
            fit.dipoles,
            self.model.prior.midline,
            self.model.problem.grid,
        )
        for site in np.setdiff1d(self.known, dipoles.mirrors) if midline else ():
            k = dipoles.first_of(site)
            image = midline.mirror(dipoles.positions[k])
            is_new = np.linalg.norm(dipoles.positions - image, axis=1).min() > 2 * APART
            if is_new and grid.tree.query(image)[0] < grid.reach:
                new = self.proposer.at(fit, image)
                sign = np.copysign(1, new.courses[0] @ dipoles.courses[k])
                yield replace(
                    new,
                    moments=sign * new.moments,
                    courses=sign * new.courses,
                    mirrors=np.array([site]),
                )


def _are_mirrored(midline: Midline, places: np.ndarray) -> bool:
    """Tell whether two places lie near each other's image, and clear of the midline."""
    gap = np.linalg.norm(midline.mirror(places[0]) - places[1])
    return bool(gap < MIRRORED and np.abs(midline.sides(places)).min() > APART)


def log_probability(fit: Fit) -> float:
    """Return the key by which fits are ranked."""
    return fit.log_probability
