"""The test on trials or people, whose signs may be flipped if they hold noise alone."""

from functools import cached_property
from itertools import chain

import numpy as np
from scipy.fft import dct
from scipy.linalg import orth

from ....noise.algebra import project, reciprocal, side_by_side, unit_rows
from ....noise.probes import probe_fields
from ....noise.spectra import STOPBAND, band_labels
from ....noise.trials import Trials, balanced, inverse_powers, rough_whitener
from ....stats.maximum import MaximumTest, Statistic
from ....stats.resampling import block_size, in_blocks, sign_flips
from .scan import thinned
from .sensors import active_sample
from .tiles import best_in, best_tile, filled_octaves, octaves, periods_of

N_FLIPS = 500  # at least, for each source; a cost limit
N_BROAD = 100  # about so many probes get a broad filter too; a cost limit
MAX_BLOCKS, MAX_KEPT = 64, 8  # of trials, and of tests with their filters; cost limits
ALIKE = 0.7  # a filter that shares half of its power with a source's is that source's
# A broad filter's variance is each sample's own by this share, and else its band's.
# People differ most at a response's peak. Chosen by trial, on the textbook suite's
# tuning seeds and on subsets of the bank's people.
OWN = 0.5
EMPTY = 0.05  # of the stopband's level, in the power of a cosine; a cost limit
NO_SCORE = -1e3  # lower than any
PERIODS = (1, 3, 9, 27)  # of the window, over which the test steps down; a cost limit


