"""Errors and warnings as single lines."""

import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PACKAGE = str(Path(__file__).parents[1])
MISTAKES = (ValueError, TypeError, OSError, MemoryError, RuntimeError, ImportError)


def one_line(message: object) -> str:
    """Join a message's lines."""
    return " ".join(str(message).split()) or type(message).__name__


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather the distinct warnings that are meant for users."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        yield messages
    messages += dict.fromkeys(one_line(warning.message) for warning in caught)


@contextmanager
def doing(step: str, path: object) -> Iterator[None]:
    """Say what was being done, and to which file, if a library fails.

    This package's own errors name the mistake and its cure, and pass as they are.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        is_raised = (frame.line or "").startswith("raise")
        if (
            isinstance(error, MISTAKES)
            and is_raised
            and frame.filename.startswith(PACKAGE)
        ):
            raise
        cause = one_line(str(error).split("Traceback")[0] or error.__class__)
        raise RuntimeError(
            f"While {step} for {path}, this failed: {type(error).__name__}: {cause}"
        ) from error
