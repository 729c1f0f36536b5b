"""Errors that name an option and what it accepts."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def check_choice(name: str, value: Any, *choices: Any) -> None:
    """Require one of a few values."""
    if np.ndim(value) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def check_flags(**flags: Any) -> None:
    """Require True or False."""
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, got {value!r}.")


def check_counts(limit: float = np.inf, /, **counts: Any) -> None:
    """Require whole numbers from 1 to ``limit``."""
    for name, value in counts.items():
        if isinstance(value, bool) or not isinstance(value, Integral):
            raise TypeError(f"{name} must be a whole number, got {value!r}.")
        if not 1 <= int(value) <= limit:
            span = (
                "at least 1" if limit == np.inf else f"from 1 to {limit} for these data"
            )
            raise ValueError(f"{name} must be {span}, got {value}.")


def check_numbers(interval: str, /, **numbers: Any) -> None:
    """Require numbers in an interval, written as in ``"(0, 1]"``."""
    low, high = map(float, interval[1:-1].split(","))
    for name, value in numbers.items():
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a number in {interval}, got {value!r}.")
        above = float(value) > low or (interval[0] == "[" and value == low)
        below = value < high or (interval[-1] == "]" and value == high)
        if not (above and below):
            raise ValueError(f"{name} must be a number in {interval}, got {value}.")


def given(**options: Any) -> dict[str, Any]:
    """Keep the options that are not left to the data."""
    return {name: value for name, value in options.items() if value is not None}
