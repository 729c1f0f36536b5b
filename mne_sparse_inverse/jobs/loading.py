"""A job's files, as the objects that an analysis takes."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne

from ..analyses.people import Inputs
from ..files.conditions import count_rejected, list_events, match_events, subtract
from ..files.events import find_events
from ..files.forwards import find_forward, shared_forward
from ..files.marks import read_marks
from ..files.opening import read_cleaning, read_file, read_ica
from ..files.reading import (
    OpenFile,
    check_length,
    correct_baseline,
    open_recording,
    remove_offset,
)
from ..files.regions import region_mask
from ..files.runs import correct_alike, pool, sensor_shifts, two_sets, with_onsets
from ..files.triggers import Triggers
from .job import Job
from .messages import doing
from .stamps import anatomy_stamp

CLINICAL = "colin27_1005"  # the places of a clinical EEG, which has names alone


@dataclass(frozen=True, eq=False)
class Loaded:
    """All that a job has read or built."""

    inputs: Inputs
    control: Any
    ica: "mne.preprocessing.ICA | None"  # whose components are to be localized
    averages: dict[str, mne.Evoked]  # the two sides of a difference of averages
    shifts: dict[str, float]  # between the runs, of the head or the electrodes, m
    forward_file: Path | None  # where a forward that was built has been saved already
    marks: Any = None  # of spikes: annotations, or the names of the recording's own
    n_rejected: int = 0  # trials that the files mark as bad, or that cross a pause


def load(job: Job, forwards: Path | None = None) -> Loaded:
    """Read a job's files. A forward that is built is shared in ``forwards``."""
    with doing("reading the data", job.recording):
        files = [_open(job, path) for path in job.runs]
        parts = [] if job.ica or job.spikes else _parts(job, files)
        n_rejected = sum(map(count_rejected, parts))
        inst, effect, averages = _select(job, files, parts)
        control = _control(job, files) if job.control else None
    infos = [_picked(_first(file).info, job.options.get("picks")) for file in files]
    ica = read_ica(job.ica) if job.ica else None
    inputs, file = _inputs(job, inst, forwards)
    inputs = replace(inputs, effect=effect, covariates=job.covariates)
    marks = _marks(job, inst) if job.spikes else None
    shifts = sensor_shifts(infos)
    return Loaded(inputs, control, ica, averages, shifts, file, marks, n_rejected)


def load_inputs(job: Job, forwards: Path) -> Inputs:
    """Load one person of a group."""
    return load(job, forwards).inputs


def load_conditions(jobs: list[Job], needed: list[str], forwards: Path) -> Inputs:
    """Load one person of a study, with the ``needed`` conditions among theirs."""
    job = jobs[0]
    with doing("reading the data", job.recording):
        files = [(_open(each, path), each) for each in jobs for path in each.runs]
        parts = _conditions(files, needed)
        if all(isinstance(part, mne.Evoked) for part in parts):
            names = dict.fromkeys(part.comment for part in parts)
            insts = [pool([p for p in parts if p.comment == name]) for name in names]
        else:
            insts = [_pooled(parts)]
        check_length(insts[0], job.tmin, job.tmax)
        for inst in insts:
            correct_baseline(inst, job.options.get("noise_window"))
    picks = job.options.get("picks")
    sensor_shifts([_picked(_first(file).info, picks) for file, _ in files])
    inputs = _inputs(job, insts[0], forwards)[0]
    return replace(inputs, inst=insts) if isinstance(insts[0], mne.Evoked) else inputs


def _conditions(files: list[tuple[OpenFile, Job]], needed: list[str]) -> list[Any]:
    """Return the averages or the trials of each file. A run may lack a condition."""
    parts, lacking, found = [], {}, set()
    for file, job in files:
        asked = [job.condition] if job.condition else [*job.event, *needed]
        if not (job.condition or job.event or file.is_continuous):
            asked = file.names
        if not asked:
            raise ValueError(
                f"{file.path} is continuous. Give --event or --contrast some of its "
                f"events: {list_events(file.names)}."
            )
        held, names = [], file.names
        for name in dict.fromkeys(asked):
            try:
                match_events(names, [name], file.path)
                held.append(name)
            except ValueError as error:
                lacking[name] = error
        found.update(held)
        parts += file.conditions(held, job.epoch) if held else []
    for name in lacking.keys() - found:
        raise lacking[name]
    return parts


def _inputs(job: Job, inst: Any, forwards: Path | None) -> tuple[Inputs, Path | None]:
    """Add the head model, the noise and the options; also name a shared forward."""
    options: dict[str, Any] = {"tmin": job.tmin, "tmax": job.tmax, **job.options}
    if job.cleaned_by:
        options["cleaned_by"] = read_cleaning(job.cleaned_by)
    noise_cov = job.cov and read_file(job.cov, "a noise covariance", mne.read_cov)
    with doing("making the head model", job.recording):
        forward, file = _forward(
            job, _picked(inst.info, options.get("picks")), forwards
        )
        if within := options.get("within"):
            options["within"] = region_mask(
                forward, within, job.subject, job.subjects_dir
            )
    return Inputs(inst, forward, noise_cov, job.subjects_dir, options=options), file


def _open(job: Job, path: Path) -> OpenFile:
    return open_recording(
        path,
        montage=job.montage,
        bads=job.bads,
        band=job.filter,
        has_forward=bool(job.fwd),
        has_trans=bool(job.trans),
        triggers=Triggers(job.stim, job.mask, job.delay or 0),
        fallback=CLINICAL if job.spikes and not job.fwd else None,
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


def _parts(job: Job, files: list[OpenFile]) -> list[Any]:
    return [file.select(job.condition, job.event, job.epoch) for file in files]


def _select(
    job: Job, files: list[OpenFile], parts: list[Any]
) -> tuple[Any, Any, dict[str, mne.Evoked]]:
    """Return the corrected data, any effect, and any two averages subtracted."""
    if job.ica:  # the recording gives the sensors alone
        return _first(files[0]), None, {}
    if job.spikes:
        if not all(file.is_continuous for file in files):
            raise ValueError(
                f"--spikes needs a continuous recording, and {job.recording} is cut "
                "already. Drop it, or give --each for every single spike."
            )
        return pool([file.contents for file in files]), None, {}
    inst = _pooled(parts)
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
    other = _pooled([file.named(job.minus, job.epoch, job.event) for file in files])
    if not has_trials and other.comment == inst.comment:
        raise ValueError("--minus names the analysed condition. Name another.")
    correct_alike([inst, other])
    if has_trials and not job.each and min(len(inst), len(other)) > 1:
        return *two_sets(inst, other), {}
    sides = {} if has_trials else {str(inst.comment): inst, job.minus: other}
    return subtract(inst, other), None, sides


def _marks(job: Job, raw: mne.io.BaseRaw) -> Any:
    """Return the marks that a job gives, if any. Trigger codes become annotations."""
    if job.marks:
        return read_marks(job.marks)
    if not job.event:
        return None
    events = find_events(raw, Triggers(job.stim, job.mask))
    names = match_events(list(events), job.event, job.recording)
    for name in set(names) - set(raw.annotations.description):
        raw.annotations.append(events[name] / raw.info["sfreq"], 0, name)
    return names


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
        return pool([file.named(name, job.epoch, job.event) for file in files])
    other = _open(job, Path(name))
    if other.is_continuous:
        return other.contents
    return other.select(job.condition, job.event, job.epoch)
