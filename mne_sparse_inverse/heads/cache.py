"""What does not depend on a recording, kept on disk from one run to the next."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import mne
import numpy as np

Value = TypeVar("Value")

VARIABLE = "MNE_SPARSE_INVERSE_CACHE"
MAX_BYTES = 10**9  # some dozens of forward models
MAX_WAIT = 600  # s for another process that is making the same value
DIGEST_SIZE = 32  # bytes at the start of a file, which show whether the rest is whole


def cache_folder() -> Path | None:
    """Return the cache's folder, or None if the user has turned it off."""
    from platformdirs import user_cache_path

    if (name := os.environ.get(VARIABLE)) is None:
        return user_cache_path("mne-sparse-inverse")
    return Path(name).expanduser() if name else None


def remembered(key: Any, make: Callable[[], Value]) -> Value:
    """Read the value of a key, or make and store it.

    A folder that cannot be written, or a damaged file, only costs the time of ``make``.
    """
    from filelock import FileLock

    if (folder := cache_folder()) is None:
        return make()
    path = folder / f"{digest(key)}.cached"
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # a timeout is an OSError too
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            stack.enter_context(FileLock(path.with_suffix(".lock"), MAX_WAIT))
        with suppress(Exception):  # a file from other libraries can fail in any way
            return _read(path)
        value = make()
        with suppress(OSError):
            _write(path, value)
            _trim(folder, path)
        return value


def digest(key: Any) -> str:
    """Name a key by its content, by MNE's and NumPy's versions, and by this code."""
    from joblib import hash as content_hash

    return str(content_hash((key, mne.__version__, np.__version__, _code()), "sha1"))


@cache
def _code() -> list[bytes]:
    return [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]


def _read(path: Path) -> Any:
    content = memoryview(path.read_bytes())
    if hashlib.sha256(content[DIGEST_SIZE:]).digest() != content[:DIGEST_SIZE]:
        raise ValueError(f"{path} is damaged")
    with suppress(OSError):
        path.touch()  # the files that were used longest ago go first
    return pickle.loads(content[DIGEST_SIZE:])


def _write(path: Path, value: Any) -> None:
    content, partial = pickle.dumps(value), path.with_suffix(f".{os.getpid()}.cached")
    try:
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _trim(folder: Path, newest: Path) -> None:
    total = 0
    for path in sorted(folder.glob("*.cached"), key=lambda p: -p.stat().st_mtime_ns):
        total += path.stat().st_size
        if total > MAX_BYTES and path != newest:
            path.unlink()
            path.with_suffix(".lock").unlink(missing_ok=True)
