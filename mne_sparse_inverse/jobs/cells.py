"""The value in one cell of a manifest."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from ..files.montages import find_montage
from ..methods.registry import METHODS
from ..spreadsheet import read_number
from .job import NAMES, PAIRS, PATHS, check_pair, read_mask
from .settings import check_setting, parse_value, split_setting

FLAGS = ("overwrite", "each", "spikes")
TEMPLATE = "fsaverage"  # as a trans, it names no file


def read_field(name: str, cell: str, folder: Path) -> Any:
    """Read the cell of one of a job's fields. Paths are relative to ``folder``."""
    if "\n" in cell:
        raise ValueError("it spans several lines. Check its quotation marks.")
    text = unicodedata.normalize("NFC", cell)
    if name in ("condition", "minus", "effect"):
        return text
    if name == "mask":
        return read_mask(cell)
    if name in NAMES:
        return tuple(part.strip() for part in text.split("|") if part.strip())
    if name in PAIRS:
        return _read_pair(name, cell)
    if name == "trans" and cell == TEMPLATE:
        return Path(cell)
    if name in PATHS:
        return folder / Path(cell.replace("\\", "/")).expanduser()
    if name == "control":
        file = folder / cell.replace("\\", "/")
        return str(file) if file.exists() else text
    if name == "montage":
        file = folder / cell.replace("\\", "/")
        montage = str(file) if file.is_file() else cell
        find_montage(montage)
        return montage
    if name == "method" and cell.lower() not in ("auto", *METHODS):
        raise ValueError(f"{cell!r} is no method. Use auto, {', '.join(METHODS)}.")
    if name == "out" and not re.fullmatch(r"\w[\w .+-]*", cell):
        raise ValueError(f"{cell!r} is no folder name. Use letters, digits, - and _.")
    if name not in ("method", "tmin", "tmax", "delay", "spacing", *FLAGS):
        return cell
    value = _read_value(cell)
    if name in FLAGS:
        if value not in (True, False):
            raise ValueError(f"{cell!r} is neither true nor false.")
        return bool(value)
    is_number = type(value) in (int, float) and math.isfinite(value)
    if name in ("tmin", "tmax", "delay") and not is_number:
        raise ValueError(f"{cell!r} is no number. Give seconds, such as 0.05.")
    if name == "spacing" and not (
        (is_number and 1 <= value <= 50) or re.fullmatch(r"(ico|oct)\d|all", str(value))
    ):
        raise ValueError(f"{cell!r} is no spacing. Give 1 to 50 mm, or oct6 or ico4.")
    return float(value) if is_number else value


def read_settings(column: str, cell: str, values: dict[str, Any]) -> dict[str, Any]:
    """Read a column named after an option, or the several settings under ``set``."""
    pairs = [(column, cell)]
    if column == "set":
        pairs = [
            split_setting(s) for s in re.split(r"[;,\s]+(?=[A-Za-z][\w-]*\s*=)", cell)
        ]
    settings = {}
    for name, text in pairs:
        is_list = name in ("picks", "noise_window", "known", "within")
        settings[name] = parse_value(text) if is_list else _read_value(text)
        check_setting(values.get("method", "auto"), name, settings[name])
    return settings


def _read_value(text: str) -> Any:
    text = text.lower().replace("\N{MINUS SIGN}", "-")
    if re.fullmatch(r"[+-]?\d*,\d+(e[+-]?\d+)?", text):
        text = text.replace(",", ".")
    # Accountants' brackets mean a minus, which Python's would silently drop.
    value = text if text.startswith("(") else parse_value(text)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _read_pair(name: str, cell: str) -> tuple[float, ...]:
    numbers = [read_number(part.rstrip(",")) for part in cell.split()]
    pair = tuple(number for number in numbers if number is not None)
    if len(pair) != 2 or None in numbers:
        raise ValueError(f"{cell!r} is not two numbers with a space between them.")
    check_pair(name, pair)
    return pair
