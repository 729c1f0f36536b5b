"""The cells of a table, however a spreadsheet saved it."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterable
from itertools import compress
from pathlib import Path
from statistics import mode
from typing import Any

import mne
import numpy as np

Row = tuple[int, list[str]]  # its number as the spreadsheet shows it, and its cells

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
# How R, SPSS, Excel, pandas and people write that a number is missing.
MISSING = ("", "n/a", "na", "nan", "<na>", "#n/a", "null", "inf", "-inf", "-", ".")
TRUTHS = {"false": "0", "true": "1"}
FILE_NAME = re.compile(
    r".+\.(fif|gz|[ebg]df|vhdr|set|cnt|mff|raw|mat|avr|mul|erp|ds|con|sqd|cdt|eeg)",
    re.I,
)
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_table(
    path: Path, key: str, known: Collection[str], as_written: bool = False
) -> tuple[Row, list[Row]]:
    """Return the header, which holds ``key``, and the rows below that are not empty.

    The header is spelled as :func:`column_name` does, unless it is kept ``as_written``.
    A header that is repeated, as between pasted sheets, is passed over. Nothing else
    that looks like a row of the table is.
    """
    text = decode(path)
    candidates = []
    for delimiter in "\t;,":
        rows = split_rows(text, delimiter, path)
        for k, (_, cells) in enumerate(rows):
            names = _names(cells)
            if key in names:
                # A title may hold the key too, but the header holds more columns.
                n_known = sum(name in known for name in names)
                rank = (n_known, sum(map(bool, names)), len(cells), -k)
                candidates.append((rank, delimiter, rows, k))
    if not candidates:
        raise ValueError(
            f"{path} has no column {key!r}. Add a header row that names it, with tabs, "
            "commas or semicolons between the columns."
        )
    _, delimiter, rows, top = max(candidates, key=lambda candidate: candidate[0])
    header = _names(rows[top][1])
    _check_quotes(text, delimiter, len(header), path)
    body = [row for row in rows[top + 1 :] if _names(row[1]) != header]
    strays = [n for n, cells in rows[:top] if any(map(FILE_NAME.fullmatch, cells))]
    strays += [
        n for n, cells in body if key in _names(cells) and _is_header(cells, known)
    ]
    if strays:
        raise ValueError(
            f"{path}, row {strays[0]}: it does not belong under the "
            f"header of row {rows[top][0]}. Give all rows one header, at the top."
        )
    return (rows[top][0], rows[top][1][: len(header)] if as_written else header), body


def column_name(cell: str) -> str:
    """Spell a column as Python does, so that ``--Subjects Dir`` is ``subjects_dir``."""
    return re.sub(r"[\s_-]+", "_", cell.lower()).strip("_")


def read_number(cell: str) -> float | None:
    """Read a number with a decimal point or comma; None if the cell holds none."""
    text = (
        unicodedata.normalize("NFKC", cell)
        .replace("\N{MINUS SIGN}", "-")
        .replace(",", ".")
    )
    return float(text) if NUMBER.fullmatch(text) else None


def read_numbers(cells: Iterable[Any]) -> tuple[np.ndarray, list[str]]:
    """Read a column, with NaN for what is missing; also list the cells that are words.

    A comma is a decimal one, unless the other cells show that it marks thousands.
    "None" is missing among measurements, and a word among a few levels.
    """
    texts = [TRUTHS.get(str(cell).lower(), str(cell).strip()) for cell in cells]
    commas = [text for text in texts if "," in text]
    others = [abs(read_number(text) or 0) for text in texts if "," not in text]
    is_grouped = max(others, default=0) >= 100 or any("." in text for text in commas)
    if is_grouped and all(map(THOUSANDS.fullmatch, commas)):
        texts = [text.replace(",", "") for text in texts]
    values = np.array([read_number(text) for text in texts], float)
    missing = MISSING + ("none",) * is_measured(values)
    unread = compress(texts, np.isnan(values))
    return values, list(dict.fromkeys(t for t in unread if t.lower() not in missing))


def usual_spellings(uses: list[tuple[str, str]]) -> dict[str, str]:
    """Map the names that people use to their commonest spellings.

    Names that differ in letter case or blanks alone are one, unless someone has both.
    """
    alike: dict[str, list[tuple[str, str]]] = {}
    for person, name in uses:
        alike.setdefault("".join(name.split()).casefold(), []).append((person, name))
    usual: dict[str, str] = {}
    for group in alike.values():
        is_one = len(set(group)) == len({person for person, _ in group})
        commonest = mode(name for _, name in group)
        usual |= {name: commonest if is_one else name for _, name in group}
    return usual


def is_measured(values: np.ndarray) -> bool:
    """Tell measurements, such as reaction times, from numbers that label levels."""
    known = values[~np.isnan(values)]
    is_varied = np.any(known % 1) or len(set(known)) > 0.6 * len(known)
    return bool(2 * len(known) > len(values) and is_varied)


def decode(path: Path) -> str:
    """Read a text file in any encoding that Windows or a spreadsheet gives it."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is not a file. Check the path.")
    content = path.read_bytes()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook. Save it as CSV or tab-separated text.")
    encodings = [name for mark, name in MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content:  # UTF-16 without its mark
        is_big = content[::2].count(0) > content[1::2].count(0)
        encodings = ["utf-16-be" if is_big else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding).replace("\ufeff", "")
        except UnicodeError:
            continue
        if encoding == "cp1252":
            mne.utils.warn(
                f"{path} is not UTF-8, so it was read as Windows-1252. If names look "
                "wrong, save it as UTF-8."
            )
        return text
    raise ValueError(f"{path} is not readable as text. Save it as UTF-8.")


def split_rows(text: str, delimiter: str, path: Path) -> list[Row]:
    """Return the rows that are not empty."""
    stream = io.StringIO(text, newline=None)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error as error:
        raise ValueError(
            f"{path}, row {reader.line_num}: {error}. Check its quotation marks."
        ) from None
    return [(k, cells) for k, cells in enumerate(rows, 1) if any(cells)]


def _names(cells: list[str]) -> list[str]:
    names = [column_name(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _is_header(cells: list[str], known: Collection[str]) -> bool:
    names = [name for name in _names(cells) if name]
    return 2 * sum(name in known for name in names) > len(names)


def _check_quotes(text: str, delimiter: str, n_columns: int, path: Path) -> None:
    """Refuse a quotation that is left open, and so takes in the rows below it."""
    lines = io.StringIO(text, newline=None).readlines()
    dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
    reader, first = csv.reader(lines, **dialect), 0
    for cells in reader:
        taken, first = lines[first : reader.line_num], reader.line_num
        is_open = any(
            "\n" in cell.strip() and 0 < n_columns - 1 <= cell.count(delimiter)
            for cell in cells
        )
        try:
            list(csv.reader(taken * (len(taken) > 1), strict=True, **dialect))
        except csv.Error:
            is_open = True
        if is_open:
            raise ValueError(
                f"{path}, line {first - len(taken) + 1}: a quotation is left open, and "
                "takes in the rows below. Close it, or remove the quotation mark."
            )
