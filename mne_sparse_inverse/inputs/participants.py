"""A study's table of participants, matched to its people."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..spreadsheet import column_name, read_number, read_table
from .channels import examples

if TYPE_CHECKING:
    import pandas as pd

KEY = "participant_id"
# The columns that a study's tables add to those of the participants.
TAKEN = (
    *("condition", "source", "time_s", "moment_nAm"),
    *("start_s", "stop_s", "mean_nAm", "peak_nAm", "latency_s"),
)
MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "-", ".")  # "None" may be a group
# Thousands, or three decimals: a column with no other comma is not read as either.
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# What a person's name and their row may differ by: BIDS's prefix, zeros that a
# spreadsheet dropped, and the ending of MNE's files.
AFFIXES = re.compile(r"^(sub[-_]?)?0*(?=.)|[-_](ave|epo|raw|eeg|meg)$")


@dataclass(frozen=True, eq=False)
class Participants:
    """What is known of each person."""

    table: "pd.DataFrame"  # one row a person, in the study's order
    # For each column of groups, their names as they first appear in the user's table.
    levels: dict[str, list[Any]]

    def of(self, names: Sequence[str]) -> "Participants":
        """Keep some people."""
        table = self.table[self.table[KEY].isin(names)].reset_index(drop=True)
        levels = {
            column: [level for level in levels if (table[column] == level).any()]
            for column, levels in self.levels.items()
        }
        return Participants(table, levels)

    def column(self, name: Any) -> str:
        """Find a column, in any letter case if that is clear."""
        columns = list(self.table)[1:]
        alike = [c for c in columns if column_name(c) == column_name(str(name))]
        if name in columns or len(alike) == 1:
            return name if name in columns else alike[0]
        known = f"It has {', '.join(columns)}." if columns else "Give participants."
        raise ValueError(f"The participants' table has no column {name!r}. {known}")


def read_participants(participants: Any, names: Sequence[str]) -> Participants:
    """Read a table or its file, and find the row of each person."""
    import pandas as pd

    if participants is None:
        return Participants(pd.DataFrame({KEY: list(names)}, dtype=object), {})
    is_file = isinstance(participants, str | PathLike)
    whole = _from_file(Path(participants)) if is_file else _from_table(participants)
    rows = _find_rows(names, [_text(cell) or "" for cell in whole.pop(KEY)])
    if taken := [column for column in whole if column in TAKEN]:
        raise ValueError(
            f"The participants' table has a column {taken[0]!r}, as the study's own "
            "tables do. Rename it."
        )
    table, levels = pd.DataFrame({KEY: list(names)}, dtype=object), {}
    for name, cells in whole.items():
        column = _typed(cells, rows, is_file)
        table[name] = ours = column.iloc[rows].reset_index(drop=True)
        if ours.dtype.kind not in "iuf" or ours.nunique() <= 2:
            levels[str(name)] = column.dropna().drop_duplicates().tolist()
    return Participants(table, levels).of(names)


def _from_file(path: Path) -> "pd.DataFrame":
    import pandas as pd

    (_, header), rows = read_table(path.expanduser(), KEY, [KEY], as_written=True)
    for number, cells in rows:
        if any(cells[len(header) :]):
            raise ValueError(
                f"{path}, row {number}: it has more cells than the header. Name their "
                "columns, or quote a decimal comma."
            )
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in rows]
    table = pd.DataFrame(padded, columns=header, dtype=object)
    return _from_table(table.loc[:, [bool(name) for name in header]])


def _from_table(table: Any) -> "pd.DataFrame":
    import pandas as pd

    if not isinstance(table, pd.DataFrame | Mapping):
        raise TypeError(
            "participants must be a DataFrame or the path of a table, got "
            f"{type(table).__name__}."
        )
    table = pd.DataFrame(table)
    table = table.reset_index(drop=table.index.name != KEY or KEY in table)
    names = [unicodedata.normalize("NFC", str(name)) for name in table]
    names = [KEY if column_name(name) == KEY else name for name in names]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(
            f"The participants' table has two columns {twice[0]!r}. Keep one."
        )
    if KEY not in names:
        raise ValueError(
            f"The participants' table needs a column {KEY!r} with the people's names. "
            f"It has {examples(names)}."
        )
    return table.set_axis(names, axis=1)


def _find_rows(names: Sequence[str], identifiers: list[str]) -> list[int]:
    """Find each name, else the row that differs from it by affixes alone."""
    exact: dict[str, list[int]] = {}
    alike: dict[str, list[int]] = {}
    for row, identifier in enumerate(identifiers):
        exact.setdefault(identifier, []).append(row)
        alike.setdefault(_bare(identifier), []).append(row)
    found = {name: exact.get(name) or alike.get(_bare(name), []) for name in names}
    if missing := [name for name, rows in found.items() if not rows]:
        raise ValueError(
            f"The participants' table has no row for {examples(missing)}. Its {KEY} "
            f"holds {examples(identifiers, 3) or 'nothing'}. Add a row for each."
        )
    if twice := [name for name, rows in found.items() if len(rows) > 1]:
        raise ValueError(
            f"The participants' table has several rows for {examples(twice)}. Keep one."
        )
    counts = Counter(rows[0] for rows in found.values())
    if shared := [name for name, rows in found.items() if counts[rows[0]] > 1]:
        raise ValueError(
            f"{examples(shared)} match one row of the participants' table. Give each "
            f"their own, with their exact name as {KEY}."
        )
    return [rows[0] for rows in found.values()]


def _bare(name: str) -> str:
    return AFFIXES.sub("", unicodedata.normalize("NFC", name).casefold().strip())


def _typed(cells: "pd.Series", rows: list[int], is_file: bool) -> "pd.Series":
    """Return a column of numbers, categories or text, with what is missing as such.

    A file's column holds numbers if it does for the people of ``rows``.
    """
    import pandas as pd

    if isinstance(cells.dtype, pd.CategoricalDtype):
        names = cells.cat.categories
        is_plain = names.dtype.kind in "biuf" or names.inferred_type == "string"
        return cells if is_plain else cells.cat.rename_categories(str)
    if not is_file and cells.infer_objects().dtype.kind == "b" and cells.notna().all():
        return cells.astype(bool)
    texts = [_text(cell) for cell in cells]
    numbers = [None if text is None else read_number(text) for text in texts]
    given = [row for row in rows if texts[row] is not None]
    is_text = not is_file and any(isinstance(cells[row], str) for row in given)
    commas = [text for text in texts if text and "," in text]
    is_text |= bool(commas) and all(map(THOUSANDS.fullmatch, commas))
    if is_text or any(numbers[row] is None for row in given):
        return pd.Series(texts, dtype=object)
    column = pd.Series(numbers, dtype=float)
    is_whole = column.abs().lt(2**53).all() and (column % 1 == 0).all()
    return column.astype("int64") if is_whole else column


def _text(cell: Any) -> str | None:
    """Return a cell as text, or None if it is missing."""
    import pandas as pd

    if pd.isna(cell) is True:
        return None
    is_whole = isinstance(cell, float) and cell.is_integer()
    text = unicodedata.normalize("NFC", str(int(cell) if is_whole else cell)).strip()
    return None if text.casefold() in MISSING else text
