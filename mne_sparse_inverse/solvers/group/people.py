"""What a group's search needs of each person, on points that all of them share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter1d

from ...noise.algebra import unit_rows
from ...noise.estimation import Noise
from ..geometry.bases import transform
from ..model.diffuse import Background
from ..problem import Problem

MAX_DIMS = 80  # of a person's data, which dipoles reach most; a cost limit
N_NEAREST = 4  # points between which a gain is interpolated
LEAST_REACH = 0.012  # m: from a person's source space, within which a point has a gain
SAME_PLACE = 0.025  # m: about how far people's sources scatter around the group's

# The plain average's window, by channel and by whether it is projected.
Sensors = dict[tuple[str, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class Person:
    """One person's whitened problem, with noise of 1 along a dipole's field."""

    gain: np.ndarray  # (n_points, 3, n_dims), along the group's axes
    times: np.ndarray  # (n_times,), s
    windows: np.ndarray  # (n_conditions, n_dims, n_times)
    control: np.ndarray | None  # (n_dims, n_times): the trials' plus-minus average
    baselines: np.ndarray  # (n_conditions, n_dims, n_baseline)
    sfreq: float
    sensors: Sensors
    power: float  # of the window, on the sensors
    departure: np.ndarray  # (n_dims, n_dims): as in ``Background``
    plain: np.ndarray  # (n_dims, n_dims): the weights of the plain sensors

    @property
    def data(self) -> np.ndarray:
        """The window's mean over the conditions."""
        return self.windows.mean(axis=0)

    @property
    def baseline(self) -> np.ndarray:
        """The baseline's mean over the conditions."""
        return self.baselines.mean(axis=0)

    def with_conditions(self, kept: list[int]) -> "Person":
        """Keep some conditions, in an order that their names cannot change."""
        kept = sorted(kept, key=lambda k: np.sum(self.windows[k] ** 2))
        return replace(self, windows=self.windows[kept], baselines=self.baselines[kept])

    def at(self, times: np.ndarray, sfreq: float) -> "Person":
        """Resample the person to the group's times."""
        if len(times) == len(self.times) and np.allclose(times, self.times):
            return self
        step = self.sfreq / sfreq
        places = (
            np.arange(self.baseline.shape[1] - 1, -1, -step)[::-1].round().astype(int)
        )
        values = resample(
            np.array(list(self.sensors.values())), self.times, times, step
        )
        return replace(
            self,
            times=times,
            windows=resample(self.windows, self.times, times, step),
            control=None
            if self.control is None
            else resample(self.control, self.times, times, step),
            baselines=uniform_filter1d(self.baselines, max(round(step), 1))[
                ..., places
            ],
            sfreq=sfreq,
            sensors=dict(zip(self.sensors, values)),
        )


@dataclass(frozen=True, eq=False)
class SharedSource:
    """A place that is active in a group, in the group's coordinates."""

    position: np.ndarray  # (3,), m
    covariance: np.ndarray  # (3, 3), m²
    p_value: float
    course: np.ndarray  # (n_times,): when it is active, with a peak of 1
    moment: np.ndarray | None  # (3,), A·m at that peak; None if people have their own
    is_widespread: bool = False
    pair: int | None = None  # a label that it shares with its mirrored partner
    span: tuple[int, int] | None = None  # as in ``Source``
    replication: float = np.nan  # the share of halves of the people that have it too
    is_known: bool = False  # the user gave its place
    is_in_mean: bool = True  # else it was found in some kinds of average alone

    def is_near(self, places: np.ndarray) -> np.ndarray:
        """Tell which of some places, (n, 3), stand for the same source."""
        offsets = np.reshape(places, (-1, 3)) - self.position
        return np.linalg.norm(offsets, axis=1) < SAME_PLACE


def make_person(
    problem: Problem,
    places: np.ndarray,
    rotation: np.ndarray,
    times: np.ndarray,
    sfreq: float,
    sensors: Sensors,
    conditions: tuple[np.ndarray, np.ndarray] | None = None,
) -> Person:
    """Reduce a problem to the group's points, given as ``places`` in this head.

    ``rotation`` turns a moment from the group's axes to this head's. ``conditions``
    holds the windows and the baselines of several averages on the sensors. Without it,
    the problem's own data are the one condition.
    """
    windows, baselines = problem.data[None], problem.baseline[None]
    if conditions is not None:
        windows, baselines = (problem.whitener @ part for part in conditions)
    activity, axes = problem.activity, problem.probes.visible[:MAX_DIMS]
    scaled = axes / np.sqrt(activity.level)
    gain = transform(problem.gain, np.ascontiguousarray(scaled.T)).astype(np.float32)
    if problem.is_fixed:
        gain = problem.normals[..., None].astype(np.float32) * gain
    gaps, nearest = problem.grid.tree.query(
        places, np.arange(min(N_NEAREST, len(gain))) + 1
    )
    weights = 1 / (gaps + 1e-5) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    weights *= gaps[:, :1] < max(problem.grid.reach, LEAST_REACH)
    shared = np.zeros((len(places), *gain.shape[1:]), np.float32)
    for share, points in zip(weights.T, nearest.T):
        shared += share[:, None, None] * gain[points]
    background = Background(problem, np.ones(len(problem.gain)))
    to_sensors, control = background.to_sensors @ axes.T, _plus_minus(problem.noise)
    return Person(
        rotation.T.astype(np.float32) @ shared,
        times,
        scaled @ windows,
        None if control is None else scaled @ problem.whitener @ control,
        scaled @ baselines,
        sfreq,
        sensors,
        background.power(problem.data),
        scaled @ background.departure @ scaled.T,
        activity.level * to_sensors.T @ to_sensors,
    )


def _plus_minus(noise: Noise) -> np.ndarray | None:
    """Return the trials' average with half of their signs flipped."""
    if (trials := noise.trials) is None:
        return None
    signs = np.random.default_rng(0).permutation(np.resize([1, -1], len(trials)))
    weights = np.ones(len(trials)) if noise.weights is None else noise.weights
    return trials.response(signs[:, None, None] * trials.window, weights)


def in_fixed_order(people: list[Person]) -> list[Person]:
    """Sort people by their data's kurtosis, so that the caller's order is no matter.

    It ignores the channels' order, the scale and the sign, which the test flips.
    """

    def kurtosis(person: Person) -> float:
        squares = unit_rows(np.ravel(list(person.sensors.values()))) ** 2
        return float(squares @ squares)

    return sorted(people, key=kurtosis)


def shared_times(clocks: list[tuple[np.ndarray, float]]) -> tuple[np.ndarray, float]:
    """Of people's times and rates, return the slowest samples that all of them span."""
    times, sfreq = min(clocks, key=lambda clock: clock[1])
    start = max(own[0] for own, _ in clocks) - 0.5 / sfreq
    stop = min(own[-1] for own, _ in clocks) + 0.5 / sfreq
    times = times[(times >= start) & (times <= stop)]
    if not len(times):
        raise ValueError(
            "The recordings have no time in common. Cut them around the same event."
        )
    return times, sfreq


def resample(
    values: np.ndarray, old: np.ndarray, new: np.ndarray, step: float = 1
) -> np.ndarray:
    """Interpolate along the last axis, after averaging over ``step`` samples."""
    if len(old) == 1 or not values.size:
        return np.repeat(values[..., :1], len(new), axis=-1)
    smooth = uniform_filter1d(values, 2 * int(step / 2) + 1, mode="nearest")
    return make_interp_spline(old, smooth, k=1, axis=-1)(np.clip(new, old[0], old[-1]))
