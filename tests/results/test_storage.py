from datetime import UTC, datetime
from pathlib import Path

import h5io
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from scenes import PLACES, discrete, forward_on, lattice, make_case


def test_format_version_1_opens_whole(case):
    """The file is the particle filter's result on the plain case. Never rewrite it."""
    result = msi.read_localization(Path(__file__).parent / "format-1.h5")
    assert (result.method, result.options["n_particles"]) == ("particle_filter", 2000)
    assert_allclose(result.positions, PLACES, atol=1e-3)
    assert_allclose(result.to_data_frame()["amplitude_nAm"], [20, 15], rtol=0.1)
    assert result.stc.data.shape == result.score_map.data.shape
    assert result.sparse_stc.data.max() == result.stc.data.max()
    assert result.tracks.shape == (2, 30, 3) and result.uncertainty.shape == (2, 3, 3)
    assert len(result.dipoles) == 2 and len(result.residual.ch_names) == 102
    assert_allclose(result.apply(case.evoked), case.waveforms, atol=2.5e-9)
    assert len(result.report()) > 5
    assert result.notes == {} and result.to_data_frame()["p_value"].isna().all()


def test_format_version_2_opens_whole():
    """The file holds a source of 2,000 nAm that rotates. Never rewrite it."""
    result = msi.read_localization(Path(__file__).parent / "format-2.h5")
    assert_allclose(result.positions, PLACES[:1], atol=1e-3)
    source, dipole = result.to_data_frame().iloc[0], result.dipoles[0]
    assert source["amplitude_nAm"] == pytest.approx(2000, rel=0.1)
    assert source["p_value"] < 1e-6
    assert source["start_s"] < 0.04 < 0.06 < source["stop_s"]
    assert abs(dipole.ori[7] @ dipole.ori[18]) < 0.1
    assert list(result.notes) == ["implausible"]
    assert "up to 2,011 nAm" in result.report().html[0]
    assert np.isnan(result.cross_talk).all() and result.members is None


def test_format_version_3_opens_whole():
    """The file holds eight people with one source of 20 nAm. Never rewrite it."""
    result = msi.read_localization(Path(__file__).parent / "format-3.h5")
    source = result.to_data_frame(subject="fsaverage").iloc[0]
    assert_allclose(source.filter(like="mni_").astype(float), [-40, -20, 40], atol=1)
    assert source["amplitude_nAm"] == pytest.approx(20, rel=0.1)
    assert source["n_people"] == len(result.members) == 8 and source["p_value"] < 0.01
    assert_allclose(result.cross_talk, [[1]])
    member = result.members[0]
    assert member.get_sources(member.residual).ch_names == ["source 1"]
    assert "8 people" in "".join(result.report().html)
    assert "as a baseline" in "".join(member.report().html)
    assert result.diffuse is None and np.isnan(source["pair"])


def test_format_version_4_opens_whole():
    """The file holds a pair amid a crowd with 20% of the power. Never rewrite it."""
    result = msi.read_localization(Path(__file__).parent / "format-4.h5")
    table = result.to_data_frame(subject="fsaverage")
    assert table["pair"].tolist() == [2, 1] and round(result.diffuse) == 40
    assert_allclose(np.abs(table.filter(like="mni_")), [[30, 85, 5]] * 2, atol=10)
    assert f"{result.diffuse:.0f}% of the response" in "".join(result.report().html)
    assert table["p_method"].isna().all()


def test_format_version_5_opens_whole():
    """The file holds one loud source in six trials. Never rewrite it."""
    result = msi.read_localization(Path(__file__).parent / "format-5.h5")
    source = result.to_data_frame().iloc[0]
    assert (source["p_value"], source["p_method"]) == (1 / 32, "signs")
    assert "8 trials" in result.notes["untested"]
    assert "under flipped signs" in "".join(result.report().html)


