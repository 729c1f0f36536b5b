from pathlib import Path

import mne
import numpy as np
import pytest

from mne_sparse_inverse.files.conditions import match_events
from mne_sparse_inverse.files.events import find_events
from mne_sparse_inverse.files.triggers import Triggers


def recording(change=None, width=5):
    """Forty triggers: 16 and 17 in turn."""
    line = np.zeros(4200, int)
    for k in range(40):
        line[100 * k + 50 :][:width] = 16 + k % 2
    if change:
        change(line)
    info = mne.create_info(["Cz", "STI 014", "Other"], 250, ["eeg", "stim", "stim"])
    return mne.io.RawArray([line * 0, line, (line > 0) * 3], info)


def counts(raw, **triggers):
    return {
        name: len(at) for name, at in find_events(raw, Triggers(**triggers)).items()
    }


def test_lines_that_rise_a_sample_apart_are_one_trigger():
    def lag(line):
        line[150:4000:400] = 16

    assert counts(recording(lag)) == counts(recording(width=1)) == {"16": 20, "17": 20}
    assert find_events(recording(lag), Triggers())["17"][0] == 150


def test_bit_that_stays_high_is_ignored_and_named():
    def stick(line):
        line[420:] |= 256

    with pytest.warns(RuntimeWarning, match="256.*--mask"):
        assert counts(recording(stick))["16"] == 20
    assert counts(recording(stick), mask=0xFF) == {"16": 20, "17": 20}


def test_channel_is_chosen_by_name():
    assert counts(recording(), channel="other") == {"3": 40}
    with pytest.raises(ValueError, match="'Status'.*STI 014, Other"):
        counts(recording(), channel="Status")


def test_name_in_another_case_is_named():
    with pytest.warns(RuntimeWarning, match="'GO'.*letter case"):
        assert match_events(["go", "GO", "stop"], ["go"], Path()) == ["go"]
