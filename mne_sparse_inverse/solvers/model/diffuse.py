"""Weak activity all over the brain, and the sensors' errors, as terms of a covariance.

Both grow with the response, so they do not average out as noise does.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import eigh, orth
from scipy.special import logsumexp, softmax

from ...noise.algebra import project, reciprocal, spectrum
from ...noise.probes import gain_moment
from ..problem import Problem

# Shares of the response's power that a fit allows for: diffuse activity, and error that
# is white over the sensors. Each time course gets them of its own power, and of OTHER
# times the power of all. Chosen by trial, on the crowded suite's tuning seeds and on
# the first half of each study's people.
DIFFUSE, ROUGH, OTHER = 0.25, 0.05, 0.05
# The same shares, when they are estimated: equally likely on a logarithmic scale.
SHARES, ERRORS = np.geomspace(0.003, 0.6, 16), np.geomspace(0.0002, 0.05, 5)
CROWDED = 0.04  # a share that a wrong head model does not mimic, in the loud suite
CLEAN = 0.01  # a negligible share; for the sensors' error, a tenth of it
# The window may raise a baseline's noise this many times. What it shows beyond that is
# the response's own detail.
UNSEEN_NOISE = 4.0
N_COURSES = 2  # of one component: its own, and the main departure from it
MAX_COSINES = 64  # of one component, which is smooth; a cost limit
LEAST_SIGNAL = 0.2  # of a time course that holds no more than the noise


@dataclass(frozen=True, eq=False)
class Maps:
    """A component's data along its principal time courses, in units of the noise."""

    span: slice
    fields: np.ndarray  # (n_courses, n_axes)
    powers: np.ndarray  # (n_courses,): on the sensors, above the noise
    scales: np.ndarray  # (n_courses,): the variance that a unit of noise stands for
    diffuse: float = DIFFUSE  # the share of their power that is allowed for it

    @property
    def energy(self) -> float:
        """The response's energy on the sensors."""
        return float(self.powers @ self.scales)

    @property
    def levels(self) -> np.ndarray:
        """The power that diffuse activity and error grow with, in each time course."""
        return self.powers + OTHER * self.energy / self.scales


@dataclass(frozen=True)
class Share:
    """What the data say about the diffuse share of a component's power."""

    estimate: float  # of the share that such activity has on average
    held: float  # the share that it probably holds in these maps
    over_sparse: float  # log odds that it exceeds CROWDED, over that it does not
    over_clean: float  # and over that it and the sensors' error are both negligible


