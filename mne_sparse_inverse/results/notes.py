"""What a user should know before trusting a result, in one sentence a finding."""

import numpy as np

from ..inputs.channels import examples
from ..inputs.preparation import Prepared
from ..inputs.setup import MOSTLY
from ..solvers.plausibility import (
    STRONGEST,
    find_leftover,
    is_at_edge,
    is_underdetermined,
    is_vague,
    is_widespread,
    may_be_eyes,
    weakest_detectable,
)
from ..solvers.problem import Problem
from ..solvers.solution import Solution, Source
from ..stats.resampling import Resampling, units_needed
from .goodness import find_missed_peak

SHIFTED = 0.003  # m: more than digitising the same point twice differs by
PLAUSIBLE = (0.01, 1e5)  # nAm; beyond, the noise is nil or the units are wrong
SET_ASIDE = 0.25  # of the median trial's weight
UNASKED = (
    "against noise: give no count, place or threshold to see only the sources that pass"
)


def make_notes(
    prepared: Prepared, solution: Solution, sources: list[Source], p_values: np.ndarray
) -> dict[str, str]:
    """Return a sentence for each code that applies. Sources come in table order."""
    unexplained = _unexplained(prepared, solution)
    findings = {
        "empty": [] if sources else _empty(prepared, bool(unexplained)),
        "unexplained": unexplained,
        "untested": untested(prepared.problem, p_values, "trials"),
    }
    at_edge = is_at_edge(prepared.problem, sources)
    return complete_notes(prepared, solution, sources, at_edge, findings)


def complete_notes(
    prepared: Prepared,
    solution: Solution,
    sources: list[Source],
    at_edge: list[bool],
    found: dict[str, list[str]],
) -> dict[str, str]:
    """Add to what an analysis found the notes that need no test against noise."""
    findings = {
        "empty": [],
        "unexplained": [],
        "untested": [],
        "widespread": _widespread(prepared, sources),
        "implausible": _implausible(sources, at_edge),
        "artefact": _artefact(prepared, sources, at_edge),
        "sensors": _sensors(prepared),
        "head": _head(prepared, solution),
        "noise": _noise(prepared),
    }
    return sentences(
        {code: found.get(code, []) + parts for code, parts in findings.items()}
    )


def sentences(findings: dict[str, list[str]]) -> dict[str, str]:
    """Join the findings of each code that has any."""
    texts = {code: "; ".join(parts) for code, parts in findings.items() if parts}
    return {code: f"{text[0].upper()}{text[1:]}." for code, text in texts.items()}


def _empty(prepared: Prepared, is_active: bool) -> list[str]:
    weakest = 1e9 * weakest_detectable(prepared.problem, prepared.evoked.times)
    finding = "fits the activity" if is_active else "stands above the noise"
    has_trials = prepared.problem.noise.trials is not None
    trials = "" if has_trials else "give the Epochs in place of their average, "
    parts = [
        f"no source {finding}{sensitivity(weakest, 'recordings')}: average more "
        f"trials, {trials}or narrow the window"
    ]
    if not has_trials and len(baseline := prepared.whole.baseline):
        parts.append(
            f"the baseline, {_span(baseline)}, was taken for noise: if the response "
            "reaches into it, correct with a quiet span and give that as noise_window"
        )
    return parts


def sensitivity(weakest: float, what: str) -> str:
    """Say what size of source, in nAm, would have been found; unless that is absurd."""
    if not PLAUSIBLE[0] < weakest < PLAUSIBLE[1]:
        return ""
    return (
        f", where one of about {rounded(weakest)} nAm would have been found in 80% of "
        f"{what} like this (a peak with a σ of 20 ms, at a typical depth, in any "
        "orientation)"
    )


def _unexplained(prepared: Prepared, solution: Solution) -> list[str]:
    problem, times = prepared.problem, prepared.evoked.times
    cure = "look at the residual, and fit that span alone or use a distributed method"
    if leftover := find_leftover(problem, solution):
        return [
            f"{leftover.share:.0%} of the activity above the noise is left unexplained "
            f"in {_span(times[leftover.samples])}: {cure}"
        ]
    if not solution.sources:
        if (sample := problem.evidence.on_sensors) is None:
            return []
        return [
            f"a t-test on the sensors finds activity at {1e3 * times[sample]:.4g} ms, "
            "which no few dipoles explain: use a distributed method"
        ]
    if solution.has_uncertainty and is_underdetermined(problem, solution.sources):
        return [
            f"these {len(solution.sources)} sources have more parameters than the "
            "activity has independent values, so they could fit any map: use a "
            "distributed method"
        ]
    if peak := find_missed_peak(prepared, solution):
        # Sizes compare only if the two maps are alike.
        sizes = f", and the measured map is {peak.scale:.2g} times the size of theirs"
        return [
            f"at the peak, {1e3 * times[peak.sample]:.4g} ms, the sources explain "
            f"{peak.share:.0%} of the sensors' variance"
            f"{sizes * bool(0.1 < peak.scale < 10)}: {cure}"
        ]
    return []


