"""Several runs of one person, as one recording."""

from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

MAX_SHIFT = 0.01  # m at the MEG sensors, as for a forward of another head position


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
    if isinstance(first, mne.Evoked):
        naves = [part.nave for part in parts]
        data = np.average([part.data for part in parts], axis=0, weights=naves)
        return mne.EvokedArray(
            data, info, first.tmin, first.comment, sum(naves), baseline=first.baseline
        )
    labels = [_labels(part) for part in parts]
    return _joined(parts, info, np.concatenate(labels))


def two_sets(
    first: mne.BaseEpochs, second: mne.BaseEpochs
) -> tuple[mne.BaseEpochs, tuple[str, str]]:
    """Join two sets of trials, and return the names that pick each."""
    if set(first.event_id) & set(second.event_id):
        raise ValueError("--minus names trials that are analysed too. Name others.")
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
        table["onset_s"] = epochs.events[:, 0] / epochs.info["sfreq"]
    if run is not None:
        table["run"] = run
    with mne.use_log_level("error"):
        epochs.metadata = table
    return epochs


def head_shift(infos: list[mne.Info]) -> float:
    """Return how far any run's MEG sensors lie from the first's; refuse too far."""
    rows = mne.pick_types(infos[0], meg=True, ref_meg=False)
    frames = [info["dev_head_t"] for info in infos]
    if not len(rows) or None in frames:
        return 0.0
    coils = np.nan_to_num([infos[0]["chs"][k]["loc"][:3] for k in rows])
    places = np.array([apply_trans(frame, coils) for frame in frames])
    shifts = np.median(np.linalg.norm(places - places[0], axis=2), axis=1)
    if shifts.max() > MAX_SHIFT:
        raise ValueError(
            f"Run {shifts.argmax()} has another head position than run 0: the sensors "
            f"differ by {1e3 * shifts.max():.0f} mm. Bring the runs to one position, "
            "with the destination of mne.preprocessing.maxwell_filter."
        )
    return float(shifts.max())


def _labels(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def _joined(
    parts: list[mne.BaseEpochs], info: mne.Info, labels: np.ndarray
) -> mne.BaseEpochs:
    import pandas as pd

    names, codes = np.unique(labels, return_inverse=True)
    tables = [part.metadata for part in parts if part.metadata is not None]
    return mne.EpochsArray(
        np.concatenate([part.get_data(copy=False) for part in parts]),
        info,
        np.c_[np.arange(len(codes)), 0 * codes, codes + 1],
        parts[0].tmin,
        {str(name): k for k, name in enumerate(names, 1)},
        baseline=parts[0].baseline,
        proj=False,
        metadata=pd.concat(tables, ignore_index=True)
        if len(tables) == len(parts)
        else None,
        verbose="error",
    )
