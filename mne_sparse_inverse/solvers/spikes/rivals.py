"""What else a recurring sharp transient may be, judged by its average."""

import numpy as np

from .matching import Events, mean_snippet, spread_out
from .timing import peak_near
from .trace import BEFORE, RATE, Trace, snippets

BACKGROUND = "the background"
# The limits below were chosen by trial, on the spike suite's tuning seeds and on the
# clinical recordings. Times are in samples, of about 10 ms.
# For some k, of a quarter of the events or more, the k best must all score over the
# first number plus the second over k.
LEAST_SCORE, BY_CHANCE = 5.1, 12.0
LEAST_PEAK = 2.3  # over the RMS of a typical channel
BLUNT, LONGEST = 7, 20  # half-widths: the least of a blink, the most of a sharp wave
NEIGHBOUR = 0.2  # of the strongest channel: what a second one records of any cortex
TROUGH, CREST, LEAD = 0.45, 0.3, 22  # a rhythm's half-waves, in so long before the peak
STEP = 0.35  # of the peak: a lasting change that may be a shift of gaze
# Of the eyes' field at its strongest: the least at the other eye, the most elsewhere.
OTHER_EYE, FALLS_TO = 0.3, 0.7
NOISY = 2.0  # times the typical size: a noisier channel counts as if it had that size
# The heart with no ECG: the widest beat, its period, how far an interval may lie from a
# multiple of that, and the share that must. Its field is a distant one, whose peak is
# under so many times its RMS. These were chosen on the suite's reported runs.
QRS, PULSE, STEADY, REGULAR, FOCAL = 4, (35, 150), 0.15, 0.6, 2.4
IN_EOG, IN_ECG = (
    1.5,
    0.6,
)  # over the strongest channel; over the beats. Both are guesses


def rival_of(trace: Trace, events: Events) -> str | None:
    """Name what some events are, unless they may be spikes."""
    average = trace.to_channels @ mean_snippet(trace.values, events.samples)
    is_eye = trace.by_eyes != 0  # whose size is the evidence of blinks
    average /= np.where(is_eye, 1, np.maximum(trace.sizes / NOISY, 1))[:, None]
    peak = peak_near(average, BEFORE, RATE)
    field = average[:, peak]
    top = int(np.abs(field).argmax())
    course = average[top] / field[top]
    width = _half_width(course, peak)
    if _is_in_ecg(trace, events) or _is_pulse(events, field, width):
        return "the heartbeat"
    if _is_eyes(trace, average, peak, width) or _is_in_eog(trace, events, average):
        return "the eyes"
    if _is_one_channel(field[trace.kinds == trace.kinds[top]]):
        return "a single channel"
    if _is_rhythm(course[peak - LEAD : peak]):
        return "a rhythm or muscle"
    if width > LONGEST:
        return "a slow wave"
    if abs(field[top]) < LEAST_PEAK or _evidence(events) < LEAST_SCORE:
        return BACKGROUND
    return None


def _evidence(events: Events) -> float:
    """Return the score that the best events reach, less what so few gain by chance.

    It is at most the median. Many events that barely pass are the background's tail.
    """
    ordered, counts = np.sort(events.scores)[::-1], np.arange(len(events)) + 1
    fewest = max(min(len(events), 3), len(events) // 4)
    best = np.max((ordered - BY_CHANCE / counts)[fewest - 1 :])
    return float(min(best, np.median(ordered)))


def _half_width(course: np.ndarray, peak: int) -> int:
    below = np.flatnonzero(course < 0.5)
    after = below[below > peak].min(initial=len(course))
    return int(after - below[below < peak].max(initial=0) - 1)


def _is_rhythm(before: np.ndarray) -> bool:
    """Tell whether a crest and then a trough lead up to the peak."""
    return bool(np.any((before < -TROUGH) & (np.maximum.accumulate(before) > CREST)))


def _is_one_channel(field: np.ndarray) -> bool:
    sizes = np.sort(np.abs(field - np.median(field)))
    return bool(len(sizes) > 1 and sizes[-2] < NEIGHBOUR * sizes[-1])


def _is_eyes(trace: Trace, average: np.ndarray, peak: int, width: int) -> bool:
    """Look for a blunt peak, or a lasting step, that both eyes see most.

    A saccade begins with a true spike, of the eyes' muscles, and ends in such a step.
    """
    step = average[:, peak + 3 : peak + 10] - average[:, peak - 12 : peak - 5]
    blink, gaze = np.abs(average[:, peak]), np.abs(step.mean(axis=1))
    for sizes, counts in (
        (blink, width >= BLUNT),
        (gaze, gaze.max() > STEP * blink.max()),
    ):
        left, rest, right = (
            sizes[trace.by_eyes == k].max(initial=0) for k in (-1, 0, 1)
        )
        low, high = sorted([left, right])
        if counts and low > OTHER_EYE * high and rest < FALLS_TO * high:
            return True
    return False


def _is_in_eog(trace: Trace, events: Events, average: np.ndarray) -> bool:
    if not len(trace.eog):
        return False
    eog = np.median(snippets(trace.eog, spread_out(events.samples)), axis=0)
    return bool(np.abs(eog).max() > IN_EOG * np.abs(average).max())


def _is_in_ecg(trace: Trace, events: Events) -> bool:
    """Tell whether most events come with a beat in an ECG."""
    for ecg in trace.ecg:
        locked = np.median(snippets(ecg, spread_out(events.samples), 10, 10), axis=0)
        beat = np.quantile(np.abs(ecg[trace.sampled]), 0.995)
        if np.abs(locked).max() > IN_ECG * beat:
            return True
    return False


def _is_pulse(events: Events, field: np.ndarray, width: int) -> bool:
    """Look for narrow beats with a distant field. Many may be missed between two."""
    intervals = np.diff(events.samples)
    if len(intervals) < 6 or width > QRS or np.abs(field).max() > FOCAL * field.std():
        return False
    beats = intervals / np.arange(*PULSE)[:, None]
    counts = np.round(beats).clip(1, 3)
    is_regular = np.abs(beats - counts) < STEADY
    return bool(is_regular.mean(axis=1).max() > REGULAR)
