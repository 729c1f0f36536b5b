"""Run the MEG and EEG suites, and write the tables and the figure of the manual.

Each finished run is appended to a file in ``.cache``, so an interrupted benchmark
goes on where it stopped. Runs of an earlier state of the package are not reused.
"""

import argparse
from itertools import product

import mne
from joblib import Parallel, delayed
from tqdm import tqdm

from .methods import METHODS, OURS, UNREFITTED
from .runs import read_runs, run_scene, store_runs
from .scenes import CONDITIONS, SUITES, make_scene, solver_forward
from .scoring import write_results

FIRST_SEED = 1000  # defaults were tuned on seeds below 600
# Slow methods, and the papers' images, are not run under stress or on noise alone.
PLAIN = ("factor_scan model 2", "MNE trap_music", "MNE gamma_map", *UNREFITTED)


def main() -> None:
    """Run what is missing, then score everything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", default=SUITES, choices=SUITES)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=METHODS)
    parser.add_argument(
        "--conditions", nargs="+", default=list(CONDITIONS), choices=CONDITIONS
    )
    parser.add_argument("--scenes", type=int, default=24, help="plain scenes")
    parser.add_argument("--noise", type=int, default=12, help="scenes of noise alone")
    parser.add_argument("--stressed", type=int, default=0, help="scenes of each stress")
    parser.add_argument(
        "--jobs", type=int, default=1, help="processes, of one thread each"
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
            wanted = [m for m in arguments.methods if _is_due(m, condition)]
            if missing := [m for m in wanted if (*key, m) not in done]:
                tasks.append(delayed(run_scene)(*key, missing))
    parallel = Parallel(arguments.jobs, return_as="generator_unordered", batch_size=1)
    for runs in tqdm(parallel(tasks), "Scenes", len(tasks)):
        store_runs(runs)
    write_results(read_runs())


def _is_due(method: str, condition: str) -> bool:
    if condition == "noise":  # the peers are told a count, or get a threshold later
        return method in OURS and method not in PLAIN
    return condition == "plain" or method not in PLAIN


if __name__ == "__main__":
    main()
