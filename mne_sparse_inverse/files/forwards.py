"""The forward model that a job names, or one built for it."""

from copy import copy
from pathlib import Path
from typing import Any
from urllib.parse import quote

import mne

from ..heads import make_forward
from ..heads.cache import digest
from ..heads.sensors import sensor_key
from .opening import read_file


def find_forward(info: mne.Info, path: Path | None, **anatomy: Any) -> mne.Forward:
    """Read ``path``; without one, pass ``anatomy`` to :func:`make_forward`."""
    if path is None:
        if anatomy["subjects_dir"] and not anatomy["subject"]:
            raise ValueError(
                "--subjects-dir names no anatomy alone. Give --subject too."
            )
        return make_forward(info, **anatomy)
    if anatomy["trans"] or anatomy["bem"] or anatomy["spacing"]:
        raise ValueError(
            "--trans, --bem and --spacing build a forward, but --fwd gives one. Drop "
            "one or the other."
        )
    return read_file(path, "a forward solution", mne.read_forward_solution)


def shared_forward(
    info: mne.Info, folder: Path, stamp: Any, **anatomy: Any
) -> tuple[mne.Forward, Path]:
    """Build and save a forward, unless another job with these sensors has done so.

    ``stamp`` stands for the contents of the anatomy's files.
    """
    from filelock import FileLock

    folder.mkdir(exist_ok=True)
    path = folder / f"{digest((sensor_key(info), anatomy, stamp))[:10]}-fwd.fif"
    partial = folder / f".{path.name}"
    with FileLock(partial.with_suffix(".lock")):
        try:
            return mne.read_forward_solution(path, verbose="error"), path
        except Exception:  # it is missing, or damaged in any way
            save_forward(find_forward(info, None, **anatomy), partial)
            partial.replace(path)
    # Read back, so that the first job gets the same numbers as the others.
    return mne.read_forward_solution(path, verbose="error"), path


def save_forward(forward: mne.Forward, path: Path) -> None:
    """Write a forward that holds no recording's bad channels.

    FIF holds only ASCII, so other names are percent-encoded, and matched as such later.
    """
    names = {n: n if n.isascii() else quote(n) for n in forward["info"]["ch_names"]}
    forward = copy(forward)
    forward["info"] = info = forward["info"].copy()
    info["bads"] = []
    if any(old != new for old, new in names.items()):
        mne.rename_channels(info, names, verbose="error")
        rows = [names[name] for name in forward["sol"]["row_names"]]
        forward["sol"] = {**forward["sol"], "row_names": rows}
    mne.write_forward_solution(path, forward, overwrite=True, verbose="error")
