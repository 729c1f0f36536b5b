"""Run the papers' experiments, and print each paper's figure beside ours."""

import argparse
from importlib import import_module

import mne

PAPERS = ("popescu", "nagarajan", "chang", "sorrentino", "zumer")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("papers", nargs="*", help=f"any of {', '.join(PAPERS)}; else all")
names = parser.parse_args().papers or PAPERS
if not set(names) <= set(PAPERS):
    parser.error(f"choose from {', '.join(PAPERS)}")
mne.set_log_level("error")
for name in names:
    import_module(f"{__package__}.{name}").main()
