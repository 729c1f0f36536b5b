"""A result as text for a terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from textwrap import fill
from typing import TYPE_CHECKING

from mne.utils import logger

if TYPE_CHECKING:
    import pandas as pd

LINE_WIDTH = 88
FORMATS = {"p_value": "{:.2g}".format} | dict.fromkeys(
    ("region_probability", "replication", "effect_size"), "{:.2f}".format
)


def format_result(table: "pd.DataFrame", notes: dict[str, str]) -> str:
    """Lay the main columns and the notes out for a terminal."""
    paragraphs = [
        fill(f"Note ({code}): {sentence}", LINE_WIDTH, subsequent_indent="  ")
        for code, sentence in notes.items()
    ]
    if table.empty:
        return "\n".join(["No source was found.", *paragraphs])
    shown = table.loc[:, ~table.columns.str.match("ori_|mri_")]
    shown = shown.loc[:, (shown != "").any()].set_axis(range(1, len(table) + 1))
    formats = dict.fromkeys(("peak_s", "start_s", "stop_s", "onset_s"), "{:.4f}".format)
    rows = shown.to_string(float_format="{:.1f}".format, formatters=formats | FORMATS)
    return "\n".join([rows, *[""] * bool(notes), *paragraphs])


def format_effects(effects: "pd.DataFrame") -> str:
    """Lay a study's effects out for a terminal."""
    formats = dict.fromkeys(("start_s", "stop_s"), "{:.4f}".format) | FORMATS
    shown = effects.loc[:, (effects != "").any()]
    return shown.to_string(
        index=False, float_format="{:.1f}".format, formatters=formats
    )


@contextmanager
def notes_unlogged() -> Iterator[None]:
    """Keep a result's notes out of the log, since the command prints them last."""

    def is_no_note(record: logging.LogRecord) -> bool:
        return not record.getMessage().startswith("Note (")

    logger.addFilter(is_no_note)
    try:
        yield
    finally:
        logger.removeFilter(is_no_note)