def untested(
    problem: Problem, p_values: np.ndarray, units: str, why: str = UNASKED
) -> list[str]:
    """Name the sources that fail the test, and say if the ``units`` are too few."""
    parts, evidence = [], problem.evidence
    if any(flags := list(p_values > evidence.level)):
        parts.append(f"{named(flags)} failed the test {why}")
    if evidence.flips and evidence.level > evidence.false_alarm:
        count, trials = evidence.flips.resampling.rows.shape[1], problem.noise.trials
        if trials is not None and count < len(trials):
            units = f"blocks of {units} that overlap or share slow noise"
        elif trials is not None and trials.n_spent:
            units = f"{units} beyond the mean and the covariates"
        needed = units_needed(evidence.false_alarm)
        cure = f"that takes {needed} {units}" if needed > count else "raise it"
        parts.append(
            too_few(f"the signs of {count} {units}", evidence.flips.resampling, cure)
        )
    return parts


def too_few(what: str, resampling: Resampling, cure: str) -> str:
    """Say that a resampling cannot reach the rate that was asked for."""
    return (
        f"{what} give no p-value under 1/{len(resampling.rows):,}, so a source is "
        "shown if it beats every replicate, which noise does that often. They cannot "
        f"test at false_alarm={resampling.rate:g}: {cure}"
    )


def _widespread(prepared: Prepared, sources: list[Source]) -> list[str]:
    parts = []
    if any(flags := [source.is_ambiguous for source in sources]):
        parts.append(
            f"one deep source and a mirrored pair fit about alike in place of "
            f"{named(flags)}: compare symmetric=True with symmetric=False"
        )
    if any(flags := [is_vague(source) for source in sources]):
        parts.append(
            f"distant places fit about alike for {named(flags)}: read the confidence "
            "radius before you name a place"
        )
    has_eeg = "eeg" in prepared.channels.kinds
    if any(flags := [is_widespread(prepared.problem, s, has_eeg) for s in sources]):
        parts.append(
            f"{named(flags)} may stand for broad or bilateral activity, which one "
            "deep dipole mimics: compare with a distributed method before you name a "
            "place"
        )
    return parts


def _implausible(sources: list[Source], at_edge: list[bool]) -> list[str]:
    parts = []
    peaks = [np.abs(source.amplitude).max() for source in sources]
    if any(strong := [peak > STRONGEST for peak in peaks]):
        parts.append(
            f"{named(strong)} would need up to {1e9 * max(peaks):,.0f} nAm, more "
            "than a brain produces: look for a stimulator's current, an offset or "
            "wrong units"
        )
    if any(at_edge):
        parts.append(
            f"{named(at_edge)} would fit better beyond the edge of the source space: "
            "look for an artefact, and check the coregistration"
        )
    return parts


def _artefact(
    prepared: Prepared, sources: list[Source], at_edge: list[bool]
) -> list[str]:
    parts, pulses = [], prepared.findings.pulses
    if pulses.any():
        starts = np.flatnonzero(np.diff(pulses, prepend=False))
        runs = np.split(prepared.evoked.times, starts)[1::2]
        parts.append(
            f"the samples of {examples([_span(run) for run in runs], 4)} were set "
            "aside, as a pulse that no source in the brain explains: read no time "
            "course there"
        )
    weights = prepared.problem.noise.weights
    if weights is not None and (low := weights < SET_ASIDE * np.median(weights)).any():
        parts.append(
            f"{low.sum()} of {len(weights)} trials held artefacts and were all but set "
            "aside: nothing need be done unless they are many"
        )
    if prepared.findings.n_broken:
        parts.append(
            f"{_count(prepared.findings.n_broken, 'trial')} with NaN or infinity went "
            "unused: check how the data were cut and cleaned"
        )
    ocular = may_be_eyes(sources, at_edge)
    if any(ocular) and not prepared.findings.offset:
        parts.append(
            f"{named(ocular)} may be the eyes: remove blinks and eye movements first"
        )
    return parts


