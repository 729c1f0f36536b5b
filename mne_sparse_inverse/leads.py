"""What a channel's name says about it, where its file calls every channel EEG."""

import re

NOT_EEG = {"eog": r"eog|^[vh]eo|^[lr]oc\b", "ecg": r"e[ck]g", "emg": r"emg"}


def kind_by_name(name: str) -> str:
    """Return the type of a channel that is said to be EEG."""
    kinds = (kind for kind, text in NOT_EEG.items() if re.search(text, name, re.I))
    return next(kinds, "eeg")
