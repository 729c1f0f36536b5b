"""The forward model that a job names, or one built for it."""

from pathlib import Path
from typing import Any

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
    """Write a forward that holds no recording's bad channels."""
    forward["info"]["bads"] = []
    mne.write_forward_solution(path, forward, overwrite=True, verbose="error")
