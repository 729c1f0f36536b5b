"""Runs that are not timed, spread over the cores."""

from collections.abc import Callable, Sequence
from typing import Any

import mne
from joblib import Parallel, delayed
from tqdm import tqdm


def each(function: Callable[[Any], Any], items: Sequence, name: str) -> list:
    """Return a function's value for each item, in their order."""
    parallel = Parallel(-1, return_as="generator")
    values = parallel(delayed(_quietly)(function, item) for item in items)
    return list(tqdm(values, name, len(items)))


def _quietly(function: Callable[[Any], Any], item: Any) -> Any:
    with mne.use_log_level("error"):
        return function(item)
