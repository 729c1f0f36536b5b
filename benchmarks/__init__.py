"""Accuracy, speed and memory, measured beside MNE's solvers.

Importing this package limits BLAS to one thread, so that times compare.
"""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