class Flips:
    """Scans the average of trials, and their sums with other signs, for dipoles.

    Weights, filters and variances come from uncentred second moments, which do not
    depend on the signs. Each dipole has two filters. The sharp one is whitened, and
    hears a weak focal source. The broad one is not, and hears a response that is
    smooth and fits no dipole well. All fields are given on the sensors. The maxima of
    a ``rival`` statistic compete with theirs.

    People who are so few that only the best pattern of signs passes show no variance
    that could be trusted. Their broad filter is then used alone, and left unscaled.
    """

    def __init__(
        self,
        trials: Trials,
        gain: np.ndarray,
        rate: float,
        rival: Statistic | None = None,
    ) -> None:
        # A loud person's power is their response, and a loud trial's is an artefact.
        weights = trials.loads * (trials.are_people or inverse_powers(trials.parts))
        parts = [
            dct(weights[:, None, None] * part, norm="ortho") for part in trials.parts
        ]
        samples = np.hstack([side_by_side(balanced(p, trials.sfreq)) for p in parts])
        self._whitener = rough_whitener(samples)
        sizes = reciprocal(np.sqrt(np.mean(samples**2, axis=1)))
        self._to_plain = self._whitener * reciprocal(sizes)
        back = np.linalg.pinv(self._to_plain)
        self._broaden = back.T @ back
        white = self._whitener @ parts[0]
        probes = probe_fields(gain @ self._whitener.T)
        self._probes = thinned(probes, N_FLIPS * white.shape[2])
        self._step = max(len(self._probes) // N_BROAD, 1)

        metric = self._probes.T @ self._probes / len(self._probes)
        power = np.sum((metric @ white) * white, axis=(0, 1))
        divisor = np.maximum(power, STOPBAND * power[min(1, len(power) - 1) :].mean())
        white *= np.sqrt(len(white) * reciprocal(divisor))
        worth = power * reciprocal(divisor)
        self._bands = band_labels(len(white) * worth)
        moments = []
        for band in range(self._bands[-1] + 1):
            samples = side_by_side(white[..., self._bands == band])
            total = max(worth[self._bands == band].sum(), 1e-300)
            moments.append(samples @ samples.T / total)
        self._moments, self._trials, self._rival = np.array(moments), trials, rival
        self._blocks = _blocks(trials, white)
        kept, self._n_times = filled_octaves(worth > EMPTY), white.shape[2]
        self._sums = np.tensordot(self._blocks, white[..., kept], 1)
        self.resampling = sign_flips(len(self._sums), rate, N_FLIPS)
        self._levels = np.sqrt(divisor / len(white))[kept, None, None]
        is_few = self.resampling.level * len(self.resampling.rows) < 2
        self._is_plain = trials.are_people and is_few
        self._tests: dict[tuple, MaximumTest] = {}

    def test(
        self, stronger: np.ndarray, periods: tuple[int, ...] = (1,)
    ) -> MaximumTest:
        """Return the test of what some fields leave, in periods of the window."""
        if (key := (stronger.tobytes(), periods)) not in self._tests:
            scan = self._statistic(self._scanned(stronger), None, periods)

            def maxima(rows: np.ndarray) -> np.ndarray:
                if self._rival is None:
                    return scan(rows)
                return _joined(scan(rows), self._rival(rows))

            if len(self._tests) >= MAX_KEPT:  # the first is needed again and again
                del self._tests[list(self._tests)[1]]
            self._tests[key] = MaximumTest(maxima, self.resampling)
        return self._tests[key]

    def p_value(
        self, fields: np.ndarray, stronger: np.ndarray, span: slice | None
    ) -> float:
        """Score a source's fields, within any span, against the flips' best scores.

        Those are the best of many places, so the source may move and turn a little too.
        """
        test = self.test(stronger) if span is None else self.test(stronger, PERIODS)
        values = np.full(len(test.recorded), -np.inf)
        own = self._filters(self._whitener @ fields.T, stronger)
        kinds = [
            np.vstack([ours, f[np.linalg.norm(f @ orth(ours.T, 1e-6), axis=1) > ALIKE]])
            for ours, f in zip(own, self._scanned(stronger))
        ]
        values[: len(kinds)] = self._statistic(kinds, span)(
            self.resampling.rows[:1]
        ).ravel()
        if span is None:
            return test.p_value(values)
        start, stop = np.divide([span.start, span.stop], self._n_times)
        within = np.flatnonzero(periods_of(start, stop, PERIODS))
        return test.p_value(values, within)

    def p_value_at(
        self, field: np.ndarray, others: np.ndarray, span: slice | None
    ) -> float:
        """Test a field whose place was not searched for."""
        filters = self._filters(self._whitener @ field[:, None], others)
        return MaximumTest(self._statistic(filters, span), self.resampling).p_value()

    def active_field(self) -> np.ndarray | None:
        """Return the field of the dipole that scores best, if that passes."""
        nothing = np.zeros((0, len(self._whitener)))
        test = self.test(nothing)
        kinds = self._scanned(nothing)
        alone = np.where(np.eye(len(kinds), len(test.recorded)), test.recorded, -np.inf)
        if test.p_value(alone.max(axis=0)) > self.resampling.level:
            return None
        filters = kinds[np.argmin([test.p_value(values) for values in alone])]
        row = best_tile(self._courses(filters).sum(axis=1))[1]
        step = self._step if len(filters) < len(self._probes) else 1
        return np.linalg.solve(self._whitener, self._probes[row * step])

    @cached_property
    def on_sensors(self) -> int | None:
        """The sample at which a t-test on the sensors finds activity, if it does."""
        mixing = self._blocks * self._trials.loads
        sums = np.tensordot(mixing, self._trials.on_sensors, 1)
        return active_sample(sums, self.resampling)

    def as_heard(self, cosines: np.ndarray) -> np.ndarray:
        """Shrink standardised courses by the variance that they add to their band."""
        members = self._bands == np.unique(self._bands)[:, None]
        added = cosines**2 @ members.T / (len(self._trials) * members.sum(axis=1))
        return cosines / np.sqrt(1 + added @ members)

    def _scanned(self, stronger: np.ndarray) -> list[np.ndarray]:
        return self._filters(self._probes.T, stronger, self._step)

    def _filters(
        self, columns: np.ndarray, stronger: np.ndarray, step: int = 1
    ) -> list[np.ndarray]:
        """Return sharp and broad filters that are blind to the stronger sources."""
        span = np.linalg.qr(self._whitener @ stronger.T)[0]
        sharp = project(span, columns)
        blocked = self._broaden @ span
        broad = self._broaden @ columns[:, ::step]
        broad -= blocked @ np.linalg.lstsq(span.T @ blocked, span.T @ broad)[0]
        return [unit_rows(sharp.T), unit_rows(broad.T)][self._is_plain :]

    def _courses(self, filters: np.ndarray) -> np.ndarray:
        """Return standardised cosines, (n_cosines, n_blocks, n_filters)."""
        variances = np.maximum(np.vecdot(filters @ self._moments, filters), 0)
        scales = np.sqrt(reciprocal(variances))[self._bands[: len(self._levels)], None]
        if self._is_plain:
            sizes = np.linalg.norm(filters @ self._to_plain, axis=1)
            scales = self._levels * reciprocal(sizes)
        courses = np.tensordot(self._sums.transpose(2, 0, 1), filters.T, 1)
        return (courses * scales).astype(np.float32)

    def _statistic(
        self,
        kinds: list[np.ndarray],
        span: slice | None = None,
        periods: tuple[int, ...] = (1,),
    ) -> Statistic:
        """Return the best score of each kind of filter, as a function of the signs."""
        parts = [octaves(self._courses(filters)) for filters in kinds]
        for samples in chain(*parts[1:]):
            samples /= np.sqrt(1 - OWN + OWN * np.sum(samples**2, 1, keepdims=True))
        if span is not None:
            for samples in chain(*parts):
                step = self._n_times / len(samples)
                middles = step * (np.arange(len(samples)) + 0.5)
                samples[(middles < span.start) | (middles > span.stop)] = 0

        def scores(rows: np.ndarray) -> np.ndarray:
            signs = rows.astype(np.float32)
            return np.array(
                [best_in([signs @ x for x in part], periods) for part in parts]
            )

        return scores


def _joined(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Add a rival's maxima as a further kind, and as a further part of the search."""
    both = np.full(np.add(ours.shape, [1, 0, 1]), NO_SCORE)
    both[:-1, :, :-1], both[-1:, :, -1:] = ours, theirs
    return both


def _blocks(trials: Trials, white: np.ndarray) -> np.ndarray:
    """Mark the trials that share a sign, (n_blocks, n_trials).

    Those are trials that overlap, and neighbours whose means are correlated.
    """
    labels = np.arange(len(trials)) if trials.blocks is None else trials.blocks
    members = 1.0 * (labels == np.unique(labels)[:, None])
    if trials.are_people:
        return members
    slow, shares = white[..., 0], trials.loads**2
    series = members @ (slow - np.outer(shares / shares.sum(), slow.sum(axis=0)))
    count = min(len(members) // block_size(series), MAX_BLOCKS)
    joined = in_blocks(len(members), count)
    return (joined == np.unique(joined)[:, None]) @ members
