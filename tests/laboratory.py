"""One known source in a real run, saved or spoilt as laboratories do."""

from functools import cache

import mne
import numpy as np

import mne_sparse_inverse as msi
from benchmarks.heads import cap_info
from benchmarks.ongoing import bridged, read_run
from scenes import bump, fields_at

MOMENT = 150e-9
ONSETS = np.arange(2, 119, 1.5)  # s
WINDOW = {"tmin": 0.0, "tmax": 0.3}


@cache
def cap_forward():
    return msi.make_forward(cap_info(), spacing=10)


def source_under(electrode="C3", forward=None):
    """Return a place beneath an electrode, (1, 3), and its field."""
    forward = forward or cap_forward()
    under = cap_info()["chs"][cap_info().ch_names.index(electrode)]["loc"][:3]
    place = 0.7 * under + 0.3 * forward["source_rr"].mean(axis=0)
    return fields_at(forward, [place], [(0, 0.6, 0.8)])


def continuous(run="S001R04", electrode="C3", latency=0.12, sizes=1.0):
    """Return the run with a response to each event "go"."""
    raw = read_run(run).copy()
    onsets = ONSETS[raw.times[-1] - 1 > ONSETS]
    waves = bump(latency, raw.times - onsets[:, None], 0.02)
    field = bridged(raw.get_data(), source_under(electrode)[1])
    raw[:] = raw.get_data() + MOMENT * field * (np.resize(sizes, len(onsets)) @ waves)
    return raw.set_annotations(mne.Annotations(onsets, 0, "go"))


def trials(raw=None, **options):
    options = {"tmin": -0.2, "tmax": 0.4, "preload": True, **options}
    return mne.Epochs(continuous() if raw is None else raw, **options)


def assert_is_the_source(result, electrode="C3", within=0.008, size=1.0):
    places = source_under(electrode)[0]
    assert len(result.positions) == 1, (result.positions * 1e3, result.notes)
    assert np.linalg.norm(result.positions - places) < within, result.positions - places
    peak = np.abs(result.dipoles[0].amplitude).max()
    assert 0.75 < peak / (size * MOMENT) < 1.25, peak
