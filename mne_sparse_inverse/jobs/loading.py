"""A job's files, as the objects that an analysis takes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne

from ..analyses.group import Inputs
from ..files.conditions import subtract
from ..files.forwards import find_forward, shared_forward
from ..files.opening import read_file, read_ica
from ..files.reading import (
    OpenFile,
    check_length,
    correct_baseline,
    open_recording,
    remove_offset,
)
from ..files.regions import region_mask
from ..files.runs import head_shift, pool, two_sets, with_onsets
from ..files.triggers import Triggers
from .job import Job
from .messages import doing
from .stamps import anatomy_stamp


@dataclass(frozen=True, eq=False)
class Loaded:
    """All that a job has read or built."""

    inputs: Inputs
    control: Any
    ica: "mne.preprocessing.ICA | None"  # whose components are to be localized
    averages: dict[str, mne.Evoked]  # the two sides of a difference of averages
    shift: float  # of the head between the runs, m
    forward_file: Path | None  # where a forward that was built has been saved already


def load(job: Job, forwards: Path | None = None) -> Loaded:
    """Read a job's files. A forward that is built is shared in ``forwards``."""
    with doing("reading the data", job.recording):
        files = [_open(job, path) for path in job.runs]
        inst, effect, averages = _select(job, files)
        control = _control(job, files) if job.control else None
    infos = [_picked(_first(file).info, job.options.get("picks")) for file in files]
    options: dict[str, Any] = {"tmin": job.tmin, "tmax": job.tmax, **job.options}
    if job.cleaned_by:
        options["cleaned_by"] = read_ica(job.cleaned_by)
    ica = read_ica(job.ica) if job.ica else None
    noise_cov = job.cov and read_file(job.cov, "a noise covariance", mne.read_cov)
    with doing("making the head model", job.recording):
        forward, file = _forward(
            job, _picked(inst.info, options.get("picks")), forwards
        )
        if within := options.get("within"):
            options["within"] = region_mask(
                forward, within, job.subject, job.subjects_dir
            )
    inputs = Inputs(
        inst, forward, noise_cov, job.subjects_dir, effect, job.covariates, options
    )
    return Loaded(inputs, control, ica, averages, head_shift(infos), file)


def load_inputs(job: Job, forwards: Path) -> Inputs:
    """Load one person of a group."""
    return load(job, forwards).inputs


def _open(job: Job, path: Path) -> OpenFile:
    return open_recording(
        path,
        montage=job.montage,
        bads=job.bads,
        band=job.filter,
        has_forward=bool(job.fwd),
        has_trans=bool(job.trans),
        triggers=Triggers(job.stim, job.mask),
    )


def _first(file: OpenFile) -> Any:
    return file.contents[0] if isinstance(file.contents, list) else file.contents


def _picked(info: mne.Info, picks: Any) -> mne.Info:
    """Drop the electrodes, or the MEG sensors, if none of them is picked."""
    if picks is None:
        return info
    blank = mne.EvokedArray([[0.0]] * info["nchan"], info, verbose="error")
    kinds = set(blank.pick(picks, verbose="error").get_channel_types())
    has_meg, has_eeg = bool(kinds & {"mag", "grad"}), "eeg" in kinds
    rows = mne.pick_types(info, meg=has_meg, ref_meg=has_meg, eeg=has_eeg, exclude=[])
    return mne.pick_info(info, rows, verbose="error") if len(rows) else info


def _forward(
    job: Job, info: mne.Info, forwards: Path | None
) -> tuple[mne.Forward, Path | None]:
    names = ("subject", "subjects_dir", "trans", "bem", "spacing")
    anatomy = {name: getattr(job, name) for name in names}
    if job.fwd or forwards is None:
        return find_forward(info, job.fwd, **anatomy), None
    return shared_forward(info, forwards, anatomy_stamp(job), **anatomy)


def _select(job: Job, files: list[OpenFile]) -> tuple[Any, Any, dict[str, mne.Evoked]]:
    """Return the corrected data, any effect, and any two averages subtracted."""
    if job.ica:  # the recording gives the sensors alone
        return _first(files[0]), None, {}
    inst = _pooled([file.select(job.condition, job.event, job.epoch) for file in files])
    if job.band:
        return inst, None, {}
    has_trials = isinstance(inst, mne.BaseEpochs)
    for flag in ("each", "effect", "covariates"):
        if getattr(job, flag) and not has_trials:
            raise ValueError(
                f"--{flag} needs epochs: give an epoched file, or --event."
            )
    check_length(inst, job.tmin, job.tmax)
    noise_window = job.options.get("noise_window")
    if isinstance(inst, mne.io.BaseRaw):
        _check_continuous(job)
        return remove_offset(inst, job.tmin, job.tmax, noise_window), None, {}
    inst = correct_baseline(inst, noise_window)
    if not job.minus:
        return inst, job.effect, {}
    other = _pooled([file.named(job.minus, job.epoch) for file in files])
    if not has_trials and other.comment == inst.comment:
        raise ValueError("--minus names the analysed condition. Name another.")
    if inst.baseline is not None:
        other.apply_baseline(inst.baseline, verbose="error")
    if has_trials and not job.each and min(len(inst), len(other)) > 1:
        return *two_sets(inst, other), {}
    sides = {} if has_trials else {str(inst.comment): inst, job.minus: other}
    return subtract(inst, other), None, sides


def _check_continuous(job: Job) -> None:
    if job.minus:
        raise ValueError("--minus subtracts trials: give --event too.")
    if job.more_runs:
        raise ValueError(
            "Continuous runs are pooled as trials. Give --event, or --band."
        )
    if not (job.options.get("noise_window") or job.cov):
        raise ValueError(
            f"{job.recording} is continuous, with no baseline to show its noise. "
            "Cut trials with --event, or give a noise covariance with --cov, or "
            "--set noise_window=START,STOP."
        )


def _pooled(parts: list[Any]) -> Any:
    numbers = range(len(parts)) if len(parts) > 1 else [None]
    return pool(
        [
            with_onsets(part, run) if isinstance(part, mne.BaseEpochs) else part
            for part, run in zip(parts, numbers)
        ]
    )


def _control(job: Job, files: list[OpenFile]) -> Any:
    """Return other trials of the same files, or another file."""
    name = str(job.control)
    if not Path(name).exists():
        return pool([file.named(name, job.epoch) for file in files])
    other = _open(job, Path(name))
    if other.is_continuous:
        return other.contents
    return other.select(job.condition, job.event, job.epoch)
