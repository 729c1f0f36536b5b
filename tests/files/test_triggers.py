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


def held(codes, name="STI 014"):
    info = mne.create_info([name], 250, "stim")
    return mne.io.RawArray([np.repeat([0, *codes], 100)], info)


@pytest.mark.parametrize("codes", [(1, 2), (3, 1), (16, 17), (65537, 2), (4, 2, 1)])
def test_codes_held_until_the_next_are_all_found(codes):
    found = find_events(held(codes * 120), Triggers())
    for k, code in enumerate(codes, 1):
        assert list(found[str(code)]) == list(100 * (k + len(codes) * np.arange(120)))


def test_held_lines_that_change_a_sample_apart_make_no_third_code():
    raw = held((1, 2) * 10)
    for start in range(200, 2100, 100):
        raw[0, start : start + 1] = 3
    assert counts(raw) == {"1": 10, "2": 10}


def test_button_during_a_trigger_does_not_repeat_it():
    def press(line):
        line[60:4000:100] += 256
        line[61:4000:100] += 256

    assert counts(recording(press, 30)) == {"16": 20, "17": 20, "272": 20, "273": 20}


def test_codes_above_sixteen_bits_are_kept_but_for_biosemi_s_status():
    assert counts(held((65537, 0, 1, 0))) == {"1": 1, "65537": 1}
    assert counts(held((65537, 0, 1, 0), "Status")) == {"1": 2}
    assert counts(held((-32767, 0))) == {"32769": 1}


def test_one_port_gives_a_code_and_is_named(log):
    lines = np.zeros((2, 2000))
    lines[0, 100:1000:100], lines[1, 50:1850:100], lines[1, 1900] = 1, 1, 2
    raw = mne.io.RawArray(lines, mne.create_info(["UPPT001", "UPPT002"], 250, "stim"))
    assert counts(raw) == {"1": 9, "2": 1} and "codes 1 from UPPT001" in log.text
    assert counts(raw, channel="UPPT002") == {"1": 18, "2": 1}
