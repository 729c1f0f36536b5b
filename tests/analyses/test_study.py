import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import mne_sparse_inverse as msi
from benchmarks.study import EFFECTS, count_false_alarms, sounds_study
from mne_sparse_inverse.analyses import people as people_module
from mne_sparse_inverse.fsaverage import template_to_mni
from scenes import TIMES, assert_finds, bump, discrete, make_case
from studies import (
    HEARING,
    MNI,
    PEAKS,
    PLACES,
    as_trials,
    make_hearing,
    make_study,
    number_of,
    template,
    wide_cap,
)

NEAR = 0.012
KEYS = ["participant_id", "group", "age", "site", "condition", "source"]


@pytest.fixture(scope="module")
def inputs():
    return make_study()


@pytest.fixture(scope="module")
def study(inputs):
    return msi.localize_study(inputs[0], template(), participants=inputs[1], tmin=0)


def significant(table):
    return table[table["p_value"] <= 0.05]


def window_means(study, source, tmin, tmax):
    table = study.measures(tmin, tmax).query("source == @source")
    return table.pivot(index=KEYS[:4], columns="condition", values="mean_nAm")


def test_sources_are_found_and_replicate(study):
    assert_finds(study.sources, PLACES[:2], NEAR)
    table = study.sources.to_data_frame()
    assert (table["replication"] == 1).all() and "unstable" not in study.sources.notes
    assert repr(study) == "<Study | 16 people, 2 conditions, 2 sources>"


def test_a_pair_and_a_later_source_are_three_sources():
    result = msi.localize_study(make_hearing(seed=2), wide_cap()[1]).sources
    assert_finds(result, HEARING, 0.006)
    assert "unstable" not in result.notes


def test_waveforms_cover_the_epoch_with_one_sign(study):
    table = study.waveforms()
    assert list(table) == [*KEYS, "time_s", "moment_nAm"]
    assert len(table) == 16 * 2 * 2 * len(TIMES)
    rows = table[table["source"] == number_of(study, 0)]
    courses = rows["moment_nAm"].to_numpy().reshape(32, -1)
    assert_allclose(courses.mean(axis=0), 20 * bump(PEAKS[0]), atol=3)
    assert (courses @ bump(PEAKS[0]) > 0).all()


def test_interaction_is_found_in_its_source_and_span_with_its_ratio(study):
    table, source = study.compare(("b", "a"), between="group"), number_of(study, 1)
    assert list(table) == [
        *("source", "start_s", "stop_s", "effect_nAm", "low_nAm", "high_nAm"),
        *("effect_size", "p_value"),
    ]
    assert sorted(table["source"]) == [1, 2]
    row = significant(table).squeeze()
    assert row["source"] == source and row["low_nAm"] > 0
    assert 0.025 < row["start_s"] < PEAKS[1] < row["stop_s"] < 0.095
    means = window_means(study, source, 0.05, 0.07).groupby("group").mean()
    assert_allclose(means["b"] / means["a"], [1, 2], rtol=0.1)


def test_measures_of_each_component(study):
    table = study.measures()
    assert list(table)[6:] == ["start_s", "stop_s", "mean_nAm", "peak_nAm", "latency_s"]
    for k in range(2):
        rows = table[
            (table["source"] == number_of(study, k)) & (table["group"] == "old")
        ]
        rows = rows[(rows["start_s"] < PEAKS[k]) & (rows["stop_s"] > PEAKS[k])]
        assert len(rows) == 16
        assert rows["latency_s"].mean() == pytest.approx(PEAKS[k], abs=0.004)
        assert rows["peak_nAm"].mean() == pytest.approx(20, rel=0.2)


