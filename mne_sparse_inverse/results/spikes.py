"""The record of a type of spike: its fit, with the events behind it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs.continuous import BAND, Continuous
from ..inputs.marks import Marked
from .derivations import reading_order
from .notes import sentences
from .record import Record
from .table import peak_gofs

FEW = 5  # events, whose average keeps nearly half of the background


def spike_record(
    record: Record,
    ends: list[Record],
    marked: Marked,
    recording: Continuous,
    is_found: bool,
) -> Record:
    """Drop the test, which means nothing here, and add what a reader of EEG checks.

    ``ends`` are the fits at half rise and at the peak.
    """
    rows = [marked.average.ch_names.index(name) for name in record.data.ch_names]
    events = {
        "onsets": marked.onsets,
        "duration": np.array(recording.raw.n_times / recording.sfreq),
        "clear": np.array(recording.n_clear / recording.sfreq),
        "times": marked.average.times,
        "traces": np.array([marked.average.data, *marked.singles], "f4")[:, rows],
        "shown": marked.shown,
        **reading_order(record.data),
        "end_times": np.array([end.data.times[0] for end in ends]),
        "end_positions": np.array([end.positions[0] for end in ends]),
        "end_orientations": np.array([end.orientations[0] for end in ends]),
        "end_uncertainty": np.array([np.array(end.uncertainty)[0] for end in ends]),
        "end_fits": np.array([peak_gofs(end)[0] for end in ends]),
    }
    notes = {code: text for code, text in record.notes.items() if code != "untested"}
    for code, text in sentences(_findings(marked, recording)).items():
        notes[code] = f"{notes.get(code, '')} {text}".strip()
    how = "found automatically" if is_found else "marked by the user"
    return replace(
        record,
        p_values=np.full(len(record.positions), np.nan),
        p_method=None,
        is_tested=False,
        notes=notes,
        noise_origin="the recording's background",
        about=record.about | {"marks": how, "band": "{:g} to {:g} Hz".format(*BAND)},
        events=events,
    )


def ends_of(record: Record) -> Record:
    """Return a record of two sources: a spike's dipole at half rise, and at peak."""
    assert record.events is not None
    names = ("positions", "orientations", "uncertainty")
    ends: dict[str, Any] = {name: record.events[f"end_{name}"] for name in names}
    return replace(
        record,
        **ends,
        amplitudes=np.zeros((2, len(record.data.times))),
        p_values=np.full(2, np.nan),
        spans=np.full((2, 2), np.nan),
        partners=None,
        patches=None,
        columns={},
    )


def _findings(marked: Marked, recording: Continuous) -> dict[str, list[str]]:
    units = [
        f"the {kind.upper()} values are about {error:,.12g} times those of any head, "
        "so the file's units seem wrong and they were divided by that: check the units "
        "before you report an amplitude"
        for kind, error in recording.unit_errors.items()
    ]
    noise = [
        f"{marked.n_skipped} marks in a bad span or beyond the recording were left "
        "out: check their times"
    ] * bool(marked.n_skipped)
    if len(marked.onsets) < FEW:
        noise.append(
            f"the average is of {len(marked.onsets)} events alone, so much background "
            "is left in it: use a longer recording"
        )
    return {"implausible": units, "noise": noise}
