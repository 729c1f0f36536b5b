import mne
import numpy as np
import pandas as pd
import pytest

import mne_sparse_inverse as msi
from mne_sparse_inverse.inputs import recording
from scenes import PLACES, assert_finds, bump, fields_at, grid_forward, run, trial_case

NEAR = 0.008


def experiment(first, second, *, n_first=30, count=90, seed=0):
    """Trials whose two sources have the given nAm, as functions of the metadata."""
    rng = np.random.default_rng(seed)
    age, noise = rng.standard_normal((2, count))
    is_odd = rng.permutation(count) < n_first
    table = pd.DataFrame(
        {"odd": is_odd, "age": age, "speed": 300 + 50 * (0.6 * age + 0.8 * noise)}
    )
    fields = fields_at(grid_forward("eeg"), PLACES)[1].T

    def add(trials, *_):
        for field, size, peak in zip(fields, (first, second), (0.03, 0.07)):
            sizes = 1e-9 * np.asarray(size(table), float) * np.ones(count)
            trials += sizes[:, None, None] * np.outer(field, bump(peak))

    epochs = trial_case(n_trials=count, gain=0, extra=add, seed=seed).evoked
    epochs.events[:, 2], epochs.event_id = 2 - is_odd, {"odd": 1, "usual": 2}
    epochs.metadata = table
    return epochs


def effect_of(epochs, effect, **options):
    return msi.localize_effect(epochs, grid_forward("eeg"), effect, tmin=0, **options)


def peak(result):
    return result.to_data_frame()["amplitude_nAm"][0]


@pytest.fixture(scope="module")
def oddball():
    return experiment(lambda t: 200, lambda t: 80 * t["odd"])


@pytest.mark.parametrize("effect", [("odd", "usual"), ("odd == True", ["usual"])])
def test_difference_leaves_out_the_shared_source(oddball, effect):
    result = effect_of(oddball, effect)
    assert_finds(result, PLACES[1:], NEAR)
    assert peak(result) == pytest.approx(80, rel=0.2)
    assert "the difference" in "".join(result.report().html)


def test_trials_that_are_grouped_to_save_memory_give_the_same(oddball, monkeypatch):
    monkeypatch.setattr(recording, "MAX_VALUES", 40 * 70 * 40)
    result = effect_of(oddball, ("odd", "usual"))
    assert_finds(result, PLACES[1:], NEAR)
    assert peak(result) == pytest.approx(80, rel=0.2)


def test_slope_is_for_one_deviation_and_leaves_out_the_covariate_s_source():
    epochs = experiment(lambda t: t["speed"] - 300, lambda t: 60 * t["age"])
    result = effect_of(epochs, "speed", covariates=["age"])
    assert_finds(result, PLACES[:1], NEAR)
    assert peak(result) == pytest.approx(epochs.metadata["speed"].std(), rel=0.2)
    assert len(effect_of(epochs, "speed").positions) == 2


@pytest.mark.slow
def test_rate_holds_without_an_effect_at_unequal_counts():
    experiments = (
        experiment(lambda t: 200, lambda t: 0, n_first=8, count=48, seed=s)
        for s in range(40)
    )
    found = [
        len(effect_of(e, ("odd", "usual"), false_alarm=0.2).positions)
        for e in experiments
    ]
    assert 0.05 <= np.mean(np.array(found) > 0) <= 0.33


def test_missing_value_drops_its_trial_with_a_note(oddball):
    epochs = oddball.copy()
    epochs.metadata = epochs.metadata.assign(
        block=["a", "b", None] + ["a", "b", "c"] * 29
    )
    result = effect_of(epochs, ("odd", "usual"), covariates=["block"])
    assert_finds(result, PLACES[1:], NEAR)
    assert "1 trial with a missing value" in result.notes["noise"]


@pytest.mark.parametrize(
    ("effect", "covariates", "message"),
    [
        ("one", (), "one is constant"),
        ("speed", ["one"], "'one' is constant"),
        ("speed", ["twice"], "collinear"),
        ("word", (), "no numbers"),
        ("rt", (), "no column 'rt'.*speed"),
        (("odd", "rare"), (), "'rare'.*picks no trial"),
        (("odd", ["odd", "usual"]), (), "both sides"),
        (3, (), "must be a pair"),
    ],
)
def test_mistakes_are_named(oddball, effect, covariates, message):
    epochs = oddball.copy()
    epochs.metadata = epochs.metadata.assign(
        one=1, word="a", twice=lambda t: 2 * t["speed"]
    )
    with pytest.raises((TypeError, ValueError), match=message):
        effect_of(epochs, effect, covariates=covariates)


@pytest.mark.parametrize(
    "flags",
    ["--event odd --minus usual", "--event odd usual --effect odd --covariates age"],
)
def test_command(oddball, tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    oddball.save("a-epo.fif")
    assert run(f"localize a-epo.fif {flags} --spacing 15 --tmin 0 --out out") == 0
    result = msi.read_localization("out/result.h5")
    assert_finds(result, PLACES[1:], NEAR)
    assert (
        result.stc.data.shape[0]
        == mne.read_forward_solution("out/sources-fwd.fif")["nsource"]
    )
