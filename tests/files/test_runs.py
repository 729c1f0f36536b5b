"""Several runs of one person."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import mne_sparse_inverse as msi
from scenes import PLACES, assert_finds, grid_forward, make_case, run, trial_case


def test_four_real_runs_go_to_one_report_that_repeats_the_command(data_path):
    runs = [data_path / f"ongoing/S001R0{k}.edf" for k in (3, 4, 7, 8)]
    flags = "--montage standard_1005 --subject fsaverage --event T1 T2 --filter 1 40"
    assert run("localize", *runs, *flags.split(), "--out", "out") == 0
    result = msi.read_localization("out/result.h5")
    page = Path("out/report.html").read_text("utf-8")
    assert result.residual.nave == 60 and all(path.name in page for path in runs)
    assert [
        fact
        for fact in ("0.006", "standard_1005", "as a baseline", "weighted")
        if fact not in page
    ] == []
    assert run(*shlex.split(result._record.about["Command"])[1:]) == 0
    assert Path("DIR/sources.tsv").read_text() == Path("out/sources.tsv").read_text()


@pytest.mark.usefixtures("undrawn")
@pytest.mark.usefixtures("undrawn")
def test_runs_are_pooled_on_their_shared_channels_and_keep_their_onsets():
    for seed in range(2):
        epochs = trial_case(n_trials=8, gain=10, seed=seed).evoked
        epochs.events[:, 0] = 500 * (1 + epochs.events[:, 0])
        epochs.drop([1]).drop_channels(epochs.ch_names[seed]).save(f"{seed}-epo.fif")
    Path("a.csv").write_text("recording,each\n0-epo.fif|1-epo.fif,true")
    jobs = msi.run_batch("a.csv", "out", n_jobs=1, spacing=15, tmin=0)
    assert "not every run has: Fp0, Fp1" in jobs["message"][0]
    table = pd.read_csv("out/sources.tsv", sep="\t").drop_duplicates("epoch")
    assert list(table)[-6:] == [
        "epoch",
        "peak_gof",
        "onset_s",
        "run",
        "pair",
        "p_method",
    ]
    assert list(table["run"]) == [0] * 7 + [1] * 7
    assert list(table["onset_s"]) == [2, 6, 8, 10, 12, 14, 16] * 2


@pytest.mark.parametrize("shift", [5, 14])
def test_runs_with_other_head_positions_are_noted_or_refused(shift, capsys):
    grid_forward().save("a-fwd.fif")
    make_case().evoked.save("0-ave.fif")
    moved = make_case(seed=1).evoked
    moved.info["dev_head_t"]["trans"][0, 3] += shift / 1e3
    moved.save("1-ave.fif")
    assert run("localize 0-ave.fif 1-ave.fif --fwd a-fwd.fif --tmin 0 --out out") == (
        shift > 10
    )
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "head position" in printed and f"{shift} mm" in printed
    if shift < 10:
        assert_finds(msi.read_localization("out/result.h5"), PLACES)
