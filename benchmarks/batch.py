"""A study's speed with one worker and two, and its parent's memory as it grows."""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

import mne_sparse_inverse as msi

from .heads import CACHE
from .memory import peak_megabytes
from .scenes import make_scene, solver_forward
from .tables import publish

RUNS = ((20, 1), (20, 2), (200, 2))  # jobs, workers


def main() -> None:
    """Run studies of the MEG suite's scenes, each in a new process."""
    solver_forward("meg")
    rows = []
    with TemporaryDirectory() as directory:
        folder = Path(directory)
        for k in range(20):
            scene = make_scene("meg", 1000 + k)
            scene.evoked.save(folder / f"{k}-ave.fif")
            scene.noise_cov.save(folder / f"{k}-cov.fif")
        forward = CACHE.absolute() / "meg-ico4-fwd.fif"
        for n_jobs, n_workers in RUNS:
            lines = [
                f"{k % 20}-ave.fif\t{k % 20}-cov.fif\t{forward}\t0"
                for k in range(n_jobs)
            ]
            manifest = folder / f"{n_jobs}-{n_workers}.tsv"
            manifest.write_text("\n".join(["recording\tcov\tfwd\ttmin", *lines]))
            command = [
                sys.executable,
                "-m",
                __spec__.name,
                str(manifest),
                str(n_workers),
            ]
            seconds, memory = map(float, subprocess.check_output(command).split())
            rows.append(
                {"Jobs": n_jobs, "Workers": n_workers, "Time (s)": round(seconds, 1)}
            )
            pace = rows[0]["Time (s)"] / rows[0]["Jobs"]
            rows[-1]["Speed-up"] = round(pace * n_jobs / seconds, 2)
            rows[-1]["Parent's peak memory (MB)"] = round(memory)
    publish("batch", rows)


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