def test_effects_are_those_of_scipy_s_tests(study):
    window, source = {"tmin": 0.06, "tmax": 0.06}, number_of(study, 1)
    means = window_means(study, source, 0.06, 0.06).reset_index()
    change, is_young = means["b"] - means["a"], means["group"] == "young"

    def row(**options):
        return study.compare(("b", "a"), **window, **options).iloc[source - 1]

    ends = ["low_nAm", "high_nAm"]
    assert_allclose(row()[ends], stats.ttest_1samp(change, 0).confidence_interval())
    welch = stats.ttest_ind(change[is_young], change[~is_young], equal_var=False)
    assert_allclose(row(between="group")[ends], welch.confidence_interval())
    pooled = np.sqrt(change.groupby(is_young).var().mean())
    g = row(between="group")["effect_nAm"] / pooled * (1 - 3 / 55)
    assert row(between="group")["effect_size"] == pytest.approx(g)
    line = stats.linregress(means["age"] / means["age"].std(), change)
    slope = row(between="age")[["effect_nAm", "effect_size"]]
    assert_allclose(slope, [line.slope, line.rvalue])
    largest = np.ptp(change.groupby(means["site"]).mean())
    assert row(between="site")["effect_nAm"] == pytest.approx(largest)


def test_a_covariate_takes_away_the_effect_that_it_explains(study):
    assert len(significant(study.compare(("b", "a"), between="age")))
    adjusted = study.compare(("b", "a"), between="age", covariates=["group"])
    assert significant(adjusted).empty


def test_weights_scale_a_contrast(study):
    pair, weights = study.compare(("b", "a")), study.compare({"a": 2, "b": -2})
    assert_allclose(weights["effect_nAm"], -2 * pair["effect_nAm"])
    assert_array_equal(weights["p_value"], pair["p_value"])


def test_saved_study_opens_whole(study, tmp_path):
    study.save(tmp_path / "a.h5")
    read = msi.read_study(tmp_path / "a.h5")
    for table in (
        lambda each: each.waveforms(),
        lambda each: each.measures(),
        lambda each: each.sources.to_data_frame(),
        lambda each: each.compare(("b", "a"), between="site", covariates=["age"]),
    ):
        assert_frame_equal(table(read), table(study), check_exact=True)
    assert read.sources.notes == study.sources.notes
    with pytest.raises(FileExistsError):
        study.save(tmp_path / "a.h5")


def test_figure_marks_the_significant_spans(study):
    figure = study.plot(("b", "a"), between="group", show=False)
    labels = [text.get_text().strip() for text in figure.legends[0].get_texts()]
    assert labels == ["a, young (8)", "b, young (8)", "a, old (8)", "b, old (8)"]
    row = significant(study.compare(("b", "a"), between="group")).squeeze()
    bars = figure.axes[5 * int(row["source"]) - 1].collections[-1].get_paths()
    ends = 1e3 * row[["start_s", "stop_s"]].to_numpy(float) + [-2, 2]
    assert_allclose(bars[0].get_extents().intervalx, ends)


def test_no_label_and_no_order_changes_the_sources(inputs, study):
    people, table = inputs
    swapped = {}
    for k, (name, averages) in reversed(list(enumerate(people.items()))):
        swapped[name] = [average.copy() for average in averages]
        if k % 3 == 0:
            swapped[name][0].comment, swapped[name][1].comment = "b", "a"
    dealt = table.assign(group=np.roll(table["group"], 1))
    other = msi.localize_study(swapped, template(), participants=dealt, tmin=0)
    assert_frame_equal(
        other.sources.to_data_frame(), study.sources.to_data_frame(), rtol=1e-6
    )
    ours, theirs = (
        each.measures().groupby([*KEYS[:1], "source", "start_s", "stop_s"])["mean_nAm"]
        for each in (study, other)
    )
    pd.testing.assert_series_equal(ours.sum(), theirs.sum(), rtol=1e-6)
    assert_frame_equal(other.compare(between="age"), study.compare(between="age"))


@pytest.mark.parametrize(
    "third, between",
    [
        (lambda is_young, condition: 30 * (condition == "b"), None),
        (lambda is_young, condition: 30 * is_young, "group"),
        (lambda is_young, condition: 30 * (1 if condition == "b" else -1), None),
        (lambda is_young, condition: 30 * (1 if is_young else -1), "group"),
    ],
    ids=["one condition", "one group", "conditions cancel", "groups cancel"],
)
def test_source_of_some_averages_is_among_the_sources(third, between):
    people, table = make_study(lambda *cell: [20, 0, third(*cell)], seed=1)
    study = msi.localize_study(people, template(), participants=table, tmin=0)
    assert_finds(study.sources, PLACES[[0, 2]], NEAR)
    effects = study.compare(None if between else ("b", "a"), between=between)
    assert number_of(study, 2) in significant(effects)["source"].to_numpy()
    fails = study.sources.to_data_frame()["p_value"].max() > 0.01
    assert fails == ("may cancel" in study.sources.notes.get("untested", ""))


