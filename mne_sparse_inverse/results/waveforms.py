"""A study's waveforms and their measures, as long tables."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from .study_record import StudyRecord

if TYPE_CHECKING:
    import pandas as pd


def waveform_table(study: StudyRecord) -> "pd.DataFrame":
    """Return one row a person, condition, source and sample."""
    n_sources, n_times = study.courses.shape[2:]
    return _long_table(
        study,
        {
            "source": np.repeat(np.arange(n_sources) + 1, n_times),
            "time_s": np.tile(study.times, n_sources),
        },
        {"moment_nAm": 1e9 * study.courses},
    )


def measure_table(
    study: StudyRecord, tmin: float | None, tmax: float | None
) -> "pd.DataFrame":
    """Return one row a person, condition and source, in a window or each component."""
    if tmin is None and tmax is None:
        sources, components = np.nonzero(study.is_active)
        spans = [study.samples(*ends) for ends in study.components[components]]
    else:
        sources = np.arange(study.courses.shape[2])
        spans = [study.samples(tmin, tmax)] * len(sources)
    values = np.zeros((3, *study.courses.shape[:2], len(spans)))
    for k, (source, span) in enumerate(zip(sources, spans)):
        courses = 1e9 * study.courses[:, :, source, span]
        peaks = np.abs(courses).argmax(axis=2, keepdims=True)
        values[0, ..., k] = courses.mean(axis=2)
        values[1, ..., k] = np.take_along_axis(courses, peaks, axis=2)[..., 0]
        values[2, ..., k] = np.apply_along_axis(
            _half_area, 2, courses, study.times[span]
        )
    return _long_table(
        study,
        {
            "source": sources + 1,
            "start_s": study.times[[span.start for span in spans]],
            "stop_s": study.times[[span.stop - 1 for span in spans]],
        },
        dict(zip(("mean_nAm", "peak_nAm", "latency_s"), values)),
    )


def _half_area(course: np.ndarray, times: np.ndarray) -> float:
    """Return the time that halves the area under the rectified course."""
    areas = cumulative_trapezoid(np.abs(course), times, initial=0)
    return float(np.interp(areas[-1] / 2, areas, times)) if course.any() else np.nan


def _long_table(
    study: StudyRecord, keys: dict[str, np.ndarray], values: dict[str, np.ndarray]
) -> "pd.DataFrame":
    """Repeat some keys for every person and condition, beside the values."""
    n_people, n_conditions = study.courses.shape[:2]
    n_rows = len(keys["source"])
    people = np.repeat(np.arange(n_people), n_conditions * n_rows)
    conditions = np.repeat(np.array(study.conditions, object), n_rows)
    columns: dict[str, Any] = {"condition": np.tile(conditions, n_people)}
    columns |= {name: np.tile(v, n_people * n_conditions) for name, v in keys.items()}
    columns |= {name: v.ravel() for name, v in values.items()}
    return (
        study.participants.table.iloc[people].reset_index(drop=True).assign(**columns)
    )
