"""The one test for a source, which every method shares.

A source's score is compared with the best score that any dipole gets in replicates of
the noise. Flipping the signs of trials gives an exact p-value. Where the replicates
are too few for that, a tail that is fitted to them gives it.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from .activity import Activity
from .algebra import project, unit_rows
from .broad import Peak, broad_peak, loud_peak
from .estimation import Noise
from .flips import (
    SAME_ACTIVITY,
    STAGES,
    Flips,
    lowest_p_value,
    sensor_test,
    trial_signs,
)
from .probes import thin
from .significance import Tail, scan_probes, thinned
from .spectra import MIN_STRETCHES
from .tiles import best_scores, within_span

MAX_REPLICATES = 100  # behind a tail; a cost limit


class Evidence:
    """Tests sources, given as whitened fields, against the noise of one recording."""

    def __init__(
        self,
        activity: Activity,
        gain: np.ndarray,
        positions: np.ndarray,
        noise: Noise,
        false_alarm: float,
        pairs: np.ndarray | None = None,
    ) -> None:
        self._pairs = gain[:0] if pairs is None else pairs
        self.false_alarm, self._positions = false_alarm, positions
        self._activity, self._gain, self._noise = activity, gain, noise

    @cached_property
    def threshold(self) -> float:
        """The score that noise exceeds somewhere at the false-alarm rate."""
        return max(tail.score_at(self.false_alarm) for tail in self.tails)

    @cached_property
    def is_noise(self) -> bool:
        """Whether it is certain, before any fit, that no source can pass."""
        if not self._activity.data.any():
            return True
        return not self.has_more(np.zeros((0, len(self._activity.data))))

    def has_more(self, found: np.ndarray) -> bool:
        """Tell whether the trials may hold activity beyond some whitened fields."""
        colorer = self._noise.whitening.colorer
        return self.flips is None or not self.flips.is_noise(found @ colorer.T)

    def margins(self, courses: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return by how much these standardised courses would pass, added to noise."""
        if self.flips is None:
            return best_scores((courses + noise).T[..., None]) - self.threshold
        scores = best_scores((self.flips.as_heard(courses) + noise).T[..., None])
        return scores - self.threshold

    @cached_property
    def active_field(self) -> np.ndarray | None:
        """The field on the sensors of the dipole that scores best, if that passes.

        It comes from the test's own scan, and so needs no fit.
        """
        if self.flips is not None:
            nothing = np.zeros((0, len(self._noise.window)))
            passes = self.flips.p_value(None, nothing, 1.0) <= self.false_alarm
            return self.flips.best_field() if passes else None
        passing = (p.field for p in self._peaks if p.p_value <= self.false_alarm)
        return next(passing, None)

    @cached_property
    def _peaks(self) -> list[Peak]:
        epoch, colorer = self._noise.epoch, self._noise.whitening.colorer
        if epoch is None:
            return []
        peaks = [loud_peak(epoch, slice(None))]
        if self._noise.origin == "the baseline":
            gain = thin(self._gain) @ colorer.T
            peaks.insert(0, broad_peak(epoch, gain, thin(self._positions)))
        return peaks

    @cached_property
    def on_sensors(self) -> int | None:
        """The sample at which a t-test on the sensors finds activity, if it does."""
        trials = self._noise.trials
        if trials is None or trials.recorded is None:
            return None
        values = np.concatenate([trials.recorded, trials.window], axis=1)
        p_value, sample = sensor_test(values, trial_signs(trials, 2 * STAGES[-1]))
        return sample if p_value <= self.false_alarm else None

    @cached_property
    def flips(self) -> Flips | None:
        """The exact test, if the trials are enough for the false-alarm rate."""
        trials, colorer = self._noise.trials, self._noise.whitening.colorer
        if trials is None or lowest_p_value(trials) > self.false_alarm:
            return None
        gain = np.vstack([thin(self._gain), self._pairs])
        return Flips(trials, gain @ colorer.T, self.false_alarm)

    def p_values(
        self, leading: np.ndarray, groups: list[np.ndarray], span: slice | None = None
    ) -> np.ndarray:
        """Test sources one by one, each on what the stronger ones leave.

        A source, or a pair that is tested as one, has a group of fields and one
        ``leading`` field in their span. None gets a lower p-value than a stronger one.
        With a ``span`` of samples, a source must be active there.
        """
        values, left = np.ones(len(groups)), list(range(len(groups)))
        stronger, p_value = leading[:0], 0.0
        while left:
            scores = self._scores(leading[left], stronger, span)
            k = left.pop(int(scores.argmax()))
            own = self._p_value(leading[k], stronger, scores.max(), span)
            p_value = max(p_value, own)
            values[k], stronger = p_value, np.vstack([stronger, groups[k]])
        return values

    @cached_property
    def tails(self) -> list[Tail]:
        """The law of the best score in noise: as expected, and as replicates show."""
        noise, activity = self._noise, self._activity
        if noise.tails is not None:
            return noise.tails
        expected = Tail(np.log(activity.n_tests))
        # Trials are weighed, but an average or a single epoch holds artefacts in full.
        tails = [expected, *[expected.heavy()] * (noise.trials is None)]
        n_times = activity.data.shape[1]
        baseline = np.zeros((0, 0)) if noise.baseline is None else noise.baseline
        if noise.trials is None and baseline.shape[1] >= MIN_STRETCHES * n_times:
            stretches = sliding_window_view(baseline, n_times, axis=1)[:, ::n_times]
            cosines = dct(stretches[:, -MAX_REPLICATES:], norm="ortho")
            tails.append(Tail.fit_heavy(self._best_scores(cosines.T)))
        if noise.trials is not None and noise.weights is not None and not self.flips:
            # Flipped departures from the mean are noise, even if the mean is not.
            count, flipped = (
                len(noise.trials),
                trial_signs(noise.trials, MAX_REPLICATES),
            )
            mixing = flipped[1:] * noise.weights / np.sqrt(count * (count - 1))
            sums = np.tensordot(
                mixing, noise.trials.departures(noise.trials.window, noise.weights), 1
            )
            cosines = dct(noise.whitening.whitener @ sums, norm="ortho")
            tails.append(Tail.fit(self._best_scores(cosines.transpose(2, 0, 1))))
        return tails

    def _best_scores(self, cosines: np.ndarray) -> np.ndarray:
        """Scan replicates of the noise, (n_cosines, n_replicates, n_dims)."""
        activity = self._activity
        fields = thinned(activity.probes.fields, 8 * len(cosines))
        variances = self._factors(fields) * activity.spectra.divisor
        scores = scan_probes(fields, cosines, variances.T[:, None] ** -0.5)
        # A fit searches more dipoles than these probes.
        return scores + np.log(max(activity.n_tests / len(fields), 1))

    def _factors(self, filters: np.ndarray) -> np.ndarray:
        """Return the relative variance of unit filters, without the sensors' error.

        That error shapes the filters. But it needs a signal, so noise alone has none.
        """
        factors, loading = self._activity.spectra.factors(filters), self._noise.loading
        if loading is not None:
            factors = factors * (1 - np.vecdot(filters @ loading, filters))[:, None]
        return np.maximum(factors, 1e-12)

    def _scores(
        self, fields: np.ndarray, stronger: np.ndarray, span: slice | None
    ) -> np.ndarray:
        filters = unit_rows(project(np.linalg.qr(stronger.T)[0], fields.T).T)
        factors = self._factors(filters)
        courses = filters @ self._activity.white / np.sqrt(factors)
        if span is not None:
            courses = within_span(courses.T, span).T
        return best_scores(courses.T[..., None])

    def _p_value(
        self, field: np.ndarray, stronger: np.ndarray, score: float, span: slice | None
    ) -> float:
        fitted = max(tail.chance_of(score) for tail in self.tails)
        colorer, epoch = self._noise.whitening.colorer, self._noise.epoch
        if self.flips is not None:
            return self.flips.p_value(
                colorer @ field, stronger @ colorer.T, fitted, span
            )
        if len(stronger) or epoch is None:
            return fitted
        peaks = self._peaks
        if span is not None:
            peaks = [p for p in peaks if span.start <= p.sample < span.stop]
            peaks.append(loud_peak(epoch, span))
        shared = (p for p in peaks if p.shared_with(colorer @ field) > SAME_ACTIVITY)
        return min([fitted, *(peak.p_value for peak in shared)])
