"""Simulate a recording, localize it, and compare with the truth."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import mne_sparse_inverse as msi

from ..jobs.writing import check_folder, write_outputs
from .options import add_method


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("--out", type=Path, metavar="DIR", help="write a report there")
    add_method(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace earlier outputs"
    )


def run(arguments: Namespace) -> int:
    """Print the found sources beside the true ones."""
    if arguments.out:
        check_folder(arguments.out, arguments.overwrite)
    print("Simulating three sources in the template head, under 306 MEG sensors")
    info = msi.simulation.make_template_info("neuromag")
    # The truth lies on another grid than the one that is searched.
    truth = msi.make_forward(info, subject="fsaverage", spacing=17, verbose="error")
    forward = msi.make_forward(info, subject="fsaverage", spacing=8)
    scene = msi.simulation.simulate_scene(
        info, truth, n_sources=3, min_distance=0.04, min_peak=20, rng=0
    )
    result = msi.localize(
        scene.evoked, forward, scene.noise_cov, method=arguments.method, tmin=0
    )
    print(f"\n{_compare(result.positions * 1e3, scene.positions * 1e3)}")
    error = msi.simulation.ospa(result.positions, scene.positions) * 1e3
    print(f"\nFound {len(result.positions)} of 3 sources; OSPA error {error:.1f} mm")
    if arguments.out:
        write_outputs(result, arguments.out)
        print(f"See {arguments.out / 'report.html'}")
    else:
        print("Add --out DIR to get the figures in a report.")
    return 0


def _compare(found: np.ndarray, true: np.ndarray) -> str:
    lines = [
        f"{'found x, y, z (mm)':>21}   {'nearest true x, y, z (mm)':>25}   error (mm)"
    ]
    for place, distances in zip(found, cdist(found, true)):
        ours, theirs = (
            "".join(f"{value:7.1f}" for value in point)
            for point in (place, true[distances.argmin()])
        )
        lines.append(f"{ours}   {theirs:>25}   {distances.min():10.1f}")
    return "\n".join(lines)
