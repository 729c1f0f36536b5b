"""What a user should know before trusting a group's sources."""

import re
from itertools import compress

import numpy as np

from ..inputs.channels import examples
from ..solvers.group.search import GroupSolution
from ..solvers.plausibility import find_leftover, weakest_detectable
from .notes import named, sensitivity, sentences, untested
from .record import Record

# The notes of members that are about their recordings, and not about single sources.
PASSED_ON = ("artefact", "sensors", "head", "noise")
# Lists in brackets, numbers with the words that join them, and plurals.
DETAILS = re.compile(r" ?\(.*?\)|-?\d[\d.,]*( to | ms,? |, | )?|s\b")
MAX_NAMED = 8  # people in one finding
STABLE = 0.5  # of the halves


def group_notes(
    found: GroupSolution,
    members: dict[str, Record],
    left_out: dict[str, str],
) -> dict[str, str]:
    """Return the sentences about a group, with those that its people share."""
    problem, sources, times = found.problem, found.sources, found.times
    notes: dict[str, list[str]] = {
        code: []
        for code in (
            "empty",
            "unexplained",
            "untested",
            "widespread",
            "unstable",
            *PASSED_ON,
        )
    }
    sample = None if sources else problem.evidence.on_sensors
    is_common = len(sources) == len(found.solution.sources) and all(
        s.moment is not None and s.is_in_mean for s in sources
    )
    if is_common and (leftover := find_leftover(problem, found.solution)):
        sample = (leftover.samples.start + leftover.samples.stop - 1) // 2
    if sample is not None:
        notes["unexplained"].append(
            f"the people share activity near {1e3 * times[sample]:.4g} ms that these "
            "dipoles do not explain: use a distributed method"
        )
    if not sources:
        finding = "stands above the noise" if sample is None else "fits the activity"
        size = sensitivity(1e9 * weakest_detectable(problem, times), "groups")
        notes["empty"].append(
            f"no source that the people share {finding}{size}: add people, or narrow "
            "the window"
        )
    p_values = np.array([source.p_value * source.is_in_mean for source in sources])
    notes["untested"] = untested(problem, p_values, "people")
    level = problem.evidence.level
    if any(flags := [not s.is_in_mean and s.p_value > level for s in sources]):
        notes["untested"].append(
            f"{named(flags)} showed in some of the averages, and failed the test of "
            "the mean, in which such a source may cancel: test it with compare"
        )
    if any(flags := [source.replication < STABLE for source in sources]):
        notes["unstable"].append(
            f"{named(flags)} came back in under half of the random halves of the "
            "people: do not expect another study to find the same place"
        )
    if any(flags := [source.is_widespread for source in sources]):
        notes["widespread"].append(
            f"{named(flags)} may stand for broad or bilateral activity: compare with a "
            "distributed method before you name a place"
        )
    if found.n_blind:
        notes["noise"].append(
            f"{found.n_blind} people have neither trials nor a baseline, so they count "
            "only for sources whose orientation the group shares: give their Epochs"
        )
    notes["noise"] += [
        f"the person {name} was left out ({cause.rstrip('.')})"
        for name, cause in left_out.items()
    ]
    notes["noise"] += _shortened(members, times, found.sfreq)
    for (code, _), texts in _shared_findings(members).items():
        notes[code].append(_said_once(texts, list(members)))
    return sentences(notes)


def _shortened(
    members: dict[str, Record], times: np.ndarray, sfreq: float
) -> list[str]:
    """Name the people whose epochs have cut the window short for the others."""
    ends = np.array([record.data.times[[0, -1]] for record in members.values()])
    longest, slack = np.array([ends[:, 0].min(), ends[:, 1].max()]), 2.5 / sfreq
    is_lost = np.abs(times[[0, -1]] - longest) > slack
    is_short = (np.abs(ends - times[[0, -1]]) <= slack)[:, is_lost].any(axis=1)
    if not is_short.any():
        return []
    shared, whole = (
        f"{1e3 * span[0]:.0f} to {1e3 * span[-1]:.0f} ms" for span in (times, longest)
    )
    return [
        f"the window is only {shared} where others have {whole}, because of the "
        f"shorter epochs of {examples(list(compress(members, is_short)))}: cut those "
        "as long as the others, or leave them out"
    ]


def _shared_findings(
    members: dict[str, Record],
) -> dict[tuple[str, str], dict[str, str]]:
    """Gather each person's words for findings that differ in their details alone."""
    findings: dict[tuple[str, str], dict[str, str]] = {}
    for name, record in members.items():
        for code in (code for code in PASSED_ON if code in record.notes):
            for part in record.notes[code].removesuffix(".").split("; "):
                text = part[0].lower() + part[1:]
                findings.setdefault((code, DETAILS.sub("", text)), {})[name] = text
    return findings


def _said_once(texts: dict[str, str], everybody: list[str]) -> str:
    names = list(texts)
    others = [name for name in everybody if name not in texts]
    count = f"{len(names)} of {len(everybody)}" if others else f"all {len(names)}"
    is_most = len(others) <= MAX_NAMED < len(names)
    listed = f"all but {examples(others)}" if is_most else examples(names, MAX_NAMED)
    asides = [listed] * bool(others)
    asides += [f"the details are those of {names[0]}"] * (len(set(texts.values())) > 1)
    aside = f" ({'; '.join(asides)})" * bool(asides)
    return f"in {count} people{aside}, {texts[names[0]]}"
