"""The peak memory of this process, on Linux."""

import re
from pathlib import Path


def peak_megabytes() -> float:
    """Read the high-water mark, which unlike ``getrusage`` forgets the parent's."""
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
