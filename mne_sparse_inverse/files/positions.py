"""Electrode positions from a file, at the size that it gives them."""

from itertools import compress
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from ..spreadsheet import column_name, decode, read_number, split_rows

TABLES = (".csv", ".tsv", ".xyz", ".txt")
NAME_COLUMNS = ("name", "label", "labels", "ch_name", "channel", "electrode", "site")
MISSING = ("", "n/a", "na", "nan", "#n/a", "-")
FAR = 3  # times the median distance from the middle of the cap
FIDUCIALS = {
    "nasion": ("nasion", "nas", "nz", "fidnz"),
    "lpa": ("lpa", "fidt9", "left"),
    "rpa": ("rpa", "fidt10", "right"),
}
# Formats of angles, which fix the axes; and those among them that have no radius.
ANGLES = (".loc", ".locs", ".eloc", ".txt", ".elp", ".bvef")
UNSIZED = (".loc", ".locs", ".eloc", ".txt")
DIGITISERS = {
    ".fif": mne.channels.read_dig_fif,
    ".bvct": mne.channels.read_dig_captrak,
    ".hpts": mne.channels.read_dig_hpts,
    ".xml": mne.channels.read_dig_egi,
    ".dat": mne.channels.read_dig_dat,
}


def read_positions(path: Path) -> mne.channels.DigMontage:
    """Read a digitiser's file, a table of x, y and z, or any montage of MNE's."""
    suffix = path.suffix.lower()
    if suffix in DIGITISERS:
        return DIGITISERS[suffix](path)
    text = decode(path)
    if suffix in TABLES and "theta" not in text.lower():
        return _from_table(text, path)
    with TemporaryDirectory() as folder:  # MNE's readers want plain text
        plain = Path(folder, f"montage{suffix}")
        plain.write_text(
            "\n".join(filter(str.strip, text.splitlines())) + "\n", "utf-8"
        )
        return mne.channels.read_custom_montage(
            plain,
            coord_frame="head" if suffix in ANGLES else None,
            **{} if suffix in UNSIZED else {"head_size": None},
        )


def _from_table(text: str, path: Path) -> mne.channels.DigMontage:
    def n_numbers(rows: list) -> int:
        return sum(read_number(cell) is not None for _, cells in rows for cell in cells)

    tables = [split_rows(text, delimiter, path) for delimiter in "\t;,"]
    tables.append([(k, line.split()) for k, line in enumerate(text.splitlines(), 1)])
    # By whole rows, since a decimal comma splits into more numbers than it is.
    rows = max(tables, key=lambda table: sum(n_numbers([row]) >= 3 for row in table))
    first = next((k for k, row in enumerate(rows) if n_numbers([row]) >= 3), None)
    if first is None:
        raise ValueError("no row holds a name and its x, y and z")
    columns = _columns([cells for _, cells in rows[:first]], rows[first][1])
    while first and n_numbers([rows[first - 1]]) == 2:  # a first row with a mistake
        first -= 1
    positions: dict[str, np.ndarray] = {}
    for number, cells in rows[first:]:
        name, *texts = ((cells + [""] * max(columns))[k] for k in columns)
        place = [read_number(text) for text in texts]
        if any(text.lower() in MISSING for text in texts) or place == [None] * 3:
            continue
        if None in place or not name or name in positions:
            raise ValueError(f"row {number} is not a new name with its x, y and z")
        positions[name] = np.array(place)
    if positions:  # a row of totals, or a sensor on the body, would distort the head
        places = np.array(list(positions.values()))
        gaps = np.linalg.norm(places - np.median(places, axis=0), axis=1)
        is_near = (gaps <= FAR * np.median(gaps)) | (len(places) < 6)
        positions = dict(compress(positions.items(), is_near))
    fiducials = {
        key: positions.pop(name)
        for name in list(positions)
        for key, spellings in FIDUCIALS.items()
        if name.lower() in spellings
    }
    return mne.channels.make_dig_montage(positions, **fiducials)


def _columns(above: list[list[str]], first: list[str]) -> list[int]:
    """Find the name, x, y and z by the header, else by the first row of numbers."""
    numbers = [k for k, cell in enumerate(first) if read_number(cell) is not None]
    words = [k for k, cell in enumerate(first) if cell and k not in numbers]
    name = words[0] if words else numbers.pop(0)
    for header in reversed(above):
        titles = [column_name(cell).split("_")[0].split("(")[0] for cell in header]
        if {*"xyz"} <= set(titles):
            named = [k for k, c in enumerate(header) if column_name(c) in NAME_COLUMNS]
            return [(named or [name])[0], *map(titles.index, "xyz")]
    before = [k for k in numbers if k < name]
    return [name, *(before[-3:] if len(before) >= 3 else numbers[len(before) :][:3])]
