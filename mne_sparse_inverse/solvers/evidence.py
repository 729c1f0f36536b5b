"""How much of the data, and which sources, stand above the noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct
from scipy.linalg import orth
from scipy.special import chdtri

from .bases import compress, reciprocal
from .denoising import denoise
from .noise import HeldOut, average_dipole, cosine_spectrum, measure_noise
from .noise_floor import edge, effective_samples, floor_level, highest_frequency

N_PROBES = 300  # points along whose fields the noise is measured
STOPBAND = 0.05  # of the mean spectrum: whitening lifts no frequency from below it
MAX_PLACES = 1000  # about as many places as sensors can tell apart
N_DIRECTIONS = 10  # and orientations at one place
FALSE_ALARM = 0.01
CAUTION = 1.15  # on chance, for the error of the measured spectrum; from noise scenes
# The least spread of the noise's variance from dipole to dipole that a covariance
# is taken to leave. No length of window averages it away.
MIN_UNEVENNESS = 0.07
REACHED = 0.95  # of the average dipole's power: where components are sought
MAX_COMPONENTS = 12
# The share of a source's amplitude that a second dipole can explain only because
# the head model is imperfect. Chosen on tuning scenes, whose breadth is in WHITE.
MODEL_ERROR, WHITE = 0.15, (0.7, 1.15)
FURTHER_SOURCE = 0.9  # of chance: once one source is certain, another is likelier
# Noise that the baseline did not show raises the bar for a source by this much
# per unit of variance: about the χ² of a best-fitting dipole in one sample.
RESIDUAL_WEIGHT = 20.0
# Along one time course, such noise is ongoing activity, whose strongest dipole far
# exceeds the average one. In times chance; chosen on the auditory recording.
BUSY_COURSE = 3.0
MAX_RAISE = 3.0  # times chance: a residual beyond this holds sources, not noise
CANCELLATION = 1.0  # times chance, for each multiple of the data that a source exceeds


@dataclass(frozen=True, eq=False)
class Components:
    """The leading components of the data, tempered, with their time courses."""

    fields: np.ndarray  # (n_dims, n_components)
    courses: np.ndarray  # (n_components, n_times)
    noise: np.ndarray  # (n_components,): each one's variance along a dipole's field
    noise_energy: float  # in all of them, over all dimensions
    model_energy: float  # that the forward model may leave unexplained


@dataclass(frozen=True, eq=False)
class Scope:
    """Data in which sources are sought, with the model's error counted as noise."""

    data: np.ndarray  # (n_dims, n_columns)
    chance: float  # the energy that noise rarely gives the best-fitting dipole here
    exposure: float  # times chance that the bar rises, per unit of residual variance


