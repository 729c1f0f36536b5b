"""The data made white in time as well, and the part where sources are active."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import orth
from scipy.special import chdtri

from ...noise.algebra import compress, reciprocal, unique_parts, unit_rows
from ...noise.estimation import Noise
from ...noise.probes import Probes
from ...noise.spectra import measure_spectra
from .model_error import USUAL_ERROR, ModelError, error_variances, model_error
from .pursuit import Find, find_support, pursue, span_of, strongest, window_spectra
from .scores.scan import EXPLORE, count_tests, score_at
from .scores.tiles import best_scores

# Wiener's weight for the time courses that the first look left: their share of signal.
MISSED = 0.1
MAX_COMPONENTS = 12  # a cost limit


@dataclass(frozen=True, eq=False)
class Components:
    """The leading components of the data, scaled by noise and model error."""

    fields: np.ndarray  # (n_dims, n_components)
    courses: np.ndarray  # (n_components, n_times)
    noise: np.ndarray  # (n_components,): each one's variance along a dipole's field
    noise_energy: float  # in all of them, over all dimensions
    model_energy: float  # that the forward model may leave unexplained


@dataclass(frozen=True, eq=False)
class Signal:
    """The data along the few time courses that sources may have."""

    fields: np.ndarray  # (n_dims, n_courses)
    energies: np.ndarray  # (n_courses,): above that of the noise
    peak: float  # of the first time course, in whitened data, for an energy of 1


class Activity:
    """The data, white in time as well, in units of the noise along a dipole.

    Attributes
    ----------
    spectra : Spectra
        The noise's variance in each cosine of the window.
    white : array, shape (n_dims, n_times)
        The data's cosines, each divided by its noise.
    columns : array, shape (n_dims, n_columns)
        The part of ``white``, in time and frequency, where sources may be active.
    """

    def __init__(
        self,
        data: np.ndarray,
        vectors: np.ndarray,
        probes: Probes,
        noise: Noise,
        focus: np.ndarray | None,
    ) -> None:
        self.data, self.probes = data, probes
        self.n_tests = count_tests(vectors.shape[1], len(vectors))
        self.cosines = cosines = dct(data, norm="ortho")
        self.spectra = self.measured = noise.spectra or measure_spectra(
            noise.held_out, self.probes, data.shape[1]
        )
        # The probes are fewer than the dipoles of a search, and so score less.
        explore = score_at(EXPLORE, min(self.n_tests, len(self.probes.fields)))
        finds = pursue(cosines, vectors, self.probes, self.spectra, explore)
        if not self.spectra.is_complete:
            self.spectra = window_spectra(
                cosines, finds, self.probes, self.spectra, explore
            ).bounded(noise.thinness)
            finds = [
                find
                for find in finds
                if strongest(cosines, find.field[None], self.spectra)[0] > explore
            ]
        if focus is not None:
            finds = [Find(focus, strongest(cosines, focus[None], self.measured)[2])]
        self.active_span = span_of(finds, len(data))
        self._finds = finds
        self.support = find_support(finds, data.shape[1])
        self.white = cosines / np.sqrt(self.spectra.divisor)
        self.columns = self.support.columns(self.white)

    @cached_property
    def fields(self) -> np.ndarray:
        """The columns made orthogonal, strongest first."""
        return compress(self.columns)

    @cached_property
    def weighted(self) -> np.ndarray:
        """The data to fit: ``fields``, with the model's error counted as noise."""
        fields = compress(self.focused)
        energies = np.sum(fields**2, axis=0)
        return fields / np.sqrt(1 + error_variances(energies, USUAL_ERROR))

    @cached_property
    def focused(self) -> np.ndarray:
        """The columns, less most of what lies along none of the finds' time courses."""
        if not self._finds:
            return self.columns
        courses = [find.tile.restrict(find.field @ self.white) for find in self._finds]
        # Finds in one small tile may share a course, and then add no axis.
        axes = orth(unit_rows(self.support.columns(np.array(courses))).T, 1e-6)
        found = self.columns @ axes @ axes.T
        return found + np.sqrt(MISSED) * (self.columns - found)

    @cached_property
    def signal(self) -> Signal:
        """The time courses that stand above the noise, or that the first look found."""
        reached, n_columns = self.probes.reached, self.columns.shape[1]
        sizes = np.linalg.svd(reached @ self.columns, compute_uv=False)
        above = np.sum(sizes > np.sqrt(len(reached)) + np.sqrt(n_columns))
        count = max(above, min(len(self._finds), above + 2), 1)
        axes = np.linalg.svd(reached @ self.focused, False)[2]
        axes = axes[: min(count, MAX_COMPONENTS)]
        fields = self.columns @ axes.T
        cosines = self.support.cosines(axes[:1], self.white.shape[1])[0]
        course = idct(cosines * np.sqrt(self.spectra.divisor), norm="ortho")
        energies = np.sum((reached @ fields) ** 2, axis=0) - len(reached)
        return Signal(fields, np.maximum(energies, 0), np.abs(course).max())

    @property
    def level(self) -> float:
        """The noise's variance in one sample, along a dipole's field."""
        return float(np.mean(self.spectra.along))

    @property
    def off_dipole_noise(self) -> float:
        """The noise along an average direction, over that along a dipole."""
        cutoff, spectra = len(self.support.mask), self.spectra
        return float(np.mean((spectra.overall / spectra.divisor)[:cutoff]))

    @property
    def bandwidth(self) -> float:
        """The independent share of each sample."""
        along = self.spectra.along[min(1, len(self.spectra.along) - 1) :]
        return float(along.mean() ** 2 / np.mean(along**2))

    @cached_property
    def components(self) -> Components:
        """The components above the Marchenko-Pastur edge; at least one.

        They are sought in the few dimensions that dipoles reach, where a weak
        source has less noise to stand above.
        """
        reached, n_columns = self.probes.reached, self.columns.shape[1]
        _, sizes, mixing = np.linalg.svd(reached @ self.fields, False)
        above = sizes > np.sqrt(len(reached)) + np.sqrt(n_columns)
        count = int(np.clip(above.sum(), 1, MAX_COMPONENTS))
        raw = compress(self.fields @ mixing[:count].T)
        raw_energies = np.sum(raw**2, axis=0)
        noise = 1 / (1 + error_variances(raw_energies, USUAL_ERROR))
        fields, energies = raw * np.sqrt(noise), raw_energies * noise
        size = self.off_dipole_noise * len(fields)
        if n_columns > count + 3:  # the other components show the noise
            rest = (np.sum(self.fields**2) - raw_energies.sum()) / (n_columns - count)
            size = max(rest, size / 2)
        return Components(
            fields,
            (fields * reciprocal(energies)).T @ self.data,
            noise,
            float((size + n_columns - 1) * noise.sum()),
            float(USUAL_ERROR**2 * energies.sum()),
        )

    @property
    def n_components(self) -> int:
        """How many components stand above the noise; at least one."""
        return len(self.components.courses)

    def model_error(self, fields: np.ndarray, size: float) -> ModelError:
        """Return the error to allow some sources, as a share of their amplitude."""
        filters, scales = unique_parts(fields)
        return model_error(scales[:, None] * filters @ self.columns, size)

    def scores(self, fields: np.ndarray, error: ModelError | None = None) -> np.ndarray:
        """Return -log p of what each field alone explains, before any search."""
        return best_scores(self.unique_courses(fields, error).T[..., None])

    def unique_courses(
        self, fields: np.ndarray, error: ModelError | None
    ) -> np.ndarray:
        """Return the standardised cosines of what each field alone explains."""
        filters = unique_parts(fields)[0]
        courses = filters @ self.white / np.sqrt(self.spectra.factors(filters))
        if error is not None:
            axes = self.support.cosines(error.courses, courses.shape[1])
            courses = ModelError(axes, error.variances).whiten(courses)
        return courses

    def envelope(
        self, filters: np.ndarray, false_alarm: float
    ) -> tuple[np.ndarray, float]:
        """Return the size of some filters' output, and one that noise rarely reaches.

        Frequencies above those of any activity are left out.
        """
        cutoff, n_times = len(self.support.mask), self.data.shape[1]
        cosines = dct(filters @ self.data, norm="ortho")[:, :cutoff]
        sizes = np.linalg.norm(idct(cosines, n=n_times, norm="ortho"), axis=0)
        variances = self.spectra.factors(unit_rows(filters)) * self.spectra.along
        variance = (
            np.sum(filters**2, axis=1) @ variances[:, :cutoff].sum(axis=1) / n_times
        )
        return sizes, float(np.sqrt(variance * chdtri(1, false_alarm / cutoff)))
