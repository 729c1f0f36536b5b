"""What every solver is given."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .bases import Bases, orthonormalize
from .evidence import Evidence
from .grid import Grid
from .noise import HeldOut

MAX_BYTES = 2**31  # for one array; a laptop holds the few copies that work needs


@dataclass(frozen=True, eq=False)
class Problem:
    """A linear inverse problem whose noise is white over its dimensions.

    Free orientations are x, y and z of the head frame. A fixed orientation is
    the point's normal.
    """

    gain: np.ndarray  # (n_points, n_orient, n_dims), per A·m
    data: np.ndarray  # (n_dims, n_times)
    baseline: np.ndarray  # (n_dims, n_baseline)
    held_out: tuple[HeldOut, ...]  # noise that its whitener was not estimated from
    unevenness: float  # of the noise over directions, from the covariance's error
    positions: np.ndarray  # (n_points, 3), m
    normals: np.ndarray  # (n_points, 3)
    whitener: np.ndarray  # (n_dims, n_channels)
    colorer: np.ndarray  # (n_channels, n_dims): the way back to the sensors
    progress: Callable[[range], Iterable[int]] = iter

    @cached_property
    def bases(self) -> Bases:
        """The useful directions of each point."""
        return orthonormalize(self.gain)

    @cached_property
    def grid(self) -> Grid:
        """The points' neighbourhoods."""
        return Grid(self.positions)

    @cached_property
    def evidence(self) -> Evidence:
        """The data measured against the noise that the recording shows."""
        return Evidence(self.data, self.bases.vectors, self.held_out, self.unevenness)

    @property
    def max_dipoles(self) -> int:
        """The most dipoles that the points and the dimensions could hold."""
        return min(len(self.gain), len(self.data))

    @property
    def is_fixed(self) -> bool:
        """Whether each point has one orientation."""
        return self.gain.shape[1] == 1


def check_memory(shape: tuple[int, ...], what: str, way_out: str) -> None:
    """Refuse an array of floats that is too large, before it is made."""
    n_bytes = 8 * np.prod(shape, dtype=float)
    if n_bytes > MAX_BYTES:
        raise MemoryError(
            f"{what} would take {n_bytes / 2**30:.1f} GiB, over the limit of "
            f"{MAX_BYTES / 2**30:g} GiB. {way_out}"
        )
