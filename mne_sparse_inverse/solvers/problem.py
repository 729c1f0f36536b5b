"""What every solver is given."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..noise.algebra import unit_rows
from ..noise.estimation import Noise
from ..noise.probes import Probes, gain_moment, make_probes
from ..noise.rank import MIN_RANK
from ..stats.maximum import Statistic
from .geometry.bases import Bases, orthonormalize, transform
from .geometry.grid import Grid
from .model.activity import Activity
from .model.scores.evidence import Evidence
from .model.sensor_error import (
    estimate_sensor_error,
    sensor_power,
    with_loading,
    with_sensor_error,
)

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
    noise: Noise
    positions: np.ndarray  # (n_points, 3), m
    normals: np.ndarray  # (n_points, 3)
    false_alarm: float = 0.01
    rotating: bool = True
    progress: Callable[[range], Iterable[int]] = iter
    focus: np.ndarray | None = None  # (n_dims,): a field whose activity alone is fitted
    pairs: np.ndarray | None = None  # like ``gain``: of pairs for the test to scan too
    rival: Statistic | None = None  # another search, which the test allows for

    @property
    def whitener(self) -> np.ndarray:
        """The way from the sensors to these dimensions, (n_dims, n_channels)."""
        return self.noise.whitening.whitener

    @property
    def colorer(self) -> np.ndarray:
        """The way back, (n_channels, n_dims)."""
        return self.noise.whitening.colorer

    @cached_property
    def bases(self) -> Bases:
        """The useful directions of each point."""
        return orthonormalize(self.gain)

    @cached_property
    def grid(self) -> Grid:
        """The points' neighbourhoods."""
        return Grid(self.positions)

    @cached_property
    def probes(self) -> Probes:
        """A sample of the dipoles' fields, along which noise is measured."""
        return make_probes(self.gain)

    @cached_property
    def moment(self) -> np.ndarray:
        """The covariance of equally strong random dipoles all over the points."""
        return gain_moment(self.gain, np.ones(len(self.gain)))

    @cached_property
    def activity(self) -> Activity:
        """The data measured against the noise that the recording shows."""
        return Activity(
            self.data, self.bases.single, self.probes, self.noise, self.focus
        )

    @cached_property
    def evidence(self) -> Evidence:
        """The test for a source."""
        return Evidence(
            self.activity,
            self.gain,
            self.positions,
            self.noise,
            self.false_alarm,
            self.pairs,
            self.rival,
        )

    def with_data(self, window: np.ndarray) -> "Problem":
        """Pose it for other sensor data, sharing all that follows from the gain."""
        noise = replace(
            self.noise,
            window=window,
            spectra=self.activity.measured,
            tail=self.evidence.tail,
            weights=None,
            trials=None,
            epoch=None,
        )
        return self._sharing(data=self.whitener @ window, noise=noise)

    def with_white_data(self, data: np.ndarray) -> "Problem":
        """Pose it for whitened data whose noise is taken to be white in time."""
        noise = replace(self.noise, held_out=(), baseline=None, spectra=None, tail=None)
        return self._sharing(data=data, noise=noise)

    def focused_on(self, field: np.ndarray) -> "Problem":
        """Pose it for the span and time course in which a sensors' field is active."""
        return self._sharing(focus=unit_rows(self.whitener @ field))

    def without(self, fields: np.ndarray) -> "Problem":
        """Project some whitened fields out of the gain and the data."""
        if not len(fields):
            return self
        span = np.linalg.qr(fields.T)[0]
        return self._rewhitened(self.noise, np.eye(len(span)) - span @ span.T)

    def loaded(self, share: float) -> "Problem":
        """Add a share of each channel type's variance to the noise's diagonal."""
        power = sensor_power(np.eye(len(self.data)), self.noise)
        return self._rewhitened(*with_loading(self.noise, share * power))

    def with_sensor_error(self, least: float = 0.0) -> "Problem":
        """Count the sensors' errors as noise: as they show, and ``least`` at least."""
        size = max(estimate_sensor_error(self.activity, self.noise), least)
        if not size or not self.activity.active_span.size:
            return self
        return self._rewhitened(*with_sensor_error(self.activity, self.noise, size))

    def in_precision(self, dtype: type) -> "Problem":
        """Give the gain another type, keeping only what takes long to measure."""
        problem = replace(self, gain=self.gain.astype(dtype))
        vars(problem).update(probes=self.probes, activity=self.activity)
        return problem

    def _rewhitened(self, noise: Noise, step: np.ndarray) -> "Problem":
        problem = replace(
            self,
            gain=transform(self.gain, step.T),
            data=step @ self.data,
            baseline=step @ self.baseline,
            noise=noise,
        )
        vars(problem).update(grid=self.grid)
        return problem

    def _sharing(self, **changes: Any) -> "Problem":
        problem = replace(self, **changes)
        vars(problem).update(bases=self.bases, grid=self.grid, probes=self.probes)
        if "moment" in vars(self):
            vars(problem).update(moment=self.moment)
        return problem

    @property
    def max_dipoles(self) -> int:
        """The most dipoles that the points and the dimensions could hold."""
        return min(len(self.gain), len(self.data))

    @cached_property
    def is_planar(self) -> bool:
        """Whether every point has a silent direction, as for MEG in a sphere."""
        return not self.is_fixed and not self.bases.moments[:, -1].any()

    @property
    def has_low_rank(self) -> bool:
        """Whether the dimensions are so few that distant dipoles look alike."""
        return len(self.data) < MIN_RANK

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
