"""Real ERPs of many people."""

import warnings
from functools import cache

import mne
import numpy as np

from mne_sparse_inverse.heads.standard import standard_montage

from .heads import data_path


@cache
def word_people() -> list[mne.Evoked]:
    """Return twenty people's averages after a written word."""
    paths = sorted((data_path() / "erps/words").glob("*-ave.fif"))
    return [placed(mne.read_evokeds(path, 0)) for path in paths]


@cache
def sound_people(condition: str) -> list[mne.Evoked]:
    """Return 32 adults' and then 32 children's "standard" or "novel" averages."""
    paths = sorted((data_path() / "erps/sounds").glob("*-ave.fif"))
    return [mne.read_evokeds(path, condition) for path in paths]


@cache
def picture_people() -> list[mne.Evoked]:
    """Return nineteen people's means over three kinds of picture."""
    paths = sorted((data_path() / "erps/pictures").glob("*-ave.fif"))
    return [mne.combine_evoked(mne.read_evokeds(path), "equal") for path in paths]


@cache
def flanker_people() -> list[mne.Evoked]:
    """Return 38 people's differences between wrong and correct responses."""
    paths = sorted((data_path() / "erps/flankers").glob("*-ave.fif"))
    pairs = (mne.read_evokeds(path, ["error", "correct"]) for path in paths)
    differences = (mne.combine_evoked(pair, [1, -1]) for pair in pairs)
    return [each.apply_baseline((None, -0.2)) for each in differences]


@cache
def n400_people() -> list[mne.Evoked]:
    """Return thirteen people's differences between violations and controls."""
    paths = sorted((data_path() / "n400").glob("*-ave.fif"))
    pairs = (mne.read_evokeds(path, ["Violation", "Control"]) for path in paths)
    return [placed(mne.combine_evoked(pair, [1, -1])) for pair in pairs]


@cache
def grand_average() -> mne.Evoked:
    """Return the mean response to the words."""
    return mne.grand_average(word_people())


def as_trials(people: list[mne.Evoked]) -> mne.BaseEpochs:
    """Take each person's average for one trial."""
    data = np.array([person.data for person in people])
    return mne.EpochsArray(
        data, people[0].info, tmin=people[0].tmin, baseline=(None, 0)
    )


def placed(evoked: mne.Evoked) -> mne.Evoked:
    """Give an average standard positions if it has none, and correct its baseline."""
    if evoked.get_montage() is None:
        with warnings.catch_warnings(action="ignore"):  # the name has a successor
            evoked.set_montage(
                standard_montage("colin27_1005"), match_case=False, on_missing="ignore"
            )
    return evoked.apply_baseline()
