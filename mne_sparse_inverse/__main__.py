"""Run the command line as ``python -m mne_sparse_inverse``."""

from .commands.main import main

if __name__ == "__main__":
    raise SystemExit(main())
