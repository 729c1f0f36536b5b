"""One field map with no noise, such as an ICA component's: one dipole, or a pair."""

from dataclasses import replace

import numpy as np

from ...noise.model_error import LEAST_ERROR
from ..geometry.dipoles import misfit_of
from ..geometry.interpolation import why_not_smooth
from ..geometry.model import Fit, Model
from ..geometry.prior import Prior
from ..geometry.search import Search
from ..geometry.sets import Dipoles, Midline
from ..problem import Problem
from ..solution import Solution
from .dipole_search import describe
from .guidance import Guide

# Two dipoles fit any map better than one. They must leave this many times less of it:
# a mirrored pair has three more parameters, and a free pair six.
MIRRORED, FREE = 3.0, 6.0
N_PARAMETERS = 12  # of a free pair


def map_search(problem: Problem, prior: Prior) -> Search:
    """Return a search on a map whose noise stands for the model's error.

    A map has no physical size, so moments are expected to be as large as it needs.
    """
    typical = np.median(problem.bases.strengths[:, 0])
    prior = replace(prior, moment=float(np.linalg.norm(problem.data) / typical))
    return Search(Model(problem, prior, not why_not_smooth(problem), 0.0))


def fit_map(problem: Problem, midline: Midline) -> tuple[Search, Fit]:
    """Return one dipole, or a pair that earns its place."""
    prior = Prior(np.ones(len(problem.gain)), midline, is_symmetric=True)
    search = map_search(problem, prior)
    nothing, floor = search.model.nothing(), LEAST_ERROR**2 * np.sum(problem.data**2)

    def grown(fit: Fit, new: Dipoles | None) -> Fit:
        return search.fit(fit.dipoles + new, fit) if new else fit

    def misfit(fit: Fit) -> float:
        return misfit_of(search.model.fields(fit.dipoles), problem.data)

    single = grown(nothing, search.proposer.single(nothing))
    options = [(single, 1.0)]
    if misfit(single) > floor * (MIRRORED - 1) and problem.max_dipoles > N_PARAMETERS:
        options.append((grown(single, search.proposer.single(single)), FREE))
        if pair := search.proposer.pair(nothing):
            options.append((grown(nothing, pair), MIRRORED))
    best = min(options, key=lambda option: option[1] * (misfit(option[0]) + floor))[0]
    return search, best


def describe_map(search: Search, fit: Fit) -> Solution:
    """Describe a map's dipoles, which no test has judged."""
    untested = np.full(len(fit.dipoles), np.nan)
    return describe(search, Guide.none(search.model.problem), fit, None, untested)
