"""The automatic method: add, move and test dipoles until only noise is left."""

from dataclasses import dataclass, replace

import numpy as np

from .bases import orthonormalize
from .dipoles import damp_weak_directions, fit_dipoles, time_courses
from .evidence import Scope
from .interpolation import SmoothGain
from .position_posterior import Cortex, grid_spread, smooth_posterior
from .problem import Problem
from .refinement import Dipoles, place, refine
from .scan import Pick, Scanner, topographies
from .solution import Solution, summarize

EXPLORE = 0.75  # of chance: the search looks a little further than it will accept


@dataclass(frozen=True, eq=False)
class Fit:
    """A set of dipoles: on the grid, and refined if that is possible."""

    picks: list[Pick]
    refined: Dipoles | None
    topographies: np.ndarray  # (n, n_dims)
    misfit: float


class Search:
    """Fits sets of dipoles to data that are white over sensors and time."""

    def __init__(self, problem: Problem, scope: Scope, gain: SmoothGain | None) -> None:
        self.problem, self.scope, self.gain = problem, scope, gain
        self.data = scope.data
        self.scanner = Scanner(problem.bases.vectors, self.data)

    def on_grid(self, picks: list[Pick]) -> Fit:
        """Fit the time courses of dipoles on the grid."""
        fields = np.reshape(topographies(picks), (-1, len(self.data)))
        residual = self.data - fields.T @ time_courses(fields, self.data)
        return Fit(picks, None, fields, float(np.sum(residual**2)))

    def grow(self, fit: Fit) -> Fit:
        """Add the dipole that explains most of what is left, and move them all."""
        new = self.scanner.best(list(fit.topographies))
        picks = self.scanner.relocate([*fit.picks, new], [])
        if self.gain is None:
            return self.on_grid(picks)
        starts = [self._start(picks)]
        if fit.refined is not None:  # moving on the grid may have lost a better fit
            position, moment = self._start([new])
            positions = np.vstack([fit.refined.positions, position])
            starts.append((positions, np.vstack([fit.refined.moments, moment])))
        fits = [self._refine(self.gain, picks, *start) for start in starts]
        return min(fits, key=lambda fit: fit.misfit)

    def shrink(self, fit: Fit, dropped: int) -> Fit:
        """Take one dipole away, and move the others."""
        picks = fit.picks[:dropped] + fit.picks[dropped + 1 :]
        if self.gain is None or fit.refined is None or not picks:
            return self.on_grid(self.scanner.relocate(picks, []))
        positions = np.delete(fit.refined.positions, dropped, axis=0)
        moments = np.delete(fit.refined.moments, dropped, axis=0)
        return self._refine(self.gain, picks, positions, moments)

    def margins(self, fit: Fit) -> np.ndarray:
        """Return each dipole's evidence, over what it needs."""
        return self.problem.evidence.margins(fit.topographies, self.scope)

    def accepts(self, fit: Fit, *smaller: Fit) -> bool:
        """Say whether each dipole is needed, and the set beats those with one less."""
        gained = min(other.misfit for other in smaller) - fit.misfit
        needed = self.scope.chance * min(self.problem.evidence.further, len(fit.picks))
        return bool(gained > needed and self.margins(fit).min() > 1)

    def focus(self, fit: Fit, model_error: float) -> tuple["Search", Fit]:
        """Fit refined dipoles again, along their own time courses alone."""
        assert self.gain is not None and fit.refined is not None
        scope = self.problem.evidence.focused(fit.topographies, model_error)
        search, start = Search(self.problem, scope, self.gain), fit.refined
        return search, search._refine(
            self.gain, fit.picks, start.positions, start.moments
        )

    def _start(self, picks: list[Pick]) -> tuple[np.ndarray, np.ndarray]:
        points = np.array([pick.point for pick in picks])
        weights = np.array([pick.weights for pick in picks])[..., None]
        moments = self.problem.bases.currents(points, weights)[..., 0]
        return self.problem.positions[points], moments

    def _refine(
        self,
        gain: SmoothGain,
        picks: list[Pick],
        positions: np.ndarray,
        moments: np.ndarray,
    ) -> Fit:
        start = place(gain, self.data, positions, moments)
        refined = refine(self.problem, gain, self.data, start)
        return Fit(picks, refined, refined.topographies, refined.misfit)


