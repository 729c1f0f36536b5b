"""The error of the head model, as noise that follows the sources' time courses.

A source's true field is the modelled one plus an error. That error rises and falls
with the source, so it is noise whose covariance over time is that of the sources.
"""

from dataclasses import dataclass

import numpy as np

# Shares of a source's amplitude. Conductivities and electrode positions leave the
# first in the best of head models, and a sphere leaves the second.
LEAST_ERROR, LARGEST_ERROR = 0.05, 0.25
USUAL_ERROR = 0.1  # for a first look at the data
# The least, the likeliest and the largest size among which the data choose. Chosen by
# trial, on the tuning seeds of the loud and the ongoing suites.
HEAD_ERRORS = (0.025, 0.05, 0.125)
# The skull hardly bends a magnetic field. So the error of MEG in a BEM stays under
# this, unless the sensors show one. Chosen by trial, on the MEG and the loud suites.
MAGNETIC = 0.08
# A head model may also be right, up to the interpolation between its points, as it is
# for a phantom. This is that error, and its chance.
RIGHT, P_RIGHT = 0.003, 0.2
# m along each axis, for an error as large as the field. No residual shows the part of
# it that only shifts a source. Chosen by trial, on the loud suite.
ERROR_SHIFT = 0.04
# Of the error's energy: the part with other time courses, since channels differ in
# their filters, and an extended source in the timing of its parts.
OTHER_COURSES = 0.1
# The energy that the best of all dipoles takes from noise with one time course, at a
# false-alarm rate of 1%. It turns an energy to allow for into a variance.
BEST_DIPOLE = 40.0
# The error is smooth, so it fills few dimensions: about those of the next two orders
# of a multipole expansion, 5 + 7, less the two that a dipole's fit has used.
ERROR_DIMS = 10


@dataclass(frozen=True, eq=False)
class ModelError:
    """The error's variance along some time courses, in units of the noise."""

    courses: np.ndarray  # (n, n_columns), orthonormal
    variances: np.ndarray  # (n,)

    def whiten(self, data: np.ndarray) -> np.ndarray:
        """Scale data, (..., n_columns), so that noise and error together are white."""
        kept = 1 / np.sqrt(1 + self.variances)
        return data - (data @ self.courses.T * (1 - kept)) @ self.courses


def error_variances(energies: np.ndarray, size: float) -> np.ndarray:
    """Return the variance that a relative error adds to each component."""
    return size**2 * (energies + OTHER_COURSES * energies.sum()) / BEST_DIPOLE


def model_error(courses: np.ndarray, size: float) -> ModelError:
    """Give each source an error in proportion to its own whitened time course.

    Sources that cancel each other have large courses, and so a large error.
    """
    _, sizes, axes = np.linalg.svd(courses, full_matrices=False)
    return ModelError(axes, error_variances(sizes**2, size))


def error_levels(
    error: float | None, may_be_right: bool, is_magnetic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes that the error may have, and the log of their prior chances."""
    if error is not None:
        return np.array([error]), np.zeros(1)
    least, typical, largest = HEAD_ERRORS
    levels = np.geomspace(least, largest, 7)
    logs = -2 * np.log(levels / typical) ** 2  # log-normal, with a deviation of 0.5
    if is_magnetic and may_be_right:
        levels, logs = levels[levels < MAGNETIC], logs[levels < MAGNETIC]
    chances = np.exp(logs) / np.exp(logs).sum()
    if may_be_right:
        levels, chances = (
            np.append(RIGHT, levels),
            np.append(P_RIGHT, (1 - P_RIGHT) * chances),
        )
    return levels, np.log(chances)


def error_weights(levels: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Return the precision of noise plus error, (n_levels, n_courses)."""
    variances = (energies + OTHER_COURSES * energies.sum()) / ERROR_DIMS
    return 1 / (1 + levels[:, None] ** 2 * variances)