def test_study_of_noise_is_empty_and_says_why(tmp_path):
    people, table = make_study(lambda *_: [0, 0, 0], count=12)
    study = msi.localize_study(people, template(), participants=table)
    assert "empty" in study.sources.notes
    assert study.waveforms().empty and study.measures().empty
    assert study.compare(("a", "b"), between="group").empty
    study.save(tmp_path / "a.h5")
    assert "No source was found" in "".join(
        msi.read_study(tmp_path / "a.h5").report().html
    )


def test_trials_with_other_channels_and_rates_are_prepared_once(inputs, monkeypatch):
    names = list(inputs[0])[:10]
    people = {name: as_trials(inputs[0][name], k) for k, name in enumerate(names)}
    people["sub-01"].pick(people["sub-01"].ch_names[::2])
    people["sub-02"].resample(500)
    people["sub-04"].get_data(copy=False)[3] += 1e-3 * np.random.default_rng(0).normal(
        size=(40, len(TIMES))
    )
    calls, make_setup = [], people_module.make_setup
    monkeypatch.setattr(
        people_module,
        "make_setup",
        lambda *a, **k: calls.append(0) or make_setup(*a, **k),
    )
    study = msi.localize_study(people, template(), participants=inputs[1], tmin=0)
    assert len(calls) == len(people)
    assert_finds(study.sources, PLACES[:2], NEAR)
    means = window_means(study, number_of(study, 1), 0.05, 0.07).reset_index()
    assert_allclose(means["b"] / means["a"], 1 + (means["group"] == "young"), rtol=0.3)


def test_known_places_and_a_region(inputs):
    people = dict(list(inputs[0].items())[:10])
    seeded = msi.localize_study(people, template(), known_mni=1e3 * MNI[2], tmin=0)
    assert_finds(seeded.sources, PLACES, NEAR)
    assert np.linalg.norm(seeded.sources.positions - PLACES[2], axis=1).min() < 1e-6
    assert "untested" in seeded.sources.notes
    averages = [pair[0] for pair in people.values()]
    group = msi.localize_group(averages, template(), known=PLACES[:2], n_sources=2)
    assert_finds(group, PLACES[:2], 1e-6)
    is_left = template()["source_rr"][:, 0] < 0
    group = msi.localize_group(averages, template(), within=is_left, tmin=0)
    assert_finds(group, PLACES[:1], NEAR)


