"""Many connected patches of cortex near one place, and how well each fits."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from ...noise.algebra import project, spectrum
from ..problem import Problem

# m²: from less than one source point's to that of a large epileptic spike.
AREAS = np.geomspace(0.1e-4, 30e-4, 40)
NEAR = 0.03  # m: how far a folded patch's equivalent dipole may lie from it
MAX_SEEDS, N_SHAPES, N_REDRAWN = 400, 32, 40  # cost limits
SPARE = 1.5  # times one seed's reach, as a first bound for all; it only saves time
RAGGED = 0.5  # the standard deviation of the log of a patch's speed of growth
KEPT = 1 - 1e-5  # of the fields' energy, in the dimensions that are worked in


@dataclass(frozen=True, eq=False)
class Mesh:
    """The cortex in cells: all that lies nearest to one source point."""

    areas: np.ndarray  # (n_points,), m²; 0 off the cortex
    moments: np.ndarray  # (n_points, n_orient), m²: the sum of area times normal
    centres: np.ndarray  # (n_points, 3), m
    edges: csr_matrix  # between cells that touch, m
    owners: np.ndarray  # (n_vertices,): each dense vertex's point; -1 for none


@dataclass(frozen=True, eq=False)
class Candidates:
    """Patches of even current density. Each is the start of one order of cells."""

    cells: np.ndarray  # (n_cells,): the source points in reach
    basis: np.ndarray  # (n_axes, n_dims), orthonormal
    orders: np.ndarray  # (n_orders, n_most), as indices into ``cells``
    rows: np.ndarray  # (n,): each patch's order
    counts: np.ndarray  # (n,): its number of cells
    areas: np.ndarray  # (n,), m²
    fields: np.ndarray  # (n, n_axes), for a density of 1 A·m per m²

    def points(self, k: int) -> np.ndarray:
        """Return the source points of one patch."""
        return self.cells[self.orders[self.rows[k], : self.counts[k]]]

    def fit(
        self, data: np.ndarray, others: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return what each adds to other fields, and the norm of its own part."""
        span = np.linalg.qr(others.T)[0]
        shared = self.fields @ (self.basis @ span)
        energies = (1 + 1e-6) * np.vecdot(self.fields, self.fields) - np.vecdot(
            shared, shared
        )
        energies = np.maximum(energies, np.finfo(float).tiny)
        seen = self.fields @ (self.basis @ project(span, data))
        return np.vecdot(seen, seen) / energies, np.sqrt(energies)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Add values, one for each source point, over each patch."""
        totals = np.cumsum(values[self.cells][self.orders], axis=1)
        return totals[self.rows, self.counts - 1]

    def coverage(self, weights: np.ndarray, n_points: int) -> np.ndarray:
        """Add the patches' weights at each source point that they hold."""
        ends = np.zeros(self.orders.shape)
        np.add.at(ends, (self.rows, self.counts - 1), weights)
        held = np.cumsum(ends[:, ::-1], axis=1)[:, ::-1]
        return np.bincount(self.cells[self.orders].ravel(), held.ravel(), n_points)


class Neighbourhood:
    """The cortex around one place, in which patches are grown."""

    def __init__(self, problem: Problem, mesh: Mesh, position: np.ndarray) -> None:
        gaps = np.linalg.norm(mesh.centres - position, axis=1)
        gaps[mesh.areas == 0] = np.inf
        near = max(NEAR, gaps.min())
        self.cells = cells = np.flatnonzero(gaps <= near + NEAR)
        self.areas, self.edges = mesh.areas[cells], mesh.edges[cells][:, cells]
        seeds = np.flatnonzero(gaps[cells] <= near)
        self.seeds = seeds[:: -(-len(seeds) // MAX_SEEDS)]
        fields = np.einsum("ki,kid->kd", mesh.moments[cells], problem.gain[cells])
        power, axes = spectrum(fields.T @ fields)
        count = 1 + np.searchsorted(np.cumsum(power), KEPT * power.sum())
        self.basis, self.fields = axes[:, :count].T, fields @ axes[:, :count]
        self.n_most = min(int(1.2 * AREAS[-1] / self.areas.mean()) + 1, len(cells))

    def discs(self) -> Candidates:
        """Grow patches evenly along the cortex, from every seed."""
        return self._candidates(*self._grow(self.seeds, np.ones(len(self.cells))))

    def ragged(self, discs: Candidates, weights: np.ndarray) -> Candidates:
        """Grow patches at random speeds, from seeds drawn by the discs' weights."""
        rng = np.random.default_rng(0)
        chances = np.bincount(discs.rows, weights, len(self.seeds))
        # Neighbours share a speed, so that patches are lopsided and not just frayed.
        touches = (self.edges > 0).astype(float)
        speeds = rng.standard_normal((len(self.cells), N_SHAPES))
        for _ in range(2):
            speeds = speeds + touches @ speeds
        speeds *= RAGGED / np.sqrt(np.mean(speeds**2, axis=0))
        speeds[:, 0] = 0  # discs
        grown = [
            self._grow(np.unique(rng.choice(self.seeds, N_REDRAWN, p=chances)), speed)
            for speed in np.exp(speeds.T)
        ]
        return self._candidates(*map(np.vstack, zip(*grown)))

    def _grow(
        self, seeds: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells in the order that each seed reaches them, if it does."""
        graph = self.edges.copy()
        graph.data *= costs[graph.indices]
        # One seed shows about how far to go. Those that need more are grown again.
        usual = np.sort(dijkstra(graph, indices=seeds[0]))[self.n_most - 1]
        distances = dijkstra(graph, indices=seeds, limit=SPARE * usual)
        if (is_short := np.isfinite(distances).sum(axis=1) < self.n_most).any():
            distances[is_short] = dijkstra(graph, indices=seeds[is_short])
        nearest = np.argpartition(distances, self.n_most - 1, axis=1)[:, : self.n_most]
        distances = np.take_along_axis(distances, nearest, 1)
        ranks = np.argsort(distances, axis=1)
        return np.take_along_axis(nearest, ranks, 1), np.sort(distances) < np.inf

    def _candidates(self, orders: np.ndarray, is_reached: np.ndarray) -> Candidates:
        totals = np.cumsum(self.areas[orders], axis=1)
        is_inside = (totals[:, None] <= AREAS[:, None]) & is_reached[:, None]
        counts = np.maximum(is_inside.sum(axis=2), 1)
        fields = [
            np.cumsum(self.fields[order], axis=0)[count - 1]
            for order, count in zip(orders, counts)
        ]
        rows, counts = np.repeat(np.arange(len(orders)), len(AREAS)), counts.ravel()
        areas = totals[rows, counts - 1]
        return Candidates(
            self.cells, self.basis, orders, rows, counts, areas, np.vstack(fields)
        )
