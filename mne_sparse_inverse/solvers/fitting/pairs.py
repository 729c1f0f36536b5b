"""The fields and the signs of mirrored pairs."""

from dataclasses import replace

import numpy as np

from ...noise.probes import thin
from ..model.sets import Midline
from ..problem import Problem
from ..solution import Solution


def pair_gains(problem: Problem, midline: Midline | None) -> np.ndarray | None:
    """Return the gains of some pairs with mirrored moments, (n, 3, n_dims).

    One dipole hears about half of a bilateral response.
    """
    if midline is None:
        return None
    left = thin(np.arange(len(problem.gain)))
    left = left[midline.sides(problem.positions[left]) < 0]
    right = problem.grid.tree.query(midline.mirror(problem.positions[left]))[1]
    return problem.gain[left] + midline.reflection @ problem.gain[right]


def with_mirrored_signs(
    problem: Problem, midline: Midline | None, solution: Solution
) -> Solution:
    """Turn the weaker side of each pair to mirror the stronger one's orientation.

    Opposite signs in their time courses would otherwise pass for an effect of
    hemisphere. A fixed forward sets the sign itself, and a rotating source has none.
    """
    if midline is None or problem.is_fixed:
        return solution
    sources = list(solution.sources)
    for k, source in enumerate(sources):
        if source.pair is None or source.orientations is not None:
            continue
        sides = (other for other in solution.sources if other.pair == source.pair)
        leader = max(sides, key=lambda s: (s.orientations is not None, s.energy))
        mirrored = midline.reflection @ leader.orientation
        if leader is not source and source.orientation @ mirrored < 0:
            sources[k] = replace(
                source,
                orientation=-source.orientation,
                amplitude=-source.amplitude,
                topographies=-source.topographies,
            )
    return replace(solution, sources=sources)
