import os
import re
import shutil
import subprocess

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.jobs.writing import write_outputs
from scenes import cortical_case, grid_forward, make_case, trial_case

FLAGS = """headless disable-gpu disable-quic no-first-run disable-background-networking
disable-component-update disable-sync dump-dom"""
# Run in the page, once it is laid out.
PROBE = """<script>addEventListener("load", () => document.title += [
" overflow", document.documentElement.scrollWidth > innerWidth,
"broken", [...document.images].some(own => !own.naturalWidth)].join(" "))</script>"""
EXPECTED = {
    "meg": ("Amplitude (nAm)", "Whitening check", "model_error", "Popescu"),
    "eeg": ("40 EEG electrodes", "estimated from 40 trials", "95% radius (mm)"),
    "empty": ("would have been found", "Field at the largest sample"),
    "patch": ("Area (cm²)", "Patches"),
    "spikes": ("by epoch", "Cluster 0: average", "Mean orientation", "Epoch 5"),
    "band": ("Change (dB)", "spectrum at 20 to 30 Hz"),
}


def solve(kind, forwards):
    case = make_case()
    case.evoked.comment = "<script>document.title='x'+'ss'</script>"
    if kind == "meg":
        return case.solve("saffire")
    if kind == "empty":
        return make_case(waveforms=np.zeros((2, 70))).solve()
    if kind == "patch":
        return cortical_case(forwards["surface"]).solve("patch_search")
    if kind == "band":
        times = np.arange(500) / 250
        waves = 20e-9 * np.sin(2 * np.pi * 25 * times) * [[1], [0]]
        return msi.localize_band(
            make_case(times=times, waveforms=waves).evoked, case.forward, 20, 30
        )
    trials = trial_case(gain=20)
    if kind == "eeg":
        return trials.solve()
    return msi.localize_epochs(trials.evoked[:6], grid_forward("eeg"), tmin=0)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Needs chromium")
@pytest.mark.parametrize("kind", EXPECTED)
def test_report_opens_in_a_wide_and_a_narrow_browser(kind, forwards, tmp_path):
    write_outputs(solve(kind, forwards), tmp_path)
    path = tmp_path / "report.html"
    text = path.read_text("utf-8")
    assert len(text) < 5e6 and not re.search(r"<(script|img|link)[^>]*=.https?:", text)
    path.write_text(text + PROBE, "utf-8")
    flags = [*FLAGS.split(), *["no-sandbox"] * (os.geteuid() == 0)]
    for width in (1400, 500):
        more = [f"user-data-dir={tmp_path / 'profile'}", f"window-size={width},900"]
        command = ["chromium", *(f"--{flag}" for flag in flags + more), path.as_uri()]
        page = subprocess.run(
            command, capture_output=True, text=True, timeout=120
        ).stdout
        title = re.search("<title>(.*?)</title>", page)[1]
        assert re.fullmatch("Source localization.* overflow false broken false", title)
    assert [
        text for text in (*EXPECTED[kind], msi.__version__) if text not in page
    ] == []


@pytest.mark.usefixtures("undrawn")
def test_methods_paragraph_says_what_ran(case):
    tested, told = (
        "".join(result.report().html)
        for result in (case.solve(), case.solve("rap_music", n_sources=2))
    )
    assert "false-alarm rate of 0.01" in tested and "Sorrentino" not in tested
    assert "not from a test" in told and "Sorrentino" in told


def test_result_is_a_table_in_jupyter(case):
    html = case.solve()._repr_html_()
    assert "<td>-45, 15, 70</td>" in html and "2 sources" in html


@pytest.mark.parametrize("suffix", ["dip", "bdip"])
def test_dipoles_keep_their_confidence_through_mne_files(case, tmp_path, suffix):
    result = case.solve()
    dipole = result.dipoles[0]
    dipole.save(tmp_path / f"a.{suffix}")
    read = mne.read_dipole(tmp_path / f"a.{suffix}")
    assert set(read.conf) == {"vol", "depth", "long", "trans", "qlong", "qtrans"}
    assert_allclose(read.conf["depth"], dipole.conf["depth"], rtol=0.05)
    assert suffix == "bdip" or set(read.nfree) == {102}  # which that format lacks
    assert np.mean(read.khi2) == pytest.approx(100, rel=0.1)
    errors = result.apply(case.evoked)[0] - case.waveforms[0]
    assert dipole.conf["qlong"][0] == pytest.approx(1.96 * errors.std(), rel=0.3)


@pytest.mark.usefixtures("undrawn")
def test_report_tells_set_options_from_chosen_ones(case):
    def parts(result):
        return (
            "".join(result.report().html)
            .split("Set by you")[1]
            .split("chosen from the data")
        )

    given, chosen = parts(case.solve())
    assert "tmin" in given and "n_sources" in chosen and "n_sources" not in given
    assert "n_sources" in parts(case.solve(n_sources=2))[0]
