"""FieldTrip's structures, whose name, kind, units and time zero MNE leaves open."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.io import savemat

from .eeglab import read_erplab
from .opening import Unusable
from .segments import Contents, cut_segments

LARGEST_EEG = 0.01  # V, as a standard deviation: larger numbers are microvolts


def read_fieldtrip(path: Path) -> Contents:
    """Read the one average, set of trials or recording that a MAT file holds."""
    from pymatreader import read_mat

    variables = read_mat(path, ignore_fields=["previous"])
    if isinstance(variables.get("ERP"), dict) and "bindata" in variables["ERP"]:
        return read_erplab(path)
    found = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and "label" in value and {"avg", "trial"} & {*value}
    }
    if len(found) != 1 and "data" not in found:
        raise Unusable(
            f"{path} must hold one FieldTrip structure, and has "
            f"{', '.join(found) or 'none'}. Save the one to localize by itself."
        )
    name = "data" if "data" in found else next(iter(found))
    start = float(np.ravel(found[name]["time"][0])[0])
    if isinstance(trials := found[name].get("trial"), np.ndarray) and trials.ndim == 3:
        return _in_si_units(_kept_trials(found[name]))
    if trials is None:
        average = mne.read_evoked_fieldtrip(path, None, name, name)
        average.nave = int(np.max(found[name].get("dof", 1)))
        return [_in_si_units(average.shift_time(start))]
    if np.ndim(found[name]["trial"][0]) == 2 and len(found[name]["trial"]) > 1:
        return _in_si_units(mne.read_epochs_fieldtrip(path, None, name))
    raw = _in_si_units(mne.io.read_raw_fieldtrip(path, None, name))
    if start >= 0:
        return raw
    return cut_segments(raw, [0], len(raw.times), -start * raw.info["sfreq"])


def _kept_trials(structure: dict[str, Any]) -> mne.BaseEpochs:
    """Read a timelock structure with keeptrials, by way of its trials as cells."""
    times = np.ravel(structure["time"])
    cells = structure | {
        "trial": list(structure["trial"]),
        "time": [times] * len(structure["trial"]),
        "fsample": (len(times) - 1) / np.ptp(times),
    }
    kept = ("label", "trial", "time", "fsample", "trialinfo", "elec", "grad")
    with TemporaryDirectory() as folder:
        file = Path(folder, "trials.mat")
        savemat(file, {"data": _for_matlab({k: cells[k] for k in kept if k in cells})})
        return mne.read_epochs_fieldtrip(file, None)


def _for_matlab(value: Any) -> Any:
    """Turn lists back into cell arrays, and leave out the history."""
    if isinstance(value, dict):
        return {k: _for_matlab(v) for k, v in value.items() if k != "cfg"}
    if not isinstance(value, list):
        return np.zeros(0) if value is None else value
    cells = np.empty(len(value), object)
    for k, item in enumerate(value):
        cells[k] = _for_matlab(item)
    return cells


def _in_si_units(inst: Any) -> Any:
    """Give EEG its type and volts. MEG coils come too rough for a forward model."""
    inst.info["dev_head_t"] = None
    for channel in inst.info["chs"]:  # MNE gives those without a place one array
        channel["loc"] = np.array(channel["loc"], float)
    kinds = dict(zip(inst.ch_names, inst.get_channel_types()))
    if not {"eeg", "mag", "grad"} & set(kinds.values()):  # the file has no positions
        names = [name for name, kind in kinds.items() if kind == "misc"]
        inst.set_channel_types(dict.fromkeys(names, "eeg"), on_unit_change="ignore")
    if "eeg" in inst and np.median(inst.get_data("eeg").std(axis=-1)) > LARGEST_EEG:
        logger.info("Taking FieldTrip's EEG to be in µV")
        inst.apply_function(lambda values: values * 1e-6, "eeg", channel_wise=False)
    return inst
