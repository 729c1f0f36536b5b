"""The signs of mirrored pairs."""

from dataclasses import replace

from ..model.sets import Midline
from ..problem import Problem
from ..solution import Solution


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
