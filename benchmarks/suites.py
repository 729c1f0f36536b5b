"""Run the MEG and EEG suites, and write the tables and the figure of the manual.

Each finished run is appended to a file in ``.cache``, so an interrupted benchmark
goes on where it stopped. Runs of an earlier state of the package are not reused.
"""

import argparse
import ast
import hashlib
import json
import time
from functools import cache
from itertools import product
from pathlib import Path

import mne
import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

import mne_sparse_inverse as msi

from .heads import CACHE
from .methods import METHODS, OURS, PEERS
from .scenes import CONDITIONS, SUITES, make_scene, solver_forward
from .scoring import write_results

FIRST_SEED = 1000  # defaults were tuned on seeds below 600
# Slow methods get the first scenes alone: this many plain ones, and under stress.
SLOW = {
    "factor_scan model 2": (16, 4),
    "MNE trap_music": (16, 0),
    "MNE irMxNE SURE": (4, 0),
    "MNE gamma_map": (12, 0),
}
RUNS = CACHE / "runs.jsonl"


def main() -> None:
    """Run what is missing, then score everything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", default=SUITES, choices=SUITES)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument(
        "--conditions", nargs="+", default=list(CONDITIONS), choices=CONDITIONS
    )
    parser.add_argument("--scenes", type=int, default=48, help="plain scenes")
    parser.add_argument("--noise", type=int, default=32, help="scenes of noise alone")
    parser.add_argument(
        "--stressed", type=int, default=16, help="scenes of each stress"
    )
    parser.add_argument(
        "--jobs", type=int, default=1, help="processes, of one thread each"
    )
    parser.add_argument(
        "--in-full", action="store_true", help="no limit on slow methods"
    )
    arguments = parser.parse_args()
    mne.set_log_level("error")

    done = {(r["suite"], r["condition"], r["seed"], r["method"]) for r in read_runs()}
    tasks = []
    for condition, suite in product(arguments.conditions, arguments.suites):
        make_scene(suite, 0)  # fills the cache of forwards before the workers start
        solver_forward(suite)
        counts = {"plain": arguments.scenes, "noise": arguments.noise}
        for k in range(counts.get(condition, arguments.stressed)):
            key = (suite, condition, FIRST_SEED + k)
            wanted = [
                m
                for m in arguments.methods
                if _is_due(m, condition, k * (not arguments.in_full))
            ]
            if missing := [m for m in wanted if (*key, m) not in done]:
                tasks.append(delayed(run_scene)(*key, missing))
    parallel = Parallel(arguments.jobs, return_as="generator_unordered", batch_size=1)
    for runs in tqdm(parallel(tasks), "Scenes", len(tasks)):
        with RUNS.open("a") as file:
            file.write("".join(f"\n{json.dumps(run)}" for run in runs))
    write_results(read_runs())


def run_scene(suite: str, condition: str, seed: int, methods: list[str]) -> list[dict]:
    """Time each method on one scene."""
    mne.set_log_level("error")
    scene, forward = make_scene(suite, seed, condition), solver_forward(suite)
    runs = []
    for method in methods:
        start = time.perf_counter()
        found = METHODS[method](scene, forward)
        seconds = time.perf_counter() - start
        arrays = {k: np.asarray(v).tolist() for k, v in found.items() if v is not None}
        about = {"suite": suite, "condition": condition, "seed": seed, "method": method}
        state = {"seconds": seconds, "state": _state(method)}
        runs.append({**about, **arrays, "true": scene.positions.tolist(), **state})
    return runs


def read_runs() -> list[dict]:
    """Return the stored runs of the present code."""
    states = {method: _state(method) for method in METHODS}
    runs = []
    for line in RUNS.read_text().splitlines() if RUNS.exists() else []:
        try:
            run = json.loads(line)
        except ValueError:  # cut short by an interruption
            continue
        if run["state"] == states.get(run["method"]):
            runs.append(run)
    return runs


def _is_due(method: str, condition: str, index: int) -> bool:
    if condition == "noise":  # the peers are told a count, or get a threshold later
        return method in OURS and index < SLOW.get(method, (0, np.inf))[1]
    return index < SLOW.get(method, (np.inf, np.inf))[condition != "plain"]


@cache
def _state(method: str) -> str:
    """Digest the code that a method's result depends on."""
    folders = ["simulation"] + (
        [] if method in PEERS else ["inputs", "solvers", "methods"]
    )
    root, here = Path(msi.__file__).parent, Path(__file__).parent
    files = [path for name in folders for path in sorted((root / name).glob("*.py"))]
    files += [here / "scenes.py", here / "methods.py"]
    digest = hashlib.sha256(mne.__version__.encode())
    for path in files:
        digest.update(ast.unparse(ast.parse(path.read_bytes())).encode())
    return digest.hexdigest()[:16]


if __name__ == "__main__":
    main()
