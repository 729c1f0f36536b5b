"""What a group's search needs of each person, on points that all of them share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import idct
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter1d

from ..geometry.bases import transform
from ..model.diffuse import Background
from ..problem import Problem

MAX_DIMS = (
    80  # of a person's data, along the axes that dipoles reach most; a cost limit
)
N_NEAREST = 4  # points between which a gain is interpolated
LEAST_REACH = 0.012  # m: from a person's source space, within which a point has a gain


@dataclass(frozen=True, eq=False)
class Person:
    """One person's whitened problem, with noise of 1 along a dipole's field."""

    gain: np.ndarray  # (n_points, 3, n_dims), along the group's axes
    times: np.ndarray  # (n_times,), s
    data: np.ndarray  # (n_dims, n_times)
    white: np.ndarray  # (n_dims, n_times): the data, white in time too
    baseline: np.ndarray  # (n_dims, n_baseline)
    sfreq: float
    sensors: dict[str, np.ndarray]  # the plain average's window, by channel
    power: float  # of the window, on the sensors
    departure: np.ndarray  # (n_dims, n_dims): as in ``Background``
    plain: np.ndarray  # (n_dims, n_dims): the weights of the plain sensors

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
            data=resample(self.data, self.times, times, step),
            white=resample(self.white, self.times, times, step),
            baseline=uniform_filter1d(self.baseline, max(round(step), 1))[:, places],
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
    moment: (
        np.ndarray | None
    )  # (3,), A·m at that peak; None if each person has their own
    is_widespread: bool = False
    pair: int | None = None  # a label that it shares with its mirrored partner
    span: tuple[int, int] | None = None  # as in ``Source``


def make_person(
    problem: Problem,
    places: np.ndarray,
    rotation: np.ndarray,
    times: np.ndarray,
    sfreq: float,
    sensors: dict[str, np.ndarray],
) -> Person:
    """Reduce a problem to the group's points, given as ``places`` in this head.

    ``rotation`` turns a moment from the group's axes to this head's.
    """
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
    to_sensors = background.to_sensors @ axes.T
    return Person(
        rotation.T.astype(np.float32) @ shared,
        times,
        scaled @ problem.data,
        axes @ idct(activity.white, norm="ortho"),
        scaled @ problem.baseline,
        sfreq,
        sensors,
        background.power(problem.data),
        scaled @ background.departure @ scaled.T,
        activity.level * to_sensors.T @ to_sensors,
    )


def shared_times(people: list[Person]) -> tuple[np.ndarray, float]:
    """Return the slowest person's samples in everybody's window, and their rate."""
    slowest = min(people, key=lambda person: person.sfreq)
    slack = 0.5 / slowest.sfreq
    start = max(person.times[0] for person in people) - slack
    stop = min(person.times[-1] for person in people) + slack
    times = slowest.times[(slowest.times >= start) & (slowest.times <= stop)]
    if not len(times):
        raise ValueError(
            "The recordings have no time in common. Cut them around the same event."
        )
    return times, slowest.sfreq


def resample(
    values: np.ndarray, old: np.ndarray, new: np.ndarray, step: float = 1
) -> np.ndarray:
    """Interpolate rows in time, after averaging over ``step`` samples."""
    if len(old) == 1 or not values.size:
        return np.repeat(values[:, :1], len(new), axis=1)
    smooth = uniform_filter1d(values, 2 * int(step / 2) + 1, mode="nearest")
    return make_interp_spline(old, smooth, k=1, axis=1)(np.clip(new, old[0], old[-1]))
