import numpy as np
import pytest

from scenes import assert_finds


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("saffire", "init", "zeros"),
        ("saffire", "model_error", -1),
        ("saffire", "n_integrate", 0),
        ("saffire", "tie_orientations", "no"),
        ("focuss", "n_components", 1000),
        ("focuss", "tol", np.nan),
        ("controlled_support", "support", 2),
        ("controlled_support", "misfit", "low"),
        ("l1_loc", "orientation", "loose"),
        ("l1_loc", "orientation", 120),
        ("l1_loc", "confidence", 1),
        ("l1_loc", "solver", "mosek"),
        ("eigenspace_beamformer", "keep", "some"),
        ("eigenspace_beamformer", "reg", -0.1),
        ("rap_music", "n_sources", 1.5),
        ("rap_music", "threshold", 95),
        ("factor_scan", "model", 3),
        ("factor_scan", "n_factors", 31),
        ("particle_filter", "n_particles", 0),
        ("particle_filter", "rng", "seed"),
        ("dipole_search", "n_sources", True),
        ("dipole_search", "off_grid", 1),
    ],
)
def test_bad_value_names_the_option(case, name, option, value):
    with pytest.raises((TypeError, ValueError), match=f"{option} must be"):
        case.solve(name, **{option: value})


def test_unknown_method_lists_the_known(case):
    with pytest.raises(ValueError, match="method must be one of 'auto', 'saffire'"):
        case.solve("lasso")


def test_auto_takes_the_common_and_the_guided_options_alone(case):
    assert len(case.solve(n_sources=1, symmetric=False).positions) == 1
    with pytest.raises(TypeError, match="'auto' has no option 'off_grid'"):
        case.solve(off_grid=False)


def test_recorded_options_can_be_given_back(case, plain):
    assert_finds(case.solve(plain.method, **plain.options), case.positions)


def test_window_past_the_end_warns(case):
    with pytest.warns(RuntimeWarning, match="span only"):
        assert case.solve(tmax=100).options["tmax"] == pytest.approx(0.116)


@pytest.mark.parametrize(
    "name", ["eigenspace_beamformer", "rap_music", "factor_scan", "dipole_search"]
)
def test_zeros_have_no_source_whatever_the_count(case, name):
    case.evoked.data[:] = 0
    assert len(case.solve(name, n_sources=2).positions) == 0


def test_factor_models_need_several_channels(case):
    with pytest.raises(ValueError, match="rank of at least 2"):
        case.solve("factor_scan", picks=[2])
