"""Reference positions come from anatomy or from MNE's dipole fits."""

import mne
import numpy as np
import pytest

import mne_sparse_inverse as msi
from benchmarks.recordings import AUDITORY, CONTACTS, FINGER, MEDIAN_NERVE, PULSE

RUNS = [{"method": name} for name in msi.METHODS] + [
    {"method": "factor_scan", "model": 2}
]
every_method = pytest.mark.parametrize(
    "options", RUNS, ids=lambda o: "-".join(map(str, o.values()))
)
uncorrected = pytest.mark.filterwarnings("ignore:The baseline has an offset")


def distance(positions, reference):
    return np.linalg.norm(positions * 1e3 - reference, axis=1).min(initial=np.inf)


@pytest.fixture(scope="module")
def finger(data_path):
    evokeds = mne.read_evokeds(data_path / "finger" / "finger-ave.fif")
    sphere = mne.make_sphere_model((0, 0, 0.05), None)
    return *evokeds, msi.make_forward(evokeds[0].info, bem=sphere)


@pytest.fixture(scope="module")
def median_nerve(data_path):
    evoked = mne.read_evokeds(data_path / "median_nerve" / "median_nerve-ave.fif", 0)
    return evoked, msi.make_forward(evoked.info)


@pytest.fixture(scope="module")
def auditory(data_path):
    folder = data_path / "auditory"
    evokeds = mne.read_evokeds(folder / "auditory-ave.fif", baseline=(None, 0))
    evoked = mne.combine_evoked(evokeds, "nave")
    anatomy = {"subject": "sample", "subjects_dir": data_path / "subjects"}
    forward = msi.make_forward(
        evoked.info, trans=folder / "auditory-trans.fif", **anatomy
    )
    return evoked, forward, mne.read_cov(folder / "auditory-cov.fif")


@pytest.fixture(scope="module")
def stimulation(data_path):
    folder = data_path / "stimulation"
    evoked = mne.read_evokeds(folder / "stimulation-ave.fif", 0)
    return evoked, mne.read_forward_solution(folder / "stimulation-fwd.fif")


@every_method
def test_finger(finger, options):
    result = msi.localize(finger[0], finger[2], tmin=0.04, tmax=0.05, **options)
    assert distance(result.positions[:1], FINGER) < 15


@pytest.mark.parametrize("window", [(0.04, 0.05), (0.035, 0.055)])
@pytest.mark.parametrize("seed", range(4))
def test_one_patch_is_not_split_into_sources_that_cancel(finger, window, seed):
    evoked = finger[0].copy()  # with the rounding errors of other machines
    evoked.data *= np.random.default_rng(seed).normal(1, seed * 1e-7, evoked.data.shape)
    result = msi.localize(evoked, finger[2], tmin=window[0], tmax=window[1])
    (amplitude,) = result.to_data_frame()["amplitude_nAm"]
    assert amplitude < 15


@pytest.mark.parametrize("window", [(0.04, 0.05), (0, None)])
def test_plus_minus_average_has_no_source(finger, window):
    assert not len(msi.localize(*finger[1:], tmin=window[0], tmax=window[1]).positions)


@every_method
def test_median_nerve(median_nerve, options):
    result = msi.localize(*median_nerve, tmin=0.021, tmax=0.026, **options)
    assert distance(result.positions[:1], MEDIAN_NERVE) < 15
    assert result.method != "dipole_search" or len(result.positions) <= 2


@pytest.mark.parametrize("tmin", [None, 0])
@pytest.mark.parametrize("name", ["finger", "median_nerve"])
def test_whole_recording(request, name, tmin):
    evoked, *_, forward = request.getfixturevalue(name)
    result = msi.localize(evoked, forward, tmin=tmin)
    table = result.to_data_frame()
    assert distance(result.positions, FINGER if name == "finger" else MEDIAN_NERVE) < 20
    assert len(table) <= 5 and table["amplitude_nAm"].max() < 200
    assert table["peak_s"].min() >= 0.01
    assert name == "finger" or "artefact" in result.notes


@every_method
@uncorrected
def test_stimulation(stimulation, options):
    result = msi.localize(*stimulation, **PULSE, **options)
    is_automatic = result.method == "dipole_search"
    assert len(result.positions) <= (1 if is_automatic else 2)
    assert distance(result.positions[:1], CONTACTS) < (8 if is_automatic else 10)
    assert "implausible" in result.notes


@uncorrected
def test_stimulation_with_no_option(stimulation):
    positions = msi.localize(*stimulation).positions
    assert len(positions) == 1 and distance(positions, CONTACTS) < 8


