"""The built-in template: its scalp, its warp, its cortex, its atlas and its cache."""

import mne
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS
from mne_sparse_inverse.heads import cache
from mne_sparse_inverse.heads.collocation import solve_surfaces
from mne_sparse_inverse.heads.freesurfer import CONDUCTIVITY, LAYERS
from mne_sparse_inverse.heads.scalp import Scalp
from mne_sparse_inverse.heads.standard import standard_montage
from mne_sparse_inverse.heads.template import template_bem, template_surface
from scenes import make_case, make_info


def nominal_info():
    montage = standard_montage("biosemi32")
    return mne.create_info(montage.ch_names, 250, "eeg").set_montage(montage)


def test_nominal_electrodes_are_put_on_the_scalp_and_warp_nothing():
    forward = msi.make_forward(nominal_info(), subject="fsaverage", spacing=25)
    places = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    assert np.abs(Scalp().heights(places)).max() < 0.002
    to_mni = np.linalg.inv(forward["mri_head_t"]["trans"])
    assert_allclose(to_mni, mne.read_trans(TEMPLATE_TRANS)["trans"], atol=1e-5)


@pytest.mark.usefixtures("undrawn")
def test_warp_keeps_mni_coordinates_through_a_file(tmp_path):
    info, rng = make_info("eeg"), np.random.default_rng(0)
    oval = {
        c["ch_name"]: c["loc"][:3] * [0.85, 1.1, 1] + rng.normal(0, 0.002, 3)
        for c in info["chs"]
    }
    info.set_montage(mne.channels.make_dig_montage(oval, coord_frame="head"))
    forward = msi.make_forward(info, subject="fsaverage", spacing=10)
    assert np.ptp(np.linalg.svd(forward["mri_head_t"]["trans"][:3, :3])[1]) > 0.02
    forward.save(tmp_path / "a-fwd.fif")
    read = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    grid = (
        apply_trans(np.linalg.inv(read["mri_head_t"]["trans"]), read["source_rr"]) * 100
    )
    assert_allclose(grid, grid.round(), atol=1e-3)
    results = [make_case(forward, info).but(forward=f).solve() for f in (forward, read)]
    ours, theirs = (r.to_data_frame(subject="fsaverage") for r in results)
    assert_allclose(ours.filter(like="mni_"), theirs.filter(like="mni_"), atol=0.1)
    assert list(ours["region"].str[-2:]) == ["_L", "_R"]
    assert "warped fsaverage" in "".join(results[1].report().html)
    assert results[1].stc.as_volume(read["src"]).get_fdata().any()
    image = results[1].to_nifti()
    peak = np.unravel_index(image.get_fdata().argmax(), image.shape)
    gaps = ours.filter(like="mni_") - apply_trans(image.affine, peak)
    assert np.linalg.norm(gaps, axis=1).min() < 10


def test_cortex_needs_no_files_and_serves_patches():
    info = mne.Info({**msi.simulation.make_template_info(), "sfreq": 250.0})
    forward = msi.make_forward(info, subject="fsaverage", spacing="ico3")
    ends = forward["source_rr"][forward["source_rr"][:, 0].argsort()[[0, -1]]]
    result = make_case(forward, info, positions=ends).solve("patch_search")
    assert forward["src"].kind == "surface" and len(result.labels) == 2
    assert list(
        result.to_data_frame(subject="fsaverage")["hemisphere"].sort_values()
    ) == ["left", "right"]


@pytest.fixture
def counted(tmp_path, monkeypatch):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / "cache"))
    calls = []

    def get(key):
        return cache.remembered(key, lambda: calls.append(key) or np.full(1000, key))

    return get, calls


def test_cache_makes_a_value_once_and_again_if_it_is_damaged(counted, tmp_path):
    get, calls = counted
    assert [get(key)[0] for key in (1, 2, 1)] == [1, 2, 1] and calls == [1, 2]
    for path in (tmp_path / "cache").glob("*.cached"):
        content = bytearray(path.read_bytes())
        content[-500] ^= 1
        path.write_bytes(content)
    assert (get(1) == 1).all() and calls == [1, 2, 1]


def test_cache_is_bounded(counted, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 20_000)
    for key in range(6):
        counted[0](key)
    assert 1 <= len(list((tmp_path / "cache").glob("*.cached"))) <= 3


@pytest.mark.parametrize("folder", ["", "file/below"], ids=["off", "unwritable"])
def test_cache_that_is_off_or_unwritable_is_harmless(
    counted, tmp_path, monkeypatch, folder
):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(cache.VARIABLE, folder)
    get, calls = counted
    assert get(1)[0] == get(1)[0] == 1 and calls == [1, 1]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_cached_forward_follows_the_electrodes_and_the_bad_channels():
    def make(info):
        return msi.make_forward(info, subject="fsaverage", spacing=25)

    first, marked, moved = make(nominal_info()), nominal_info(), nominal_info()
    marked["bads"] = ["Cz"]
    moved["chs"][0]["loc"][0] += 0.002
    assert (
        make(marked)["info"]["bads"] == ["Cz"]
        and not make(nominal_info())["info"]["bads"]
    )
    assert not np.allclose(
        make(moved)["sol"]["data"][0], first["sol"]["data"][0], rtol=1e-3
    )


@pytest.mark.parametrize("n_layers, skull", [(1, 0), (3, 0.006), (3, 0.1)])
def test_bem_solution_is_that_of_mne(n_layers, skull, tmp_path):
    folder = tmp_path / "a/bem"
    folder.mkdir(parents=True)
    inner = template_surface("inner_skull-bem")
    centre = inner["rr"].mean(axis=0)
    for name, scale in (("inner_skull", 1), ("outer_skull", 1.1), ("outer_skin", 1.2)):
        points = 1e3 * (centre + scale * (inner["rr"] - centre))
        mne.write_surface(folder / f"{name}.surf", points, inner["tris"])
    surfaces = mne.make_bem_model("a", 2, (0.3, skull, 0.3)[:n_layers], tmp_path)
    ours, theirs = solve_surfaces(surfaces), mne.make_bem_solution(surfaces)
    assert set(ours) == set(theirs)
    for key in ("solution", "gamma", "source_mult", "field_mult"):
        np.testing.assert_allclose(ours[key], theirs[key], atol=1e-8)


def test_template_s_surfaces_pass_the_checks_of_mne(tmp_path):
    (folder := tmp_path / "a/bem").mkdir(parents=True)
    ours = template_bem(3)["surfs"]
    for name, surface in zip(LAYERS, ours[::-1]):
        mne.write_surface(folder / f"{name}.surf", 1e3 * surface["rr"], surface["tris"])
    theirs = mne.make_bem_model("a", None, CONDUCTIVITY, tmp_path)
    for key in ("id", "sigma", "rr"):
        assert_allclose([s[key] for s in ours], [s[key] for s in theirs], atol=1e-7)
