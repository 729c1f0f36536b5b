import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pandas as pd
import psutil
import pytest
from distributed import LocalCluster
from pandas.testing import assert_frame_equal

import mne_sparse_inverse as msi
from mne_sparse_inverse.commands.main import main
from mne_sparse_inverse.jobs.manifest import read_manifest
from mne_sparse_inverse.jobs.worker import work
from scenes import assert_repeats, make_case

pytestmark = pytest.mark.usefixtures("undrawn")


def manifest(study, *rows):
    lines = [f"a-fwd.fif\ta-cov.fif\t{row}" for row in rows]
    (study / "list.tsv").write_text(
        "\n".join(["fwd\tcov\trecording\tcondition\ttmin", *lines])
    )
    return study / "list.tsv"


def many(study, count=4):
    return manifest(study, *(f"a-ave.fif\tboth\t{-0.004 * k}" for k in range(count)))


def sources(folder):
    return pd.read_csv(folder / "sources.tsv", sep="\t")


def wait_for_a_job(folder):
    deadline = time.monotonic() + 200
    while not list(folder.glob("[!.]*/job.json")):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_failure_is_listed_and_stops_no_other(study, capsys):
    (study / "b-ave.fif").write_text("damaged")
    path = manifest(
        study, "b-ave.fif", "a-ave.fif\tboth", "a-ave.fif\t=right", "a-ave.fif\t<b>"
    )
    assert main(["batch", str(path), "--out", str(study / "out"), "--jobs", "1"]) == 1
    assert "Row 2 (b-ave) failed: Cannot read" in capsys.readouterr().err
    jobs = pd.read_csv(study / "out/jobs.tsv", sep="\t")
    assert list(jobs["status"]) == ["failed", "done", "done", "failed"]
    assert list(sources(study / "out")["condition"]) == ["both", "both", "'=right"]
    page = (study / "out/report.html").read_text("utf-8")
    assert 'href="a-ave_both/report.html"' in page and "&lt;b&gt;" in page


def test_printed_command_repeats_a_job_of_a_batch(study):
    rows = "a-ave.fif\tboth\t-5e-05", "a-ave.fif\t=right\t"
    jobs = msi.run_batch(manifest(study, *rows), study / "out", set=["rotating=False"])
    for name in jobs["job"]:
        assert_repeats(study / "out" / name, study / f"again-{name}")


def test_rerun_redoes_only_what_changed(study):
    def rerun(*rows):
        return list(
            msi.run_batch(manifest(study, *rows), study / "out", n_jobs=1)["status"]
        )

    make_case().evoked.save(study / "b-ave.fif")
    rows = ["a-ave.fif\tboth\t0", "b-ave.fif"]
    assert rerun(*rows) == ["done", "done"]
    (study / "out/b-ave/notes.txt").write_text("mine")
    assert rerun(*rows[::-1]) == ["skipped", "skipped"]
    make_case(seed=1).evoked.save(study / "b-ave.fif", overwrite=True)
    assert rerun(*rows) == ["skipped", "done"]
    rows[0] += ".02"
    assert rerun(*rows) == ["done", "skipped"]
    (study / "out/b-ave/result.h5").unlink()
    assert rerun(*rows) == ["skipped", "done"]
    assert (study / "out/b-ave/notes.txt").read_text() == "mine"


def test_files_of_others_are_never_replaced(study):
    path = many(study, 1)
    (study / "out/a-ave_both").mkdir(parents=True)
    (study / "out/a-ave_both/sources.tsv").write_text("mine")
    assert list(msi.run_batch(path, study / "out", n_jobs=1)["status"]) == ["failed"]
    with pytest.raises(FileExistsError, match="no batch wrote it"):
        msi.run_batch(path, study / "out/a-ave_both")
    assert (study / "out/a-ave_both/sources.tsv").read_text() == "mine"


def test_dask_equals_a_local_run_though_a_worker_is_killed(study):
    path = many(study)
    msi.run_batch(path, study / "local", n_jobs=1)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, ThreadPoolExecutor() as pool:
        running = pool.submit(
            msi.run_batch, path, study / "dask", scheduler=cluster.scheduler_address
        )
        wait_for_a_job(study / "dask")
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert not running.done()
        assert "failed" not in set(running.result(300)["status"])
    assert_frame_equal(sources(study / "dask"), sources(study / "local"))


