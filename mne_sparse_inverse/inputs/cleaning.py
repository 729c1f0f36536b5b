"""What ICA or a regression did to the data, done to the gain as well."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy.linalg import orth

from ..noise.algebra import unit_rows
from .channels import examples, match_names

USUAL_SIZES = {"mag": 1e-12, "grad": 1e-11}  # T, T/m; and for electrodes 10 µV
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A forward that matches cleaned data, once some maps are projected out of both."""

    forward: mne.Forward
    projs: list[mne.Projection]
    n_lost: int = 0  # dimensions that the cleaning has taken from the data


def clean_forward(forward: mne.Forward, cleaned_by: Any) -> Cleaned:
    """Account for an ICA or an EOG regression, if the data went through one."""
    if cleaned_by is None:
        return Cleaned(forward, [])
    if isinstance(cleaned_by, mne.preprocessing.ICA):
        return _after_ica(forward, cleaned_by)
    if isinstance(cleaned_by, mne.preprocessing.EOGRegression):
        return _after_regression(forward, cleaned_by)
    raise TypeError(
        "cleaned_by must be the mne.preprocessing.ICA or EOGRegression that was "
        f"applied to the data, got {type(cleaned_by).__name__}."
    )


def _after_ica(forward: mne.Forward, ica: "mne.preprocessing.ICA") -> Cleaned:
    """Pass the gain through the cleaning, and project out what it cannot follow.

    That is whatever the ICA took from channels that the forward lacks, and the
    reference's own signal. This was common to all electrodes, and now has a map.
    """
    if ica.current_fit == "unfitted":
        raise ValueError("cleaned_by has no components yet. Give the fitted ICA.")
    if not len(ica.exclude) and ica.n_pca_components is None:
        mne.utils.warn(
            "cleaned_by.exclude is empty, so the gain stays as it is. Set it to the "
            "components that were removed."
        )
        return Cleaned(forward, [])
    rows, cleaning = _rows(forward, ica.ch_names), _cleaning(ica)
    known, gain = rows >= 0, np.array(forward["sol"]["data"])
    gain[rows[known]] = cleaning[np.ix_(known, known)] @ np.nan_to_num(
        gain[rows[known]]
    )
    cleaned = copy(forward)
    cleaned["sol"] = {**forward["sol"], "data": gain}
    projs = _projections(ica.info, cleaning[:, ~known] * known[:, None])
    is_eeg = np.array(ica.info.get_channel_types()) == "eeg"
    change = (cleaning @ is_eeg - is_eeg) * is_eeg
    if is_eeg.sum() > 1 and np.std(change[is_eeg]) >= 1e-3:
        projs += _projections(ica.info, change[:, None])
    # The cleaning is a projection, so its trace is its rank.
    return Cleaned(cleaned, projs, round(len(cleaning) - np.trace(cleaning)))


def _after_regression(
    forward: mne.Forward, model: "mne.preprocessing.EOGRegression"
) -> Cleaned:
    """Project out the weights, along which the brain's part of the EOG was taken."""
    if not hasattr(model, "coef_"):
        raise ValueError("cleaned_by has no weights yet. Give the fitted regression.")
    blank = mne.EvokedArray(np.zeros((model.info_["nchan"], 1)), model.info_)
    picks = "data" if model.picks is None else model.picks
    info = blank.pick(picks, exclude=model.exclude, verbose="error").info
    _rows(forward, info.ch_names)
    return Cleaned(forward, _projections(info, model.coef_))


def _rows(forward: mne.Forward, names: list[str]) -> np.ndarray:
    rows = match_names(names, forward["sol"]["row_names"], loosely=True)
    if (rows < 0).all():
        raise ValueError(
            f"cleaned_by was fitted on other channels ({examples(names, 3)}) than "
            "forward has. Give the one that cleaned this recording."
        )
    return rows


def _projections(info: mne.Info, maps: np.ndarray) -> list[mne.Projection]:
    """Span some maps, (n_channels, n), for each channel type by itself."""
    kinds, projs = np.array(info.get_channel_types()), []
    for kind in np.unique(kinds):
        part = maps[kinds == kind]
        sizes = np.linalg.norm(part, axis=0)
        if not (counts := sizes > 1e-9 * sizes.max(initial=0)).any():
            continue
        vectors = orth(unit_rows(part.T[counts]).T, 1e-5).T
        names = list(np.array(info.ch_names)[kinds == kind])
        shape = {"nrow": len(vectors), "ncol": len(names), "row_names": None}
        data = shape | {"col_names": names, "data": vectors}
        projs.append(mne.Projection(data=data, desc="cleaning"))
    return projs


def _cleaning(ica: "mne.preprocessing.ICA") -> np.ndarray:
    """Return the matrix of ``ica.apply``, from its response to each channel alone."""
    kinds = ica.get_channel_types()
    sizes = np.array([USUAL_SIZES.get(kind, 1e-5) for kind in kinds])
    impulses = sizes[:, None] * np.eye(len(sizes), len(sizes) + 1)
    evoked = mne.EvokedArray(impulses, ica.info, verbose="error")
    outputs = ica.apply(evoked, verbose="error").data
    outputs = outputs[:, :-1] - outputs[:, -1:]  # less the mean that it adds back
    return np.where(np.abs(outputs) > ROUNDING * sizes[:, None], outputs, 0) / sizes
