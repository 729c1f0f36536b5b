import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from scenes import (
    CENTRE,
    PLACES,
    assert_finds,
    discrete,
    fields_at,
    forward_on,
    grid_forward,
    make_info,
    run,
)

PAIR = CENTRE + np.array([[-0.04, -0.04, 0.01], [0.04, -0.04, 0.01]])
EYES = np.array([[-0.03, 0.06, 0.001], [0.03, 0.06, 0.001]])


def field(places, axis):
    forward = forward_on(discrete(places), make_info("eeg"))
    return fields_at(forward, places, [axis] * len(places))[1].sum(axis=1)


@pytest.fixture(scope="module")
def mixed():
    """A dipole of 20 nAm, a pair, the eyes, one channel, and no field at all."""
    rng = np.random.default_rng(0)
    maps = 20e-9 * np.array(
        [field(PLACES[:1], [0, 1, 0]), field(PAIR, [0, 0, 1]), field(EYES, [0, 1, 0])]
    )
    maps = np.vstack([maps, 5e-6 * np.eye(40)[7], 1e-6 * rng.standard_normal(40)])
    courses = rng.laplace(scale=0.5**0.5, size=(5, 20000))
    raw = mne.io.RawArray(maps.T @ courses, make_info("eeg"))
    ica = mne.preprocessing.ICA(5, random_state=0).fit(raw, verbose="error")
    found = ica.get_sources(raw).get_data()
    return raw, ica, np.abs(np.corrcoef(courses, found)[:5, 5:]).argmax(axis=1)


def test_each_kind_of_map_gets_its_answer(mixed):
    _, ica, order = mixed
    one, pair, eyes, channel, noise = msi.localize_ica(
        ica, grid_forward("eeg"), components=order
    )
    assert_finds(one, PLACES[:1])
    assert one.to_data_frame()["amplitude_nAm"][0] == pytest.approx(20, rel=0.1)
    assert one.gof > 99 and not one.notes
    assert_finds(pair, PAIR, 0.006)
    for result, code in (
        (eyes, "artefact"),
        (channel, "sensors"),
        (noise, "unexplained"),
    ):
        assert not len(result.positions) and {"empty", code} <= set(result.notes)
    assert "Fp7" in channel.notes["sensors"]


def test_gof_is_100_less_the_residual_variance(mixed):
    _, ica, order = mixed
    (result,) = msi.localize_ica(
        ica, grid_forward("eeg"), components=order[1], n_sources=1
    )
    left = np.sum(result.residual.data**2) / np.sum(result._record.data.data**2)
    assert len(result.positions) == 1 and left > 0.02
    assert_allclose(result.gof, 100 * (1 - left))


def test_mistakes_are_named(mixed):
    with pytest.raises(ValueError, match="Call its fit"):
        msi.localize_ica(mne.preprocessing.ICA(), grid_forward("eeg"))
    with pytest.raises(ValueError, match="indices from 0 to 4"):
        msi.localize_ica(mixed[1], grid_forward("eeg"), components=[5])


def test_command_covers_all_components(mixed, tmp_path, monkeypatch):
    raw, ica, order = mixed
    monkeypatch.chdir(tmp_path)
    raw.save("a_raw.fif")
    ica.save("a-ica.fif")
    assert run("localize a_raw.fif --ica a-ica.fif --spacing 15 --out out") == 0
    table = pd.read_csv("out/sources.tsv", sep="\t")
    assert sorted(table["component"]) == sorted(order[[0, 1, 1]])
    assert list(table)[-4] == "component"
