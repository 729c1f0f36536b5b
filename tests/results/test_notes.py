import re

import numpy as np
import pytest

from mne_sparse_inverse.results.goodness import Peak
from scenes import (
    CENTRE,
    PEAKS,
    PLACES,
    bump,
    grid_forward,
    make_case,
    off_grid_case,
)


def test_clean_answer_has_no_note(method, plain):
    """A grid has no mesh for patches, and patch_search says so."""
    assert list(plain.notes) == ["head"] * (method == "patch_search")


def test_table_gives_each_source_s_chance_and_span(plain):
    table = plain.to_data_frame()
    assert list(table)[-6:] == [
        "p_value",
        "start_s",
        "stop_s",
        "peak_gof",
        "pair",
        "p_method",
    ]
    assert (table["p_value"] < 1e-6).all()
    for side, edge in ((-1, "start_s"), (1, "stop_s")):
        gaps = side * (table[edge] - np.array(PEAKS))
        assert gaps.between(0.008, 0.03).all()


def test_empty_note_gives_the_weakest_source_that_would_be_found(log):
    forward = grid_forward("eeg")
    note = make_case(forward, waveforms=np.zeros((2, 70))).solve().notes["empty"]
    assert note in log.text
    weakest = float(re.search(r"([\d.]+) nAm", note)[1]) * 1e-9
    place = [CENTRE + [0.03, 0.03, 0.03]]
    for scale, count in ((0.4, 0), (2, 1)):
        wave = [scale * weakest * bump(0.06, width=0.02)]
        result = make_case(forward, positions=place, waveforms=wave).solve()
        assert len(result.positions) == count


@pytest.mark.parametrize("scale", [-32, 0.001, 2, 400])
def test_only_sensible_ratios_of_maps_are_printed(case, scale, monkeypatch):
    name = "mne_sparse_inverse.results.notes.find_missed_peak"
    monkeypatch.setattr(name, lambda *_: Peak(0, 0.2, scale))
    note = case.solve().notes["unexplained"]
    assert re.findall(r"(\S+) times the size", note) == ["2"] * (scale == 2)


def test_source_left_out_is_unexplained(case):
    note = case.solve("dipole_search", n_sources=1).notes["unexplained"]
    start, stop = map(float, re.search(r"([\d.]+) to ([\d.]+) ms", note).groups())
    assert start <= 1e3 * PEAKS[1] <= stop


def test_source_at_the_centre_may_be_widespread():
    place, wave = [CENTRE + [0, 0, 0.015]], [100e-9 * bump(0.05)]
    result = make_case(grid_forward("eeg"), positions=place, waveforms=wave).solve()
    assert list(result.notes) == ["widespread"]


def test_too_strong_a_source_is_implausible():
    result = make_case(positions=PLACES[:1], waveforms=[5e-6 * bump(0.05)]).solve()
    assert re.search(r"[45],\d\d\d nAm", result.notes["implausible"])


def test_source_outside_the_source_space_is_implausible():
    place = CENTRE + np.array([[0, 0.048, 0.06]])
    result = off_grid_case(place, grid_forward(step=0.01)).solve()
    assert "edge" in result.notes["implausible"]


def test_blink_is_taken_for_the_eyes():
    place, wave = np.array([[0.025, 0.062, 0.01]]), [400e-9 * bump(0.06, width=0.03)]
    result = off_grid_case(place, grid_forward("eeg", 0.01), waveforms=wave).solve()
    assert "may be the eyes" in result.notes["artefact"]


def test_sensors_that_moved_since_the_forward_are_noted(case):
    case.evoked.info["dev_head_t"]["trans"][0, 3] += 0.005
    assert "5 mm" in case.solve().notes["head"]


def test_method_that_wants_a_cortex_says_so(case):
    with pytest.warns(RuntimeWarning, match="no normal"):
        assert "cortical" in case.solve("l1_loc", orientation="fixed").notes["head"]


def test_short_baseline_is_a_thin_estimate(case):
    assert "independent samples" in case.but(cov=None).solve().notes["noise"]
