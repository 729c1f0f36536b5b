"""The source points in regions of a subject's atlas, by their names."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import mne
import numpy as np

from ..results.anatomy import name_points

SIDES = ("lh", "rh", "left", "right", "l", "r")


def region_mask(
    forward: mne.Forward,
    names: str | Sequence[str],
    subject: str | None,
    subjects_dir: Path | None,
) -> np.ndarray:
    """Mark the points of regions such as ``precentral-lh``, or ``precentral``."""
    regions = name_points(forward, subject, subjects_dir)
    known = {region: _parts(region) for region in set(regions) - {"unknown"}}
    chosen: list[str] = []
    for name in (
        [part.strip() for part in names.split("|")] if isinstance(names, str) else names
    ):
        side, bare = _parts(name)
        found = [
            n
            for n, parts in known.items()
            if parts[1] == bare and side in ("", parts[0])
        ]
        if not found:
            close = get_close_matches(name, known, 5, 0.3)
            raise ValueError(
                f"within names {name!r}, and no source point lies in such a region of "
                f"the atlas. These hold some: {', '.join(close or [*known][:5])}."
            )
        chosen += found
    return np.isin(regions, chosen)


def _parts(name: str) -> tuple[str, str]:
    """Split a name, as FreeSurfer, MNE or AAL spells it, into its side and the rest."""
    words = re.split(r"[-_.\s]+", str(name).lower())
    sides = [word[0] for word in words if word in SIDES]
    rest = (word for word in words if word not in ("ctx", *SIDES))
    return "".join(sides), "".join(rest)
