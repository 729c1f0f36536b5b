"""From stored runs to the manual's tables and figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import chi2

from mne_sparse_inverse.simulation import ospa

from .methods import METHODS, OURS, PEERS
from .scenes import CONDITIONS, SUITES
from .tables import RESULTS, publish

THRESHOLDS = np.arange(0, 0.95, 0.05)  # of a peer's strongest source
REFERENCE = "MNE rap_music"


def write_results(runs: list[dict]) -> None:
    """Score the runs, and write what the manual shows."""
    groups = pd.DataFrame(runs).groupby(["suite", "condition", "method"])
    scores = pd.concat([_score(group) for _, group in groups], ignore_index=True)
    suites = [suite for suite in SUITES if suite in set(scores["suite"])]
    tables = {suite: _plain_table(scores[scores["suite"] == suite]) for suite in suites}
    for suite, table in tables.items():
        publish(suite, table)
        stress = _stress_table(scores[scores["suite"] == suite])
        if stress.shape[1] > 2:
            publish(f"{suite}_stress", stress)
    shared = scores["seed"].isin(scores[scores["method"] == REFERENCE]["seed"])
    is_shown = (scores["condition"] == "plain") & (shared | ~shared.any())
    _figure(scores[is_shown], suites).savefig(RESULTS / "benchmark.png", dpi=130)


def _score(runs: pd.DataFrame) -> pd.DataFrame:
    """Score one method, with the threshold that serves it best in hindsight."""
    records = runs.to_dict("records")
    trials = THRESHOLDS if isinstance(records[0].get("sizes"), list) else [0]
    options = [pd.DataFrame([score_run(run, t) for run in records]) for t in trials]
    return min(options, key=lambda scores: scores["ospa"].mean())


def score_run(run: dict, threshold: float = 0) -> dict:
    """Compare one run with the truth, leaving out those weaker than a share."""
    found, true = (np.reshape(run[key], (-1, 3)) for key in ("positions", "true"))
    if threshold and len(found):
        found = found[np.array(run["sizes"]) >= threshold * max(run["sizes"])]
    first = np.linalg.norm(found[0] - true[0]) if len(found) and len(true) else 0.03
    n_inside = np.nan
    if isinstance(run.get("uncertainty"), list):  # an invented source counts as outside
        n_inside = sum(
            (found[i] - true[j])
            @ np.linalg.solve(run["uncertainty"][i], found[i] - true[j])
            < chi2.ppf(0.95, 3)
            for i, j in zip(*linear_sum_assignment(cdist(found, true)))
        )
    return {
        **{
            key: run[key] for key in ("suite", "condition", "method", "seed", "seconds")
        },
        "ospa": 1e3 * ospa(found, true),
        "right": len(found) == len(true),
        "lone": 1e3 * first if len(true) == 1 else np.nan,
        "n_found": len(found),
        "n_inside": n_inside,
    }


def _plain_table(scores: pd.DataFrame) -> pd.DataFrame:
    plain, noise = (scores[scores["condition"] == name] for name in ("plain", "noise"))
    reference = plain[plain["method"] == REFERENCE].set_index("seed")["seconds"]
    # Every method is compared on the reference's scenes. More get a row of their own.
    is_shared = plain["seed"].isin(reference.index) | reference.empty
    groups = sorted(
        plain[is_shared].groupby("method"), key=lambda p: p[1]["ospa"].mean()
    )
    groups += [p for p in plain.groupby("method") if not is_shared[p[1].index].all()]
    rows = []
    for method, runs in groups:
        seconds = runs["seconds"].median()
        shared = runs[runs["seed"].isin(reference.index)]
        ratio = shared["seconds"].median() / reference[shared["seed"]].median()
        inside = runs["n_inside"].sum(min_count=1) / max(runs["n_found"].sum(), 1)
        rows.append(
            {
                "Method": method,
                "Scenes": len(runs),
                "OSPA (mm)": f"{runs['ospa'].mean():.1f}"
                + f" ± {runs['ospa'].sem():.1f}" * (len(runs) > 1),
                "Right count": percent(runs["right"].mean()),
                "One source (mm)": f"{runs['lone'].mean():.1f}",
                "Empty on noise": percent(
                    noise[noise["method"] == method]["right"].mean()
                ),
                "In 95% region": percent(inside),
                "Time (s)": f"{seconds:.2f}",
                "Time / MNE rap_music": f"{ratio:.2f}",
            }
        )
    return pd.DataFrame(rows)


def _stress_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Compare each stress with the plain scenes of the same seeds."""
    stressed = scores[~scores["condition"].isin(["plain", "noise"])]
    stressed = stressed[
        stressed["seed"].isin(stressed[stressed["method"].isin(OURS)]["seed"])
    ]
    shared = scores.merge(stressed[["method", "seed"]].drop_duplicates())
    table = shared.pivot_table("ospa", "method", "condition").round(1)
    columns = [name for name in CONDITIONS if name in table and name != "noise"]
    table = table.loc[[method for method in METHODS if method in table.index], columns]
    table.insert(0, "Scenes", shared.groupby("method")["seed"].nunique())
    return table.rename_axis("Method").reset_index()


def _figure(scores: pd.DataFrame, suites: list[str]) -> Figure:
    figure = Figure((10, 5.6), layout="constrained")
    order = scores[scores["suite"] == suites[0]].groupby("method")["ospa"].mean()
    order = list(order.sort_values(ascending=False).index)
    colors = ["#E69F00" if method in PEERS else "#0072B2" for method in order]
    panels = figure.subplots(1, len(suites) + 1, sharey=True)
    shown = [(suite, "ospa", "Mean OSPA error (mm)") for suite in suites]
    for axes, (suite, key, label) in zip(
        panels, [*shown, (suites[0], "seconds", "Median time (s)")]
    ):
        groups = scores[scores["suite"] == suite].groupby("method")[key]
        values = (groups.mean() if key == "ospa" else groups.median()).reindex(order)
        errors = groups.sem().reindex(order) if key == "ospa" else None
        bars = axes.barh(order, values, xerr=errors, color=colors, log=key == "seconds")
        axes.bar_label(bars, fmt="%.1f", padding=3)
        axes.set(title=suite.upper(), xlabel=label)
        axes.margins(x=0.2, y=0.02)
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def percent(share: float) -> str:
    """Format a share, or nothing for NaN."""
    return "" if np.isnan(share) else f"{share:.0%}"
