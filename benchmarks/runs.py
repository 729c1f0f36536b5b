"""Timed runs of methods on scenes, kept with the state of the code behind them."""

import ast
import hashlib
import json
import time
from functools import cache
from pathlib import Path

import mne
import numpy as np

import mne_sparse_inverse as msi

from .heads import CACHE
from .methods import METHODS
from .scenes import make_scene, solver_forward

RUNS = CACHE / "runs.jsonl"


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
        state = {"seconds": seconds, "state": _state()}
        runs.append({**about, **arrays, "true": scene.positions.tolist(), **state})
    return runs


def read_runs() -> list[dict]:
    """Return the stored runs of the present code."""
    runs = []
    for line in RUNS.read_text().splitlines() if RUNS.exists() else []:
        try:
            run = json.loads(line)
        except ValueError:  # cut short by an interruption
            continue
        if run["state"] == _state():
            runs.append(run)
    return runs


def store_runs(runs: list[dict]) -> None:
    """Append runs, each on a new line, so that one cut short harms no other."""
    with RUNS.open("a") as file:
        file.write("".join(f"\n{json.dumps(run)}" for run in runs))


@cache
def _state() -> str:
    """Digest our code. The peers are rerun with it, so that their times compare."""
    folders = ["simulation", "stats", "noise", "inputs", "solvers", "methods"]
    root, here = Path(msi.__file__).parent, Path(__file__).parent
    files = [path for name in folders for path in sorted((root / name).rglob("*.py"))]
    files += [here / "scenes.py", here / "methods.py"]
    digest = hashlib.sha256(mne.__version__.encode())
    for path in files:
        digest.update(ast.unparse(ast.parse(path.read_bytes())).encode())
    return digest.hexdigest()[:16]
