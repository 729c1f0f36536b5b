"""The one way from a result to the record that the figures draw."""

from os import PathLike
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from ..results.anatomy import Anatomy
    from ..results.localization import Localization
    from ..results.record import Record


def record_of(result: "Localization", needs_sensors: str = "") -> "Record":
    """Return what a result holds. A figure that ``needs_sensors`` refuses a group."""
    if not hasattr(result, "_contents"):
        raise TypeError(
            f"Expected the result of localize, got {type(result).__name__}."
        )
    return result._contents(needs_sensors)


def table_of(
    result: "Localization",
    subjects_dir: str | PathLike | None = None,
    subject: str | None = None,
) -> "pd.DataFrame":
    """Return a result's table as it is printed."""
    return result._described(subject, subjects_dir)


def ends_of(result: "Localization") -> "Localization":
    """Return a spike's dipoles at half its rise and at its peak."""
    return result._ends()


def anatomy_of(
    result: "Localization",
    subjects_dir: str | PathLike | None,
    subject: str | None = None,
) -> "Anatomy | None":
    """Return a result's anatomy, if a folder is given or it lies on the template."""
    is_template = record_of(result).space.subject == "fsaverage"
    return result._anatomy(subject, subjects_dir, is_template)
