"""The sources of a rhythm, or of a steady response."""

from dataclasses import replace
from math import comb
from numbers import Real
from typing import Any

import mne
import numpy as np

from ..inputs.bands import Sets, control_span, read_sets, source_spectra
from ..inputs.channels import examples
from ..inputs.fourier import band_amplitudes
from ..inputs.placement import check_same_head
from ..inputs.preparation import prepare_stretch
from ..inputs.recording import (
    Recording,
    check_recording,
    find_baseline,
    find_samples,
    read_samples,
)
from ..inputs.samples import NoiseAlone, thin_whole
from ..inputs.setup import Setup, make_setup
from ..methods.pipeline import Run, announce, plain
from ..methods.registry import find_adapter
from ..noise.algebra import side_by_side
from ..results.localization import Localization
from ..results.notes import complete_notes, rounded
from ..results.record import Record, Verdict
from ..solvers.geometry.dipoles import time_courses
from ..solvers.solution import Solution
from .rhythms import Finding, changed_sources, steady_sources

MAX_COLUMNS = 8000  # behind the whitener; a cost limit


def localize_band(
    inst: Recording,
    forward: mne.Forward,
    fmin: float,
    fmax: float,
    *,
    control: mne.BaseEpochs | mne.io.BaseRaw | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: tuple[float | None, float | None] | None = None,
    max_sources: int = 10,
    picks: Any = None,
    rank: str | dict[str, int] | None = None,
    pick_ori: str | None = None,
    false_alarm: float = 0.01,
    cleaned_by: "mne.preprocessing.ICA | None" = None,
    verbose: bool | str | int | None = None,
) -> Localization:
    """Find the sources whose power in a band differs from that of a control.

    See :doc:`/analyses`.

    Parameters
    ----------
    inst : mne.Epochs | mne.io.Raw | mne.Evoked
        Not yet filtered to the band. An Evoked gives the phase-locked part.
    forward : mne.Forward
        With free or fixed orientations, on any source space.
    fmin, fmax : float
        The band, in Hz.
    control : mne.Epochs | mne.io.Raw | None
        What to compare with; by default ``noise_window`` if it is given, else the
        neighbouring frequencies.
    tmin, tmax : float | None
        The window, in seconds; also that of a control that reaches over it.
    noise_window : tuple of float | None
        A span of ``inst`` to compare with.
    max_sources : int
        The most sources to look for.
    picks, rank, pick_ori, false_alarm, cleaned_by, verbose
        As in :func:`localize`.

    Returns
    -------
    result : Localization
        Rises and falls, the largest ``change_dB`` first. Time courses are band
        amplitudes, and ``apply`` gives the signals.

    See Also
    --------
    localize : The sources of an evoked response.

    Examples
    --------
    >>> import mne_sparse_inverse as msi
    >>> info = msi.simulation.make_template_info()
    >>> forward = msi.make_forward(info, subject="fsaverage", spacing=15)
    >>> scene = msi.simulation.simulate_scene(info, forward, min_peak=30, rng=0)
    >>> import mne
    >>> import numpy as np
    >>> scenes = [
    ...     msi.simulation.simulate_scene(info, forward, n_sources=0, rng=k)
    ...     for k in range(16)
    ... ]
    >>> noise = np.array([scene.evoked.data for scene in scenes])
    >>> epochs = mne.EpochsArray(noise, scene.evoked.info)
    >>> list(msi.localize_band(epochs[:8], forward, 8, 13, control=epochs[8:]).notes)
    ['empty']
    """
    check_recording(inst)
    _check_band(inst, fmin, fmax)
    options = {
        "noise_window": noise_window,
        "max_sources": max_sources,
        "picks": picks,
        "rank": rank,
        "pick_ori": pick_ori,
        "false_alarm": false_alarm,
        "rotating": False,
        "cleaned_by": cleaned_by,
    }
    run = Run.of(find_adapter("dipole_search", {}), options)
    with mne.use_log_level(verbose):
        inst, control, rows = _aligned(inst, control)
        window = find_samples(inst, tmin, tmax, "tmin and tmax")
        sets = read_sets(inst, control, rows, window, noise_window, (fmin, fmax))
        is_locked = isinstance(inst, mne.Evoked)
        noise = np.hstack(
            [
                side_by_side(segments)
                for segments in (sets.theirs, sets.ours)[: 2 - is_locked]
            ]
        )
        noise = noise[:, :: -(-noise.shape[1] // MAX_COLUMNS)]
        setup = make_setup(
            NoiseAlone(inst.info, noise, sets.ours.shape[2]),
            forward,
            None,
            **run.for_noise,
        )
        sets = sets.on_channels(setup.channels.in_data)
        if control is not None:
            setup = _with_control(setup, inst.info, control.info)
        if is_locked:
            setup, findings = steady_sources(run, setup, sets.ours[0])
        else:
            rises_only = control is None and noise_window is None
            setup, findings = changed_sources(setup, sets, max_sources, rises_only)
        record = _record(run, setup, findings, sets, inst, window, (fmin, fmax))
        parts = {"Recording": (inst, window)}
        if control is not None:
            parts["Control"] = control, control_span(inst, control, window)
        elif noise_window is not None:
            parts["Noise window"] = inst, find_baseline(inst, noise_window)
        spectra = [
            (name, *source_spectra(*part, record.data.ch_names, record.filters, fmax))
            for name, part in parts.items()
            if findings
        ]
        given = [
            "fmin",
            "fmax",
            *run.given,
            *(k for k, v in (("tmin", tmin), ("tmax", tmax)) if v is not None),
        ]
        return announce(replace(record, spectra=spectra, given=given))


def _check_band(inst: Recording, fmin: Any, fmax: Any) -> None:
    nyquist = inst.info["sfreq"] / 2
    if not (isinstance(fmin, Real) and isinstance(fmax, Real)):
        raise TypeError(f"fmin and fmax must be numbers in Hz, got {fmin!r}, {fmax!r}.")
    if not 0 <= float(fmin) <= float(fmax) < nyquist or not fmax:
        raise ValueError(
            f"fmin and fmax must be in order, and under {nyquist:g} Hz, half the "
            f"sampling rate; got {fmin:g} and {fmax:g}."
        )


def _aligned(inst: Recording, control: Any) -> tuple[Recording, Any, np.ndarray]:
    """Return the recordings, and the rows of the channels that are good in both."""
    if isinstance(inst, mne.BaseEpochs) and not inst.preload:
        inst = inst.copy().drop_bad()
    if control is not None:
        if not isinstance(control, mne.BaseEpochs | mne.io.BaseRaw):
            raise TypeError(
                f"control must be Epochs or Raw, got {type(control).__name__}."
            )
        if bads := [
            n
            for n in control.info["bads"]
            if n in inst.ch_names and n not in inst.info["bads"]
        ]:
            inst = inst.copy()
            inst.info["bads"] += bads
    kinds = dict.fromkeys(("meg", "eeg", "seeg", "ecog", "dbs", "csd"), True)
    return inst, control, mne.pick_types(inst.info, ref_meg=False, **kinds)


def _with_control(setup: Setup, info: mne.Info, control: mne.Info) -> Setup:
    """Refuse a control whose head lay elsewhere, and record a small shift."""
    uses_meg = np.isin(setup.channels.kinds, ("mag", "grad")).any()
    shift = check_same_head(info, control, bool(uses_meg), "control")
    placement = replace(setup.findings.placement, between=shift)
    return replace(setup, findings=replace(setup.findings, placement=placement))


def _record(
    run: Run,
    setup: Setup,
    findings: list[Finding],
    sets: Sets,
    inst: Recording,
    window: slice,
    band: tuple[float, float],
) -> Record:
    """Give each source its band amplitude; the data are its pattern times that."""
    problem, times = setup.problem, inst.times[window]
    n_dims = len(problem.data)
    fields = np.reshape(
        [finding.source.topographies[0] for finding in findings], (-1, n_dims)
    )
    filters = (
        time_courses(fields, problem.whitener) if findings else problem.whitener[:0]
    )
    ours, theirs = (
        np.exp(np.mean(np.log(np.mean((filters @ segments) ** 2, axis=2)), axis=0))
        for segments in (sets.ours, sets.theirs)
    )
    changes = 10 * np.log10(ours / theirs)
    order = np.argsort(-np.abs(changes))
    findings, fields = [findings[k] for k in order], fields[order]
    amplitudes = np.zeros((0, len(times)))
    if findings:
        signals = filters[order] @ read_samples(inst, setup.channels.in_data, window)[0]
        amplitudes = band_amplitudes(signals, inst.info["sfreq"], *band)
    sources = [
        replace(finding.source, amplitude=size)
        for finding, size in zip(findings, amplitudes)
    ]
    points = np.array(
        [problem.grid.nearest(source.position) for source in sources], int
    )
    axes = np.reshape([source.orientation for source in sources], (-1, 3))
    if problem.is_fixed:
        axes = np.vecdot(axes, problem.normals[points])[:, None]
    solution = Solution(
        points,
        axes[..., None] * amplitudes[:, None],
        sources,
        fields.T @ amplitudes,
        has_uncertainty=True,
    )
    patterns = np.reshape([finding.pattern for finding in findings], (-1, n_dims))
    data = problem.colorer @ patterns.T @ amplitudes
    name = f"{band[0]:g} to {band[1]:g} Hz against {sets.name}"
    prepared = prepare_stretch(
        setup.at_times(times, name), data, thin_whole(times, data, times[:0])
    )
    found = {"empty": [] if sources else [_empty(setup, sets, band, name)]}
    if poor := [
        str(k) for k, finding in enumerate(findings, 1) if not finding.is_dipolar
    ]:
        found["widespread"] = [
            f"a dipole explains under half of the pattern of source {examples(poor)}: "
            "compare with a beamformer's map"
        ]
    if len(sources) == run.specific["max_sources"]:
        found.setdefault("widespread", []).append(
            f"the search stopped at {len(sources)} sources, so the change is broad: "
            "read them as its strongest parts"
        )
    at_edge = list(
        problem.grid.heights(
            problem.positions[points]
            if not sources
            else np.array([s.position for s in sources])
        )
        > problem.grid.spacing / 2
    )
    # A rhythm waxes and wanes, so its usual size says whether it is plausible.
    usual = [
        replace(s, amplitude=np.median(s.amplitude, keepdims=True), is_ambiguous=False)
        for s in sources
    ]
    notes = complete_notes(prepared, solution, usual, at_edge, found)
    notes.pop("noise", None)  # it counts samples in time
    counts = [len(np.unique(units)) for units in sets.units]
    if (
        not isinstance(inst, mne.Evoked)
        and comb(sum(counts), counts[0]) * problem.false_alarm < 1
    ):
        notes["noise"] = (
            f"Relabelling {counts[0]} and {counts[1]} segments that do not overlap "
            f"cannot test at false_alarm={problem.false_alarm:g}: give more data, or "
            "raise it."
        )
    p_values = np.array([finding.p_value for finding in findings])
    verdict = Verdict(p_values, np.tile(times[[0, -1]], (len(sources), 1)), None, notes)
    record = run.record(prepared, solution, verdict)
    shared = {
        key: record.options[key]
        for key in (*run.common, "pick_ori", "max_sources")
        if key not in ("rotating", "cleaned_by")
    }
    return replace(
        record,
        options=plain({"fmin": band[0], "fmax": band[1], **shared}),
        diagnostics={
            "n_segments": len(sets.ours),
            "phase_locked": isinstance(inst, mne.Evoked),
        },
        columns={"change_dB": changes[order]},
        noise_origin=sets.name,
        whole=None,
    )


def _empty(setup: Setup, sets: Sets, band: tuple[float, float], name: str) -> str:
    """Say how large a rhythm must be to double the power at a typical place."""
    problem = setup.problem
    density = (
        2
        * np.mean((problem.probes.average @ problem.whitener @ sets.theirs) ** 2)
        * len(problem.data)
    )
    width = max(band[1] - band[0], 0.1)
    size = np.sqrt(4 * density * width) / np.median(problem.bases.strengths[:, 0])
    return (
        f"no source stands out in {name}, where one of about {rounded(1e9 * size)} nAm "
        f"at a typical depth would have doubled the power: give more than "
        f"{len(sets.ours)} trials, or a narrower band"
    )
