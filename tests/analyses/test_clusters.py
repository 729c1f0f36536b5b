import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_sparse_inverse as msi
from mne_sparse_inverse.solvers.clustering import find_clusters
from scenes import CENTRE, PLACES, grid_forward, make_case, off_grid_case


@pytest.mark.parametrize("count", [13, 40, 2000])
def test_two_places_among_strays_are_two_clusters(count):
    rng = np.random.default_rng(count)
    fits = PLACES[:, None] + rng.normal(0, 0.007, (2, count, 3))
    strays = CENTRE + rng.uniform(-0.06, 0.06, (count // 4, 3))
    owners = np.r_[0:count, 0:count, 0 : count // 4]
    labels = find_clusters(
        np.vstack([*fits, strays]), owners, count, np.ones(len(owners), bool)
    )
    assert labels.max() == 1 and np.mean(labels[2 * count :] == -1) > 0.6
    assert_array_equal(
        np.sort(np.median(labels[: 2 * count].reshape(2, -1), 1)), [0, 1]
    )


def test_keys_name_the_results_and_other_heads_warn(case):
    other = make_case(grid_forward(step=0.0075), waveforms=case.waveforms * [[1], [0]])
    with pytest.warns(RuntimeWarning, match="heads differ"):
        table = msi.cluster_sources({"a": case.solve(), "b": other.solve()})
    assert list(zip(table["result"], table["cluster"])) == [
        ("a", 0),
        ("a", -1),
        ("b", 0),
    ]
    assert len(msi.viz.plot_clusters(table).axes[0].collections[-1].get_offsets()) == 3


def test_no_source_gives_an_empty_table(case):
    case.evoked.data[:] = 0
    table = msi.cluster_sources([case.solve()])
    assert table.empty and len(msi.viz.plot_clusters(table).axes) == 3
    with pytest.raises(TypeError, match="list or dict"):
        msi.cluster_sources(case.solve())


@pytest.mark.usefixtures("undrawn")
def test_study_of_two_common_sources_has_two_clusters(tmp_path):
    rng, rows = np.random.default_rng(0), ["recording"]
    for k in range(5):
        places = (PLACES + rng.normal(0, 0.003, (2, 3)))[: 1 + (k > 0)]
        off_grid_case(places, seed=k).evoked.save(tmp_path / f"sub-{k}-ave.fif")
        rows.append(f"sub-{k}-ave.fif")
    (tmp_path / "a.csv").write_text("\n".join(rows))
    grid_forward().save(tmp_path / "a-fwd.fif")
    msi.run_batch(
        tmp_path / "a.csv",
        tmp_path / "out",
        n_jobs=1,
        fwd=tmp_path / "a-fwd.fif",
        tmin=0,
    )
    clusters = pd.read_csv(tmp_path / "out/clusters.tsv", sep="\t")
    assert list(clusters["share"]) == [1, 0.8]
    assert_allclose(clusters.filter(like="_mm"), PLACES * 1e3, atol=5)
