"""Trials that share samples, and so are not independent."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.spatial import KDTree

SAME = 1e-4  # of a typical step between samples; single precision rounds by less
N_FEATURES = (
    4  # random mixtures of the channels, in which no two samples agree by chance
)
# A block lasts 2 to 8 times as long as a trial, so that only its ends share samples
# with others. It is as long as it can be while enough blocks are left for a rate of 1%.
SHORTEST, LONGEST, ENOUGH_BLOCKS = 2, 8, 8


def find_blocks(trials: np.ndarray) -> np.ndarray | None:
    """Label runs of trials, (n_trials, n_channels, n_times), if any overlap.

    Trials are compared by their steps from one sample to the next, which a baseline
    correction leaves as they are. Their order does not matter.
    """
    n_trials, n_channels, n_times = trials.shape
    sizes = (
        np.median(np.abs(np.diff(trials[0])), axis=1) if n_times > 3 else np.zeros(1)
    )
    if n_trials < 2 or not sizes.any():
        return None
    mixing = np.random.default_rng(0).standard_normal((N_FEATURES, n_channels))
    mixing *= np.divide(1, sizes, out=np.zeros(n_channels), where=sizes > 0)
    steps = np.diff(mixing @ trials / np.sqrt(n_channels)).mT
    # Two steps in a row, since the samples of few channels may agree by chance.
    points = np.concatenate([steps[:, :-1], steps[:, 1:]], axis=2)
    # Of two trials that overlap, one starts inside the other.
    starts = points[:, 0]
    tree, flat = KDTree(starts), points.reshape(-1, starts.shape[1])
    # A flat stretch matches any other.
    is_near = tree.query(flat, distance_upper_bound=SAME)[0] < SAME
    hits = np.flatnonzero(is_near & (np.abs(flat).max(axis=1) > 100 * SAME))
    pairs = [
        (trial, other)
        for trial, found in zip(
            hits // points.shape[1], tree.query_ball_point(flat[hits], SAME)
        )
        for other in found
        if other != trial
    ]
    if not pairs:
        return None
    graph = coo_array((np.ones(len(pairs)), np.transpose(pairs)), (n_trials, n_trials))
    graph = (graph + graph.T).tocsr()
    runs, order = connected_components(graph)[1], reverse_cuthill_mckee(graph)
    depth = (
        int(np.median(np.diff(graph.indptr)) + 1) // 2 + 1
    )  # trials that hold a sample
    size = int(np.clip(n_trials // ENOUGH_BLOCKS, SHORTEST * depth, LONGEST * depth))
    labels = np.zeros(n_trials, int)
    for run in range(runs.max() + 1):
        members = order[runs[order] == run]
        for block in np.array_split(members, max(len(members) // size, 1)):
            labels[block] = labels.max() + 1
    firsts = np.unique(labels, return_index=True)[1]
    return firsts.argsort().argsort()[labels - 1]  # numbered by their first trials
