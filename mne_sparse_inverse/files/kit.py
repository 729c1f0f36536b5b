"""KIT's recordings, with the files that give the head's position."""

import re
import shutil
from os.path import commonprefix
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from .bids import find_bids_path, read_continuous
from .segments import Contents

KINDS = {
    "mrk": r"\.mrk$|(mrk|marker).*\.sqd$",
    "elp": r"\.elp$|(elp|points).*\.(txt|pos)$",
    "hsp": r"\.hsp$|(hsp|surface).*\.(txt|pos)$",
}
# Words in such a file's name that say what it is, and not whose.
GENERIC = re.compile(
    r"mrk|markers?|elp|hsp|points|surface|head|shape|headshape|hpi|coils?|coreg|laser|"
    r"basic|stylus|pre|post|before|after|initial|final|start|end|acq|meg|raw|data"
)
ENTITY = re.compile(r"(?<![a-z])(sub|ses|task)-([a-z0-9]+)")


def read_kit(path: Path) -> Contents:
    """Read a recording or its epochs, placed by its own markers if it has any."""
    from mne.io.kit.kit import get_kit_info

    count = get_kit_info(path, False)[1].get("n_epochs")
    with TemporaryDirectory() as folder:
        files = {k: _readable(v, k, Path(folder)) for k, v in kit_markers(path).items()}
        if count:
            events = np.c_[np.arange(count), np.zeros(count, int), np.ones(count, int)]
            return mne.read_epochs_kit(path, events, **files)
        placed = mne.io.read_raw_kit(path, **files)
    if not find_bids_path(path):
        return placed
    raw = read_continuous(path)  # mne-bids reads the sidecars, and no marker
    if files:
        raw.info["dev_head_t"] = placed.info["dev_head_t"]
        raw.set_montage(placed.get_montage(), on_missing="ignore")
    return raw


def kit_markers(path: Path) -> dict[str, Any]:
    """Find a KIT file's own marker, point and head shape files beside it, or none.

    Of several, those whose names begin most like the recording's are taken.
    """
    found: dict[str, Any] = {}
    beside = [f for f in sorted(path.parent.iterdir()) if f != path]
    for key, pattern in KINDS.items():
        files = [f for f in beside if re.search(pattern, f.name.lower())]
        files = [f for f in files if not _is_another_s(f, path, key == "mrk")]
        shared = [len(commonprefix([path.name, file.name])) for file in files]
        best = [file for file, length in zip(files, shared) if length == max(shared)]
        if not 0 < len(best) <= (2 if key == "mrk" else 1):  # markers before and after
            return {}
        found[key] = best if len(best) > 1 else best[0]
    return found


def _is_another_s(file: Path, recording: Path, is_marker: bool) -> bool:
    """Tell whether a name points to another person; for markers, or another run."""
    names = [path.stem.lower() for path in (file, recording)]
    theirs, ours = (dict(ENTITY.findall(name)) for name in names)
    if any(ours.get(key, value) != value for key, value in theirs.items()):
        return True
    words, own = map(_numbered_words, names)
    if not is_marker:
        words.pop("run", None)
    if any(
        own.get(w) and numbers and not own[w] & numbers for w, numbers in words.items()
    ):
        return True
    lettered = set(words) - {""}
    return bool(lettered) and not lettered & set(own)


def _numbered_words(name: str) -> dict[str, set[int]]:
    """Return each word with the numbers that follow it; a leading number has none."""
    words: dict[str, set[int]] = {}
    for word, number in re.findall(r"([a-z]+|^(?=\d{1,4}(?!\d)))[-_ ]?(\d*)", name):
        if not GENERIC.fullmatch(word):
            words.setdefault(word, set()).update([int(number)] if number else [])
    return words


def _readable(file: Any, kind: str, folder: Path) -> Any:
    """Copy BIDS's .pos file under the suffix by which MNE knows its content."""
    if isinstance(file, list) or file.suffix.lower() != ".pos":
        return file
    is_polhemus = b"//" in file.read_bytes()[:1000]  # its comments; FastSCAN's have %
    return shutil.copy(file, folder / f"{kind}.{kind if is_polhemus else 'txt'}")
