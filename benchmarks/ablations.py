"""What the suites lose when one rule of the core is switched off."""

import argparse
import warnings
from contextlib import ExitStack
from functools import cache
from typing import Any
from unittest.mock import patch

import mne
import numpy as np

from .cores import each
from .tables import publish
from .trouble import SUITES


def _unchanged(first: Any, *_: Any) -> Any:
    return first


def _always(value: Any) -> Any:
    return lambda *_: value


def _equal_weights(parts: list[np.ndarray]) -> np.ndarray:
    return np.ones(len(parts[0]))


def _all_along(axis: int) -> Any:
    return lambda first, *_: np.ones(first.shape[axis], bool)


REAL = "Real recordings with a wrong answer"
FLIPS = "solvers.model.scores.flips"
SCREENS = "inexplicable_channels", "drifting_channels"
WITH_COV, WITH_BASELINE = (
    f"False alarms, with a {x}" for x in ("covariance", "baseline")
)
# Each rule: the names to replace in the package, and the suites that show the loss.
RULES: dict[str, tuple[dict[str, Any], list[str]]] = {
    "Weights for trials": (
        {f"{m}.inverse_powers": _equal_weights for m in ("noise.trials", FLIPS)},
        ["Trials with movements"],
    ),
    "Weights for frequencies": (
        {f"{m}.balanced": _unchanged for m in ("noise.estimation", FLIPS)},
        [REAL],
    ),
    "A covariance for each band": (
        {"noise.spectra.Spectra.factors": lambda _, rows: np.ones((len(rows), 1))},
        ["Trials", WITH_BASELINE],
    ),
    "Bridged electrodes count as one": (
        {"inputs.setup.bridged_groups": _always([])},
        ["Trials"],
    ),
    "Interpolated electrodes are left out": (
        {"inputs.setup.MOSTLY": 1},
        ["Interpolated electrodes"],
    ),
    "Pulses are set aside": (
        {"inputs.setup.find_pulses": lambda p, _: np.zeros(p.data.shape[1], bool)},
        ["A pulse"],
    ),
    "Inexplicable channels are left out": (
        {f"inputs.setup.{name}": _always([]) for name in SCREENS},
        ["A loose lead"],
    ),
    "Loud samples leave a baseline": (
        {"inputs.samples.quiet_samples": _all_along(1)},
        ["A response in the baseline"],
    ),
    "The event leaves the epochs' baselines": (
        {
            "analyses.epochs.steady_samples": _all_along(2),
            "analyses.epochs.shared_event": _always(None),
        },
        ["Spikes with no window"],
    ),
    "Other spikes leave the epochs' baselines": (
        {"analyses.epochs.uneventful": lambda b, *_: np.ones(b.shape[::2], bool)},
        ["Spikes in the baseline too"],
    ),
    "The baseline checks the covariance": (
        {"noise.estimation._rescaled": lambda whitening, *_: (whitening, {})},
        ["Fit with a wrong EEG covariance"],
    ),
    "The baseline checks the trials": (
        {"noise.estimation.baseline_excess": _always(1.0)},
        ["Trials that share their noise"],
    ),
    "Shrinkage toward the noise of a brain": (
        {"noise.whitening.BRAIN_SHARE": 0},
        ["Averaged ERPs", REAL],
    ),
    "The window shows slow noise": (
        {f"noise.spectra.Spectra.{f}": _unchanged for f in ("raised", "raised_along")},
        [WITH_COV],
    ),
    "A margin for uneven noise": ({"noise.spectra.UNEVEN": 0}, [WITH_COV]),
    "A margin for a thin covariance": ({"noise.spectra.THIN": 0}, [WITH_BASELINE]),
    "Heavy tails": (
        {"solvers.model.scores.evidence.HEAVY": 0.1},
        [WITH_COV],
    ),
    "A tail from the baselines' stretches": (
        {"solvers.model.scores.evidence.MIN_STRETCHES": np.inf},
        ["False alarms, single epochs"],
    ),
    "Blocks of neighbouring trials": (
        {
            "inputs.recording.find_blocks": _always(None),
            f"{FLIPS}.block_size": _always(1),
            f"{FLIPS}.MAX_BLOCKS": 1000,
        },
        ["False alarms, overlapping trials"],
    ),
    "The test for a broad response": (
        {"noise.estimation._epoch": _always(None)},
        [REAL, "Averaged ERPs"],
    ),
    "A second fit, of what the test found": (
        {"solvers.problem.Problem.focused_on": _unchanged},
        ["False alarms at 0.2, ten trials", REAL],
    ),
    "The sensors' error": (
        {"solvers.problem.Problem.with_sensor_error": _unchanged},
        ["Loud sources", "ERPs"],
    ),
    "The head's error in other time courses": (
        {"solvers.model.model_error.OTHER_COURSES": 0},
        ["Loud sources"],
    ),
    "The fit's size on the sensors": (
        {"solvers.fitting.dipole_search.sensor_metric": _always(None)},
        ["Fit at the spikes' peak"],
    ),
    "A head model may be right": (
        {"solvers.model.model_error.P_RIGHT": 1e-300},
        ["Sources 5 mm apart"],
    ),
    "A strong dipole lies between points": (
        {"solvers.model.pursuit.STRONG": np.inf},
        ["Loud sources"],
    ),
    "A weak dipole lies on a point": ({"solvers.model.pursuit.STRONG": 0}, [REAL]),
    "Near places are one source": ({"solvers.model.search.ERROR_SHIFT": 0}, [REAL]),
    "Regions amid diffuse activity": (
        {"solvers.fitting.automatic._regions": _always((None, []))},
        ["Crowded ERPs"],
    ),
    "Mirrored pairs": ({"methods.priors.read_midline": _always(None)}, ["ERPs"]),
    "No neighbours that cancel": ({"solvers.model.search.CANCELLED": 0}, [REAL]),
    "Time courses of the strongest dipoles count more": (
        {"solvers.model.activity.MISSED": 1.0},
        ["ERPs", "Trials", "Averages"],
    ),
}


@cache
def _intact(suite: str) -> str:
    return SUITES[suite]()


def ablate(rule: str) -> list[dict]:
    """Run a rule's suites with it and without it."""
    replacements, suites = RULES[rule]
    rows = [{"Rule": rule, "Suite": suite, "With": _intact(suite)} for suite in suites]
    with ExitStack() as stack:
        for name, value in replacements.items():
            stack.enter_context(patch(f"mne_sparse_inverse.{name}", value))
        return [row | {"Without": SUITES[row["Suite"]]()} for row in rows]


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    tables = each(ablate, list(RULES), "Rules")
    publish("ablations", [row for rows in tables for row in rows])