def test_saving_overwrites_only_when_told(case, tmp_path):
    result, path = case.solve(), tmp_path / "result.h5"
    path.write_text("precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        result.save(path)
    assert path.read_text() == "precious"
    result.save(path, overwrite=True)
    assert msi.read_localization(path).gof == result.gof


def test_failed_save_leaves_the_old_file_and_nothing_else(case, tmp_path, monkeypatch):
    def fail(path, *args, **kwargs):
        path.write_text("half")
        raise OSError("No space left on device")

    path = tmp_path / "result.h5"
    path.write_text("precious")
    monkeypatch.setattr(h5io, "write_hdf5", fail)
    with pytest.raises(OSError, match="No space"):
        case.solve().save(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "precious"


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "result.h5"
    with pytest.raises(FileNotFoundError, match="does not exist"):
        msi.read_localization(path)
    path.write_text("text")
    with pytest.raises(ValueError, match="damaged"):
        msi.read_localization(path)
    h5io.write_hdf5(
        path, {"format_version": 99}, overwrite=True, title="mne_sparse_inverse"
    )
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        msi.read_localization(path)


def test_apply_takes_epochs_and_raw_in_any_channel_order(case):
    result = case.solve()
    expected = result.apply(case.evoked)
    other = case.evoked.copy().reorder_channels(case.evoked.ch_names[::-1])
    epochs = mne.EpochsArray(np.array([other.data, -other.data]), other.info)
    assert_allclose(result.apply(epochs), [expected, -expected], atol=1e-18)
    raw = mne.io.RawArray(np.tile(other.data, 200), other.info)
    assert_allclose(result.apply(raw), np.tile(expected, 200), atol=1e-18)
    with pytest.raises(ValueError, match=f"lacks.*{other.ch_names[0]}"):
        result.apply(other.drop_channels(other.ch_names[0]))


def test_fractional_nave_and_odd_options_survive(tmp_path):
    case = make_case()
    case.evoked.nave = 399.5
    options = {
        "picks": np.arange(90),
        "rng": np.random.default_rng(0),
        "noise_window": (None, -0.01),
    }
    case.solve("particle_filter", **options).save(tmp_path / "a.h5")
    read = msi.read_localization(tmp_path / "a.h5")
    assert (read.residual.nave, read.options["noise_window"]) == (399.5, (None, -0.01))


@pytest.mark.parametrize("year", [1900, 2040])
def test_any_channel_name_and_date_is_saved(tmp_path, year):
    case, date = make_case(), datetime(year, 2, 3, tzinfo=UTC)
    names = {case.evoked.ch_names[0]: "Tempe_é", case.evoked.ch_names[1]: "頭"}
    info = case.evoked.rename_channels(names).set_meas_date(date).info
    info["description"] = "Größe 頭"
    case = make_case(forward_on(discrete(lattice(0.03)), info), info)
    case.solve().save(tmp_path / "a.h5")
    read = msi.read_localization(tmp_path / "a.h5").residual
    assert read.ch_names == info.ch_names and read.info["meas_date"] == date


def test_format_version_6_opens_whole():
    """The file holds eight spikes of one place in a minute. Never rewrite it."""
    result = msi.read_localization(Path(__file__).parent / "format-6.h5")
    assert_allclose(result.positions, PLACES[:1], atol=0.01)
    assert result.to_data_frame()["p_value"].isna().all()
    page = "".join(result.report().html)
    assert "spike 1: 8 events, 8 a minute" in page and "bipolar montage" in page


def test_study_format_version_1_opens_whole():
    """The file holds six people; source 2 doubles in one cell. Never rewrite it."""
    study = msi.read_study(Path(__file__).parent / "study-format-1.h5")
    assert (len(study.people), study.conditions) == (6, ["a", "b"])
    assert len(study.sources.members) == 6 and study.sources.stc.data.any()
    table = study.measures(0.05, 0.07)
    assert table["group"].dtype == "category" and table["age"].isna().sum() == 4
    assert set(table["site"]) == {"x", "Zürich/1", "z"}
    sizes = table.pivot_table(
        "mean_nAm", "source", ["group", "condition"], observed=True
    )
    young = sizes["young"].loc[sizes["young", "b"].idxmax()]
    assert young["b"] / young["a"] == pytest.approx(2, rel=0.2)
    effects = study.compare(("b", "a"), between="group", tmin=0.06, tmax=0.06)
    assert effects["p_value"].min() == 0.1 and effects["effect_nAm"].max() > 10
    assert "no p-value under 1/10" in "".join(study.report().html)


def test_each_reader_names_the_other():
    folder = Path(__file__).parent
    with pytest.raises(ValueError, match="holds a Study.*read_study"):
        msi.read_localization(folder / "study-format-1.h5")
    with pytest.raises(ValueError, match="holds a Localization.*read_localization"):
        msi.read_study(folder / "format-5.h5")
