import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_sparse_inverse as msi
from scenes import PEAKS, PLACES, assert_finds, make_case, tangent


@pytest.mark.filterwarnings("ignore:.*average reference")
def test_forward_of_the_estimate_is_data_less_residual(method, case):
    options = {"off_grid": False} if method == "dipole_search" else {}
    result = case.solve(method, pick_ori="vector", **options)
    modelled = mne.apply_forward(case.forward, result.stc, case.evoked.info)
    explained = case.evoked.data[:, 40:] - result.residual.data
    sizes = np.abs(explained).max(axis=1, keepdims=True)
    assert_allclose(modelled.data / sizes, explained / sizes, atol=1e-4)


def test_amplitudes_times_and_orientations_come_back(plain, case):
    assert_finds(plain, case.positions)
    table = plain.to_data_frame()
    assert_allclose(table["amplitude_nAm"], [20, 15], rtol=0.1)
    assert_allclose(table["peak_s"], PEAKS, atol=0.0041)
    for dipole, position in zip(plain.dipoles, case.positions):
        assert dipole.ori[0] @ tangent(position) > 0.99


def test_goodness_of_fit_is_the_explained_whitened_energy(plain, case):
    sizes = np.sqrt(np.diag(case.cov["data"]))[:, None]
    left = np.sum((plain.residual.data / sizes) ** 2)
    share = 1 - left / np.sum((case.evoked.data[:, 40:] / sizes) ** 2)
    assert plain.gof == pytest.approx(100 * share)


def test_apply_gives_the_time_courses_in_other_data(plain):
    other = make_case(seed=1, waveforms=make_case().waveforms[::-1])
    assert_allclose(plain.apply(other.evoked), other.waveforms, atol=2.5e-9)


def test_saved_result_reads_back_whole(plain, case, tmp_path):
    plain.save(tmp_path / "result.h5")
    read = msi.read_localization(tmp_path / "result.h5")
    for name in ("method", "options", "diagnostics", "converged", "gof", "clim"):
        assert getattr(read, name) == getattr(plain, name)
    for name in ("positions", "uncertainty", "tracks", "count_probabilities"):
        assert_array_equal(getattr(read, name), getattr(plain, name))
    for name in ("stc", "sparse_stc", "residual", "score_map"):
        ours, theirs = getattr(read, name), getattr(plain, name)
        assert type(ours) is type(theirs)
        if theirs is not None:
            assert_array_equal(ours.data, theirs.data)
            assert_allclose(ours.times, theirs.times)
    assert read.to_data_frame().equals(plain.to_data_frame())
    assert_array_equal(read.apply(case.evoked), plain.apply(case.evoked))
    assert len(read.plot(show=False).axes) == 8


def test_mne_saves_morphs_and_labels_a_cortical_estimate(
    method, forwards, subjects_dir, tmp_path
):
    forward = mne.convert_forward_solution(forwards["surface"], force_fixed=True)
    case = make_case(forward, positions=PLACES[:1])
    stc = case.solve(method).stc
    vertex = np.linalg.norm(forward["source_rr"] - case.positions, axis=1).argmin()
    vertex = forward["src"][0]["vertno"][vertex]
    stc.save(tmp_path / "a")
    assert mne.read_source_estimate(tmp_path / "a").get_peak("lh")[0] == vertex
    morph = mne.compute_source_morph(
        stc,
        subject_to="fsaverage5",
        subjects_dir=subjects_dir,
        spacing=None,
        smooth="nearest",
    )
    assert morph.apply(stc).data[vertex].max() == pytest.approx(stc.data.max())
    label = mne.Label([vertex], hemi="lh", subject="fsaverage5")
    course = stc.extract_label_time_course(label, forward["src"], mode="mean")
    assert course.max() == pytest.approx(20e-9, rel=0.15)


def test_volume_keeps_its_peak_in_place(method, forwards):
    forward = forwards["volume"]
    case = make_case(forward, positions=PLACES[:1])
    image = case.solve(method).stc.as_volume(forward["src"])
    voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
    place = mne.transforms.apply_trans(image.affine, voxel) / 1e3
    assert_allclose(
        mne.transforms.apply_trans(forward["mri_head_t"], place),
        case.positions[0],
        atol=1e-4,
    )


def test_names_stay_text_in_the_report(method, case, tmp_path, monkeypatch):
    # Every figure is made. Painting them is slow, and is left to the report's tests.
    monkeypatch.setattr("mne_sparse_inverse.viz.report.add_figure", lambda *_: None)
    case.evoked.comment = "<script>alert(1)</script>"
    case.solve(method).report().save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;script&gt;alert(1)" in page and "<script>alert(1)" not in page
