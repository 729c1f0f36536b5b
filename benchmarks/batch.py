"""A study's speed with one worker and two, and its parent's memory as it grows."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import pandas as pd

import mne_sparse_inverse as msi

from .heads import CACHE
from .memory import peak_megabytes
from .scenes import make_scene, solver_forward
from .tables import publish

# Jobs and workers. The short studies alternate, since a machine's speed drifts.
RUNS = [(20, 1), (20, 2)] * 3 + [(200, 2)]


def main() -> None:
    """Run studies of the MEG suite's scenes, each in a new process."""
    solver_forward("meg")
    runs = []
    with TemporaryDirectory() as directory:
        folder = Path(directory)
        for k in range(20):
            scene = make_scene("meg", 1000 + k)
            scene.evoked.save(folder / f"{k}-ave.fif")
            scene.noise_cov.save(folder / f"{k}-cov.fif")
        forward = CACHE.absolute() / "meg-ico4-fwd.fif"
        for index, (n_jobs, n_workers) in enumerate(RUNS):
            lines = [
                f"{k % 20}-ave.fif\t{k % 20}-cov.fif\t{forward}\t0"
                for k in range(n_jobs)
            ]
            manifest = folder / f"study-{index}.tsv"
            manifest.write_text("\n".join(["recording\tcov\tfwd\ttmin", *lines]))
            command = [sys.executable, "-m", __spec__.name, manifest, str(n_workers)]
            output = subprocess.check_output(command)
            runs.append((n_jobs, n_workers, *map(float, output.split())))
    publish("batch", summarize(runs))


def summarize(runs: list[tuple]) -> list[dict]:
    """Give each kind of study its median time, with the range of its repeats."""
    table = pd.DataFrame(runs, columns=["jobs", "workers", "seconds", "memory"])
    pace = (table["seconds"] / table["jobs"])[table["workers"] == 1].median()
    rows = []
    for (n_jobs, n_workers), repeats in table.groupby(["jobs", "workers"]):
        low, median, high = repeats["seconds"].quantile([0, 0.5, 1])
        spread = f" ({low:.1f}-{high:.1f})" * (len(repeats) > 1)
        rows.append(
            {
                "Jobs": n_jobs,
                "Workers": n_workers,
                "Time (s)": f"{median:.1f}{spread}",
                "Speed-up": round(pace * n_jobs / median, 2),
                "Parent's peak memory (MB)": round(repeats["memory"].max()),
            }
        )
    return rows


def measure(manifest: str, n_workers: str) -> None:
    """Print a study's time, and the peak memory of this process."""
    start = time.perf_counter()
    jobs = msi.run_batch(
        manifest, Path(manifest).with_suffix(""), n_jobs=int(n_workers)
    )
    if set(jobs["status"]) != {"done"}:
        raise SystemExit(jobs["message"].to_string())
    print(time.perf_counter() - start, peak_megabytes())


if __name__ == "__main__":
    mne.set_log_level("error")
    measure(*sys.argv[1:]) if sys.argv[1:] else main()
