from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_sparse_inverse as msi
from benchmarks.methods import OURS
from benchmarks.scenes import make_scene, solver_forward
from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS
from scenes import PLACES, bump, cortical_case, forward_on, make_case, run


@cache
def forward_of(subjects_dir, spacing):
    src = mne.setup_source_space("fsaverage5", spacing, "white", subjects_dir, False)
    return forward_on(src, trans=TEMPLATE_TRANS)


@pytest.fixture(scope="module")
def patch(subjects_dir):
    """A disc of the full mesh at 0.25 nAm/mm², and its recording for ico4."""
    dense = forward_of(subjects_dir, "all")
    left = dense["src"][0]
    seed = np.linalg.norm(left["rr"] - PLACES[0], axis=1).argmin()
    label = mne.grow_labels("fsaverage5", seed, 14, 0, subjects_dir)[0]
    sides = left["rr"][left["tris"][:, 1:]] - left["rr"][left["tris"][:, :1]]
    thirds = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 6
    area = thirds @ np.isin(left["tris"], label.vertices).sum(axis=1)
    inside = np.flatnonzero(np.isin(left["vertno"], label.vertices))
    gain = dense["sol"]["data"].reshape(dense["nchan"], -1, 3)[:, inside]
    field = np.einsum("cni,ni->c", gain, left["nn"][left["vertno"][inside]])
    case = make_case(forward_of(subjects_dir, "ico4"), waveforms=np.zeros((2, 70)))
    case.evoked.data += np.outer(field * 0.25e-3 * area / len(inside), bump(0.05))
    case = case.but(positions=left["rr"][label.vertices].mean(axis=0)[None])
    return case, label, 1e4 * area, case.solve("patch_search")


def test_patch_has_its_place_area_and_outline(patch, subjects_dir):
    case, true, area, result = patch
    (row,), (label,) = result.to_data_frame().to_dict("records"), result.labels
    assert np.linalg.norm(result.positions - case.positions) < 0.005
    assert area / 2 < row["area_cm2"] < 2 * area
    assert row["area_low_cm2"] <= area <= row["area_high_cm2"]
    shared = len(np.intersect1d(label.vertices, true.vertices))
    assert 2 * shared / (len(label) + len(true)) > 0.5
    white = mne.read_surface(subjects_dir / "fsaverage5/surf/lh.white")[0]
    assert_allclose(label.pos, white[label.vertices] / 1e3, atol=1e-6)


@pytest.mark.parametrize("spare", [0.5, 1.0, np.inf])
def test_the_bound_on_growth_changes_no_patch(patch, spare, monkeypatch):
    monkeypatch.setattr("mne_sparse_inverse.solvers.fitting.patches.SPARE", spare)
    ours, usual = patch[0].solve("patch_search"), patch[3]
    pd.testing.assert_frame_equal(ours.to_data_frame(), usual.to_data_frame())


def test_estimate_covers_the_patch_and_explains_the_data(patch):
    case, *_, result = patch
    inside = result.stc.in_label(result.labels[0])
    assert_array_equal(inside.vertices[0], result.sparse_stc.vertices[0])
    assert len(inside.data) > 5
    stc = case.solve("patch_search", pick_ori="vector").stc
    modelled = mne.apply_forward(case.forward, stc, case.evoked.info).data
    explained = case.evoked.data[:, 40:] - result.residual.data
    assert_allclose(modelled, explained, atol=1e-4 * np.abs(explained).max())


def test_labels_are_saved(patch, tmp_path):
    patch[-1].save(tmp_path / "a.h5")
    read = msi.read_localization(tmp_path / "a.h5")
    assert read.to_data_frame().equals(patch[-1].to_data_frame())
    assert_array_equal(read.labels[0].vertices, patch[-1].labels[0].vertices)


@pytest.mark.slow
@pytest.mark.usefixtures("data_path")
@pytest.mark.parametrize("seed", [11, 15, 1011, 1013])
def test_distant_sources_that_passed_the_test_are_kept(seed):
    """They lie over 40 mm apart, so none can be the uneven part of another's patch."""
    scene = make_scene("meg", seed)
    found = OURS["patch_search"](scene, solver_forward("meg"))["positions"]
    assert len(found) == len(scene.positions)


def test_points_get_small_areas(subjects_dir):
    truth = cortical_case(forward_of(subjects_dir, "all"))
    result = truth.but(forward=forward_of(subjects_dir, "ico4")).solve("patch_search")
    assert [label.hemi for label in result.labels] == ["lh", "rh"]
    assert result.to_data_frame()["area_cm2"].max() < 2


def test_source_space_without_a_mesh_gives_points(case):
    result = case.solve("patch_search")
    assert result.labels is None and "no cortical mesh" in result.notes["head"]


def test_command_writes_freesurfer_labels(patch, tmp_path, monkeypatch):
    case, *_, result = patch
    monkeypatch.chdir(tmp_path)
    case.evoked.save("a-ave.fif")
    case.forward.save("a-fwd.fif")
    command = "localize a-ave.fif --fwd a-fwd.fif --tmin 0 --out out --overwrite"
    assert run(f"{command} --method patch_search") == 0
    label = mne.read_label("out/source-1-lh.label")
    assert np.isin(label.vertices, result.labels[0].vertices).mean() > 0.5
    assert list(pd.read_csv("out/sources.tsv", sep="\t"))[-6] == "area_cm2"
    assert run(command) == 0 and not list(tmp_path.glob("out/*.label"))
