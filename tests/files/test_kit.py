"""A KIT recording takes its own markers, and nobody else's."""

from pathlib import Path
from struct import pack

import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sparse_inverse.files.formats import read_any
from mne_sparse_inverse.files.kit import kit_markers
from scenes import (
    CENTRE,
    PLACES,
    SFREQ,
    TIMES,
    assert_finds,
    discrete,
    forward_on,
    lattice,
    trial_case,
)

BIDS = "sub-01_task-a_run-02_meg.con"


@pytest.mark.parametrize(
    "recording, stem, is_own",
    [
        ("R02_run1.con", "R02", True),
        ("R02_run1.con", "R02_marker1", True),
        ("R02_run1.con", "markers", True),
        ("R02_run1.con", "240101-1", True),
        ("R02_run1.con", "R01", False),
        ("R02_run1.con", "R01_run1", False),
        ("R02_run1.con", "R02_run2", False),
        ("02_rest.con", "01", False),
        ("anna_rest.con", "anna_pre", True),
        ("anna_rest.con", "bert", False),
        (BIDS, "sub-01_task-a_acq-run02pre_markers", True),
        (BIDS, "sub-01_task-a_acq-run01pre_markers", False),
        (BIDS, "sub-01_task-b_markers", False),
    ],
)
def test_markers_must_not_name_another_person_or_run(recording, stem, is_own):
    for name in (recording, f"{stem}.mrk", "head.elp", "head.hsp"):
        Path(name).touch()
    assert kit_markers(Path(recording)).get("mrk") == (
        Path(f"{stem}.mrk") if is_own else None
    )


def write_kit(name, sections):
    """Write some numbered sections behind the directory of a KIT file."""
    directory, body = np.zeros((32, 4), "<i4"), b""
    directory[0] = 0, 16, 32, 32
    for number, records in sections.items():
        count = len(records)
        directory[number] = 512 + len(body), len(records[0]), count, count
        body += b"".join(records)
    Path(name).write_bytes(directory.tobytes() + body)


def write_recording(data, places, normals):
    """Write axial gradiometers, in KIT's frame, and nine silent trigger lines."""
    angles = np.degrees([np.arccos(normals[:, 2]), np.arctan2(*normals.T[1::-1])])
    channels = [pack("<i5d", 2, *row) for row in np.c_[places, angles.T]]
    channels += [pack("<2i", -1, k) for k in range(9)]
    counts = np.pad(np.round(data / 1e-16), [(0, 9), (0, 0)]).astype("<i4")
    system = pack("<3i256xi", 2, 4, 34, len(channels)) + bytes(256 + 188)
    sections = {
        1: [system + pack("<d3i", 1, 0, 32, 16)],
        4: [channel.ljust(80, b"\0") for channel in channels],
        5: [pack("<2d", 0, 1e-16 * 2**16)] * len(channels),
        7: [pack("<i", 0x0700)],
        8: [pack("<id2i", 1, SFREQ, 0, data.shape[1])],
        9: [counts.T.tobytes()],
    }
    write_kit("a.con", sections)


def test_kit_in_bids_gets_its_head_position_and_its_sidecars(localized):
    """MNE writes no KIT file, so this one is written from the format's layout."""
    turn = np.arange(80) * 2.4
    height = np.linspace(0.99, -0.1, 80)
    ring = np.sqrt(1 - height**2)
    normals = np.c_[ring * np.cos(turn), ring * np.sin(turn), height]
    shift, scalp = np.array([0.012, -0.01, -0.03]), CENTRE + 0.09 * normals
    sensors = CENTRE + 0.12 * normals + shift
    coils, landmarks = scalp[::16], [(0.08, 0, 0), (0, 0.08, 0), (0, -0.08, 0)]
    markers = [pack("<4i6d", 0, 0, 0, 1, 0, 0, 0, *coil) for coil in coils + shift]
    write_kit("a.mrk", {12: [pack("<i256xi", 1, 5) + b"".join(markers)]})
    for name, points in {"elp": np.r_[landmarks, coils], "hsp": scalp}.items():
        np.savetxt(f"{name}.txt", 1e3 * points, header="FastSCAN", comments="% ")

    write_recording(np.zeros((80, 10)), sensors, normals)
    info = mne.io.read_raw_kit("a.con", "a.mrk", "elp.txt", "hsp.txt").pick("meg").info
    forward = forward_on(discrete(lattice()), info)
    case = trial_case(forward, info=info, positions=PLACES[:1])
    write_recording(np.hstack(case.evoked.get_data()), sensors, normals)
    raw = mne.io.read_raw_kit("a.con", "a.mrk", "elp.txt", "hsp.txt")
    onsets = (np.arange(40) * len(TIMES) + 40) / SFREQ
    raw.set_annotations(mne.Annotations(onsets, 0, "go"))
    path = mne_bids.BIDSPath("01", task="a", datatype="meg", root="bids")
    path = mne_bids.write_raw_bids(raw, path, verbose="error").fpath

    placed = read_any(path).info["dev_head_t"]["trans"]
    assert_allclose(placed, info["dev_head_t"]["trans"], atol=1e-6)
    assert_allclose(np.linalg.norm(placed[:3, 3]), np.linalg.norm(shift), atol=1e-4)
    window = "--epoch", TIMES[0], TIMES[-1], "--tmin", 0
    assert_finds(localized(path, "--event", "go", window=window), case.positions)
