"""One recording to localize, with its options."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

PATHS = (
    "recording",
    "fwd",
    "cov",
    "subjects_dir",
    "trans",
    "bem",
    "ica",
    "cleaned_by",
    "marks",
)
NAMES = ("event", "bads", "covariates")  # the fields that hold several names
# Those that hold two numbers.
PAIRS = {"epoch": "seconds", "filter": "Hz", "band": "Hz"}


@dataclass(frozen=True)
class Job:
    """The arguments of ``localize``: paths and small values, so that it travels."""

    recording: Path
    fwd: Path | None = None
    cov: Path | None = None
    condition: str | None = None
    method: str = "auto"
    tmin: float | None = None
    tmax: float | None = None
    subject: str | None = None
    subjects_dir: Path | None = None
    trans: Path | None = None
    bem: Path | None = None
    spacing: float | str | None = None
    montage: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    event: Sequence[str] = ()
    epoch: Sequence[float] | None = None
    minus: str | None = None
    filter: Sequence[float] | None = None
    bads: Sequence[str] = ()
    each: bool = False
    ica: Path | None = None
    band: Sequence[float] | None = None
    control: str | None = None
    cleaned_by: Path | None = None
    effect: str | None = None
    covariates: Sequence[str] = ()
    stim: str | None = None
    mask: int | None = None
    more_runs: Sequence[Path] = ()  # that are pooled with the recording
    spikes: bool = False
    marks: Path | None = None  # a table of spikes
    delay: float | None = None  # s by which a stimulus follows its trigger

    def __post_init__(self) -> None:
        for name in PAIRS:
            if pair := getattr(self, name):
                check_pair(name, pair)
        flags = [
            f"--{n}" for n in ("each", "ica", "band", "spikes") if getattr(self, n)
        ]
        if len(flags) > 1:
            raise ValueError(f"{' and '.join(flags)} are different analyses. Keep one.")
        if self.control and not self.band:
            raise ValueError("--control is what --band compares with. Give --band too.")
        if self.band and (self.method != "auto" or self.minus or self.cov):
            raise ValueError(
                "--band takes no --method, --minus or --cov. Use --control."
            )
        if self.ica and (self.cov or self.tmin is not None or self.tmax is not None):
            raise ValueError("--ica fits maps, which need no --cov, --tmin or --tmax.")

        if self.delay is not None and not math.isfinite(self.delay):
            raise ValueError(f"--delay takes a number of seconds; got {self.delay}.")
        if self.delay and (self.spikes or self.ica):
            raise ValueError(f"--delay moves trials, and {flags[0]} has none. Drop it.")
        idle = [n for n in ("condition", "epoch", "minus", "cov") if getattr(self, n)]
        if self.spikes and idle:
            raise ValueError(
                "--spikes cuts its own averages and measures their noise. Drop "
                f"--{idle[0]}."
            )
        if self.marks and (self.event or not self.spikes):
            raise ValueError(
                "--marks gives the events of --spikes, in place of --event."
            )
        if self.ica and self.cleaned_by:
            raise ValueError("--ica fits the components' own maps. Drop --cleaned-by.")
        if self.effect and (flags or self.minus):
            raise ValueError(
                f"--effect and {(flags or ['--minus'])[0]} are different analyses. "
                "Keep one."
            )
        if self.covariates and (flags or not (self.effect or self.minus)):
            raise ValueError(
                "--covariates are regressed out of an --effect or a --minus of trials."
            )

    @property
    def runs(self) -> list[Path]:
        """The files of the recording."""
        return [self.recording, *self.more_runs]

    @property
    def person(self) -> str:
        """Who was recorded: by their anatomy, else BIDS's label, else the file."""
        if self.subject not in (None, "fsaverage"):
            return str(self.subject)
        labels = re.findall(r"(?<![A-Za-z])sub-[A-Za-z0-9]+", str(self.recording))
        return labels[-1] if labels else str(self.recording)

    @property
    def label(self) -> str:
        """What is localized: a condition or some events, less any other."""
        chosen = " where ".join(filter(None, [" + ".join(self.event), self.condition]))
        names = [chosen, self.minus]
        label = " minus ".join(name for name in names if name)
        if self.spikes:
            return label or "spikes"
        if self.effect:
            return f"{label} by {self.effect}".strip()
        return (
            f"{label} {self.band[0]:g}-{self.band[1]:g} Hz".strip()
            if self.band
            else label
        )

    @property
    def anatomy(self) -> dict[str, Any]:
        """The arguments that name the sources' places, if any were given."""
        given = {"subject": self.subject, "subjects_dir": self.subjects_dir}
        return {name: value for name, value in given.items() if value}


def check_pair(name: str, pair: Sequence[float]) -> None:
    """Require two numbers in order; frequencies are not negative."""
    least = 0 if PAIRS[name] == "Hz" else -math.inf
    is_pair = len(pair) == 2 and all(map(math.isfinite, pair))
    if not (is_pair and least <= pair[0] <= pair[1]) or (
        pair[0] == pair[1] and name != "band"
    ):
        raise ValueError(
            f"--{name} takes two numbers in {PAIRS[name]}, the lower first; got "
            f"{' '.join(f'{number:g}' for number in pair)}."
        )


def read_mask(text: str) -> int:
    """Read the bits of a trigger channel, in decimal or as ``0xff``."""
    try:
        mask = int(text) if text.isdecimal() else int(text, 0)
    except ValueError:
        mask = 0
    if not 0 < mask < 2**63:
        raise ValueError(
            f"{text!r} is no mask. Give the bits that count, as 255 or 0xff."
        )
    return mask
