import mne
import numpy as np
import pytest
from mne.utils import object_diff
from numpy.testing import assert_array_equal

import mne_sparse_inverse as msi
from mne_sparse_inverse.solvers import problem
from scenes import NAVE, PEAKS, PLACES, assert_finds, assert_same, make_case


def as_raw(case):
    case.cov["data"] /= NAVE
    return mne.io.RawArray(case.evoked.data, case.evoked.info)


def test_one_time_sample(method, case):
    result = case.solve(method, tmin=PEAKS[0], tmax=PEAKS[0])
    assert_finds(result, case.positions[:1])
    assert result.stc.data.shape[1] == 1


def test_ten_thousand_samples(method):
    times = np.arange(-200, 10_000) / 250
    waveform = 20e-9 * np.sin(2 * np.pi * 5 * times[None]) * (times > 0)
    case = make_case(positions=PLACES[:1], waveforms=waveform, times=times)
    options = {"n_particles": 100} if method == "particle_filter" else {}
    assert_finds(case.solve(method, **options), case.positions)


def test_noise_alone_gives_no_source(method):
    result = make_case(waveforms=np.zeros((2, 70))).solve(method)
    assert result.positions.shape == (0, 3)
    assert not result.stc.data.any()


def test_zeros_give_an_empty_result_that_works(method, case, tmp_path):
    case.evoked.data[:] = 0
    case.solve(method).save(tmp_path / "empty.h5")
    result = msi.read_localization(tmp_path / "empty.h5")
    assert (result.positions.shape, result.dipoles, result.gof) == ((0, 3), [], 0)
    assert not result.stc.data.any() and not result.residual.data.any()
    assert (
        result.sparse_stc.data.shape
        == result.apply(case.evoked.crop(0)).shape
        == (0, 30)
    )
    assert result.score_map is None or np.isfinite(result.score_map.data).all()
    assert result.to_data_frame().empty


def test_data_without_noise(method):
    case = make_case(noise=0)
    assert_finds(case.solve(method), case.positions)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_non_finite_value_names_its_channel(method, case, value):
    case.evoked.data[5, 50] = value
    with pytest.raises(ValueError, match=case.evoked.ch_names[5]):
        case.solve(method)


def test_epochs_are_averaged(method, case, plain):
    trials = case.evoked.data * np.array([0.5, 1.5])[:, None, None]
    case.cov["data"] *= 2 / NAVE
    epochs = mne.EpochsArray(trials, case.evoked.info, tmin=case.evoked.tmin)
    assert_same(case.but(evoked=epochs).solve(method), plain)


def test_raw_on_disk_skips_its_bad_spans(method, case, tmp_path):
    case.evoked.data[:, 67:] *= 1e4
    raw = as_raw(case).set_annotations(mne.Annotations(67 / 250, 3 / 250, "BAD_jump"))
    raw.save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    result = case.but(evoked=raw).solve(method, tmin=0.16, noise_window=(0, 0.15))
    assert_finds(result, case.positions)
    assert not raw.preload and not result.stc.data[:, -3:].round(15).any()


def test_arguments_are_left_as_they_were(method, case):
    case.evoked.info["bads"] = case.evoked.ch_names[:1]
    before = [x.copy() for x in (case.evoked, case.forward, case.cov)]
    case.solve(method, picks="grad")
    assert_array_equal(case.evoked.data, before[0].data)
    assert object_diff(case.evoked.info, before[0].info) == ""
    assert object_diff(case.forward["sol"], before[1]["sol"]) == ""
    assert object_diff(dict(case.cov), dict(before[2])) == ""


def test_function_returns_the_estimate_of_localize(method, case, plain):
    stc = getattr(msi, method)(case.evoked, case.forward, case.cov, tmin=0)
    assert_array_equal(stc.data, plain.stc.data)


def test_mistaken_arguments_are_named(method, case):
    function = getattr(msi, method)
    evoked, forward, cov = case.evoked, case.forward, case.cov
    for arguments, options, message in [
        (([evoked, evoked], forward, cov), {}, "list of 2.*Pick one"),
        ((forward, evoked, cov), {}, "inst must be an Evoked.*got Forward"),
        ((evoked, cov, forward), {}, "forward must be a Forward, got Covariance"),
        ((evoked, forward, cov["data"]), {}, "noise_cov must be a Covariance"),
        ((evoked, forward, cov), {"tmin": 40}, "tmin and tmax.*span -0.16 to 0.116"),
        ((evoked, forward, cov), {"tmin": 0.1, "tmax": 0}, "tmin and tmax.*in order"),
        ((evoked, forward, cov), {"tmin": "0"}, "tmin and tmax must be times"),
        ((evoked, forward, cov), {"noise_window": 3}, r"noise_window must be \(start"),
        ((evoked, forward, cov), {"noise_window": (-9, -8)}, "noise_window"),
        ((evoked, forward, cov), {"pick_ori": "max"}, "pick_ori must be None"),
        ((evoked, forward, cov), {"rank": "most"}, "rank must be None"),
        ((evoked, forward, cov), {"tmix": 0}, "no option 'tmix'.*accepts.*tmin"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            function(*arguments, **options)


def test_dense_estimate_over_the_limit_names_the_way_out(method, case, monkeypatch):
    result = case.solve(method)
    monkeypatch.setattr(problem, "MAX_BYTES", 8 * case.forward["nsource"] * 29)
    with pytest.raises(MemoryError, match="limit.*sparse_stc.*apply.*shorter window"):
        _ = result.stc
    assert result.sparse_stc.data.any()
