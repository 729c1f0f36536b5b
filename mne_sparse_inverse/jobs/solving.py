"""One job, from its files to its results."""

import shlex
from dataclasses import fields
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..analyses.band import localize_band
from ..analyses.effects import localize_effect
from ..analyses.epochs import localize_epochs
from ..analyses.ica import localize_ica
from ..analyses.spikes import Spikes, solve_spikes
from ..files.runs import PLACES
from ..methods.localizing import Localization, localize
from .job import Job
from .loading import Loaded, load
from .messages import doing

Results = Localization | list[Localization] | Spikes

SHIFTED = 0.003  # m: more than digitising the same point twice differs by
REJECTED = "which the file marks as bad or which cross a pause"


def solve(job: Job, loaded: Loaded | None = None) -> Results:
    """Localize what a job has loaded, and record in the result where it came from."""
    loaded = loaded or load(job)
    if loaded.n_rejected:
        mne.utils.logger.info(f"Left out {loaded.n_rejected} trials, {REJECTED}")
    with doing("localizing", job.recording):
        found = _analyse(job, loaded)
    moved = [
        f"The runs differ in their {what} by {1e3 * shift:.0f} mm, and the first run's "
        f"sensors were used: {PLACES[what][1]}."
        for what, shift in loaded.shifts.items()
        if shift > SHIFTED
    ]
    notes = {"head": " ".join(moved)} if moved else {}
    about = _describe(job, loaded)
    if isinstance(found, Spikes):
        types = {name: r._amended(notes, about) for name, r in found.types.items()}
        return Spikes(types, found.summary, about)
    if isinstance(found, list):
        return [result._amended(notes, about) for result in found]
    found = found._with_conditions(loaded.averages) if loaded.averages else found
    return found._amended(notes, about)


def command_line(job: Job) -> str:
    """Return the command that repeats a job, but for its ``--out``."""
    words = ["mne-sparse-inverse", "localize", *map(str, job.runs)]
    for field in fields(job):
        value = getattr(job, field.name)
        if (
            field.name in ("recording", "more_runs", "options")
            or value == field.default
        ):
            continue
        flag = f"--{field.name.replace('_', '-')}"
        items = value if isinstance(value, list | tuple) else [value]
        if value is True:
            words.append(flag)
        elif any(
            isinstance(item, str | Path) and str(item)[:1] == "-" for item in items
        ):
            words += [f"{flag}={item}" for item in items]  # or it passes for a flag
        elif items:
            words += [flag, *map(_word, items)]
    if job.options:
        words += [
            "--set",
            *(f"{name}={value!r}" for name, value in job.options.items()),
        ]
    return shlex.join(words)


def _word(value: Any) -> str:
    is_float = isinstance(value, float)
    return np.format_float_positional(value, trim="0") if is_float else str(value)


def _analyse(job: Job, loaded: Loaded) -> Results:
    inputs = loaded.inputs
    inst, forward, options = inputs.inst, inputs.forward, inputs.options
    if loaded.ica:
        _take_sensors(loaded.ica.info, inst.info)
        return localize_ica(loaded.ica, forward, method=job.method, **options)
    if job.spikes:
        return solve_spikes(inst, forward, loaded.marks, job.method, options)
    if job.band:
        fmin, fmax = job.band
        return localize_band(
            inst, forward, fmin, fmax, control=loaded.control, **options
        )
    options = options | {"noise_cov": inputs.noise_cov, "method": job.method}
    if inputs.effect is not None:
        return localize_effect(
            inst, forward, inputs.effect, covariates=job.covariates, **options
        )
    return (localize_epochs if job.each else localize)(inst, forward, **options)


def _describe(job: Job, loaded: Loaded) -> dict[str, str]:
    others: dict[str, Any] = {
        "Forward": job.fwd or loaded.forward_file,
        "Noise covariance": job.cov,
        "ICA": job.ica or job.cleaned_by,
        "Coregistration": job.trans,
        "BEM": job.bem,
        "Control": job.control,
        "Marks": job.marks,
        "Trials left out": loaded.n_rejected and f"{loaded.n_rejected}, {REJECTED}",
        "Delay": job.delay and f"{1e3 * job.delay:g} ms from trigger to stimulus",
        "montage": job.montage,
        "filter": job.filter and "{:g} to {:g} Hz".format(*job.filter),
        "difference": job.minus and loaded.inputs.effect is None and job.label,
    }
    about = {
        "Recording": ", ".join(map(str, job.runs)),
        "Command": f"{command_line(job)} --out DIR",
    }
    return about | {name: str(value) for name, value in others.items() if value}


def _take_sensors(ours: mne.Info, theirs: mne.Info) -> None:
    """Give an ICA's channels the recording's places and bad marks."""
    places = {channel["ch_name"]: channel["loc"] for channel in theirs["chs"]}
    for channel in ours["chs"]:
        channel["loc"] = places.get(channel["ch_name"], channel["loc"])
    ours["bads"] = [name for name in ours.ch_names if name in theirs["bads"]]
