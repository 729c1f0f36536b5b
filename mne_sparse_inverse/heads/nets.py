"""Numbered nets and caps, whose names fit every size of them."""

import re
from collections.abc import Sequence

import numpy as np
from mne.utils import warn
from scipy.spatial.distance import pdist

from .standard import standard_positions

# Each maker's layouts, by the highest number that an electrode has in them.
EGI = {
    33: "GSN-HydroCel-32",
    65: "GSN-HydroCel-65_1.0",
    129: "GSN-HydroCel-129",
    257: "GSN-HydroCel-257",
}
BIOSEMI = {128: "biosemi128", 160: "biosemi160", 256: "biosemi256"}
MIN_ELECTRODES = 16  # fewer do not show a layout
SAME = 0.97  # correlation of distances at which a layout is taken for the one given


def egi_number(name: str) -> int:
    """Return the number of an electrode such as ``E12``; 0 for any other name."""
    found = re.fullmatch(r"E0*(\d+)", name.strip(), re.IGNORECASE)
    return int(found[1]) if found else 0


def warn_of_another_net(names: Sequence[str], positions: dict[str, np.ndarray]) -> None:
    """Warn if electrodes lie where a net of another size has those names."""
    numbers = {name: _biosemi_number(name) for name in names}
    is_biosemi = sum(0 < n <= 128 for n in numbers.values()) > MIN_ELECTRODES * 4
    if not is_biosemi:
        numbers = {name: egi_number(name) for name in names}
    layouts, highest = BIOSEMI if is_biosemi else EGI, max(numbers.values(), default=0)
    size = min((size for size in layouts if highest <= size), default=0)
    if not size or highest < 0.9 * size:  # a part of a net, of any size
        return
    placed = {name.strip().upper(): p for name, p in positions.items() if numbers[name]}
    likeness = {layout: _likeness(placed, layout) for layout in layouts.values()}
    given = max(likeness, key=likeness.__getitem__)
    if given != layouts[size] and likeness[given] > SAME:
        warn(
            f"The electrodes have the positions of {given}, but their names are those "
            f"of the net {layouts[size]}, which numbers them otherwise. Sources will "
            f"be centimetres off. Use the montage {layouts[size]}."
        )


def _biosemi_number(name: str) -> int:
    found = re.fullmatch(r"([A-H])([1-9]|[12]\d|3[0-2])", name.strip().upper())
    return 32 * "ABCDEFGH".index(found[1]) + int(found[2]) if found else 0


def _likeness(positions: dict[str, np.ndarray], layout: str) -> float:
    """Correlate the distances between electrodes, which no axes or units change."""
    standard = standard_positions(layout)
    shared = [name for name in positions if name in standard]
    if len(shared) < max(MIN_ELECTRODES, 0.9 * len(positions)):
        return 0.0
    ours, theirs = (pdist([each[n] for n in shared]) for each in (positions, standard))
    return float(np.corrcoef(ours, theirs)[0, 1])
