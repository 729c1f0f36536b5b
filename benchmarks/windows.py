"""The time of a whole epoch, beside that of one window of the same average."""

import time
from collections.abc import Iterator

import mne
import numpy as np

import mne_sparse_inverse as msi

from .bank import BANK
from .scenes import SUITES, make_scene, solver_forward
from .suites import FIRST_SEED
from .tables import publish

N_SCENES = 12

Run = tuple[tuple, dict[str, float]]  # the inputs of a fit, and its window


def seconds(inputs: tuple, window: dict[str, float]) -> float:
    """Time one fit."""
    start = time.perf_counter()
    msi.localize(*inputs, **window)
    return time.perf_counter() - start


def simulated(suite: str) -> Iterator[Run]:
    """Yield a suite's scenes with an epoch of 1 s, and the suite's usual window."""
    for seed in range(FIRST_SEED, FIRST_SEED + N_SCENES):
        scene = make_scene(suite, seed, "1 s window")
        inputs = scene.evoked, solver_forward(suite), scene.noise_cov
        yield inputs, {"tmin": 0, "tmax": 0.3}


def real() -> Iterator[Run]:
    """Yield the bank's grand averages."""
    for response in BANK.values():
        yield (mne.grand_average(response.read()), response.forward), response.options


def main() -> None:
    """Give the median times, and the median of their ratios."""
    sets = {f"The {suite.upper()} suite": simulated(suite) for suite in SUITES}
    rows = []
    for name, runs in (sets | {"The bank": real()}).items():
        times = np.array([[seconds(*run), seconds(run[0], {})] for run in runs])
        window, whole = np.median(times, axis=0).round(2)
        ratio = np.median(times[:, 1] / times[:, 0]).round(1)
        row = {"One window (s)": window, "Whole epoch (s)": whole, "Ratio": ratio}
        rows.append({"Averages": name, **row})
    publish("windows", rows)


if __name__ == "__main__":
    mne.set_log_level("error")
    main()
