"""The climb to the most probable set of dipoles, which keeps its rivals."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..geometry.bases import SILENT_DIRECTION
from ..geometry.grid import MAX_REACH
from .model_error import ERROR_SHIFT
from .probability import Fit, Model
from .proposals import APART, Proposer
from .sets import UNTIED, Dipoles, Midline

BETTER = 0.5  # in log probability: less is the imprecision of the fits
# The prior allows no pair whose sides lie farther than this from mirror images (m), or
# whose weaker side has less than this share of the other's moment.
MIRRORED, LOPSIDED = 0.025, 0.2
# Nor does it allow neighbours whose summed signal keeps less than this share of their
# energies. Such a quadrupole is what the folds of one patch add to its dipole. The
# value is a plain half; the need for the rule showed on the finger's recording.
CANCELLED = 0.5
# The log Bayes factor of the best further source, under which none was ever added in
# the tuning seeds of the MEG, EEG and ongoing suites.
FUTILE = 0.0
MAX_ROUNDS = 4  # of revising every source; a cost limit


class Search:
    """Adds, replaces and drops sources while that makes their set more probable."""

    def __init__(self, model: Model, proposer: Proposer | None = None) -> None:
        self.model, self.proposer = model, proposer or Proposer(model)
        self.known = Dipoles.none(0, 0).sites  # the sites that are never dropped
        self.visited: list[Fit] = []
        self.tested: dict[Fit, np.ndarray] = {}  # the p-values of some of those
        self.may_merge = True  # sources too near to tell apart, unless a count is given

    def start(self, places: np.ndarray) -> Fit:
        """Fit dipoles at known places."""
        fit = self.model.nothing()
        for place in places:
            new = replace(self.proposer.at(fit, place), pinned=np.ones(1, bool))
            dipoles = fit.dipoles + new
            self.known = dipoles.sites
            fit = self.fit(dipoles, fit)
        return fit

    def fit(self, dipoles: Dipoles, near: Fit) -> Fit:
        """Fit a set that resembles an earlier one, and remember it."""
        fit = self.model.fit(dipoles, near.weights)
        if (mended := self._mended(fit)) is not None:
            return self.fit(mended, fit)
        self.visited.append(fit)
        return fit

    def climb(self, fit: Fit, is_allowed: Callable[[Fit], bool]) -> Fit:
        """Grow the set, then revise each source given the others, until none changes.

        The set is never empty, since the test decides whether there is any source.
        """

        def is_admitted(fit: Fit) -> bool:
            return bool(len(fit.dipoles)) and is_allowed(fit) and not self._cancels(fit)

        def best(fit: Fit, options: Iterator[Fit]) -> Fit:
            options = filter(is_admitted, options)
            top = max(options, key=log_probability, default=fit)
            return top if top.log_probability > fit.log_probability + BETTER else fit

        if not len(fit.dipoles):
            fit = max(
                filter(is_admitted, self.grown(fit)), key=log_probability, default=fit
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
        if not self._leaves_noise(fit):
            yield from self.added(fit, self.proposer)
        dipoles, problem = fit.dipoles, self.model.problem
        if not problem.rotating or len(dipoles) + 1 >= len(problem.data):
            return
        turns = [
            (self.proposer.at(fit, dipoles.positions[k]), k)
            for k in dipoles.firsts
            if np.sum(dipoles.sites == dipoles.sites[k])
            < np.linalg.matrix_rank(fit.gains[k, 0], rtol=SILENT_DIRECTION)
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
        if len(dipoles.firsts) > len(sites) and not self._leaves_noise(fit):
            yield from self.added(replace(rest, weights=fit.weights), self.proposer)
        if len(dipoles.firsts) > len(sites) == 1:
            yield from self._split(fit, is_loose)

    def retied(self, fit: Fit) -> Iterator[Fit]:
        """Yield the fit with two sites as one that rotates, or as a pair."""
        dipoles, midline = fit.dipoles, self.model.prior.midline
        if self.model.prior.is_symmetric:
            return
        for j, k in combinations(dipoles.firsts, 2):
            if self._may_join(fit, j, k, MAX_REACH):
                yield self.fit(dipoles.joined(j, k), fit)
            are_single = all(
                np.array_equal(
                    dipoles.units == dipoles.units[i], dipoles.sites == dipoles.sites[i]
                )
                for i in (j, k)
            )
            is_loose = dipoles.sites[k] not in self.known
            if (
                midline
                and are_single
                and is_loose
                and _are_mirrored(midline, dipoles, [j, k])
            ):
                yield self.fit(dipoles.paired(j, k), fit)

    def _split(self, fit: Fit, rows: np.ndarray) -> Iterator[Fit]:
        """Yield the fit with a pair in place of one source.

        One deep dipole can stand for two that are active together, and what it misses
        passes for the head model's error. The other sources stay as they are for the
        scan: fitted anew, one of them would move into its place.
        """
        midline, rest = self.model.prior.midline, fit.without(rows)
        if midline and len(rest.dipoles) < self.model.problem.max_dipoles - 1:
            pair = self.proposer.pair(rest)
            if pair is not None and _are_mirrored(midline, pair, [0, 1]):
                yield self.fit(rest.dipoles + pair, fit)

    def _leaves_noise(self, fit: Fit) -> bool:
        """Tell whether no further or other source is worth the time of its fit."""
        is_free = len(fit.dipoles) and not len(self.known)
        return bool(is_free and self.proposer.promise(fit) < FUTILE)

    def _mended(self, fit: Fit) -> Dipoles | None:
        """Change the ties of a fit that has moved to where the prior rules it out."""
        dipoles, prior = fit.dipoles, self.model.prior
        if prior.is_symmetric:
            return None
        for k in np.flatnonzero(dipoles.mirrors != UNTIED) if prior.midline else ():
            sides = [
                dipoles.first_of(site)
                for site in (dipoles.sites[k], dipoles.mirrors[k])
            ]
            if prior.midline and not _are_mirrored(prior.midline, dipoles, sides):
                is_side = dipoles.sites == dipoles.sites[k]
                return replace(
                    dipoles, mirrors=np.where(is_side, UNTIED, dipoles.mirrors)
                )
        # Places that the sensors' error could swap are one place.
        resolution = 4 * ERROR_SHIFT * self.model.problem.noise.sensor_error
        for j, k in combinations(dipoles.firsts, 2) if self.may_merge else ():
            if self._may_join(fit, j, k, resolution):
                return dipoles.joined(j, k)
        return None

    def _cancels(self, fit: Fit) -> bool:
        """Tell whether a source that was not given mostly cancels a neighbour."""
        return any(
            fit.dipoles.sites[k] not in self.known and _cancel(fit, j, k)
            for j, k in combinations(fit.dipoles.firsts, 2)
        )

    def _may_join(self, fit: Fit, j: int, k: int, reach: float) -> bool:
        """Tell whether two sites within ``reach`` could be one source that rotates."""
        dipoles = fit.dipoles
        n_axes = np.isin(dipoles.sites, dipoles.sites[[j, k]]).sum()
        return bool(
            self.model.problem.rotating
            and np.linalg.norm(dipoles.positions[j] - dipoles.positions[k]) < reach
            and dipoles.sites[k] not in self.known
            and n_axes <= np.linalg.matrix_rank(fit.gains[j, 0], rtol=SILENT_DIRECTION)
        )

    def _images(self, fit: Fit) -> Iterator[Dipoles]:
        """Yield the mirror image of each known source that has none."""
        if (midline := self.model.prior.midline) is None:
            return
        dipoles, grid = fit.dipoles, self.model.problem.grid
        for site in np.setdiff1d(self.known, dipoles.mirrors):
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


def _are_mirrored(midline: Midline, dipoles: Dipoles, sides: list[int]) -> bool:
    """Tell whether two dipoles of like size lie near each other's mirror image."""
    places, sizes = (
        dipoles.positions[sides],
        np.linalg.norm(dipoles.moments[sides], axis=1),
    )
    return bool(
        np.linalg.norm(midline.mirror(places[0]) - places[1]) < MIRRORED
        and np.abs(midline.sides(places)).min() > APART
        and sizes.min() > LOPSIDED * sizes.max()
    )


def _cancel(fit: Fit, j: int, k: int) -> bool:
    """Tell whether two dipoles' sites are neighbours whose signals mostly cancel."""
    dipoles = fit.dipoles
    if np.linalg.norm(dipoles.positions[j] - dipoles.positions[k]) > MAX_REACH:
        return False
    fields = (dipoles.moments[:, None] @ fit.gains[:, 0])[:, 0]
    first, second = (
        fields[rows].T @ dipoles.courses[rows]
        for rows in dipoles.sites == dipoles.sites[[j, k], None]
    )
    return bool(
        np.sum((first + second) ** 2) < CANCELLED * np.sum(first**2 + second**2)
    )


def log_probability(fit: Fit) -> float:
    """Return the key by which fits are ranked."""
    return fit.log_probability
