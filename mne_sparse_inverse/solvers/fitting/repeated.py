"""The automatic method with fixed options, for a caller that has several problems."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..geometry.interpolation import why_not_smooth
from ..model.components import find_components
from ..model.diffuse import Background
from ..model.prior import Prior
from ..model.probability import Model
from ..model.regions import Regions
from ..model.search import Search
from ..problem import Problem
from ..solution import Solution, group_solution
from .automatic import automatic_search, weighed
from .guidance import Guide
from .pairs import with_mirrored_signs

Found = tuple[np.ndarray, slice]  # places, and the samples in which they are active


@dataclass(frozen=True, eq=False)
class Automatic:
    """The options of the automatic method, for problems on the same points."""

    prior: Prior
    guide: Guide
    n_sources: int | None
    max_sources: int

    @property
    def known(self) -> np.ndarray:
        """The places that are always reported, (n, 3)."""
        return self.guide.known

    @property
    def most(self) -> int:
        """How many sources may be reported."""
        return self.n_sources or self.max_sources

    def allows(self, problem: Problem, place: np.ndarray) -> bool:
        """Tell whether a source may be reported at a place."""
        return bool(self.guide.allowed[problem.grid.nearest(place)])

    def solve(self, problem: Problem) -> Solution:
        """Find the sources that pass the test."""
        return automatic_search(
            self._model(problem), None, self.guide, self.n_sources, self.max_sources
        )

    def solve_regions(self, problem: Problem) -> Solution:
        """Find the regions that pass the test, and save the search for dipoles."""
        nothing = group_solution(problem, [], has_uncertainty=True)
        found = weighed(
            self._model(problem), self.guide, None, self.max_sources, nothing
        )
        return with_mirrored_signs(problem, self.prior.midline, found)

    def refit(
        self, problem: Problem, solution: Solution
    ) -> Callable[[np.ndarray], Iterator[Found]]:
        """Prepare to fit other data with that solution's kind of source, untested."""
        if solution.is_regional:
            background = Background(problem, self.prior.weights)
            return partial(_regions, Regions(background, self.prior))
        n_unreported = 0 if solution.unreported is None else len(solution.unreported)
        return partial(self._dipoles, problem, len(solution.sources) + n_unreported)

    def _model(self, problem: Problem) -> Model:
        return Model(problem, self.prior, not why_not_smooth(problem))

    def _dipoles(
        self, problem: Problem, count: int, window: np.ndarray
    ) -> Iterator[Found]:
        """Yield the most probable dipoles, up to a pair more than ``count``."""
        whole = slice(0, window.shape[1])
        yield self.known, whole
        search = Search(self._model(problem.with_data(window)))
        start = search.start(self.known)
        fit = search.climb(start, lambda f: len(f.dipoles.firsts) <= count + 2)
        yield fit.dipoles.positions, whole


def _regions(regions: Regions, window: np.ndarray) -> Iterator[Found]:
    """Yield the places of each component's regions in turn."""
    regions = copy(regions)
    regions.background = regions.background.with_data(window)
    for span in find_components(regions.background):
        maps = regions.background.maps(span)
        found = regions.placed(maps, regions.find(maps))
        yield np.vstack([region.positions for region in found]), span
