"""A group in which somebody is not like the others."""

from pathlib import Path

import mne
import pytest

import mne_sparse_inverse as msi
from benchmarks.heads import cap_info
from laboratory import WINDOW, continuous, trials
from scenes import run

RUNS = ("S001R04", "S001R06", "S002R01", "S003R03", "S003R01")
HEAD = {"subject": "fsaverage", "spacing": 15}


@pytest.fixture
def people(data_path):
    return [trials(continuous(name)).average() for name in RUNS]


@pytest.fixture(scope="module")
def forward(data_path):
    return msi.make_forward(cap_info(), **HEAD)


@pytest.mark.parametrize("person", [0, 3])
@pytest.mark.parametrize("factor, word", [(1e3, "large"), (1e-6, "small")])
def test_person_in_other_units_is_named(people, forward, person, factor, word):
    people[person].data *= factor
    with pytest.raises(ValueError, match=rf"^insts\[{person}\].*as {word} .*units\.$"):
        msi.localize_group(people, forward, **WINDOW)


@pytest.mark.filterwarnings("ignore:.*span only")
def test_person_who_shortens_the_window_is_named(people, forward):
    assert "shorter" not in msi.localize_group(people, forward).notes["noise"]
    people[2].crop(tmax=0.12)
    note = msi.localize_group(people, forward, **WINDOW).notes["noise"]
    assert "only 0 to 119 ms" in note and "shorter epochs of insts[2]:" in note


def test_people_who_are_listed_again_are_named(people, forward):
    with pytest.raises(ValueError, match="same data") as error:
        msi.localize_group(people[:3] * 4, forward, **WINDOW)
    assert all(f"insts[{k}]" in str(error.value) for k in range(12))
    copy = people[1].copy().reorder_channels(sorted(people[1].ch_names))
    copy.data *= -2
    with pytest.raises(ValueError, match=r"insts\[5\].*same data as insts\[1\]"):
        msi.localize_group([*people, copy], forward, **WINDOW)


def test_batch_makes_one_group_of_one_condition(people, tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    people[0].data *= 1e3
    names = ["standard", "standard", "Standard", "standard", "standard"]
    for k, (average, name) in enumerate(zip(people, names)):
        average.comment = name
        mne.write_evokeds(f"p{k}-ave.fif", average)
    rows = [f"p{k}-ave.fif,{name},p{k}" for k, name in enumerate(names)]
    Path("jobs.csv").write_text("\n".join(["recording,condition,out", *rows]))
    flags = "--subject fsaverage --spacing 15 --tmin 0 --jobs 1 --group --out out"
    assert run(f"batch jobs.csv {flags}") == 0
    assert [folder.name for folder in Path("out/group").iterdir()] == ["standard"]
    group = msi.read_localization("out/group/standard/result.h5")
    assert len(group.members) == 4 and "p0 was left out" in group.notes["noise"]