def dipole_search(
    problem: Problem,
    cortex: Cortex | None,
    *,
    n_sources: int | None,
    max_sources: int,
    model_error: float | None,
    off_grid: bool,
) -> Solution:
    """Grow a set of dipoles past the last that matters, then prune it."""
    model_error = problem.evidence.model_error if model_error is None else model_error
    gain = SmoothGain(problem) if off_grid else None
    search = Search(problem, problem.evidence.overall(model_error), gain)
    least_gain = 0 if n_sources else EXPLORE * problem.evidence.chance
    path = [search.on_grid([])]
    limit = n_sources or min(max_sources, problem.max_dipoles)
    while len(path) <= limit and search.data.any():
        fit = search.grow(path[-1])
        if path[-1].misfit - fit.misfit <= least_gain:
            break
        path.append(fit)
    fit = path[-1] if n_sources else _prune(search, path)
    is_cut_short = _is_cut_short(search, fit, max_sources)
    if gain is None or fit.refined is None:
        solution = _grid_solution(search, fit)
    else:
        search, fit = _add_companions(search, fit, model_error, limit)
        is_cut_short = is_cut_short or _is_cut_short(search, fit, max_sources)
        solution = _refined_solution(search, fit, cortex)
    options = {
        "n_sources": len(solution.sources),
        "model_error": model_error,
        "off_grid": off_grid,
    }
    return replace(
        solution,
        options=options,
        has_uncertainty=True,
        converged=n_sources is not None or not is_cut_short,
        advice=f"more than {max_sources} sources stand above the noise. Raise "
        "max_sources, or use a shorter window.",
    )


def _is_cut_short(search: Search, fit: Fit, max_sources: int) -> bool:
    return len(fit.picks) == max_sources and search.accepts(search.grow(fit), fit)


def _prune(search: Search, path: list[Fit]) -> Fit:
    """Drop dipoles until each is needed, even after the others have moved."""
    fit = path[-1]
    while fit.picks:
        margins = search.margins(fit)
        smaller = [search.shrink(fit, int(margins.argmin())), path[len(margins) - 1]]
        if search.accepts(fit, *smaller):
            break
        sound = [other for other in smaller if np.all(search.margins(other) > 1)]
        fit = min(sound or smaller[:1], key=lambda other: other.misfit)
    return fit


def _add_companions(
    search: Search, fit: Fit, model_error: float, limit: int
) -> tuple[Search, Fit]:
    """Add dipoles that share the time courses found, and so need less energy.

    On the grid, the distance to the nearest point would pass for such a dipole.
    """
    while True:
        search, fit = search.focus(fit, model_error)
        if len(fit.picks) >= limit or not search.accepts(
            grown := search.grow(fit), fit
        ):
            return search, fit
        fit = grown


def _grid_solution(search: Search, fit: Fit) -> Solution:
    solution = fit_dipoles(search.problem, fit.picks)
    sources = []
    for k, source in enumerate(solution.sources):
        others = list(np.delete(fit.topographies, k, axis=0))
        energies = search.scanner.energies(others)
        spread = grid_spread(search.problem, energies, source.position)
        sources.append(replace(source, covariance=spread))
    return replace(solution, sources=sources)


def _refined_solution(search: Search, fit: Fit, cortex: Cortex | None) -> Solution:
    problem, gain, data = search.problem, search.gain, search.data
    assert gain is not None and fit.refined is not None
    positions, spreads, moments = smooth_posterior(problem, data, fit.refined, cortex)
    dipoles = place(gain, data, positions, moments)
    bases = orthonormalize(dipoles.gains[:, 0])
    weights = np.einsum("kid,kd->ki", bases.vectors, dipoles.topographies)
    weights = damp_weak_directions(
        problem, dipoles.topographies, weights, bases.strengths
    )
    moments = np.einsum("ki,kij->kj", weights, bases.moments)
    dipoles = place(gain, problem.data, positions, moments)
    currents = dipoles.moments[..., None] * dipoles.courses[:, None]
    points = problem.grid.tree.query(positions)[1]
    sources = [
        replace(
            summarize(problem, points[[k]], currents[[k]], dipoles.gains[[k], 0]),
            position=positions[k],
            covariance=spreads[k],
        )
        for k in range(len(points))
    ]
    return Solution(points, currents, sources, problem.data - dipoles.residual)