def _sensors(prepared: Prepared) -> list[str]:
    findings, parts = prepared.findings, []
    if findings.bridged:
        groups = examples(["=".join(group) for group in findings.bridged], 30)
        parts.append(f"bridged electrodes ({groups}) count as one each")
    if findings.flat:
        parts.append(f"flat channels ({examples(findings.flat, 30)}) were left out")
    if findings.outsized:
        names = examples(findings.outsized, 30)
        parts.append(f"channels on another scale ({names}) were left out")
    if findings.inexplicable:
        names = examples(findings.inexplicable, 30)
        parts.append(f"channels that no source explains ({names}) were left out")
    parts = [f"{', and '.join(parts)}: check them, and mark them bad"] if parts else []
    if (slip := findings.mislabelled) is not None:
        hint = f", as they would with the labels {slip}" * bool(slip)
        parts.append(
            f"neighbouring electrodes do not record alike{hint}, so every place may be "
            "wrong: check that the labels belong to the rows, and the montage to the "
            "cap"
        )
    always = [name for name, share in findings.interpolated.items() if share > MOSTLY]
    if always:
        parts.append(
            f"electrodes that look interpolated ({examples(always, 30)}) were left "
            "out, since they hold no signal of their own"
        )
    if some := [name for name in findings.interpolated if name not in always]:
        parts.append(
            f"electrodes ({examples(some, 30)}) look interpolated in some trials, "
            "which blurs the field and shifts sources: drop those trials or electrodes "
            "instead"
        )
    return parts


def _head(prepared: Prepared, solution: Solution) -> list[str]:
    parts = [solution.wants] * bool(solution.wants)
    placement = prepared.findings.placement
    if placement.shift > SHIFTED:
        parts.append(
            f"the sensors lie {1e3 * placement.shift:.0f} mm from where forward has "
            "them: compute forward from this recording's info"
        )
    if "cover too little" in placement.head_model:
        parts.append(
            "the digitised points cover too little of the head to place a sphere, so a "
            "default one was used: use the template or the person's MRI"
        )
    if placement.between > SHIFTED:
        parts.append(
            f"the head position differs by {1e3 * placement.between:.0f} mm between "
            "the recordings, which alone changes the fields: bring them to one "
            "position with mne.preprocessing.maxwell_filter"
        )
    if placement.template_misfit:
        parts.append(
            "the electrodes were fitted to the template's scalp, with a misfit of "
            f"{1e3 * placement.template_misfit:.1f} mm: read positions as the "
            "template's, not this person's"
        )
    return parts


def _noise(prepared: Prepared) -> list[str]:
    noise, loud = prepared.problem.noise, prepared.findings.loud_baseline
    parts = [
        f"the {name} baseline has {ratio:.2g} times the variance that noise_cov and "
        "nave give, so its own level was used: check nave, which in a grand average "
        "counts people"
        for name, ratio in noise.ratios.items()
    ]
    if offset := prepared.findings.offset:
        parts.append(
            f"the baseline has an offset {offset:.2g} times the noise, which passes "
            "for a source: call apply_baseline((None, 0)) on the data"
        )
    if (lost := prepared.findings.lost_rank) and prepared.findings.has_ica:
        parts.append(
            f"the data lack {_count(lost, 'dimension')} of their rank that cleaned_by "
            "does not explain, so the gain may not match them: set the ICA's exclude "
            "and n_pca_components to what its apply was given"
        )
    elif lost:
        parts.append(
            f"the data lack {_count(lost, 'dimension')} of their rank, as they do "
            "after ICA, and the gain may no longer match them: give that ICA as "
            "cleaned_by"
        )
    if count := prepared.findings.n_missing:
        parts.append(
            f"{_count(count, 'trial')} with a missing value of the effect or a "
            "covariate went unused: check the metadata"
        )
    if noise.shared > 1:
        parts.append(
            f"the average's baseline has {noise.shared:.2g} times the variance that "
            "its trials account for, so they were not used for the noise: look for "
            "trials that are repeated, or interference that is locked to the events"
        )
    if len(loud):
        parts.append(
            f"the baseline holds signal in {_span(loud)}, which was left out of it: "
            "give a quiet noise_window"
        )
    if prepared.problem.has_low_rank:
        parts.append(
            f"the data have a rank of {len(prepared.problem.data)}, at which distant "
            "dipoles look alike: use more channels, or keep more ICA components"
        )
    if noise.n_independent < len(prepared.problem.data) / 2:
        parts.append(
            f"the noise estimate rests on about {noise.n_independent:.0f} independent "
            f"samples for {len(prepared.problem.data)} dimensions, so weak sources may "
            "be missed: give the Epochs, or a noise_cov from more data"
        )
    return parts


def rounded(size: float) -> str:
    """Give a number to two digits."""
    return np.format_float_positional(size, 2, fractional=False, trim="-")


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def named(flags: list[bool]) -> str:
    """Name the sources that are flagged, by their numbers in the table."""
    numbers = [str(k + 1) for k in np.flatnonzero(flags)]
    return f"source{'s' * (len(numbers) > 1)} {examples(numbers)}"


def _span(times: np.ndarray) -> str:
    start, stop = np.round(1e3 * times[[0, -1]], 2) + 0.0  # and no sign on a zero
    return f"{start:.4g} to {stop:.4g} ms"
