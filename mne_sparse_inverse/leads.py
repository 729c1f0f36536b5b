"""What a channel's name says about it: its type, and which electrode it is."""

import re

NOT_EEG = {"eog": r"eog|^[vh]eo|^[lr]oc\b", "ecg": r"e[ck]g", "emg": r"emg"}
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
DECORATION = re.compile(
    r"^eeg[_:-]*(?=[a-z])|[-_:](ref|le|ar|avg?|car|org|[am][12]|a1a2|cz|cpz|fcz)$"
)


def kind_by_name(name: str) -> str:
    """Return the type of a channel that is said to be EEG."""
    kinds = (kind for kind, text in NOT_EEG.items() if re.search(text, name, re.I))
    return next(kinds, "eeg")


def plain_name(name: str) -> str:
    """Return a name in lower case, without blanks and dots."""
    return re.sub(r"[\s.]", "", name.lower())


def bare_name(name: str) -> str:
    """Return an electrode's plain name of today, without its type and its reference."""
    bare = DECORATION.sub("", plain_name(name))
    return OLD_NAMES.get(bare, bare)
