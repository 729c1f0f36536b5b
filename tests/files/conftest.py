"""The median nerve's average, and what the command makes of a changed copy."""

from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_sparse_inverse.commands.localize import make_job
from mne_sparse_inverse.commands.main import make_parser
from mne_sparse_inverse.jobs.solving import solve

WINDOW = ("--tmin", 0.021, "--tmax", 0.026)


@pytest.fixture(autouse=True)
def _inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def nerve(data_path):
    return mne.read_evokeds(data_path / "median_nerve/median_nerve-ave.fif", 0)


@pytest.fixture
def positions(nerve):
    return {
        channel["ch_name"]: channel["loc"][:3].copy() for channel in nerve.info["chs"]
    }


@pytest.fixture
def cap(positions):
    """The flags that give the measured positions."""
    rows = ["\t".join([name, *map(str, place)]) for name, place in positions.items()]
    Path("cap.tsv").write_text("\n".join(["name\tx\ty\tz", *rows]))
    return "--montage", "cap.tsv"


@pytest.fixture
def localized():
    """Solve as the command does, without writing its outputs."""

    def localized(*arguments, window=WINDOW):
        words = ["localize", "--spacing", 12, *window, "--out", "out", *arguments]
        if "--fwd" in words:
            del words[1:3]
        return solve(make_job(make_parser().parse_args(list(map(str, words)))))

    return localized


@pytest.fixture
def check(localized):
    """Require the clean file's answer: (-27, 19, 91) mm and 13 nAm."""

    def check(*arguments, within=4, **options):
        result = localized(*arguments, **options)
        table = result.to_data_frame()
        assert 1 <= len(table) <= 2
        assert np.linalg.norm(table.iloc[0, :3] - np.array([-27, 19, 91])) < within
        assert_allclose(table["amplitude_nAm"][0], 13, rtol=0.25)
        return result

    return check


@pytest.fixture
def trials(nerve):
    """Twenty trials with the nerve's response, and twenty without, in one Raw."""
    rng, data = np.random.default_rng(0), nerve.copy().apply_baseline().data
    noise = 1e-8 * rng.standard_normal((40, *data.shape))
    noise[::2] += data
    raw = mne.io.RawArray(np.hstack(noise) + rng.normal(0, 1e-3, (73, 1)), nerve.info)
    onsets = np.arange(40) * len(nerve.times) / nerve.info["sfreq"] - nerve.tmin
    names = ["Stimulus/S  7", "Stimulus/S 17"] * 20
    return raw.set_annotations(mne.Annotations(onsets, 0, names))