@pytest.mark.parametrize("n_channels", [160, 100, 64])
@uncorrected
def test_stimulation_on_fewer_channels(stimulation, n_channels):
    """Single subsets err by 2 to 13 mm, for any fit of one dipole."""
    errors = []
    for seed in range(5):
        picks = np.random.default_rng(seed).permutation(234)[:n_channels]
        positions = msi.localize(*stimulation, picks=picks, **PULSE).positions
        errors.append(distance(positions[:1], CONTACTS))
    assert np.median(errors) < 10


def test_rank_of_an_average_that_ica_cleaned(data_path):
    evoked = mne.read_evokeds(data_path / "spikes" / "spikes_ica-ave.fif", 0)
    forward = msi.make_forward(evoked.info, spacing=15)
    result = msi.localize(evoked, forward, tmin=-0.04, tmax=0.02)
    assert 5 <= result.options["rank"]["eeg"] <= 8 and "rank" in result.notes["noise"]


@every_method
def test_both_auditory_cortices(auditory, options):
    result = msi.localize(*auditory, tmin=0.07, tmax=0.11, **options)
    assert max(distance(result.positions[:4], side) for side in AUDITORY) < 25
    assert result.method != "dipole_search" or len(result.positions) <= 4
    assert result.to_data_frame()["peak_gof"].max() > 50


def test_auditory_response_does_not_drown_in_the_whole_recording(auditory):
    assert distance(msi.localize(*auditory).positions[:1], AUDITORY[0]) < 25


def test_auditory_sources_are_named(auditory, data_path):
    result = msi.localize(*auditory, tmin=0.07, tmax=0.11)
    table = result.to_data_frame(subjects_dir=data_path / "subjects")
    assert {"left", "right"} == set(table["hemisphere"][:2])
    sides = table["hemisphere"].str.capitalize()
    assert list(table["region"][:2]) == list(sides[:2] + "-Cerebral-Cortex")


def test_uncorrected_offset_is_reported(auditory, data_path):
    evoked = mne.read_evokeds(data_path / "auditory" / "auditory-ave.fif", 1)
    with pytest.warns(RuntimeWarning, match="offset"):
        msi.localize(evoked, *auditory[1:], tmin=0.07, tmax=0.11, method="rap_music")


def test_ctf_grade_must_be_that_of_the_forward(finger):
    raw = mne.io.RawArray(finger[0].data.copy(), finger[0].info)
    raw.apply_gradient_compensation(0)
    with pytest.raises(ValueError, match="grade 0.*grade 3"):
        msi.localize(raw, finger[2])


@pytest.mark.filterwarnings("ignore:.*(Too few samples|offset|did not converge)")
@pytest.mark.parametrize("noise", ["empirical", "ad hoc", "baseline"])
@pytest.mark.parametrize("rank", [None, "info"])
def test_maxwell_filtered_rank(data_path, noise, rank):
    raw = mne.io.read_raw_fif(data_path / "auditory" / "maxfiltered_raw_sss.fif").pick(
        "meg"
    )
    covs = {
        "empirical": mne.compute_raw_covariance(raw),
        "ad hoc": mne.make_ad_hoc_cov(raw.info),
    }
    forward = msi.make_forward(raw.info, spacing=25)
    options = {"noise_window": (0, 0.8), "tmin": 0.8, "tmax": 0.85, "rank": rank}
    result = msi.localize(raw, forward, covs.get(noise), method="rap_music", **options)
    assert result.options["rank"] == {"meg": 69}


@pytest.fixture(scope="module")
def spikes(data_path):
    epochs = mne.read_epochs(data_path / "spikes" / "spikes-epo.fif")
    return epochs, msi.make_forward(epochs.info, subject="fsaverage")


@uncorrected
@pytest.mark.parametrize(
    ("tmin", "tmax"), [(-0.06, 0.03), (-0.03, 0.03), (-0.02, 0.04), (-0.2, 0.3)]
)
def test_five_spikes_of_varying_size_are_found_in_any_window(spikes, tmin, tmax):
    """They lie in the left anterior temporal lobe, near a plain dipole fit."""
    table = msi.localize(*spikes, tmin=tmin, tmax=tmax).to_data_frame(
        subject="fsaverage"
    )
    assert len(table) == 1
    assert distance(table.filter(like="mni_").to_numpy() / 1e3, (-32, -7, -19)) < 15


@uncorrected
def test_one_trial_s_event_is_no_source(spikes):
    epochs, forward = spikes[0].copy(), spikes[1]
    data = epochs.get_data(copy=False)
    spike, later = epochs.time_as_index([-0.05, 1.2])
    data[0, :, later : later + 50] += 5 * data[..., spike : spike + 50].mean(axis=0)
    notes = msi.localize(epochs, forward, tmin=1.2, tmax=1.3).notes
    assert "give the Epochs" not in notes["empty"]
