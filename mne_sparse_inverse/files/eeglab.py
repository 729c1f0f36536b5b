"""EEGLAB's datasets and ERPLAB's averages, with what MNE's readers leave out."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..heads.electrodes import sound_montage
from .bids import find_bids_path, read_continuous
from .metadata import trial_table
from .opening import Unusable
from .segments import Contents, cut_segments, drop_rejected

# The fields of EEG.reject that mark trials, by hand or by one of EEGLAB's detectors.
TRIAL_MARKS = re.compile(r"(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")


def read_eeglab(path: Path) -> Contents:
    """Read a continuous dataset, an average, or the trials that are not marked."""
    header = _fields(path, "trials", "xmin")
    if header["trials"] == 1:
        raw = read_continuous(path)
        if header["xmin"] >= 0:
            return raw
        return cut_segments(raw, [0], raw.n_times, -header["xmin"] * raw.info["sfreq"])
    header = _fields(path, "trials", "xmin", "srate", "pnts", "event", "reject")
    count, lead = int(header["trials"]), -header["xmin"] * header["srate"]
    samples = np.round(np.arange(count) * header["pnts"] + max(lead, 0)).astype(int)
    options: dict[str, Any] = {}
    if all(names := _names_at_zero(header, lead)):
        labels, codes = np.unique(names, return_inverse=True)
        options["events"] = np.c_[samples, 0 * codes, codes + 1]
        options["event_id"] = {str(label): k for k, label in enumerate(labels, 1)}
    if bids_path := find_bids_path(path):
        from mne_bids import read_epochs_bids

        epochs = read_epochs_bids(bids_path, options)
        epochs.metadata = trial_table(path, samples, header["srate"], names)
    else:
        epochs = mne.read_epochs_eeglab(path, **options)
    marks = header["reject"] if isinstance(header.get("reject"), dict) else {}
    is_rejected = np.zeros(count, bool)
    for name, flags in marks.items():
        if TRIAL_MARKS.fullmatch(name) and np.size(flags) == count:
            is_rejected |= np.ravel(flags).astype(float) > 0
    return drop_rejected(epochs, is_rejected)


def read_erplab(path: Path) -> list[mne.Evoked]:
    """Read each bin of an ERPset as an average."""
    from pymatreader import read_mat

    found = read_mat(path, ["ERP"], ignore_fields=["EVENTLIST", "dataquality"])
    if "ERP" not in found:
        raise ValueError("it holds no variable ERP")
    erp = found["ERP"]
    if (kind := str(erp.get("datatype", "ERP")).upper()) in ("CSD", "TFFT", "EFFT"):
        raise Unusable(
            f"{path} holds {kind} data, and no voltages over time. Give the ERPset "
            "from which it was computed."
        )
    channels = erp["chanlocs"]
    if isinstance(channels, list):
        channels = {key: [each[key] for each in channels] for key in channels[0]}
    names = [str(label).strip() for label in channels["labels"]]
    info = mne.create_info(names, float(erp["srate"]), "eeg")
    places = {  # the nose is along +X, and the left ear along +Y
        name: np.array([-y, x, z], float)
        for name, x, y, z in zip(names, *(channels.get(axis, ()) for axis in "XYZ"))
        if np.size(x) and np.isfinite([x, y, z]).all() and np.any([x, y, z])
    }
    if places:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(sound_montage(montage), on_missing="ignore")
    values = np.reshape(erp["bindata"], (len(names), np.size(erp["times"]), -1))
    counts = np.ravel(erp.get("ntrials", {}).get("accepted", [1] * values.shape[2]))
    titles, start = np.array(erp["bindescr"], object, ndmin=1), erp["times"][0] / 1e3
    return [
        mne.EvokedArray(1e-6 * data, info, start, str(title).strip(), max(int(nave), 1))
        for data, title, nave in zip(np.moveaxis(values, 2, 0), titles, counts)
    ]


def _fields(path: Path, *names: str) -> dict[str, Any]:
    """Read some fields of a dataset, which older versions keep in one structure."""
    from pymatreader import read_mat

    header = read_mat(path, ["EEG", *names])
    return header.get("EEG", header)


def _names_at_zero(header: dict[str, Any], lead: float) -> list[str]:
    """Name each epoch by its events at time 0, where MNE would add later ones."""
    marks, count = header.get("event"), int(header["trials"])
    found: list[list[str]] = [[] for _ in range(count)]
    if isinstance(marks, dict) and {"type", "latency"} <= set(marks):
        # Latencies count from 1, through all the epochs.
        places = (np.array(marks["latency"], float, ndmin=1) - 1 - lead) / header[
            "pnts"
        ]
        types = np.array(marks["type"], object, ndmin=1)
        for k in np.flatnonzero(np.abs(places - places.round()) * header["pnts"] < 1.5):
            name = types[k] if isinstance(types[k], str) else f"{types[k]:g}"
            found[int(np.clip(round(places[k]), 0, count - 1))].append(name)
    return ["/".join(dict.fromkeys(labels)) for labels in found]
