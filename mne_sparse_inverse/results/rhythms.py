"""A rhythm's sources as a result: band amplitudes, changes in power, and notes."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import comb

import mne
import numpy as np

from ..inputs.bands import Sets
from ..inputs.channels import examples, match_names
from ..inputs.fourier import SEGMENT, band_amplitudes
from ..inputs.preparation import Prepared, prepare_stretch
from ..inputs.recording import Recording, read_samples
from ..inputs.setup import Setup
from ..solvers.fitting.rhythms import Finding
from ..solvers.geometry.dipoles import time_courses
from ..solvers.solution import Solution
from ..stats.resampling import permutations
from .notes import PLAUSIBLE, complete_notes, rounded, too_few
from .record import Record, Verdict

# The options of ``localize_band`` that a result keeps, beside the band.
OPTIONS = (
    *("tmin", "tmax", "noise_window", "picks", "rank"),
    *("false_alarm", "pick_ori", "max_sources"),
)


@dataclass(frozen=True, eq=False)
class Rhythms:
    """The sources in a band, the largest change first.

    They were fitted to spatial patterns, and not to samples. So their residual and
    their goodness of fit refer to each one's pattern times its band amplitude.
    """

    setup: Setup  # with the window's times
    sets: Sets
    band: tuple[float, float]  # Hz
    is_locked: bool
    findings: list[Finding]  # their sources hold band amplitudes
    changes: np.ndarray  # (n_sources,), dB

    @classmethod
    def measure(
        cls,
        setup: Setup,
        findings: list[Finding],
        sets: Sets,
        inst: Recording,
        window: slice,
        band: tuple[float, float],
    ) -> "Rhythms":
        """Give each source its change in power, and its amplitude over time."""
        changes = np.zeros(0)
        if findings:
            fields = np.array([finding.source.topographies[0] for finding in findings])
            filters = time_courses(fields, setup.problem.whitener)
            ours, theirs = (
                np.mean(np.log10(np.mean((filters @ segments) ** 2, axis=2)), axis=0)
                for segments in (sets.ours, sets.theirs)
            )
            order = np.argsort(-np.abs(ours - theirs))
            changes = 10 * (ours - theirs)[order]
            signals = filters @ read_samples(inst, setup.channels.in_data, window)[0]
            sizes = band_amplitudes(signals, inst.info["sfreq"], *band)
            findings = [
                replace(
                    findings[k], source=replace(findings[k].source, amplitude=sizes[k])
                )
                for k in order
            ]
        name = f"{band[0]:g} to {band[1]:g} Hz against {sets.name}"
        setup, is_locked = (
            setup.at_times(inst.times[window], name),
            isinstance(inst, mne.Evoked),
        )
        return cls(setup, sets, band, is_locked, findings, changes)

    @cached_property
    def solution(self) -> Solution:
        """The dipoles, with their amplitudes."""
        problem, sources = self.setup.problem, [f.source for f in self.findings]
        points = np.array([problem.grid.nearest(s.position) for s in sources], int)
        axes = np.reshape([source.orientation for source in sources], (-1, 3))
        if problem.is_fixed:
            axes = np.vecdot(axes, problem.normals[points])[:, None]
        fitted = self._in_time([source.topographies[0] for source in sources])
        currents = axes[..., None] * self._amplitudes[:, None]
        return Solution(points, currents, sources, fitted, has_uncertainty=True)

    @cached_property
    def prepared(self) -> Prepared:
        """The patterns that they were fitted to, with the same amplitudes."""
        patterns = self._in_time([finding.pattern for finding in self.findings])
        return prepare_stretch(self.setup, self.setup.problem.colorer @ patterns)

    @property
    def _amplitudes(self) -> np.ndarray:
        shape = len(self.findings), len(self.setup.samples.times)
        return np.reshape(
            [finding.source.amplitude for finding in self.findings], shape
        )

    def _in_time(self, fields: list[np.ndarray]) -> np.ndarray:
        return (
            np.reshape(fields, (-1, len(self.setup.problem.data))).T @ self._amplitudes
        )


def rhythm_verdict(rhythms: Rhythms, max_sources: int) -> Verdict:
    """Return the p-values and the notes. A rhythm is active in the whole window."""
    problem, findings = rhythms.setup.problem, rhythms.findings
    sources, widespread = rhythms.solution.sources, []
    if poor := [str(k) for k, each in enumerate(findings, 1) if not each.is_dipolar]:
        widespread.append(
            f"a dipole explains under half of the pattern of source {examples(poor)}: "
            "compare with a beamformer's map"
        )
    if len(sources) == max_sources:
        widespread.append(
            f"the search stopped at {len(sources)} sources, so the change is broad: "
            "read them as its strongest parts"
        )
    found = {
        "empty": [] if sources else [_empty(rhythms)],
        "untested": _too_few(rhythms),
        "widespread": widespread,
    }
    positions = np.reshape([source.position for source in sources], (-1, 3))
    at_edge = list(problem.grid.heights(positions) > problem.grid.spacing / 2)
    # A rhythm waxes and wanes, so its usual size says whether it is plausible.
    usual = [
        replace(s, amplitude=np.median(s.amplitude, keepdims=True), is_ambiguous=False)
        for s in sources
    ]
    notes = complete_notes(rhythms.prepared, rhythms.solution, usual, at_edge, found)
    notes.pop("noise", None)  # it counts samples in time
    spans = np.tile(rhythms.setup.samples.times[[0, -1]], (len(sources), 1))
    method = problem.evidence.method if rhythms.is_locked else "permutations"
    p_values = np.array([each.p_value for each in findings])
    return Verdict(p_values, spans, None, notes, method)


def _too_few(rhythms: Rhythms) -> list[str]:
    """Say so if the segments cannot be relabelled in enough ways for the rate."""
    ours, theirs = (len(np.unique(units)) for units in rhythms.sets.units)
    rate = rhythms.setup.problem.false_alarm
    if (
        rhythms.is_locked
        or (resampling := permutations(ours, theirs, rate)).level == rate
    ):
        return []
    needed = next(n for n in count(2) if comb(2 * n - 1, n) * rate >= 1)
    cure = f"that takes {needed} of each" if needed > min(ours, theirs) else "raise it"
    what = f"the labels of {ours} and {theirs} segments that do not overlap"
    return [too_few(what, resampling, cure)]


def rhythm_record(rhythms: Rhythms, record: Record) -> Record:
    """Add to a record what only a band has, and take out what it has not."""
    limits = dict(zip(("fmin", "fmax"), (np.asarray(f).item() for f in rhythms.band)))
    return replace(
        record,
        options=limits | {key: record.options[key] for key in OPTIONS},
        diagnostics={
            "n_segments": len(rhythms.sets.ours),
            "phase_locked": rhythms.is_locked,
        },
        columns={"change_dB": rhythms.changes},
        noise_origin=rhythms.sets.name,
        whole=None,
    )


def source_spectra(
    inst: Recording, samples: slice, names: list[str], filters: np.ndarray, fmax: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies up to well beyond a band, and each filter's density there."""
    from scipy.signal import welch

    sfreq = inst.info["sfreq"]
    signals = (
        filters @ read_samples(inst, match_names(names, inst.ch_names), samples)[0]
    )
    length = (
        min(signals.shape[-1], round(SEGMENT * sfreq))
        if isinstance(inst, mne.io.BaseRaw)
        else signals.shape[-1]
    )
    frequencies, densities = welch(signals, sfreq, nperseg=length)
    densities = densities.reshape(-1, *densities.shape[-2:]).mean(axis=0)
    is_shown = (frequencies > 0) & (frequencies <= max(2 * fmax, fmax + 20))
    return frequencies[is_shown], densities[:, is_shown]


def _empty(rhythms: Rhythms) -> str:
    """Say how large a rhythm must be to double the power at a typical place."""
    problem, sets = rhythms.setup.problem, rhythms.sets
    seen = problem.probes.average @ problem.whitener @ sets.theirs
    density = 2 * np.mean(seen**2) * len(problem.data)
    width = max(rhythms.band[1] - rhythms.band[0], 0.1)
    size = np.sqrt(4 * density * width) / np.median(problem.bases.strengths[:, 0])
    found = (
        f", where one of about {rounded(1e9 * size)} nAm at a typical depth would have "
        "doubled the power"
    ) * bool(PLAUSIBLE[0] < 1e9 * size < PLAUSIBLE[1])
    return (
        f"no source stands out in {rhythms.setup.samples.comment}{found}: give more "
        f"than {len(sets.ours)} trials, or a narrower band"
    )