class Background:
    """The covariance of all that is no source, along the axes that dipoles reach.

    Power is measured on the sensors, whose types are scaled so that the average dipole
    has the same power in each.
    """

    def __init__(self, problem: Problem, weights: np.ndarray) -> None:
        self.problem, self.axes = problem, problem.probes.visible
        is_even = np.all(weights == 1)
        diffuse = problem.moment if is_even else gain_moment(problem.gain, weights)
        noise = np.eye(len(diffuse))
        sizes = np.vecdot(problem.colorer @ diffuse, problem.colorer)
        for modality in problem.noise.whitening.modalities:
            sizes[modality.rows] = modality.type_means(sizes[modality.rows])
        scales = reciprocal(np.sqrt(len(sizes) * sizes))
        self.to_sensors = scales[:, None] * problem.colorer
        if problem.noise.steady is not None:
            noise = problem.noise.steady
        elif problem.noise.loading is not None:  # the sensors' error has a term here
            noise -= problem.noise.loading
        self.noise_power = float(np.sum(self.to_sensors @ noise * self.to_sensors))
        rough = problem.whitener * sizes @ problem.whitener.T
        self._whole = np.array([noise, diffuse, rough])
        activity = problem.activity
        self._cutoff = len(activity.support.mask)  # cosines that may hold activity
        self.variances = np.minimum(
            activity.spectra.divisor, UNSEEN_NOISE * activity.measured.divisor
        )

    @cached_property
    def _terms(self) -> np.ndarray:
        return self.axes @ self._whole @ self.axes.T

    def with_data(self, window: np.ndarray) -> "Background":
        """Return the same background for other data on the sensors, of like noise."""
        other = copy(self)
        other.problem = self.problem.with_data(window)
        return other

    def powers(self, gain: np.ndarray) -> np.ndarray:
        """Return each point's power on the sensors, summed over its orientations."""
        metric = self.to_sensors.T @ self.to_sensors
        return np.sum(gain @ metric * gain, axis=(1, 2))

    def maps(self, span: slice) -> Maps:
        """Whiten a span in time, and return its principal time courses."""
        problem = self.problem
        n_times, length = problem.data.shape[1], span.stop - span.start
        cutoff = self._cutoff * length / n_times
        count = min(length, max(int(np.ceil(cutoff)), 2 * N_COURSES), MAX_COSINES)
        cosines = np.zeros((count, n_times))
        cosines[:, span] = idct(np.eye(count, length), norm="ortho")
        variances = dct(cosines, norm="ortho") ** 2 @ self.variances
        values = problem.data @ cosines.T
        heard = problem.probes.reached @ values / np.sqrt(variances)
        if problem.noise.steady is None:
            axes = np.linalg.svd(heard, False)[2][:N_COURSES] / np.sqrt(variances)
        else:  # whitening by people's differences would hide what they share
            axes = np.linalg.svd(self.to_sensors @ values, False)[2][:N_COURSES]
        axes /= np.sqrt(axes**2 @ variances)[:, None]
        fields = axes @ values.T
        seen = np.sum((fields @ self.to_sensors.T) ** 2, axis=1)
        powers = np.maximum(seen - self.noise_power, LEAST_SIGNAL * seen)
        return Maps(
            span, fields @ self.axes.T, powers, np.sum((axes * variances) ** 2, axis=1)
        )

    def covariances(self, maps: Maps, sources: np.ndarray) -> np.ndarray:
        """Return each map's covariance, with that of sources at a power of 1."""
        noise, diffuse, rough = self._terms
        shape = maps.diffuse * diffuse + ROUGH * rough
        levels, powers = maps.levels[:, None, None], maps.powers[:, None, None]
        return noise + levels * shape + powers * sources

    def share(self, maps: Maps, sources: np.ndarray) -> Share:
        """Estimate the diffuse share beside sources, whose covariance is given."""
        noise, diffuse, rough = self._terms
        logs = np.zeros((len(ERRORS), len(SHARES)))
        for field, power, level in zip(maps.fields, maps.powers, maps.levels):
            for row, error in zip(logs, ERRORS):
                rest = noise + power * sources + level * error * rough
                ratios, filters = eigh(level * diffuse, rest)
                variances = 1 + SHARES[:, None] * np.maximum(ratios, 0)
                misfits = (field @ filters) ** 2 / variances + np.log(variances)
                row -= (misfits.sum(axis=1) + np.linalg.slogdet(rest)[1]) / 2
        by_share = logsumexp(logs, axis=0)
        crowded = logsumexp(by_share[SHARES > CROWDED])
        estimate = float(np.exp(softmax(by_share) @ np.log(SHARES)))
        error = np.exp(softmax(logsumexp(logs, axis=1)) @ np.log(ERRORS))
        levels, powers = maps.levels[:, None, None], maps.powers[:, None, None]
        prior = estimate * levels * diffuse
        totals = noise + powers * sources + prior + error * levels * rough
        return Share(
            estimate,
            self._held(maps, prior, totals),
            float(crowded - logsumexp(by_share[SHARES < CROWDED])),
            float(
                crowded - logsumexp(logs[np.ix_(ERRORS < CLEAN / 10, SHARES < CLEAN)])
            ),
        )

    def _held(self, maps: Maps, prior: np.ndarray, totals: np.ndarray) -> float:
        """Return the posterior mean of one term's share of the maps' energy."""
        filters = np.linalg.solve(totals, prior).mT
        means = filters @ maps.fields[..., None]
        moments = means @ means.mT + prior - filters @ prior
        sensors = self.to_sensors @ self.axes.T
        energy = maps.scales @ np.sum(sensors @ moments * sensors, axis=(1, 2))
        return float(energy / max(maps.energy, energy, 1e-300))

    def share_beside(self, fields: np.ndarray, data: np.ndarray) -> float:
        """Return the diffuse share that would leave as much beside some fields."""
        span = orth(self.to_sensors @ fields.T, 1e-3)
        rest = project(span, self.to_sensors)
        whole, left = (np.sum(s @ self._whole[1] * s) for s in (self.to_sensors, rest))
        expected = self.power(data) * left / whole
        return float(np.sum((rest @ data) ** 2) / data.shape[1] / (expected or 1))

    @property
    def departure(self) -> np.ndarray:
        """The covariance of diffuse activity and error, at a power of 1."""
        return DIFFUSE * self._whole[1] + ROUGH * self._whole[2]

    def power(self, data: np.ndarray) -> float:
        """Return the mean power of whitened data on the sensors."""
        return float(np.mean(np.sum((self.to_sensors @ data) ** 2, axis=0)))

    def metric(self, data: np.ndarray) -> np.ndarray:
        """Return the step that whitens the background of some data."""
        level = self.power(data) / self.variances.mean()
        values, axes = spectrum(self._whole[0] + level * self.departure)
        return axes / np.sqrt(values) @ axes.T
