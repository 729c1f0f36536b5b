"""The time from a file to a report, beside MNE's own report of the same average."""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from .heads import data_path
from .tables import publish

N_REPEATS = 5
TEMPLATE = "--montage colin27_1005 --subject fsaverage"
PEER = """
import sys
import mne
raw = mne.io.read_raw_edf(sys.argv[1], preload=True)
mne.datasets.eegbci.standardize(raw)
raw.set_montage("colin27_1005").filter(1, 40)
evoked = mne.Epochs(raw, event_id=["T1", "T2"]).average()
report = mne.Report()
report.add_evokeds(evoked, n_time_points=3)
report.save("peer.html", open_browser=False, overwrite=True)
"""


def seconds(folder: str, *words: str) -> float:
    """Time Python in a new process, whose cache lies in a folder."""
    cache = {"MNE_SPARSE_INVERSE_CACHE": str(Path(folder, "cache"))}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | cache,
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


def main() -> None:
    """Time one job on a new machine, the same again, and a batch of twenty people."""
    recording, ours = (
        str(data_path() / "ongoing/S001R03.edf"),
        ("-m", "mne_sparse_inverse"),
    )
    flags = f"{TEMPLATE} --event T1 T2 --filter 1 40 --tmin 0 --out out --overwrite"
    job = (*ours, "localize", recording, *flags.split())
    people = sorted((data_path() / "erps/words").glob("*-ave.fif"))
    study = f"batch words.csv {TEMPLATE} --tmin 0.15 --tmax 0.21 --jobs 2 --out"
    # The runs take turns, so that a slow spell of the machine meets them all alike.
    runs: list[list[float]] = []
    for _ in range(N_REPEATS):
        with TemporaryDirectory() as folder:
            commands = ("-c", PEER, recording), job, job
            runs.append([seconds(folder, *words) for words in commands])
    peer, first, again = map(median, zip(*runs))
    with TemporaryDirectory() as folder:
        Path(folder, "words.csv").write_text(
            "\n".join(["recording", *map(str, people)])
        )
        seconds(folder, *job)  # fills the cache
        batch = seconds(folder, *ours, *study.split(), "group", "--group")
    times = {
        "MNE's report of the average": peer,
        "localize, the first time": first,
        "localize, with a filled cache": again,
        "batch --group of twenty people, two processes": batch,
    }
    rows = [
        {"Job": k, "Time (s)": f"{t:.1f}", "Time / MNE's": f"{t / peer:.1f}"}
        for k, t in times.items()
    ]
    publish("command", rows)


if __name__ == "__main__":
    main()
