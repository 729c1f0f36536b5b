"""One person's conditions: as one recording to prepare, and each by itself."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from ..noise.algebra import project
from ..spreadsheet import usual_spellings
from .recording import checked_values, each_trial, find_baseline, find_samples
from .samples import bridge_over
from .setup import Setup


@dataclass(frozen=True, eq=False)
class Averages:
    """A person's conditions over the whole epoch, projected, on a setup's channels."""

    names: list[str]
    times: np.ndarray  # (n_times,), s
    values: np.ndarray  # (n_conditions, n_channels, n_times)
    window: slice
    baseline: np.ndarray  # the indices of its samples

    @property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The values in the window, and in the baseline."""
        return self.values[..., self.window], self.values[..., self.baseline]


def condition_names(inst: Any) -> list[str]:
    """Return the events that have trials, or the comments of some averages."""
    if isinstance(inst, mne.BaseEpochs):
        return [n for n, code in inst.event_id.items() if code in inst.events[:, 2]]
    averages = [inst] if isinstance(inst, mne.Evoked) else inst
    is_list = isinstance(averages, list | tuple) and len(averages)
    if not (is_list and all(isinstance(each, mne.Evoked) for each in averages)):
        raise TypeError(
            f"It is a {type(inst).__name__}. Give Epochs, or a list of one Evoked a "
            "condition."
        )
    names = [str(average.comment or "") for average in averages]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"It has several averages with the comment {twice[0]!r}. Set each one's "
            "comment to the name of its condition."
        )
    return names


def match_conditions(
    people: dict[str, list[str]],
) -> tuple[list[str], dict[str, list[int | None]]]:
    """Return the conditions of most people, and where each person has each, if so."""
    uses = [(person, name) for person, names in people.items() for name in names]
    usual = usual_spellings(uses)
    counts = Counter(usual[name] for _, name in uses)
    common = [name for name, count in counts.items() if 2 * count >= len(people)]
    common = common or list(counts)
    rows = {
        person: list(map({usual[n]: k for k, n in enumerate(names)}.get, common))
        for person, names in people.items()
    }
    return common, rows


def as_one_recording(inst: Any) -> mne.BaseEpochs | mne.Evoked:
    """Return all trials, or the mean of the averages. Neither depends on any label."""
    names = condition_names(inst)
    if isinstance(inst, mne.BaseEpochs):
        return inst if inst.preload else inst.copy().drop_bad()
    averages = _aligned(inst)
    averages.sort(key=lambda average: np.nansum(average.data**2))
    mean = mne.combine_evoked(averages, "equal")
    mean.comment = " + ".join(sorted(names))
    return mean


def read_averages(
    inst: Any, whole: mne.BaseEpochs | mne.Evoked, setup: Setup, options: dict[str, Any]
) -> Averages:
    """Treat each condition of ``inst`` as ``setup`` has treated the ``whole``."""
    window = find_samples(whole, options["tmin"], options["tmax"], "tmin and tmax")
    if isinstance(whole, mne.BaseEpochs):
        names, values = _weighted_means(whole, setup, window)
    else:
        names, rows = condition_names(inst), setup.channels.in_data
        values = np.array([average.data[rows] for average in _aligned(inst)])
    values = checked_values(values, setup.channels.names)
    values[..., window] = bridge_over(values[..., window], setup.findings.pulses)
    baseline = np.arange(len(whole.times))[
        find_baseline(whole, options["noise_window"])
    ]
    return Averages(
        names=names,
        times=whole.times,
        values=project(setup.removed, values - setup.samples.offset),
        window=window,
        baseline=baseline[~np.isin(whole.times[baseline], setup.samples.loud_times)],
    )


def _aligned(inst: Any) -> list[mne.Evoked]:
    """Copy averages, on the channels that all of them have."""
    first, *others = averages = [inst] if isinstance(inst, mne.Evoked) else list(inst)
    for other in others:
        if len(other.times) != len(first.times) or not np.allclose(
            other.times, first.times, atol=1e-3 / first.info["sfreq"]
        ):
            raise ValueError(
                f"Its conditions {first.comment!r} and {other.comment!r} differ in "
                "their times. Crop and resample them alike."
            )
    names = set(first.ch_names).intersection(*(other.ch_names for other in others))
    if not names:
        raise ValueError("Its conditions have no channel in common. Rename them alike.")
    return [average.copy().reorder_channels(sorted(names)) for average in averages]


def _weighted_means(
    epochs: mne.BaseEpochs, setup: Setup, window: slice
) -> tuple[list[str], np.ndarray]:
    """Weigh each trial by the inverse of its whitened power, as one condition does."""
    rows, whitener = setup.channels.in_data, setup.problem.whitener
    powers = np.full(len(epochs), np.inf)
    for k, trial in enumerate(each_trial(epochs)):
        if np.isfinite(trial[rows]).all():
            departure = trial[rows, window] - setup.samples.window
            powers[k] = np.sum((whitener @ departure) ** 2)
    # A trial far quieter than the others is a gap in the recording.
    weights = 1 / np.maximum(powers, np.median(powers) / 2 or 1)
    names = [
        name
        for name in condition_names(epochs)
        if weights[epochs.events[:, 2] == epochs.event_id[name]].any()
    ]
    codes = np.array([epochs.event_id[name] for name in names])
    shares = weights * (epochs.events[:, 2] == codes[:, None])
    shares /= shares.sum(axis=1, keepdims=True)
    means = np.zeros((len(names), len(rows), len(epochs.times)))
    for share, trial in zip(shares.T, each_trial(epochs)):
        means[share > 0] += share[share > 0, None, None] * trial[rows]
    return names, means
