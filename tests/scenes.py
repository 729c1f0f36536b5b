"""Small heads, and recordings whose truth is known."""

import re
import shlex
from dataclasses import dataclass, replace
from functools import cache
from html import unescape

import mne
import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import mne_sparse_inverse as msi
from mne_sparse_inverse.commands.main import main
from mne_sparse_inverse.inputs.preparation import prepare

CENTRE = np.array([0.0, 0.0, 0.04])
PLACES = CENTRE + np.array([[-0.045, 0.015, 0.03], [0.045, -0.015, 0.03]])
SFREQ = 250.0
TIMES = np.arange(-40, 30) / SFREQ
PEAKS = (0.032, 0.08)
NAVE = 400


@cache
def sphere():
    return mne.make_sphere_model(CENTRE, 0.09, verbose="error")


@cache
def _info():
    """34 Neuromag triplets, and 40 electrodes in a spiral."""
    meg = msi.simulation.make_template_info()
    meg = mne.pick_info(meg, [k for k in range(306) if k // 3 % 3 == 0])
    height, turn = np.linspace(0.99, -0.3, 40), np.arange(40) * 2.4
    ring = np.sqrt(1 - height**2)
    places = CENTRE + 0.09 * np.c_[ring * np.cos(turn), ring * np.sin(turn), height]
    names = [f"Fp{k}" for k in range(40)]
    kinds = meg.get_channel_types() + ["eeg"] * 40
    info = mne.create_info(meg.ch_names + names, SFREQ, kinds)
    info["dev_head_t"] = meg["dev_head_t"]
    for ours, theirs in zip(info["chs"], meg["chs"]):
        ours.update(loc=theirs["loc"], coil_type=theirs["coil_type"])
    montage = mne.channels.make_dig_montage(
        dict(zip(names, places)), coord_frame="head"
    )
    return info.set_montage(montage, verbose="error")


def make_info(kind="meg"):
    return mne.pick_info(
        _info(), mne.pick_types(_info(), meg=kind != "eeg", eeg=kind != "meg")
    )


@cache
def _info_of(names):
    return mne.pick_info(_info(), [_info().ch_names.index(name) for name in names])


def discrete(positions):
    normals = np.tile([0.0, 1.0, 0.0], (len(positions), 1))
    return mne.setup_volume_source_space(
        pos={"rr": np.array(positions), "nn": normals}, verbose="error"
    )


def lattice(step=0.015, radius=0.07):
    axis = np.arange(-int(radius / step), int(radius / step) + 1) * step
    offsets = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    inside = (np.linalg.norm(offsets, axis=1) < radius) & (offsets[:, 2] > -0.02)
    return CENTRE + offsets[inside]


def forward_on(src, info=None, trans=None):
    info = make_info() if info is None else info
    return mne.make_forward_solution(info, trans, src, sphere(), verbose="error")


@cache
def grid_forward(kind="meg", step=0.015):
    points = lattice(step)
    if kind != "meg":  # MNE cannot put an EEG dipole at the very centre
        points = points[np.any(points != CENTRE, axis=1)]
    return forward_on(discrete(points), make_info(kind))


def bump(peak, times=TIMES, width=0.01):
    return np.exp(-0.5 * ((times - peak) / width) ** 2)


def tangent(position):
    direction = np.cross(position - CENTRE, [0.3, 0.2, 1.0])
    return direction / np.linalg.norm(direction)


def fields_at(forward, positions, orientations=None):
    """Return the nearest points of a forward, and their fields."""
    grid = forward["source_rr"]
    points = [np.linalg.norm(grid - p, axis=1).argmin() for p in positions]
    gain = forward["sol"]["data"].reshape(forward["nchan"], len(grid), -1)
    if gain.shape[2] == 1:
        return grid[points], gain[:, points, 0]
    if orientations is None:
        orientations = [tangent(grid[point]) for point in points]
    axes = forward["source_nn"].reshape(-1, 3, 3)
    fields = [gain[:, p] @ axes[p] @ o for p, o in zip(points, orientations)]
    return grid[points], np.reshape(fields, (len(points), len(gain))).T


@dataclass(frozen=True)
class Case:
    evoked: mne.Evoked
    forward: mne.Forward
    cov: mne.Covariance | None
    positions: np.ndarray
    waveforms: np.ndarray

    def solve(self, method="auto", **options):
        options = {"tmin": 0.0, **options}
        return msi.localize(
            self.evoked, self.forward, self.cov, method=method, **options
        )

    def problem(self, **options):
        return prepare(
            self.evoked, self.forward, self.cov, **{"tmin": 0, **options}
        ).problem

    def but(self, **changes):
        return replace(self, **changes)


def make_case(
    forward=None,
    info=None,
    *,
    positions=PLACES,
    orientations=None,
    waveforms=None,
    times=TIMES,
    noise=1.0,
    nave=NAVE,
    truth=None,
    seed=0,
):
    """Simulate sources of 20 and 15 nAm in white noise of a known covariance."""
    forward = grid_forward() if forward is None else forward
    if info is None:
        info = _info_of(tuple(forward.ch_names))
    positions, fields = fields_at(
        forward if truth is None else truth, positions, orientations
    )
    if waveforms is None:
        waveforms = [20e-9 * bump(PEAKS[0], times), 15e-9 * bump(PEAKS[1], times)]
        waveforms = np.array(waveforms)[: len(positions)]
    scales = {"mag": 200e-15, "grad": 5e-12}
    sizes = np.array([scales.get(kind, 3e-6) for kind in info.get_channel_types()])
    white = np.random.default_rng(seed).standard_normal((len(sizes), len(times)))
    data = fields @ waveforms + noise * sizes[:, None] * white / np.sqrt(nave)
    evoked = mne.EvokedArray(data, info, times[0], "test", nave, verbose="error")
    cov = mne.Covariance(np.diag(sizes**2), info.ch_names, [], [], 10**6)
    return Case(evoked, forward, cov, positions, np.array(waveforms))


def trial_case(
    forward=None, *, n_trials=40, gain=1.0, times=TIMES, extra=None, seed=0, **options
):
    """Put the plain sources into trials that also hold the noise of other dipoles.

    ``extra`` may add to the trials, given them, the noise's size and a generator.
    """
    forward = grid_forward("eeg") if forward is None else forward
    case = make_case(forward, times=times, noise=0, **options)
    rng = np.random.default_rng(seed)
    sizes = np.sqrt(np.diag(case.cov["data"]))[:, None] * np.sqrt(n_trials / NAVE)
    mixing = forward["sol"]["data"][:, rng.integers(3 * forward["nsource"], size=200)]
    mixing = mixing / np.sqrt(np.mean((mixing / sizes) ** 2) * 200)
    shape = (n_trials, 200, len(times))
    trials = mixing @ lfilter([0.6], [1, -0.8], rng.standard_normal(shape))
    trials += sizes / 2 * rng.standard_normal(trials.shape) + gain * case.evoked.data
    if extra is not None:
        extra(trials, sizes, rng)
    epochs = mne.EpochsArray(trials, case.evoked.info, tmin=times[0], verbose="error")
    return case.but(evoked=epochs, cov=None)


def cortical_case(forward, positions=PLACES):
    """Put sources on the nearest points, along the normal where there is one."""
    normals = np.vstack(
        [s["nn"][s["vertno"]] * (s["type"] == "surf") for s in forward["src"]]
    )
    grid = forward["source_rr"]
    radial = np.abs(np.vecdot(normals, grid - CENTRE)) > 0.02
    points = [(np.linalg.norm(grid - p, axis=1) + radial).argmin() for p in positions]
    axes = [normals[k] if normals[k].any() else tangent(grid[k]) for k in points]
    return make_case(forward, positions=grid[points], orientations=axes)


def off_grid_case(positions, forward=None, **options):
    forward = grid_forward() if forward is None else forward
    kinds = set(forward["info"].get_channel_types())
    kind = "eeg" if kinds == {"eeg"} else "all" if "eeg" in kinds else "meg"
    truth = forward_on(discrete(positions), make_info(kind))
    return make_case(forward, positions=positions, truth=truth, **options)


def run(*arguments):
    """Run the command with words, or with one line of them; return its status."""
    words = arguments[0].split() if len(arguments) == 1 else map(str, arguments)
    try:
        return main(list(words))
    except SystemExit as stop:
        return stop.code


def assert_repeats(folder, again, tables=("sources.tsv",)):
    """Run the command that a folder's report prints, and compare their tables."""
    page = (folder / "report.html").read_text("utf-8")
    printed = re.search(r"mne-sparse-inverse ((localize|study) [^<]*)", page)[1]
    assert run(*shlex.split(unescape(printed)), "--out", again) == 0
    for name in tables:
        assert (again / name).read_text("utf-8") == (folder / name).read_text("utf-8")


def assert_finds(result, positions, within=0.004):
    assert len(result.positions) == len(positions), result.positions * 1e3
    errors = msi.simulation.localization_error(result.positions, positions)
    assert np.all(errors <= within), errors * 1e3


def assert_same(result, expected):
    """Equal to rounding, or for the sampler to its Monte Carlo error."""
    is_sampled = result.method == "particle_filter"
    assert len(expected.positions) > 0
    assert_allclose(
        result.positions, expected.positions, atol=1e-3 if is_sampled else 1e-5
    )
    ours, theirs = ([d.amplitude for d in r.dipoles] for r in (result, expected))
    tolerance = (0.1 if is_sampled else 1e-3) * np.abs(theirs).max()
    assert_allclose(ours, theirs, atol=tolerance)
