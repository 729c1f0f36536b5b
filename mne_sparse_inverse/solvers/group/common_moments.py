"""A group whose people share their sources' moments, as one problem.

People's gains span nearly one space of functions over the brain. Each person's data are
carried into it, with the weight that their noise and their sensors deserve. People are
then the trials of an ordinary problem, so their differences count as noise, and the
test flips their signs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import dct

from ...noise.algebra import side_by_side, spectrum
from ...noise.baseline import MIN_BASELINE
from ...noise.estimation import Noise, Observed, noise_from_trials
from ...noise.modalities import Modality
from ...noise.probes import thin
from ...noise.shrinkage import second_moment, shrink
from ...noise.trials import Trials, balanced, replicates
from ..model.diffuse import UNSEEN_NOISE
from ..model.sets import Midline
from ..problem import Problem
from .people import Person

N_FUNCTIONS = 120  # that span the gains; a cost limit
SHRINKAGE = 0.3  # of the baselines' scatter; a plain guess, for few samples
SEEN = 1e-5  # of the strongest one's precision: a weaker function holds no signal


@dataclass(frozen=True, eq=False)
class Common:
    """Everybody's averages in one space, which is like a rotation of their sensors."""

    windows: np.ndarray  # (n_people, n_conditions, n_dims, n_times)
    baselines: np.ndarray  # (n_people, n_conditions, n_dims, n_baseline)
    sfreq: float
    positions: np.ndarray  # (n_points, 3), m
    basis: np.ndarray  # (3 * n_points, n_functions): functions over the brain
    gains: np.ndarray  # (n_people, n_dims, n_functions): of each function
    covariance: np.ndarray  # (n_dims, n_dims): of a person's noise, as expected

    @classmethod
    def of(cls, people: list[Person], positions: np.ndarray) -> "Common":
        """Join people who have been resampled to the same times."""
        basis = _shared_basis(people)
        gains = [basis.T @ _flat(person) for person in people]
        # Whitening helps where noise outweighs the response. Elsewhere it would magnify
        # each person's departure from the group, in directions of their own.
        scatter = np.median([person.power for person in people])
        mixings = [
            np.linalg.solve(np.eye(len(gain.T)) + scatter * person.departure, gain.T).T
            for gain, person in zip(gains, people)
        ]
        precisions = np.array([m @ gain.T for m, gain in zip(mixings, gains)])
        plain = np.mean([g @ p.plain @ g.T for g, p in zip(gains, people)], axis=0)
        inward = _to_sensors(precisions.mean(axis=0), plain)
        length = min(person.baselines.shape[2] for person in people)
        baselines = [p.baselines[..., p.baselines.shape[2] - length :] for p in people]
        return cls(
            windows=np.array([inward @ m @ p.windows for m, p in zip(mixings, people)]),
            baselines=np.array([inward @ m @ b for m, b in zip(mixings, baselines)]),
            sfreq=people[0].sfreq,
            positions=positions,
            basis=basis,
            gains=inward @ precisions,
            covariance=inward @ precisions.mean(axis=0) @ inward.T,
        )

    def departures(self) -> "Common":
        """Subtract from each average what the grand mean's currents would give it.

        People who differ in their sensors or their noise alone then do not depart.
        """
        shares = (self.gains @ np.linalg.pinv(self.gains.mean(axis=0)))[:, None]
        return replace(
            self,
            windows=self.windows - shares @ self.windows.mean(axis=(0, 1)),
            baselines=self.baselines - shares @ self.baselines.mean(axis=(0, 1)),
        )

    def only(self, marks: np.ndarray) -> "Common":
        """Keep the people who have marked averages, each with the mean of those."""
        has_any = marks.any(axis=1)
        shares = (marks[has_any] / marks[has_any].sum(axis=1, keepdims=True))[
            ..., None, None
        ]
        return replace(
            self,
            windows=np.sum(shares * self.windows[has_any], axis=1, keepdims=True),
            baselines=np.sum(shares * self.baselines[has_any], axis=1, keepdims=True),
            gains=self.gains[has_any],
        )

    def problem(
        self, false_alarm: float, rotating: bool, recorded: np.ndarray | None = None
    ) -> Problem:
        """Pose the problem of the mean over conditions and people."""
        parts = self.windows.mean(axis=1), self.baselines.mean(axis=1)
        trials = Trials(*parts, self.sfreq, recorded=recorded, are_people=True)
        if not trials.differ:
            raise ValueError(
                "The recordings are all the same. Give one for each person."
            )
        n_dims = len(self.covariance)
        modality = Modality(np.arange(n_dims), np.zeros(n_dims), np.zeros((n_dims, 0)))
        observed = Observed(
            modalities={"group": modality},
            removed=modality.removed,
            window=trials.window.mean(axis=0),
            baseline=trials.baseline.mean(axis=0),
            around=np.eye(n_dims),  # every dimension is occupied
            sfreq=self.sfreq,
            bandwidth=1.0,
            covariance=self.covariance,
            n_samples=0,
            trials=trials,
            fields=np.zeros((n_dims, 0)),
        )
        noise = noise_from_trials(observed, trials)
        noise = replace(noise, steady=_steady_noise(noise, trials))
        whitener = noise.whitening.whitener
        mean_gain = whitener @ np.average(self.gains, axis=0, weights=noise.weights)
        return Problem(
            gain=(self.basis @ mean_gain.T).reshape(len(self.positions), 3, -1),
            data=whitener @ noise.window,
            baseline=whitener @ observed.baseline,
            noise=noise,
            positions=self.positions,
            normals=np.zeros_like(self.positions),
            false_alarm=false_alarm,
            rotating=rotating,
        )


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


