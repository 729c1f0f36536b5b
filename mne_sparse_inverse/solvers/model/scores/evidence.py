"""The one test for a source, which every method shares.

A source's score is compared with the best score that any dipole gets in noise. Trials
and people show that by their flipped signs. Without them a fitted tail stands in.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from ....noise.algebra import project, unit_rows
from ....noise.estimation import Noise
from ....noise.probes import thin
from ....noise.spectra import MIN_STRETCHES
from ....stats.maximum import Statistic
from ....stats.tail import Tail, chance_of
from ..activity import Activity
from .averages import Peak, broad_peak, count_chances, loud_peak, shared_power
from .flips import Flips
from .scan import scan_probes, score_at, thinned
from .tiles import best_scores, within_span

# The scale of a tail that no baseline shows. Chosen by trial, on averages of the
# ongoing suite's tuning runs.
HEAVY = 0.2
MAX_STRETCHES = 100  # behind a tail; a cost limit
# An average's first source gets the score of a map if it explains this share of its
# power. A plain guess: one region of a crowded response explains less than half.
OWNS = 0.3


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
        rival: Statistic | None = None,
    ) -> None:
        self._activity, self._noise, self.false_alarm = activity, noise, false_alarm
        self._gain, self._positions = thin(gain), thin(positions)
        self._pairs, self._rival = gain[:0] if pairs is None else pairs, rival
        self._to_sensors = noise.whitening.colorer.T

    @cached_property
    def flips(self) -> Flips | None:
        """The exact test, if there are trials."""
        if self._noise.trials is None:
            return None
        gain = np.vstack([self._gain, self._pairs]) @ self._to_sensors
        return Flips(self._noise.trials, gain, self.false_alarm, self._rival)

    @property
    def method(self) -> str:
        """How the p-values are found."""
        return "fitted tail" if self._noise.trials is None else "signs"

    @property
    def level(self) -> float:
        """The p-value that passes: the rate, or the lowest that few trials allow."""
        return self.flips.resampling.level if self.flips else self.false_alarm

    @cached_property
    def threshold(self) -> float:
        """About the score that noise exceeds somewhere at the false-alarm rate."""
        if self._noise.trials is None:
            return self.tail.value_at(self.false_alarm)
        return score_at(self.false_alarm, self._activity.n_tests)

    @cached_property
    def tail(self) -> Tail:
        """The law of the best score: as expected, or as a long baseline shows it."""
        activity, baseline = self._activity, self._noise.baseline
        tail, n_times = _expected(activity.n_tests), activity.data.shape[1]
        if self._noise.tail is not None:
            return self._noise.tail
        if self._noise.epoch is not None:
            tail = tail.best_of(count_chances(self._noise.epoch, self._noise.thinness))
        if baseline is None or baseline.shape[1] < MIN_STRETCHES * n_times:
            return tail
        stretches = sliding_window_view(baseline, n_times, axis=1)[:, ::n_times]
        cosines = dct(stretches[:, -MAX_STRETCHES:], norm="ortho").T
        fields = thinned(activity.probes.fields, 4 * n_times)
        variances = self._factors(fields) * activity.spectra.divisor
        scores = scan_probes(fields, cosines, variances.T[:, None] ** -0.5)
        # A fit searches more dipoles than these probes.
        scores += np.log(max(activity.n_tests / len(fields), 1))
        tails = tail, Tail.fit(scores, HEAVY)
        return max(tails, key=lambda each: each.value_at(self.false_alarm))

    @cached_property
    def is_noise(self) -> bool:
        """Whether it is certain, before any fit, that no source can pass."""
        data = self._activity.data
        return not data.any() or not self.has_more(data.T[:0])

    def has_more(self, found: np.ndarray) -> bool:
        """Tell whether the trials may hold activity beyond some fields."""
        return not (
            self.flips and self.flips.test(found @ self._to_sensors).is_hopeless
        )

    def margins(self, courses: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Return by how much these standardised courses would pass, added to noise."""
        if self.flips and self.level == self.false_alarm:
            courses = self.flips.as_heard(courses)
        return best_scores((courses + noise).T[..., None]) - self.threshold

    @cached_property
    def active_field(self) -> np.ndarray | None:
        """The field on the sensors that scores best with no fit, if that passes."""
        if self.flips:
            return self.flips.active_field()
        passing = (p for p in self._peaks(None) if chance_of(p.value) <= self.level)
        return next((peak.field for peak in passing), None)

    @property
    def on_sensors(self) -> int | None:
        """The sample at which a t-test on the sensors finds activity, if it does."""
        return self.flips.on_sensors if self.flips else None

    def p_values(
        self, leading: np.ndarray, groups: list[np.ndarray], span: slice | None = None
    ) -> np.ndarray:
        """Test sources one by one, each on what the stronger ones leave.

        A source, or a pair, has a group of fields and one ``leading`` field in their
        span. None gets a lower p-value than a stronger one. With a ``span`` of samples,
        a source must be active there.
        """
        values, left = np.ones(len(groups)), list(range(len(groups)))
        stronger, p_value = leading[:0], 0.0
        while left:
            scores = self._scores(leading[left], stronger, span)
            field = leading[k := left.pop(int(scores.argmax()))] @ self._to_sensors
            if self.flips:
                fields = np.vstack([field, groups[k] @ self._to_sensors])
                own = self.flips.p_value(fields, stronger @ self._to_sensors, span)
            else:
                peaks = [] if len(stronger) else self._peaks(span, field)
                best = [self.tail.standardised(scores.max()), *(p.value for p in peaks)]
                own = chance_of(max(best))
            p_value = max(p_value, own)
            values[k], stronger = p_value, np.vstack([stronger, groups[k]])
        return values

    def p_value_at(
        self, field: np.ndarray, others: np.ndarray, span: slice | None = None
    ) -> float:
        """Test what a field adds to others, at a place that was given beforehand."""
        if self.flips:
            back = self._to_sensors
            return self.flips.p_value_at(field @ back, others @ back, span)
        score = self._scores(field[None], others, span)[0]
        return chance_of(_expected(1).standardised(score))

    def _peaks(self, span: slice | None, field: np.ndarray | None = None) -> list[Peak]:
        """Return the unwhitened statistics; with a field, those that are its own."""
        if (epoch := self._noise.epoch) is None:
            return []
        peaks = [loud_peak(epoch, span)]
        if self._noise.origin == "the baseline":
            gain = self._gain @ self._to_sensors
            peaks.insert(0, broad_peak(epoch, gain, self._positions, span))
        return [
            p for p in peaks if field is None or shared_power(epoch, p, field) > OWNS
        ]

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
        courses = filters @ self._activity.white / np.sqrt(self._factors(filters))
        return best_scores(within_span(courses.T, span)[..., None])


def _expected(n_tests: float) -> Tail:
    """Return the heavy law with the mode of the best of independent tests."""
    return Tail(max(np.log(n_tests), 2), HEAVY)