def test_job_whose_outcome_was_lost_with_its_worker_counts_as_done(study):
    (entry,), statuses = read_manifest(many(study, 1)), []
    for batch in ("first", "first", "first", "second"):
        (study / batch).mkdir(exist_ok=True)
        statuses.append(work(entry, study, study / batch).status)
    assert statuses == ["done", "done", "done", "skipped"]


def test_job_that_kills_its_dask_workers_fails_alone(study):
    (study / "killer.py").write_text(
        "import os\n"
        "from mne_sparse_inverse.jobs import worker\n"
        "from mne_sparse_inverse.jobs.loading import load\n"
        "worker.load = lambda job, f: os._exit(9) if job.tmin == 0 else load(job, f)\n"
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # Dask would give up on a worker that is down again 15 s after its first death.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "600s"}),
        LocalCluster(n_workers=1, preload=str(study / "killer.py"), **options) as pool,
    ):
        jobs = msi.run_batch(
            many(study, 3), study / "out", scheduler=pool.scheduler_address
        )
    assert list(jobs["status"]) == ["failed", "done", "done"], list(jobs["message"])
    assert "worker died" in jobs["message"][0]


@pytest.mark.parametrize("victim", ["batch", "worker"])
def test_study_is_completed_after_kill_9(study, victim):
    path, out = many(study), study / "out"
    command = [
        sys.executable,
        "-m",
        "mne_sparse_inverse",
        "batch",
        path,
        "--out",
        out,
        "--jobs",
        "2",
    ]
    with subprocess.Popen(command, start_new_session=True) as process:
        wait_for_a_job(out)
        if victim == "batch":
            os.killpg(process.pid, signal.SIGKILL)
        else:
            max(
                psutil.Process(process.pid).children(),
                key=lambda p: p.memory_info().rss,
            ).kill()
    assert process.returncode == (-signal.SIGKILL if victim == "batch" else 0)
    finished = list(out.glob("a-ave*"))
    assert all(
        len(msi.read_localization(f / "result.h5").positions) == 2 for f in finished
    )
    statuses = list(msi.run_batch(path, out, n_jobs=1)["status"])
    assert (statuses.count("skipped"), statuses.count("failed")) == (len(finished), 0)
    assert len(sources(out)) == 8 and not list(out.rglob(".*"))


def test_absent_scheduler_is_a_clear_error(study, monkeypatch):
    monkeypatch.setattr("mne_sparse_inverse.jobs.batch.CONNECT_SECONDS", 0.5)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
    with pytest.raises(OSError, match="No Dask scheduler answers"):
        msi.run_batch(many(study, 1), study / "out", scheduler=address)


def test_jobs_wait_for_a_cluster_that_starts_empty(study, monkeypatch):
    def fail(job):
        raise AssertionError("a job ran in the submitting process")

    monkeypatch.setattr("mne_sparse_inverse.jobs.worker.solve", fail)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=0, **options) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        address = cluster.scheduler_address
        jobs = msi.run_batch(many(study, 2), study / "out", scheduler=address)
    assert list(jobs["status"]) == ["done", "done"]
    assert list(jobs["tmin"]) == [0, -0.004]
    assert list(sources(study / "out"))[-5:] == [
        "tmin",
        "tmax",
        "peak_gof",
        "pair",
        "p_method",
    ]


def test_sigterm_stops_the_workers(study):
    command = [sys.executable, "-m", "mne_sparse_inverse", "batch", many(study, 30)]
    with subprocess.Popen([*command, "--out", study / "out", "--jobs", "2"]) as process:
        wait_for_a_job(study / "out")
        children = psutil.Process(process.pid).children(recursive=True)
        process.terminate()
    assert process.returncode == 143 and len(children) >= 2
    deadline = time.monotonic() + 10
    while any(map(is_working, children)):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert len(list(study.glob("out/*/job.json"))) < 30


def test_failed_rerun_sets_the_old_outputs_aside(study):
    path, folder = many(study, 1), study / "out/a-ave_both"
    whole = (study / "a-ave.fif").read_bytes()
    for content, place in ((whole, "."), (b"damaged", "outdated"), (whole, ".")):
        (study / "a-ave.fif").write_bytes(content)
        msi.run_batch(path, study / "out", n_jobs=1)
        assert list(folder.rglob("result.h5")) == [folder / place / "result.h5"]
