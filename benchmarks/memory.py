"""The peak memory of this process or of a command, on Linux."""

import re
import subprocess
import time
from pathlib import Path

import psutil


def peak_megabytes() -> float:
    """Read the high-water mark, which unlike ``getrusage`` forgets the parent's."""
    status = Path("/proc/self/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def timed(command: list) -> tuple[float, float]:
    """Return a command's seconds, and the peak MB of it and its workers together."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.2)
    if process.returncode:
        raise SystemExit("The command failed.")
    return time.perf_counter() - start, peak / 1e6
