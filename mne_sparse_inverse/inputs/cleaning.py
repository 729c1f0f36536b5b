"""What ICA did to the data, done to the gain as well."""

from copy import copy
from typing import Any

import mne
import numpy as np

from .channels import examples, match_names


def clean_forward(
    forward: mne.Forward, ica: Any
) -> tuple[mne.Forward, list[mne.Projection]]:
    """Pass the gain through the cleaning; also return what is then to be projected out.

    That is the reference's own signal. It was common to all electrodes, and after the
    cleaning it has a map.
    """
    if not isinstance(ica, mne.preprocessing.ICA):
        raise TypeError(
            "cleaned_by must be the mne.preprocessing.ICA that was applied to the "
            f"data, got {type(ica).__name__}."
        )
    if ica.current_fit == "unfitted":
        raise ValueError("cleaned_by has no components yet. Give the fitted ICA.")
    if not len(ica.exclude):
        mne.utils.warn(
            "cleaned_by.exclude is empty, so the gain stays as it is. Set it to the "
            "components that were removed."
        )
        return forward, []
    names = np.array(ica.ch_names)
    rows = match_names(ica.ch_names, forward["sol"]["row_names"], loosely=True)
    if (rows < 0).all():
        raise ValueError(
            f"cleaned_by was fitted on other channels ({examples(names, 3)}) than "
            "forward has. Give the ICA of this recording."
        )
    cleaning, known = _cleaning(ica), rows >= 0
    gain = np.array(forward["sol"]["data"])
    gain[rows[known]] = cleaning[np.ix_(known, known)] @ np.nan_to_num(
        gain[rows[known]]
    )
    cleaned = copy(forward)
    cleaned["sol"] = {**forward["sol"], "data": gain}
    is_eeg = np.array(ica.info.get_channel_types()) == "eeg"
    change = (cleaning @ is_eeg - is_eeg) * is_eeg
    if is_eeg.sum() < 2 or np.std(change[is_eeg]) < 1e-3:
        return cleaned, []
    vector = {
        "nrow": 1,
        "ncol": len(names),
        "row_names": None,
        "col_names": list(names),
    }
    return cleaned, [
        mne.Projection(data=vector | {"data": change[None]}, desc="reference")
    ]


def _cleaning(ica: "mne.preprocessing.ICA") -> np.ndarray:
    """Return the matrix of ``ica.apply``, from its response to each channel alone."""
    count = len(ica.ch_names)
    impulses = mne.EvokedArray(np.eye(count, count + 1), ica.info, verbose="error")
    outputs = ica.apply(impulses, verbose="error").data
    return outputs[:, :count] - outputs[:, count:]  # less the mean that it adds back
