import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.template import TEMPLATE, TEMPLATE_TRANS
from scenes import CENTRE, make_info


def coils(info):
    places = [ch["loc"][:3] for ch in info["chs"]]
    return mne.transforms.apply_trans(info["dev_head_t"], places)


@pytest.mark.parametrize("system", ["neuromag", "ctf151", "ctf275"])
def test_every_sensor_clears_the_scalp(system):
    scalp = mne.read_bem_surfaces(TEMPLATE / "fsaverage-head.fif")[0]
    info = msi.simulation.make_template_info(system)
    sensors = mne.transforms.apply_trans(mne.read_trans(TEMPLATE_TRANS), coils(info))
    nearest = cdist(sensors, scalp["rr"]).argmin(axis=1)
    assert np.vecdot(sensors - scalp["rr"][nearest], scalp["nn"][nearest]).min() > 0.005


def test_sphere_is_fitted_to_the_electrodes(log):
    forward = msi.make_forward(make_info("eeg"), spacing=20)
    assert_allclose(forward["source_rr"].mean(axis=0), CENTRE, atol=1e-4)
    assert "sphere fitted to the digitised points" in log.text


def test_meg_without_points_gets_the_default_sphere():
    info = msi.simulation.make_template_info()
    with pytest.warns(RuntimeWarning, match=r"\(0, 0, 40\) mm"):
        grid = msi.make_forward(info, spacing=15)["source_rr"]
    assert np.linalg.norm(grid - CENTRE, axis=1).max() == pytest.approx(0.09, abs=0.005)
    assert cdist(grid, coils(info)).min() >= 0.015


def test_template_serves_eeg_without_files():
    forward = msi.make_forward(make_info("eeg"), subject="fsaverage", spacing=25)
    assert forward["src"][0]["subject_his_id"] == "fsaverage"
    assert np.isfinite(forward["sol"]["data"]).all() and forward["nsource"] > 50


def test_missing_things_are_named_with_their_cure(subjects_dir):
    anatomy = {"subject": "fsaverage5", "subjects_dir": subjects_dir}
    for info, options, message in [
        (mne.create_info(["Cz", "Pz"], 100, "eeg"), {}, "no position.*montage"),
        (make_info(), anatomy, "give trans.*mne coreg"),
        (
            make_info(),
            anatomy | {"trans": TEMPLATE_TRANS},
            "inner_skull.surf.*watershed_bem",
        ),
        (
            make_info(),
            anatomy | {"trans": TEMPLATE_TRANS, "subject": "bert"},
            "bert.*recon-all",
        ),
        (make_info(), {"spacing": "oct6"}, "no cortex"),
        (make_info(), {"spacing": 0.005}, "from 1 to 50 mm"),
    ]:
        with pytest.raises((ValueError, FileNotFoundError), match=message):
            msi.make_forward(info, **options)
