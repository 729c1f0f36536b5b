"""The electrode layouts that MNE ships, and the many spellings of their names."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache

import mne
import numpy as np

from ..leads import OLD_NAMES, bare_name, plain_name

# MNE 1.13 renames these montages; either name works with either version.
RENAMED = ("standard_", "colin27_")
# One of each family: the 10-5 system, BioSemi's letters, EGI's and EasyCap's numbers.
LAYOUTS = (
    "colin27_1005",
    *(f"biosemi{count}" for count in (128, 160, 256)),
    *(f"GSN-HydroCel-{count}" for count in (32, "65_1.0", 129, 257)),
    *("easycap-M10", "easycap-M43", "mgh60", "mgh70"),
)


def standard_montage(name: str) -> mne.channels.DigMontage | None:
    """Make a montage of MNE's by any of its names, in any letter case."""
    known = {
        builtin.lower(): builtin for builtin in mne.channels.get_builtin_montages()
    }
    name = name.lower()
    for spelling in (name, name.replace(*RENAMED), name.replace(*RENAMED[::-1])):
        if spelling in known:
            return mne.channels.make_standard_montage(known[spelling])
    return None


@cache
def standard_positions(name: str) -> dict[str, np.ndarray]:
    """Return a layout's electrodes in head coordinates."""
    montage = standard_montage(name)
    assert montage is not None
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    return dict(montage.get_positions()["ch_pos"])


def match_electrodes(names: Sequence[str], others: Iterable[str]) -> dict[str, str]:
    """Pair names such as ``EEG Fp1-REF``, ``Fp1.`` or ``T3``, where unambiguous."""
    pairs: dict[str, str] = {}
    others = list(others)
    for spelling in (str, plain_name, bare_name):
        free = [other for other in others if other not in pairs.values()]
        theirs = {spelling(other): other for other in free}
        ours = {name: spelling(name) for name in names if name not in pairs}
        counts = Counter([*ours.values(), *map(spelling, free)])
        pairs |= {
            name: theirs[key]
            for name, key in ours.items()
            if key in theirs and counts[key] == 2
        }
        if spelling is plain_name:  # a layout may list both T3 and T7
            new = {plain_name(other) for other in others}
            others = [o for o in others if OLD_NAMES.get(plain_name(o)) not in new]
    return pairs
