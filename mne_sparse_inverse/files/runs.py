"""Several runs of one person, as one recording."""

from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..heads.electrodes import to_metres
from ..heads.sensors import has_position
from .conditions import check_apart

MAX_SHIFT = 0.01  # m at the sensors, as for a forward of another head position


def pool(parts: list[Any]) -> Any:
    """Join trials, averages or continuous data, on the channels that all have."""
    first = parts[0]
    if len(parts) == 1:
        return first
    kinds = (mne.BaseEpochs, mne.Evoked, mne.io.BaseRaw)
    if not any(all(isinstance(part, kind) for part in parts) for kind in kinds):
        raise ValueError(
            "The runs must all give trials, all averages, or all be continuous."
        )
    rates = sorted({part.info["sfreq"] for part in parts})
    if not np.allclose(rates, rates[0]):
        raise ValueError(
            f"The runs have sampling rates of {rates[0]:g} and {rates[-1]:g} Hz. "
            "Resample them to one."
        )
    names = [n for n in first.ch_names if all(n in part.ch_names for part in parts)]
    if not names:
        raise ValueError(
            "The runs have no channel in common. Give them the same names."
        )
    if lost := sorted({n for part in parts for n in part.ch_names} - set(names)):
        mne.utils.warn(
            f"Leaving out channels that not every run has: {', '.join(lost)}."
        )
    parts = [
        part if isinstance(part, mne.Evoked) else part.load_data() for part in parts
    ]
    parts = [part.reorder_channels(names) for part in parts]
    info = first.info.copy()
    info["bads"] = [n for n in names if any(n in part.info["bads"] for part in parts)]
    for part in parts[1:]:
        info["projs"].extend(p for p in part.info["projs"] if p not in info["projs"])
    if isinstance(first, mne.io.BaseRaw):
        for part in parts:
            part.info = info.copy().set_meas_date(part.info["meas_date"])
        return mne.concatenate_raws(parts, verbose="error")
    if any(
        len(p.times) != len(first.times) or not np.allclose(p.times, first.times)
        for p in parts
    ):
        raise ValueError(
            "The runs' epochs span different times. Give --epoch a span that all hold."
        )
    correct_alike(parts)
    if isinstance(first, mne.Evoked):
        naves = [part.nave for part in parts]
        data = np.average([part.data for part in parts], axis=0, weights=naves)
        mean = mne.EvokedArray(data, info, first.tmin, first.comment, sum(naves))
        mean.baseline = first.baseline
        return mean
    labels = [_labels(part) for part in parts]
    return _joined(parts, info, np.concatenate(labels))


def correct_alike(parts: list[Any]) -> None:
    """Give averages or trials one baseline correction, unless they all have the same.

    It is that of the first, as far as they still hold its span after any cropping.
    """
    spans = [part.baseline for part in parts if part.baseline is not None]
    if not spans or len(spans) == len(parts) and np.allclose(spans, spans[0]):
        return
    times = parts[0].times
    start, stop = max(spans[0][0], times[0]), min(spans[0][1], times[-1])
    for part in parts if start < stop else ():
        part.apply_baseline((start, stop), verbose="error")


def two_sets(
    first: mne.BaseEpochs, second: mne.BaseEpochs
) -> tuple[mne.BaseEpochs, tuple[str, str]]:
    """Join two sets of trials, and return the names that pick each."""
    check_apart(first, second)
    ours, theirs = (" + ".join(part.event_id) for part in (first, second))
    labels = np.repeat([ours, theirs], [len(first), len(second)])
    return _joined([first, second], first.info, labels), (ours, theirs)


def with_onsets(epochs: mne.BaseEpochs, run: int | None) -> mne.BaseEpochs:
    """Put each trial's time in its file, and any run's number, into the metadata."""
    import pandas as pd

    table = (
        pd.DataFrame(index=range(len(epochs)))
        if epochs.metadata is None
        else epochs.metadata.copy()
    )
    if "onset_s" not in table:
        # Events keep counting at the rate from before any resampling.
        rate = getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
        table["onset_s"] = epochs.events[:, 0] / rate
    if run is not None:
        table["run"] = run
    with mne.use_log_level("error"):
        epochs.metadata = table
    return epochs


def sensor_shifts(infos: list[mne.Info]) -> dict[str, float]:
    """Return how far any run's sensors lie from the first's; refuse too far."""
    shifts: dict[str, float] = {}
    for what, (find, cure) in PLACES.items():
        first, *others = map(find, infos)
        for run, places in enumerate(others, 1):
            gaps = [np.linalg.norm(places[n] - first[n]) for n in places if n in first]
            if (shift := float(np.median(gaps or 0))) > MAX_SHIFT:
                raise ValueError(
                    f"Run {run} differs from run 0 in its {what}: the sensors differ "
                    f"by {1e3 * shift:.0f} mm. Localize the runs apart, or {cure}."
                )
            shifts[what] = max(shift, shifts.get(what, 0))
    return shifts


def _coils(info: mne.Info) -> dict[str, np.ndarray]:
    if (frame := info["dev_head_t"]) is None:
        return {}
    channels = (info["chs"][k] for k in mne.pick_types(info, meg=True, ref_meg=False))
    return {
        ch["ch_name"]: apply_trans(frame, np.nan_to_num(ch["loc"][:3]))
        for ch in channels
    }


def _electrodes(info: mne.Info) -> dict[str, np.ndarray]:
    """Return the places in metres, on a head of the usual size if they are not."""
    channels = (info["chs"][k] for k in mne.pick_types(info, eeg=True))
    places = {ch["ch_name"]: ch["loc"][:3] for ch in channels if has_position(ch)}
    with mne.use_log_level("warning"):
        factor = to_metres(places)
    return {name: factor * place for name, place in places.items()}


PLACES = {
    "head position": (
        _coils,
        "bring them to one position with mne.preprocessing.maxwell_filter",
    ),
    "electrode positions": (_electrodes, "give one set of positions with --montage"),
}


def _labels(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def _joined(
    parts: list[mne.BaseEpochs], info: mne.Info, labels: np.ndarray
) -> mne.BaseEpochs:
    import pandas as pd

    names, codes = np.unique(labels, return_inverse=True)
    tables = [part.metadata for part in parts if part.metadata is not None]
    joined = mne.EpochsArray(
        np.concatenate([part.get_data(copy=False) for part in parts]),
        info,
        np.c_[np.arange(len(codes)), 0 * codes, codes + 1],
        parts[0].tmin,
        {str(name): k for k, name in enumerate(names, 1)},
        proj=False,
        metadata=pd.concat(tables, ignore_index=True)
        if len(tables) == len(parts)
        else None,
        verbose="error",
    )
    joined.baseline = parts[0].baseline
    return joined
