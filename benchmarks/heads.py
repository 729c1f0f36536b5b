"""The benchmarks' sensors and forward models, cached on disk."""

import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import mne
import numpy as np

from mne_sparse_inverse import make_forward
from mne_sparse_inverse.heads.standard import standard_montage
from mne_sparse_inverse.heads.template import TEMPLATE_TRANS, template_bem, write_cortex

CACHE = Path(__file__).parent / ".cache"


def data_path() -> Path:
    """Return the folder of real recordings and subjects."""
    if "MNE_SPARSE_INVERSE_DATA" not in os.environ:
        raise SystemExit("Set MNE_SPARSE_INVERSE_DATA to the folder of recordings.")
    return Path(os.environ["MNE_SPARSE_INVERSE_DATA"])


def cached(name: str, make: Callable[[], mne.Forward]) -> mne.Forward:
    """Read a forward, after making it if need be."""
    path = CACHE / f"{name}-fwd.fif"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        partial = CACHE / f"{os.getpid()}-fwd.fif"
        mne.write_forward_solution(partial, make(), overwrite=True)
        partial.replace(path)
    return mne.read_forward_solution(path)


def discrete(positions: np.ndarray) -> mne.SourceSpaces:
    """Make a source space of the given points."""
    normals = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
    return mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})


@cache
def auditory(kind: str) -> tuple[mne.Info, mne.Covariance]:
    """Return the good "meg" or "eeg" sensors of the auditory data, and their noise."""
    folder = data_path() / "auditory"
    noise_cov = mne.read_cov(folder / "auditory-cov.fif")
    evoked = mne.read_evokeds(folder / "auditory-ave.fif", 0)
    evoked.pick(kind, exclude=noise_cov["bads"]).info.normalize_proj()
    return evoked.info, noise_cov


def fsaverage5(subjects_dir: Path = CACHE / "subjects") -> Path:
    """Lay nilearn's fsaverage5 out as a FreeSurfer subject; return subjects_dir."""
    write_cortex(subjects_dir / "fsaverage5")
    return subjects_dir


@cache
def meg_bem() -> mne.bem.ConductorModel:
    """Return fsaverage's one-layer BEM."""
    return template_bem(1)


@cache
def meg_forward(spacing: str) -> mne.Forward:
    """Return the forward of fsaverage5's cortex, at "ico4" or "all" vertices."""

    def make() -> mne.Forward:
        src = mne.setup_source_space(
            "fsaverage5", spacing, subjects_dir=fsaverage5(), add_dist=False
        )
        info = auditory("meg")[0]
        return mne.make_forward_solution(info, TEMPLATE_TRANS, src, meg_bem())

    return cached(f"meg-{spacing}", make)


@cache
def eeg_bem(skull: float) -> mne.bem.ConductorModel:
    """Return the sample subject's BEM, with the skull's conductivity scaled."""
    path = data_path() / "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
    surfaces = mne.read_bem_surfaces(path)
    surfaces[1]["sigma"] *= skull
    return mne.make_bem_solution(surfaces)


def sample_forward(
    info: mne.Info, bem: mne.bem.ConductorModel, off_grid: bool
) -> mne.Forward:
    """Make a forward on the sample subject's 7 mm grid, or on points between."""
    src = mne.setup_volume_source_space(pos=7.0, bem=eeg_bem(1.0))
    if off_grid:
        grid = np.repeat(src[0]["rr"][src[0]["vertno"]], 3, axis=0)
        jitter = np.random.default_rng(0).uniform(-3.5e-3, 3.5e-3, grid.shape)
        src = discrete(grid + jitter)
    trans = data_path() / "auditory" / "auditory-trans.fif"
    return mne.make_forward_solution(info, trans, src, bem, mindist=5)


def _eeg_forward(name: str, info: mne.Info, truth: bool) -> mne.Forward:
    return cached(
        f"{name}-{'truth' if truth else 'grid'}",
        lambda: sample_forward(info, eeg_bem(1.3 if truth else 1.0), truth),
    )


@cache
def eeg_forward(truth: bool) -> mne.Forward:
    """Return the solver's 7 mm grid, or random points under a skull 30% off."""
    return _eeg_forward("eeg", auditory("eeg")[0], truth)


@cache
def sample_meg_forward(truth: bool) -> mne.Forward:
    """Return the MEG forward of the sample subject's grid, or of points between."""

    def make() -> mne.Forward:
        path = data_path() / "subjects/sample/bem/sample-1280-bem.fif"
        bem = mne.make_bem_solution(mne.read_bem_surfaces(path))
        return sample_forward(auditory("meg")[0], bem, truth)

    return cached(f"sample-meg-{'truth' if truth else 'grid'}", make)


@cache
def sphere_forward(kind: str) -> mne.Forward:
    """Return the forward of a sphere fitted to the sample subject's head shape."""
    return cached(f"sphere-{kind}", lambda: make_forward(auditory(kind)[0]))


def place_cap(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Give the channels of the ongoing recordings their standard positions."""
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage(standard_montage("colin27_1005"))


@cache
def cap_info() -> mne.Info:
    """Return the 64 electrodes of the ongoing recordings."""
    path = data_path() / "ongoing/S001R01.edf"
    return place_cap(mne.io.read_raw_edf(path, verbose="error")).info


@cache
def cap_forward(truth: bool) -> mne.Forward:
    """Return :func:`eeg_forward` for the cap of the ongoing recordings."""
    return _eeg_forward("cap", cap_info(), truth)
