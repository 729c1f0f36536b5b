"""A KIT recording takes its own markers, and nobody else's."""

from pathlib import Path

import mne
import mne_bids
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sparse_inverse.files.formats import read_any
from mne_sparse_inverse.files.kit import kit_markers
from scenes import make_info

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


def test_kit_in_bids_gets_its_head_position_and_its_sidecars(monkeypatch):
    """MNE writes no KIT file, so its reader is stood in for."""
    info = make_info()
    points = np.random.default_rng(0).uniform(0.01, 0.09, (20, 3))
    fiducials = {"nasion": (0, 0.1, 0), "lpa": (-0.08, 0, 0), "rpa": (0.08, 0, 0)}
    montage = mne.channels.make_dig_montage(hsp=points, coord_frame="head", **fiducials)

    def read(path, mrk=None, elp=None, hsp=None, **options):
        raw = mne.io.RawArray(np.zeros((info["nchan"], 500)), info.copy())
        if mrk is None:
            raw.info["dev_head_t"] = mne.Transform("meg", "head")
            return raw.set_montage(None)
        assert (mrk.suffix, elp.suffix, hsp.suffix) == (".sqd", ".elp", ".txt")
        return raw.set_montage(montage)

    monkeypatch.setattr(mne.io, "read_raw_kit", read)
    monkeypatch.setattr("mne.io.kit.kit.get_kit_info", lambda *_: (None, {}))
    folder = mne_bids.BIDSPath("01", datatype="meg", root="bids").mkdir().directory
    for name, text in {
        "task-a_meg.con": "",
        "task-a_markers.sqd": "",
        "acq-ELP_headshape.pos": "3 2\n//Probe file",
        "acq-HSP_headshape.pos": "% FastSCAN",
        "task-a_events.tsv": "onset\tduration\ttrial_type\n1\t0\tgo",
    }.items():
        (folder / f"sub-01_{name}").write_text(text)
    with pytest.warns(RuntimeWarning):  # of the sidecars that this dataset lacks
        raw = read_any(folder / "sub-01_task-a_meg.con")
    assert_allclose(raw.info["dev_head_t"]["trans"], info["dev_head_t"]["trans"])
    assert_allclose(raw.get_montage().get_positions()["hsp"], points)
    assert list(raw.annotations.description) == ["go"]