def test_meg_in_each_person_s_own_head(tmp_path):
    info, rng = msi.simulation.make_template_info(), np.random.default_rng(0)
    info = mne.pick_info(
        mne.Info({**info, "sfreq": 250.0}), mne.pick_types(info, meg="mag")
    )
    grid = apply_trans(template_to_mni(), template()["source_rr"])
    to_head = np.linalg.inv(template_to_mni())
    people, forwards, covariances = {}, {}, {}
    for k, size in enumerate(np.linspace(0.85, 1.05, 12)):
        name, voxels = f"s{k}", np.diag([-4.0, 4, 4, 1])
        (tmp_path / name / "mri/transforms").mkdir(parents=True)
        image = nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), voxels)
        image = nibabel.MGHImage(image.dataobj, image.header.get_vox2ras_tkr())
        image.to_filename(tmp_path / name / "mri/T1.mgz")
        rows = "\n".join(" ".join(map(str, row)) for row in np.eye(3, 4) / size)
        (tmp_path / name / "mri/transforms/talairach.xfm").write_text(
            f"MNI Transform File\nLinear_Transform =\n{rows};\n"
        )
        src = discrete(size * grid)
        src[0]["subject_his_id"] = name
        head = to_head.copy()
        head[:3, 3] += rng.normal(0, 0.004, 3)
        centre = apply_trans(head, size * np.array([0, -0.02, 0.01]))
        forwards[name] = forward = mne.make_forward_solution(
            info,
            mne.Transform("mri", "head", head),
            src,
            mne.make_sphere_model(centre, None),
        )
        place = apply_trans(head, size * MNI[:1])
        axis = np.cross(place - centre, rng.standard_normal(3))
        cases = [
            make_case(
                forward,
                info,
                positions=place,
                orientations=axis / np.linalg.norm(axis),
                waveforms=factor * 30e-9 * bump(0.05)[None],
                seed=2 * k + factor,
            )
            for factor in (1, 2)
        ]
        cases[0].evoked.comment, cases[1].evoked.comment = "a", "b"
        people[name], covariances[name] = [c.evoked for c in cases], cases[0].cov
    study = msi.localize_study(
        people, forwards, covariances, subjects_dir=tmp_path, tmin=0
    )
    assert_finds(study.sources, PLACES[:1], NEAR)
    peaks = study.measures(0.04, 0.06).pivot(
        index="participant_id", columns="condition", values="peak_nAm"
    )
    assert_allclose(peaks["b"] / peaks["a"], 2, rtol=0.2)
    assert_allclose(peaks["a"].mean(), 30, rtol=0.3)
    assert (significant(study.compare(("b", "a")))["effect_nAm"] > 0).all()
    assert len(study.report()) > 5


def test_mistakes_are_named_before_any_solving(inputs, monkeypatch):
    monkeypatch.delattr(people_module, "make_setup")
    people, table = inputs

    def refuses(match, people=people, forwards=None, error=ValueError, **options):
        with pytest.raises(error, match=match):
            msi.localize_study(people, forwards or template(), **options)

    refuses("no row for sub-03", participants=table.drop(index=3))
    refuses("'b' is missing for sub-05", people | {"sub-05": people["sub-05"][:1]})
    twice = people | {"sub-05": people["sub-05"][:1] * 2}
    refuses("sub-05.*several averages", twice)
    refuses("forwards has nothing for sub-01", forwards={"sub-00": template()})
    refuses("must be a dict", list(people.values()), error=TypeError)
    refuses("no option 'effect'", effect="age", error=TypeError)
    refuses("looks like metres", known_mni=MNI)
    refuses("Keep one", known=PLACES, known_mni=1e3 * MNI)


@pytest.mark.parametrize(
    "contrast, options, match",
    [
        (None, {}, "circular"),
        ({"a": 1}, {}, "circular"),
        (("a", "c"), {}, "no condition 'c'"),
        (("a", "a"), {}, "is zero"),
        (None, {"between": "height"}, "no column 'height'.*group, age, site"),
        (None, {"between": "group", "covariates": ["group"]}, "'group' is collinear"),
        (("a", "b"), {"tmin": 80, "tmax": 120}, "in seconds"),
    ],
)
def test_comparisons_that_are_refused(study, contrast, options, match):
    with pytest.raises(ValueError, match=match):
        study.compare(contrast, **options)


def test_missing_values_and_groups_that_look_alike_are_warned_of(inputs):
    people, table = dict(list(inputs[0].items())[:8]), inputs[1].copy()
    table.loc[[0, 2], "group"], table.loc[1, "age"] = "Young", np.nan
    study = msi.localize_study(people, template(), participants=table, tmin=0)
    with pytest.warns(RuntimeWarning, match="leaves out sub-01.*'age'"):
        assert study.compare(between="age")["p_value"].notna().all()
    with pytest.warns(RuntimeWarning, match="'Young' and 'young' were kept apart"):
        study.compare(between="group")


@pytest.fixture(scope="module")
def sounds(data_path):
    return sounds_study()


@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS)
def test_shuffled_labels_of_real_people_keep_the_rate(sounds, effect):
    # At a true rate of 5%, more than 11 of 100 happen in 0.4% of such checks.
    assert count_false_alarms(sounds, effect, range(100)) <= 11
