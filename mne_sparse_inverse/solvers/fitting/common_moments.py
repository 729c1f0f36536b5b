"""A group whose people share their sources' moments, as one problem.

People's gains span nearly one space of functions over the brain. Each person's data are
carried into it, with the weight that their noise and their sensors deserve. People are
then the trials of an ordinary problem, so their differences count as noise, and the
test flips their signs.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import dct

from ...noise.algebra import side_by_side, spectrum
from ...noise.baseline import MIN_BASELINE
from ...noise.estimation import Noise, Observed, noise_from_trials
from ...noise.modalities import Modality
from ...noise.shrinkage import second_moment, shrink
from ...noise.trials import Trials, balanced, replicates
from ..model.diffuse import UNSEEN_NOISE
from ..problem import Problem
from .people import Person

N_FUNCTIONS = 120  # that span the gains; a cost limit
SHRINKAGE = 0.3  # of the baselines' scatter; a plain guess, for few samples
SEEN = 1e-5  # of the strongest one's precision: a weaker function holds no signal


def group_problem(
    people: list[Person], positions: np.ndarray, false_alarm: float, rotating: bool
) -> Problem:
    """Pose the problem of people who have been resampled to the same times."""
    basis = _shared_basis(people)
    gains = [basis.T @ _flat(person) for person in people]
    # Whitening helps where noise outweighs the response. Elsewhere it would magnify
    # each person's departure from the group, in directions of their own.
    scatter = np.median([person.power for person in people])
    mixings = [
        np.linalg.solve(np.eye(len(gain.T)) + scatter * person.departure, gain.T).T
        for gain, person in zip(gains, people)
    ]
    precisions = np.array([mixing @ gain.T for mixing, gain in zip(mixings, gains)])
    plain = np.mean([g @ p.plain @ g.T for g, p in zip(gains, people)], axis=0)
    inward = _to_sensors(precisions.mean(axis=0), plain)
    length, sfreq = min(person.baseline.shape[1] for person in people), people[0].sfreq
    windows, baselines = (
        np.array([inward @ mixing @ part for mixing, part in zip(mixings, parts)])
        for parts in (
            [person.data for person in people],
            [
                person.baseline[:, person.baseline.shape[1] - length :]
                for person in people
            ],
        )
    )
    trials = Trials(
        windows, baselines, sfreq, recorded=_shared_sensors(people), are_people=True
    )
    if not trials.differ:
        raise ValueError("The recordings are all the same. Give one for each person.")
    n_dims = len(inward)
    modality = Modality(np.arange(n_dims), np.zeros(n_dims), np.zeros((n_dims, 0)))
    observed = Observed(
        modalities={"group": modality},
        removed=modality.removed,
        window=windows.mean(axis=0),
        baseline=baselines.mean(axis=0),
        around=np.eye(n_dims),  # every dimension is occupied
        sfreq=sfreq,
        bandwidth=1.0,
        covariance=inward @ precisions.mean(axis=0) @ inward.T,
        n_samples=0,
        trials=trials,
        fields=np.zeros((n_dims, 0)),
    )
    noise = noise_from_trials(observed, trials)
    noise = replace(noise, steady=_steady_noise(noise, trials))
    whitener = noise.whitening.whitener
    mean_gain = (
        whitener @ inward @ np.average(precisions, axis=0, weights=noise.weights)
    )
    return Problem(
        gain=(basis @ mean_gain.T).reshape(len(positions), 3, -1),
        data=whitener @ noise.window,
        baseline=whitener @ observed.baseline,
        noise=noise,
        positions=positions,
        normals=np.zeros_like(positions),
        false_alarm=false_alarm,
        rotating=rotating,
    )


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


def _shared_sensors(people: list[Person]) -> np.ndarray:
    names = sorted(set.intersection(*(set(person.sensors) for person in people)))
    values = [[person.sensors[name] for name in names] for person in people]
    return np.reshape(values, (len(people), len(names), len(people[0].times)))
