import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_sparse_inverse as msi
from scenes import (
    CENTRE,
    PLACES,
    assert_finds,
    bump,
    cortical_case,
    grid_forward,
    make_case,
    off_grid_case,
)

MIRROR = np.array([-1, 1, 1])
PAIR = (CENTRE + [0.041, 0.008, 0.022]) * [MIRROR, [1, 1, 1]]
TWINS = [20e-9 * bump(0.05)] * 2


def search(case, **options):
    return case.solve("dipole_search", **options)


def on_the_left(case):
    return case.forward["source_rr"][:, 0] < -0.01


@pytest.mark.parametrize("off_grid", [True, False])
@pytest.mark.parametrize("n_sources", [None, 2])
def test_known_place_is_kept_and_the_search_adds_to_it(case, off_grid, n_sources):
    known = PLACES[1:] + 0.0005
    result = search(case, known=known, off_grid=off_grid, n_sources=n_sources)
    assert_finds(result, PLACES)
    assert_array_equal(result.positions[1:], known)


@pytest.mark.parametrize("size", [0, 1])
def test_known_place_is_reported_though_it_is_silent(size):
    case = make_case(waveforms=np.zeros((2, 70)), noise=size)
    result = search(case, known=PLACES[0])
    assert_array_equal(result.positions, PLACES[:1])
    assert np.isfinite(result.to_data_frame().drop(columns=["pair", "p_method"])).all(
        axis=None
    )


@pytest.mark.parametrize("n_sources", [None, 1])
def test_source_outside_the_region_neither_shows_nor_leaks(case, n_sources):
    result = search(case, within=~on_the_left(case), n_sources=n_sources)
    assert_finds(result, PLACES[1:])
    assert_allclose(result.apply(case.evoked), case.waveforms[1:], atol=2.5e-9)
    assert "unexplained" in result.notes


def test_count_is_met_inside_the_region(case):
    result = search(case, within=on_the_left(case), n_sources=2)
    assert len(result.positions) == 2 and (result.positions[:, 0] < 0).all()
    assert not result.stc.data[~on_the_left(case)].any()


def test_weak_source_at_the_rim_of_the_region_is_not_lost():
    for seed in range(8):
        case = off_grid_case([PLACES[0] + [0.006, 0, 0]], nave=40, seed=seed)
        within = case.forward["source_rr"][:, 0] < -0.04
        assert_finds(search(case, within=within), case.positions, 0.016)


def test_labels_are_regions(forwards):
    case = cortical_case(forwards["surface"])
    left, right = (
        mne.Label(half["vertno"], hemi=hemi, subject="fsaverage5")
        for half, hemi in zip(case.forward["src"], ("lh", "rh"))
    )
    assert_finds(search(case, within=right), case.positions[1:])
    for both in ([left, right], left + right):
        assert_finds(search(case, within=both), case.positions)


@pytest.mark.parametrize("options", [{}, {"n_sources": 2}, {"known": PAIR[:1]}])
@pytest.mark.parametrize("kind", ["meg", "eeg"])
def test_symmetric_pair_with_one_time_course(kind, options):
    case = off_grid_case(PAIR, grid_forward(kind), waveforms=TWINS)
    result = search(case, symmetric=True, **options)
    assert_finds(result, PAIR, 0.005)
    assert_allclose(result.positions[0] * MIRROR, result.positions[1], atol=1e-7)


def test_symmetric_source_on_the_midline_is_one():
    case = off_grid_case([CENTRE + [0, 0.02, 0.05]])
    result = search(case, symmetric=True)
    assert_finds(result, case.positions)
    assert abs(result.positions[0, 0]) < 1e-7


def test_all_the_guides_combine():
    places = np.vstack([PAIR, CENTRE + [-0.02, -0.05, 0.02]])
    case = off_grid_case(places, waveforms=[*TWINS, 20e-9 * bump(0.09)])
    within = case.forward["source_rr"][:, 1] > -0.01
    result = search(case, known=places[2:], symmetric=True, within=within, n_sources=3)
    assert_finds(result, places)


def test_noise_has_no_symmetric_source():
    case = make_case(waveforms=np.zeros((2, 70)))
    assert not len(search(case, symmetric=True).positions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": PLACES * 1e3}, "outside the source space.*metres"),
        ({"known": [0, 1]}, "known must be"),
        ({"known": PLACES, "n_sources": 1}, "at least 2"),
        ({"within": []}, "within is empty"),
        ({"within": [1, 2]}, "boolean mask"),
        ({"within": mne.Label([0], hemi="lh")}, "no cortex"),
    ],
)
def test_unusable_guide_says_why(case, options, message):
    with pytest.raises(ValueError, match=message):
        search(case, **options)


def test_guided_result_is_saved(case, tmp_path):
    result = search(case, known=PLACES[:1], within=on_the_left(case))
    result.save(tmp_path / "a.h5")
    options = msi.read_localization(tmp_path / "a.h5").options
    assert_array_equal(options["known"], PLACES[:1])
    assert_array_equal(options["within"], on_the_left(case))
