"""Runs that are not timed, spread over the cores."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import mne
from threadpoolctl import threadpool_limits
from tqdm.contrib.concurrent import process_map


def each(function: Callable[[Any], Any], items: Sequence, name: str) -> list:
    """Return a function's value for each item, in their order."""
    # joblib's workers would not find the cached functions of the module that is run.
    run = partial(_on_one_thread, function)
    return process_map(run, items, max_workers=os.cpu_count(), desc=name)


def _on_one_thread(function: Callable[[Any], Any], item: Any) -> Any:
    with mne.use_log_level("error"), threadpool_limits(1):
        return function(item)
