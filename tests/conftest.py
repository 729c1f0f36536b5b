import gc
import os
import tempfile
from pathlib import Path

import matplotlib
import mne
import nibabel
import numpy as np
import pytest
from hypothesis import settings
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import mne_sparse_inverse as msi
from benchmarks.heads import fsaverage5
from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS
from scenes import forward_on, make_case

matplotlib.use("agg")
# One cache for a run and all its workers, and none from the user or an earlier run.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="mne-sparse-inverse-")
    os.environ["MNE_SPARSE_INVERSE_CACHE"] = _CACHE.name
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _quiet_and_single_threaded():
    gc.freeze()  # or every collection of garbage walks through all imported modules
    with mne.use_log_level("warning"), threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(params=msi.METHODS, scope="session")
def method(request):
    return request.param


@pytest.fixture
def case():
    return make_case()


@pytest.fixture(scope="session")
def plain(method):
    """The result that every rearrangement of the plain case must equal."""
    return make_case().solve(method)


@pytest.fixture
def undrawn(monkeypatch):
    """Leave a result's figures out of its report, for tests that never look there."""
    monkeypatch.setattr("mne_sparse_inverse.viz.report._figures", lambda *_: [])
    joint = "mne_sparse_inverse.viz.joint_report.add_figure"
    monkeypatch.setattr(joint, lambda *_, **__: None)


@pytest.fixture
def log(caplog):
    """What MNE's logger says."""
    mne.utils.logger.addHandler(caplog.handler)
    with mne.use_log_level("info"):
        yield caplog
    mne.utils.logger.removeHandler(caplog.handler)


@pytest.fixture(scope="session")
def data_path():
    if "MNE_SPARSE_INVERSE_DATA" not in os.environ:
        pytest.skip("Set MNE_SPARSE_INVERSE_DATA to the folder of real recordings")
    return Path(os.environ["MNE_SPARSE_INVERSE_DATA"]).absolute()


@pytest.fixture(scope="session")
def subjects_dir(tmp_path_factory):
    """fsaverage5's cortex, with a made-up MRI that holds two labelled blocks."""
    root = fsaverage5(tmp_path_factory.mktemp("subjects"))
    folder = root / "fsaverage5" / "mri"
    folder.mkdir()
    affine = np.array(
        [[-4, 0, 0, 128], [0, 0, 4, -128], [0, -4, 0, 128], [0, 0, 0, 1.0]]
    )
    labels = np.zeros((64, 64, 64), np.int32)
    labels[35:47, 18:34, 20:36], labels[17:29, 18:34, 20:36] = 10, 49  # the thalami
    nibabel.MGHImage(labels, affine).to_filename(folder / "aseg.mgz")
    nibabel.MGHImage(np.uint8(labels + 50), affine).to_filename(folder / "T1.mgz")
    return root


@pytest.fixture(scope="session")
def forwards(subjects_dir):
    """A coarse forward on each kind of source space."""
    common = {"subject": "fsaverage5", "subjects_dir": subjects_dir}
    cortex = mne.setup_source_space(spacing="ico2", add_dist=False, **common)
    bounds = {"pos": 15.0, "sphere": (0, -0.02, 0.01, 0.072), **common}
    volume = mne.setup_volume_source_space(mri="T1.mgz", **bounds)
    names = [n for n, k in mne.read_freesurfer_lut()[0].items() if k in (10, 49)]
    blocks = mne.setup_volume_source_space(
        mri="aseg.mgz", volume_label=names, add_interpolator=False, **bounds
    )
    spaces = {
        "surface": cortex,
        "volume": volume,
        "two volumes": blocks,
        "mixed": cortex + mne.SourceSpaces(blocks[:1]),
    }
    return {name: forward_on(src, trans=TEMPLATE_TRANS) for name, src in spaces.items()}


@pytest.fixture
def study(tmp_path):
    """A folder with two conditions in one average, a forward and a covariance."""
    case = make_case()
    other = make_case(waveforms=case.waveforms * [[0], [1]]).evoked
    case.evoked.comment, other.comment = "both", "=right"
    mne.write_evokeds(tmp_path / "a-ave.fif", [case.evoked, other])
    mne.write_forward_solution(tmp_path / "a-fwd.fif", case.forward)
    case.cov.save(tmp_path / "a-cov.fif")
    return tmp_path
