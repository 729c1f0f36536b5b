"""Exact tests on trials, whose signs may be flipped if they hold noise alone."""

import numpy as np
from scipy.fft import dct

from .algebra import project, reciprocal, side_by_side, unit_rows
from .probes import probe_fields
from .significance import Tail, scan_probes, thinned
from .spectra import STOPBAND, band_labels
from .tiles import best_tile, within_span
from .trials import Trials, balanced, inverse_powers, rough_whitener

STAGES = (39, 199, 999)  # flips after which a clear verdict ends the test; cost limits
# A fit is not the best of the probes. One with this share of that probe's score stands
# for the same activity, and takes its p-value. Chosen by trial, for the stated rate at
# ten trials.
SAME_ACTIVITY = 0.3
BROAD = 4  # one probe in so many gets a broad filter too; a cost limit


class Flips:
    """Scans the average of trials, and their sums with other signs, for dipoles.

    Weights, filters and variances come from uncentred second moments, which do not
    depend on the signs. Each dipole has two filters. The sharp one is whitened, and
    hears a weak focal source. The broad one is not, and hears a response that is
    smooth and fits no dipole well. All fields are given on the sensors.
    """

    def __init__(self, trials: Trials, gain: np.ndarray, false_alarm: float) -> None:
        weights = inverse_powers(trials.parts)[:, None, None]
        parts = [dct(weights * part, norm="ortho") for part in trials.parts]
        samples = np.hstack([side_by_side(balanced(p, trials.sfreq)) for p in parts])
        self._whitener = rough_whitener(samples)
        sizes = reciprocal(np.sqrt(np.mean(samples**2, axis=1)))
        back = np.linalg.pinv(self._whitener * reciprocal(sizes))
        self._broaden = back.T @ back
        white = self._whitener @ parts[0]
        probes = probe_fields(gain @ self._whitener.T)
        self._probes = thinned(probes, STAGES[-1] // 2 * white.shape[2])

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
        self._moments = np.array(moments)
        self._white, self._false_alarm = white, false_alarm
        self._signs = trial_signs(trials, STAGES[-1])
        self._scans: dict[bytes, np.ndarray] = {}

    def is_noise(self, stronger: np.ndarray) -> bool:
        """Tell whether the first flips already rule out any further source."""
        scans = self._scan(stronger, STAGES[0])
        scores = _standardised(scans, scans).max(axis=0)
        return self._is_hopeless(_count_above(scores, scores[0]), len(scores))

    def p_value(
        self,
        field: np.ndarray | None,
        stronger: np.ndarray,
        fitted: float,
        span: slice | None = None,
    ) -> float:
        """Test a source, or without one the strongest activity.

        ``fitted`` is the p-value from a tail, for a score beyond those of all flips.
        With a ``span`` the source is scored there alone, and the flips everywhere.
        """
        observed = np.full((2, 1), np.inf)
        if field is not None:
            filters = self._filters(self._whitener @ field[:, None], stronger, 1)
            observed = self._scores(filters, self._signs[:1], span)
        for n_flips in STAGES:
            scans = self._scan(stronger, n_flips)
            credited = np.minimum(scans[:, :1], observed / SAME_ACTIVITY)
            scores = _standardised(np.hstack([scans, credited]), scans).max(axis=0)
            above, scores = _count_above(scores[:-1], scores[-1]), scores[:-1]
            is_resolved = len(scores) * self._false_alarm >= 2
            is_beyond = above == 1 and (is_resolved or fitted < self._false_alarm**2)
            if is_beyond or self._is_hopeless(above, len(scores)):
                break
        return above / len(scores) if above > 1 else min(1 / len(scores), fitted)

    def best_field(self) -> np.ndarray:
        """Return the field of the dipole that scores best in the recording."""
        nothing = np.zeros((0, len(self._whitener)))
        scans, total = (
            self._scan(nothing, STAGES[0]),
            np.tensordot(self._signs[0], self._white, 1),
        )
        is_broad = int(_standardised(scans, scans)[:, 0].argmax())
        filters = self._filters(self._probes.T, nothing, BROAD)[is_broad]
        row = best_tile((filters @ total).T * self._scales(filters))[1]
        return np.linalg.solve(self._whitener, self._probes[row * BROAD**is_broad])

    def as_heard(self, cosines: np.ndarray) -> np.ndarray:
        """Shrink standardised courses by the variance that they add to their band."""
        members = self._bands == np.unique(self._bands)[:, None]
        added = cosines**2 @ members.T / (len(self._white) * members.sum(axis=1))
        return cosines / np.sqrt(1 + added @ members)

    def _is_hopeless(self, above: int, total: int) -> bool:
        expected = self._false_alarm * total
        return bool(above - 1 > expected + 3 * np.sqrt(expected) + 1)

    def _scan(self, stronger: np.ndarray, n_flips: int) -> np.ndarray:
        """Return the best sharp and broad scores, (2, n), the recorded signs' first."""
        done = self._scans.get(key := stronger.tobytes(), np.zeros((2, 0)))
        if len(new := self._signs[done.shape[1] : n_flips + 1]):
            filters = self._filters(self._probes.T, stronger, BROAD)
            self._scans[key] = done = np.hstack([done, self._scores(filters, new)])
        return done[:, : n_flips + 1]

    def _filters(
        self, columns: np.ndarray, stronger: np.ndarray, step: int
    ) -> list[np.ndarray]:
        """Return sharp and broad filters that are blind to the stronger sources."""
        span = np.linalg.qr(self._whitener @ stronger.T)[0]
        sharp = project(span, columns)
        blocked = self._broaden @ span
        broad = self._broaden @ columns[:, ::step]
        broad -= blocked @ np.linalg.lstsq(span.T @ blocked, span.T @ broad)[0]
        return [unit_rows(sharp.T), unit_rows(broad.T)]

    def _scores(
        self, families: list[np.ndarray], flips: np.ndarray, span: slice | None = None
    ) -> np.ndarray:
        sums = np.tensordot(flips, self._white, 1).transpose(2, 0, 1)
        if span is not None:
            sums = within_span(sums, span)
        return np.array(
            [scan_probes(f, sums, self._scales(f)[:, None]) for f in families]
        )

    def _scales(self, filters: np.ndarray) -> np.ndarray:
        """Return what standardises each filter's cosines, (n_cosines, n_filters)."""
        variances = np.maximum(np.vecdot(filters @ self._moments, filters), 0)
        return np.sqrt(reciprocal(variances))[self._bands].astype(np.float32)


def _standardised(scores: np.ndarray, scans: np.ndarray) -> np.ndarray:
    """Measure sharp and broad scores, each against those of all flips."""
    tails = [Tail.fit(row) for row in scans]
    return np.array([(row - t.mode) / t.scale for row, t in zip(scores, tails)])


def sensor_test(values: np.ndarray, flips: np.ndarray) -> tuple[float, int]:
    """Return the p-value and the sample of the highest t at any sensor.

    ``values`` are (n_trials, n_channels, n_times). The first flip is the recording.
    """
    flat = unit_rows(values.reshape(len(values), -1).T).T.astype(np.float32)
    # These sums rise with Student's t.
    parts = np.array_split(flips.astype(np.float32), -(-flat.shape[1] // 2**14))
    highest = np.concatenate(
        [np.abs(part @ flat).max(axis=1) for part in parts if len(part)]
    )
    sample = np.abs(flat.sum(axis=0)).argmax() % values.shape[2]
    return _count_above(highest, highest[0]) / len(flips), int(sample)


def lowest_p_value(trials: Trials) -> float:
    """Return the lowest p-value that flips of these trials can give."""
    rows = trial_signs(trials, STAGES[-1])
    return float(np.mean(np.abs(rows @ rows[0]) > (1 - 1e-9) * rows[0] @ rows[0]))


def trial_signs(trials: Trials, n_flips: int) -> np.ndarray:
    """Return each trial's factor in the recording, then in replicates of noise alone.

    These are signs, which the trials of one block share. For an effect they are the
    regressor, permuted.
    """
    if trials.regressor is not None and trials.blocks is None:
        rows = np.tile(trials.regressor, (n_flips, 1))
        return np.vstack([rows[0], np.random.default_rng(0).permuted(rows, axis=1)])
    blocks = np.arange(len(trials)) if trials.blocks is None else trials.blocks
    return signs(blocks.max() + 1, n_flips)[:, blocks] * trials.loads


def signs(count: int, n_flips: int) -> np.ndarray:
    """Return a row of ones, then other distinct patterns: all, if they are few."""
    rng = np.random.default_rng(0)
    if count > 32:
        flipped = rng.integers(2, size=(n_flips, count))
    else:
        n_others = 2 ** (count - 1) - 1
        codes = 1 + rng.choice(n_others, min(n_flips, n_others), replace=False)
        flipped = codes[:, None] >> np.arange(count) & 1
    return np.vstack([np.ones(count), 1 - 2 * flipped])


def _count_above(scores: np.ndarray, score: float) -> int:
    """Count the scores that reach one, within the rounding of single precision."""
    return int(np.sum(scores >= score - 1e-4 * (abs(score) + 1)))