class Evidence:
    """The data, white in time as well, in units of the noise along a dipole.

    Attributes
    ----------
    spectrum : array, shape (n_times,)
        The noise's variance in each cosine of the window.
    breadth : float
        The noise along an average direction, over that along a dipole.
    fields : array, shape (n_dims, n_columns)
        The data as orthogonal columns, strongest first.
    energies : array, shape (n_columns,)
        The energy of each column.
    bandwidth : float
        The independent share of each sample.
    n_samples : float
        The independent samples in ``fields``, which omit frequencies without signal.
    chance : float
        The energy that noise rarely gives the best-fitting dipole.
    """

    def __init__(
        self,
        data: np.ndarray,
        vectors: np.ndarray,
        held_out: tuple[HeldOut, ...],
        unevenness: float,
    ) -> None:
        probes = vectors[:: max(1, len(vectors) // N_PROBES)]
        self._data, self._held_out = data, held_out
        self._unevenness = max(unevenness, MIN_UNEVENNESS)
        self._average_dipole = average_dipole(probes)
        self.spectrum, self.breadth = measure_noise(data, probes, held_out)
        typical = np.mean(self.spectrum[min(1, data.shape[1] - 1) :])
        self._lifted = self.spectrum + STOPBAND * typical
        self._lifted *= np.max(self.spectrum / self._lifted)
        self.bandwidth = float(np.mean(self.spectrum / self._lifted))
        self._white = dct(data, norm="ortho") / np.sqrt(self._lifted)
        power = np.cumsum(np.sum(self._average_dipole**2, axis=1))
        rows = self._average_dipole[: 1 + np.searchsorted(power, REACHED)]
        self._reached = _units(rows)
        variances = self.spectrum / self._lifted
        cutoff = highest_frequency(self._reached @ self._white, variances)
        self._lifted[cutoff:], self._white[:, cutoff:] = np.inf, 0
        self.n_samples = float(np.sum(variances[:cutoff]))
        fields = compress(self._white[:, :cutoff])
        level = floor_level(
            self._reached @ fields,
            self._average_dipole @ fields,
            self.n_samples,
            self._unevenness,
        )
        self.spectrum, self._lifted = level * self.spectrum, level * self._lifted
        self._white, self.fields = self._white / np.sqrt(level), fields / np.sqrt(level)
        self.energies = np.sum(self.fields**2, axis=0)

        n_tests = min(len(vectors), MAX_PLACES) * N_DIRECTIONS ** (vectors.shape[1] > 1)
        self._false_alarm = FALSE_ALARM / n_tests
        self.chance = self._chance(variances[:cutoff])

    @property
    def model_error(self) -> float:
        """The relative error to allow the forward model, unless one is given."""
        return MODEL_ERROR * self._doubt

    @property
    def further(self) -> float:
        """The share of chance that each source after the first must reach."""
        return FURTHER_SOURCE * self._doubt

    @property
    def _doubt(self) -> float:
        """Over 1 where whitening has failed, so that some directions are noisier.

        A second dipole then absorbs more of whatever the first one leaves.
        """
        narrow = np.sqrt(np.clip(WHITE[0] / self.breadth, 1, 10))
        return float(narrow * np.clip(self.breadth / WHITE[1], 1, 1.2))

    @cached_property
    def components(self) -> Components:
        """The components above the Marchenko-Pastur edge; at least one.

        They are sought in the few dimensions that dipoles reach, where a weak
        source has less noise to stand above.
        """
        _, sizes, mixing = np.linalg.svd(self._reached @ self.fields, False)
        above = sizes**2 > edge(len(self._reached), self.n_samples)
        count = int(np.clip(above.sum(), 1, MAX_COMPONENTS))
        raw = compress(self.fields @ mixing[:count].T)
        fields = self._temper(raw, self.model_error)
        energies = np.sum(fields**2, axis=0)
        noise = energies * reciprocal(np.sum(raw**2, axis=0))
        size = self.breadth * len(fields)
        if self.n_samples > count + 3:  # the other components show the noise
            rest = (self.energies.sum() - np.sum(raw**2)) / (self.n_samples - count)
            size = max(rest, size / 2)
        return Components(
            fields,
            (fields * reciprocal(energies)).T @ self._data,
            noise,
            float((size + self.n_samples - 1) * noise.sum()),
            float((self.model_error / 2) ** 2 * energies.sum()),
        )

    @property
    def n_components(self) -> int:
        """How many components stand above the noise; at least one."""
        return len(self.components.courses)

    def overall(self, model_error: float | None = None) -> Scope:
        """Return the whole window.

        What a source of energy E leaves unexplained shares its time course. So a
        second source with that course needs an energy of ``chance +
        model_error**2 * E``, while one with another course needs only ``chance``.
        """
        model_error = self.model_error if model_error is None else model_error
        data = self._temper(self.fields, model_error)
        return Scope(data, self.chance, RESIDUAL_WEIGHT / self.chance)

    def focused(self, topographies: np.ndarray, model_error: float) -> Scope:
        """Return the data along the sources' denoised time courses alone.

        These few columns hold much less noise than the whole window.
        """
        noisy = _unique_parts(topographies)[0] @ self._white
        courses = denoise(noisy)
        # A course that the filter would mostly remove is no transient.
        lost = np.sum(courses**2, axis=1) < 0.1 * np.sum(noisy**2, axis=1)
        courses[lost] = noisy[lost]
        span = orth(_units(courses).T, 1e-3)
        data = self._temper(compress(self._white @ span), model_error)
        return Scope(data, self._chance(np.ones(span.shape[1])), BUSY_COURSE)

    def margins(self, topographies: np.ndarray, scope: Scope) -> np.ndarray:
        """Return the energy that each source alone explains, over what it needs.

        It needs more than chance where the baseline is noisy along its field,
        where the residual is noisy with its time course, and where other sources
        cancel it.
        """
        if not len(topographies):
            return np.zeros(0)
        filters, sizes = _unique_parts(topographies)
        unique = filters @ scope.data
        energies = np.sum(unique**2, axis=1)
        courses = unique.T * reciprocal(np.sqrt(energies))
        fitted = _units(topographies).T @ (unique * sizes[:, None]) @ courses
        residual = self._average_dipole @ (scope.data @ courses - fitted)
        excess = scope.exposure * (np.sum(residual**2, axis=0) - 1)
        overshoot = energies * sizes**2 * reciprocal(np.sum(fitted**2, axis=0)) - 1
        bar = self._local_noise(topographies) + np.clip(excess, 0, MAX_RAISE)
        bar += CANCELLATION * np.maximum(overshoot, 0)
        margins = energies / (scope.chance * bar)
        return np.where(margins < margins.max(), margins / self.further, margins)

    def significant(self, topographies: np.ndarray) -> np.ndarray:
        """Drop the least needed source until all are needed; return the rest."""
        kept, scope = np.arange(len(topographies)), self.overall()
        while len(kept):
            margins = self.margins(topographies[kept], scope)
            if margins.min() > 1:
                break
            kept = np.delete(kept, margins.argmin())
        return kept

    def _chance(self, variances: np.ndarray) -> float:
        """Return the quantile of a sum of squares, by Satterthwaite's χ²."""
        n_samples = variances.sum() ** 2 / np.sum(variances**2)
        freedom = effective_samples(n_samples, self._unevenness)
        quantile = chdtri(freedom, self._false_alarm) / freedom
        return float(CAUTION * variances.sum() * quantile)

    def _temper(self, fields: np.ndarray, model_error: float) -> np.ndarray:
        energies = np.sum(fields**2, axis=0)
        return fields / np.sqrt(1 + model_error**2 * energies / self.chance)

    def _local_noise(self, topographies: np.ndarray) -> np.ndarray:
        """Return the baseline's variance at each source, where it is surely over 1."""
        n_times = len(self.spectrum)
        ratios, worth = np.zeros(len(topographies)), 1.0
        for fold in self._held_out:
            series = _unique_parts(fold.adopt(topographies))[0] @ fold.samples
            spectra = np.array([cosine_spectrum(row[None], n_times) for row in series])
            ratios += (
                spectra @ (1 / self._lifted) / self.n_samples / len(self._held_out)
            )
            worth += series.shape[1] * self.bandwidth
        return np.maximum(ratios / (1 + 2 * np.sqrt(2 / worth)), 1)


def _units(fields: np.ndarray) -> np.ndarray:
    return fields * reciprocal(np.linalg.norm(fields, axis=1, keepdims=True))


def _unique_parts(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each field less the others, as a unit vector, and 1 / what was left."""
    units = _units(fields)
    filters = np.linalg.solve(units @ units.T + 1e-10 * np.eye(len(units)), units)
    return _units(filters), np.linalg.norm(filters, axis=1)