def _to_sensors(precision: np.ndarray, plain: np.ndarray) -> np.ndarray:
    """Return the step from weighted functions to a rotation of the people's sensors.

    There the model's error is white, and power is that of a grand average.
    """
    power, axes = spectrum(precision)
    is_seen = power > SEEN * power[0]
    whitening = axes[:, is_seen].T / np.sqrt(power[is_seen, None])
    sizes, turn = spectrum(whitening @ plain @ whitening.T)
    # The cosines spread each function over all dimensions, which are then of one kind.
    spread = dct(np.diag(np.sqrt(np.maximum(sizes, 0))), axis=0, norm="ortho")
    return spread @ turn.T @ whitening


def _steady_noise(noise: Noise, trials: Trials) -> np.ndarray | None:
    """Return the whitened scatter of the people's baselines, if they have any.

    In the window, people differ most in the fields of the very sources that they share.
    A fit that took all that for noise would avoid those sources.
    """
    if trials.baseline.shape[2] < MIN_BASELINE or noise.weights is None:
        return None
    window, baseline = (
        noise.whitening.whitener @ replicates(trials, part, noise.weights)
        for part in trials.parts
    )
    moment = second_moment(side_by_side(balanced(baseline, trials.sfreq)))
    moment /= np.mean(window**2)  # since the spectra hold the window's level
    level = np.mean(np.diag(moment))
    if not level:
        return None
    power, axes = spectrum(shrink(moment, level * np.eye(len(moment)), SHRINKAGE))
    return axes * np.minimum(UNSEEN_NOISE * power, 1) @ axes.T


def _flat(person: Person) -> np.ndarray:
    return person.gain.reshape(-1, person.gain.shape[2])


def _shared_basis(people: list[Person]) -> np.ndarray:
    """Span the gains by a randomised range finder, at a cost linear in people."""
    rng = np.random.default_rng(0)
    basis = rng.standard_normal((len(_flat(people[0])), N_FUNCTIONS), np.float32)
    for _ in range(2):
        sketch = np.zeros_like(basis)
        for gain in map(_flat, people):
            gain = gain / np.linalg.norm(gain)
            sketch += gain @ (gain.T @ basis)
        basis = np.linalg.qr(sketch)[0]
    return basis


def shared_sensors(people: list[Person]) -> np.ndarray:
    """Return the plain averages on the channels that everybody has."""
    names = sorted(set.intersection(*(set(person.sensors) for person in people)))
    values = [[person.sensors[name] for name in names] for person in people]
    return np.reshape(values, (len(people), len(names), len(people[0].times)))
