"""The cone programme behind ℓ1LOC, and its statement in cvxpy."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..geometry.bases import transform
from ..problem import check_memory

CVXPY_COPIES = 40  # arrays the size of the constraint matrix in a solve; a cost


@dataclass(frozen=True, eq=False)
class Programme:
    """Minimise Σ ‖xᵢ‖ subject to ‖data - Σ gainᵢᵀ xᵢ‖ ≤ bound."""

    gain: np.ndarray  # (n_points, n_orient, n_dims)
    data: np.ndarray  # (n_dims, n_columns)
    bound: float

    def correlations(self, dual: np.ndarray) -> np.ndarray:
        """Return ‖Aᵢᵀu‖ at every point; the dual programme holds each to 1."""
        seen = transform(self.gain, dual)
        return np.sqrt(np.einsum("nic,nic->n", seen, seen))

    def lower_bound(self, dual: np.ndarray) -> float:
        """Return the dual objective, after scaling ``dual`` to be feasible."""
        value = np.vdot(self.data, dual) - self.bound * np.linalg.norm(dual)
        return float(value / self.correlations(dual).max())


def solve_with_cvxpy(programme: Programme) -> tuple[np.ndarray, np.ndarray]:
    """Solve the whole programme with Clarabel; return points and their weights."""
    import cvxpy as cp

    n_points, n_orient, n_dims = programme.gain.shape
    n_columns = programme.data.shape[1]
    check_memory(
        (programme.gain.size, n_columns, CVXPY_COPIES // 8),
        "The programme in cvxpy",
        "Use solver='auto', joint=False, a shorter window or fewer source points.",
    )
    # Interior-point tolerances are absolute, so both sides are brought near 1.
    gain_scale = np.linalg.norm(programme.gain, axis=(1, 2)).max()
    data_scale = np.linalg.norm(programme.data)
    weights = cp.Variable((n_points, n_orient * n_columns))
    fitted = sum(
        (programme.gain[:, k].T / gain_scale)
        @ weights[:, k * n_columns : (k + 1) * n_columns]
        for k in range(n_orient)
    )
    misfit = cp.norm(programme.data / data_scale - fitted, "fro")
    statement = cp.Problem(
        cp.Minimize(cp.sum(cp.norm(weights, 2, axis=1))),
        [misfit <= programme.bound / data_scale],
    )
    try:
        with warnings.catch_warnings():  # the status below says the same
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            statement.solve(solver=cp.CLARABEL)
        status = statement.status
    except cp.SolverError as error:
        status = str(error)
    if status != cp.OPTIMAL or weights.value is None:
        raise RuntimeError(
            f"Clarabel could not solve the programme ({status}). Raise confidence or "
            "lower gain_power, so that the bound is easier to meet."
        )
    values = np.asarray(weights.value)
    sizes = np.linalg.norm(values, axis=1)
    points = np.flatnonzero(sizes > 1e-7 * sizes.max())  # never exactly zero
    solution = values[points].reshape(-1, n_orient, n_columns)
    return points, solution * data_scale / gain_scale
