"""Which channels the data, the forward and the covariance share."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, warn

from ..leads import bare_name

KINDS = ("mag", "grad", "eeg", "seeg", "ecog", "dbs")
ELECTRODE = r"(?:fp|af|f[ct]?|[ct]p?|po?|[oaim])(?:z|\d\d?)"  # of the 10-10 system
DERIVATION = re.compile(rf"(?:eeg\s*)?{ELECTRODE}\s*-\s*({ELECTRODE})", re.IGNORECASE)
CTF_SERIAL = re.compile(r"(?<=^m[lrz][a-z]\d\d)-\d+$")


@dataclass(frozen=True, eq=False)
class Channels:
    """The channels in use, sorted by name so that no input's order matters."""

    names: np.ndarray  # as the data spell them
    kinds: np.ndarray
    in_data: np.ndarray  # rows
    in_forward: np.ndarray
    in_cov: np.ndarray  # -1 without a covariance

    def __getitem__(self, kept: np.ndarray) -> "Channels":
        return Channels(*(column[kept] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.names)


def match_names(
    names: Sequence[str], others: Sequence[str], loosely: bool = False
) -> np.ndarray:
    """Find each name in ``others``, else its one look-alike, else -1.

    ``loosely`` also pairs an electrode's spellings, such as ``T7``, ``T3.`` and
    ``EEG T3-REF``.
    """
    exact = {name: k for k, name in enumerate(others)}
    rows = np.array([exact.get(name, -1) for name in names], int)
    for spelling in (_plain, lambda name: bare_name(_plain(name)))[: 1 + loosely]:
        if not len(lost := np.flatnonzero(rows < 0)):
            break
        free = sorted(set(range(len(others))) - set(rows))
        ours, theirs = (
            [spelling(names[k]) for k in lost.tolist()],
            [spelling(others[k]) for k in free],
        )
        counts, alike = Counter(ours + theirs), dict(zip(theirs, free))
        rows[lost] = [alike.get(key, -1) if counts[key] == 2 else -1 for key in ours]
    return rows


def examples(names: Sequence[str] | np.ndarray, limit: int = 8) -> str:
    """List some channel names for a message."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def select_channels(
    info: mne.Info, forward: mne.Forward, noise_cov: mne.Covariance | None, picks: Any
) -> Channels:
    """Keep the picked data channels that all inputs have and none marks bad."""
    kinds = np.array(info.get_channel_types())
    names = np.array(info.ch_names)
    usable = np.isin(kinds, KINDS) & np.isin(names, picked_names(info, picks))
    usable &= ~np.isin(names, info["bads"])
    if not usable.any() and "csd" in kinds:
        raise ValueError(
            "The data are a surface Laplacian (CSD), which no forward model of MNE "
            "describes. Use the EEG from before compute_current_source_density."
        )
    if not usable.any():
        raise ValueError(
            "No good MEG, EEG or intracranial channel is left. Check picks, and the "
            "channels in info['bads']."
        )
    partners = {"forward": (forward["sol"]["row_names"], forward["info"]["bads"])}
    if noise_cov is not None:
        partners["noise_cov"] = (noise_cov["names"], noise_cov["bads"])
    for _, bads in partners.values():
        usable &= match_names(info.ch_names, bads) < 0
    in_forward = match_names(info.ch_names, partners["forward"][0]) >= 0
    _check_referential(info, usable & (kinds == "eeg"), usable & in_forward)
    rows = {"noise_cov": np.full(len(names), -1)}
    for partner, (theirs, _) in partners.items():
        rows[partner] = match_names(info.ch_names, theirs)
        _report(names[usable], kinds[usable], rows[partner][usable], partner, theirs)
        usable &= rows[partner] >= 0
    order = sorted(np.flatnonzero(usable), key=lambda k: (_plain(names[k]), names[k]))
    every = np.arange(len(names))
    channels = Channels(names, kinds, every, rows["forward"], rows["noise_cov"])
    channels = channels[np.array(order)]
    _check_compensation(info, forward, channels)
    return channels


@cache
def _plain(name: str) -> str:
    """Drop case, blanks and CTF's serial number, and decode a saved forward's name."""
    return CTF_SERIAL.sub("", "".join(unquote(name).split()).lower())


def picked_names(info: mne.Info, picks: Any) -> list[str]:
    """Return the channels that ``picks`` names, as MNE reads it."""
    if picks is None:
        return info.ch_names
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    return blank.pick(picks, verbose="error").ch_names


def _report(
    names: np.ndarray,
    kinds: np.ndarray,
    rows: np.ndarray,
    partner: str,
    theirs: Sequence[str],
) -> None:
    found = rows >= 0
    if not found.any():
        raise ValueError(
            f"The data and {partner} have no good channel in common: the data have "
            f"{examples(names, 3) or 'none'}; {partner} has {examples(theirs, 3)}. Use "
            f"rename_channels, or compute {partner} from this recording."
        )
    pairs = [(a, theirs[k]) for a, k in zip(names[found], rows[found])]
    if renamed := [f"{ours} as {other}" for ours, other in pairs if ours != other]:
        logger.info(
            f"Matched similar channel names in {partner}: {examples(renamed, 2)}"
        )
    unused = sorted(set(kinds) - set(kinds[found]))
    if unused:
        logger.info(f"Ignoring the {', '.join(unused)} channels, which {partner} lacks")
    if len(stray := names[~found & ~np.isin(kinds, unused)]):
        warn(
            f"Leaving out good channels that {partner} lacks: {examples(stray)}. "
            f"Compute {partner} with them, or mark them bad."
        )


def _check_referential(info: mne.Info, is_eeg: np.ndarray, is_used: np.ndarray) -> None:
    """Refuse differences of two electrodes, unless all share the second one."""
    names = np.array(info.ch_names)
    pairs = [DERIVATION.fullmatch(name.strip()) for name in names]
    references = [pair and pair[1].lower() for pair in pairs]
    is_bipolar = np.array(
        [ch["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR for ch in info["chs"]]
    )
    if (
        len(
            {
                reference
                for reference, counts in zip(references, is_eeg)
                if counts and reference
            }
        )
        > 1
    ):
        is_bipolar |= np.array(references, bool)
    is_bipolar &= is_eeg & (is_used | ~is_used.any())
    if is_bipolar.any():
        raise ValueError(
            f"Channels such as {examples(names[is_bipolar], 3)} are bipolar, "
            "and a forward model has one electrode a channel. Use the referential "
            "recording, or mark them bad."
        )


def _check_compensation(info: mne.Info, forward: mne.Forward, used: Channels) -> None:
    """Compare CTF's grades, which the upper half of each coil type holds."""
    meg = used[np.isin(used.kinds, ("mag", "grad"))]
    coils = {ch["ch_name"]: int(ch["coil_type"]) for ch in forward["info"]["chs"]}
    for in_data, in_forward in zip(meg.in_data, meg.in_forward):
        ours = int(info["chs"][in_data]["coil_type"]) >> 16
        theirs = coils.get(forward["sol"]["row_names"][in_forward], ours << 16) >> 16
        if ours != theirs:
            raise ValueError(
                f"The data have compensation grade {ours}, but forward has grade "
                f"{theirs}. Compute forward from this recording's info."
            )
