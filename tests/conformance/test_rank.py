from functools import cache

import mne
import numpy as np
import pytest
from scipy.linalg import orth

from scenes import assert_finds, assert_same, fields_at, grid_forward, make_case


def mixed(case, matrix):
    """Pass the data and their noise through a linear step that leaves no record."""
    case.evoked.data[:] = matrix @ case.evoked.data
    case.cov["data"] = matrix @ case.cov["data"] @ matrix.T
    return case


def eeg_cases(has_cov):
    case = make_case(grid_forward("eeg"))
    return case, case.but(cov=case.cov if has_cov else None)


@cache
def unreferenced(method, has_cov):
    return eeg_cases(has_cov)[1].solve(method)


@pytest.mark.parametrize("has_cov", [True, False])
@pytest.mark.parametrize("reference", ["projector", "average", "electrode"])
def test_eeg_reference_does_not_matter(method, reference, has_cov):
    expected, (full, case) = unreferenced(method, has_cov), eeg_cases(has_cov)
    if reference == "projector":
        case.evoked.set_eeg_reference(projection=True)
    else:
        weights = np.full(40, 1 / 40) if reference == "average" else np.eye(40)[3]
        mixed(full, np.eye(40) - weights)
    result = case.solve(method)
    assert_same(result, expected)
    assert result.options["rank"] == {"eeg": 39}


def test_projector_applied_or_not_gives_the_same(method, case):
    mags = mne.pick_types(case.evoked.info, meg="mag")
    artifact = np.zeros((102, 1))
    artifact[mags, 0] = np.random.default_rng(0).standard_normal(len(mags))
    vector = {"nrow": 1, "ncol": 102, "row_names": None, "data": artifact.T}
    proj = mne.Projection(data={**vector, "col_names": case.evoked.ch_names})
    case.evoked.data += 1e-12 * artifact * np.sin(np.arange(70))
    case.evoked.add_proj(proj)
    pending = case.solve(method)
    assert_finds(pending, case.positions)
    assert_same(case.but(evoked=case.evoked.copy().apply_proj()).solve(method), pending)


@pytest.mark.parametrize("has_cov", [True, False])
def test_low_rank_survives_single_precision(method, has_cov):
    case = make_case(times=np.arange(-150, 30) / 250)
    sizes = np.sqrt(np.diag(case.cov["data"]))[:, None]
    inner = np.linalg.svd(case.forward["sol"]["data"] / sizes, False)[0][:, :69]
    mixed(case, sizes * inner @ inner.T / sizes.T)
    case.evoked.data = case.evoked.data.astype(np.float32).astype(float)
    case.cov["data"] = case.cov["data"].astype(np.float32).astype(float)
    result = case.but(cov=case.cov if has_cov else None).solve(method)
    assert result.options["rank"] == {"meg": 69}
    assert_finds(result, case.positions)


@pytest.mark.parametrize("cause", ["ica", "interpolation"])
def test_rank_lost_without_a_record_is_detected(method, case, cause):
    sizes = np.sqrt(np.diag(case.cov["data"]))[:, None]
    matrix = np.eye(102)
    if cause == "ica":
        removed = orth(np.random.default_rng(0).standard_normal((102, 2)))
        matrix -= sizes * removed @ removed.T / sizes.T
    else:
        gain, others = case.forward["sol"]["data"] / sizes, np.arange(2, 102)
        matrix[:2] = 0
        weights = gain[:2] @ np.linalg.pinv(gain[others], 1e-2)
        matrix[:2, others] = sizes[:2] * weights / sizes[others].T
    result = mixed(case, matrix).solve(method)
    assert result.options["rank"] == {"meg": 100}
    assert_finds(result, case.positions)


@pytest.mark.parametrize("has_cov", [True, False])
def test_ica_that_leaves_a_handful_of_components(method, has_cov):
    case = make_case(grid_forward("eeg"), times=np.arange(-100, 30) / 250)
    others = np.random.default_rng(0).standard_normal((40, 6))
    fields = np.c_[fields_at(case.forward, case.positions)[1], others]
    kept = orth(fields - fields.mean(axis=0), 1e-9)
    mixed(case, kept @ kept.T)
    result = case.but(cov=case.cov if has_cov else None).solve(method)
    assert result.options["rank"] == {"eeg": 8}
    assert "rank of 8" in result.notes["noise"]
    assert 0 < result.to_data_frame()["amplitude_nAm"].max() < 200


def test_given_rank_is_obeyed(method, case):
    spread = np.random.default_rng(0).uniform(1, 1.2, 102)
    case.cov["data"] *= spread
    result = case.solve(method, rank={"meg": 80})
    assert result.options["rank"] == {"meg": 80}
    assert_finds(result, case.positions)
