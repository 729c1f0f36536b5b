import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scenes import (
    CENTRE,
    PLACES,
    assert_finds,
    assert_same,
    cortical_case,
    discrete,
    forward_on,
    grid_forward,
    make_case,
)

CLASSES = {
    "surface": (mne.SourceEstimate, mne.VectorSourceEstimate),
    "volume": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "two volumes": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "discrete": (mne.VolSourceEstimate, mne.VolVectorSourceEstimate),
    "mixed": (mne.MixedSourceEstimate, mne.MixedVectorSourceEstimate),
}


@pytest.mark.parametrize("kind", CLASSES)
@pytest.mark.parametrize("pick_ori", [None, "vector"])
def test_estimate_matches_the_source_space(method, forwards, kind, pick_ori):
    forward = forwards.get(kind) or grid_forward()
    case = cortical_case(forward)
    result = case.solve(method, pick_ori=pick_ori)
    assert_finds(result, case.positions)
    for stc in (result.stc, result.sparse_stc):
        assert type(stc) is CLASSES[kind][pick_ori == "vector"]
        assert stc.subject == forward["src"][0].get("subject_his_id")
        assert_allclose(stc.times, case.evoked.times[40:], atol=1e-9)
    for vertices, space in zip(result.stc.vertices, forward["src"], strict=True):
        assert_array_equal(vertices, space["vertno"])
    assert_allclose(np.abs(result.sparse_stc.data).sum(), np.abs(result.stc.data).sum())


def test_forward_restricted_to_a_label_keeps_its_vertices(method, forwards):
    whole = forwards["surface"]
    label = mne.Label(whole["src"][1]["vertno"][::2], hemi="rh", subject="fsaverage5")
    case = cortical_case(
        mne.forward.restrict_forward_to_label(whole, label), PLACES[1:]
    )
    result = case.solve(method)
    assert_finds(result, case.positions)
    assert len(result.stc.vertices[0]) == 0
    assert_array_equal(result.stc.vertices[1], label.vertices)


def test_forward_thinned_by_mindist_keeps_its_vertices(method):
    src = discrete(grid_forward()["source_rr"])
    sphere = mne.make_sphere_model(CENTRE, 0.075)
    info = make_case().evoked.info
    forward = mne.make_forward_solution(info, None, src, sphere, mindist=5)
    assert forward["nsource"] < src[0]["nuse"]
    case = make_case(forward)
    result = case.solve(method)
    assert_finds(result, case.positions)
    assert_array_equal(result.stc.vertices[0], forward["src"][0]["vertno"])


def test_single_point(method):
    case = make_case(forward_on(discrete(PLACES[:1])), positions=PLACES[:1])
    result = case.solve(method)
    assert_finds(result, case.positions, 1e-9)
    assert result.stc.data.max() == pytest.approx(20e-9, rel=0.1)


def test_surface_and_cartesian_coordinates_give_the_same(method, forwards):
    case = cortical_case(forwards["surface"])
    turned = mne.convert_forward_solution(case.forward, surf_ori=True)
    ours, theirs = (
        c.solve(method, pick_ori="vector") for c in (case, case.but(forward=turned))
    )
    assert_same(theirs, ours)
    assert_allclose(theirs.stc.data, ours.stc.data, atol=1e-10)


def test_fixed_orientation_gives_signed_time_courses(method, forwards):
    free = cortical_case(forwards["surface"])
    fixed = mne.convert_forward_solution(free.forward, force_fixed=True)
    case = make_case(fixed, positions=free.positions, waveforms=-free.waveforms)
    result = case.solve(method)
    assert_finds(result, case.positions)
    assert result.stc.data.min() == pytest.approx(-20e-9, rel=0.15)
    assert result.stc.data.max() < 3e-9


def test_normal_component_is_signed(method, forwards):
    case = cortical_case(forwards["surface"])
    case.evoked.data *= -1
    data = case.solve(method, pick_ori="normal").stc.data
    assert -23e-9 < data.min() < -14e-9


def test_sphere_gives_no_radial_current_and_none_at_its_centre(method, case):
    radii = case.forward["source_rr"] - CENTRE
    assert not np.abs(radii).sum(axis=1).all()
    currents = case.solve(method, pick_ori="vector").stc.data
    assert np.isfinite(currents).all()
    assert not currents[np.abs(radii).sum(axis=1).argmin()].any()
    assert np.abs(np.einsum("ni,nit->nt", radii, currents)).max() / 0.055 < 1e-9


def test_gain_from_other_software(method):
    forward = grid_forward().copy()
    rng = np.random.default_rng(0)
    gain = forward["sol"]["data"]
    sizes = gain.std(axis=1, keepdims=True)
    forward["sol"]["data"] = sizes * rng.standard_normal(gain.shape)
    case = make_case(forward)
    assert_finds(case.solve(method), case.positions)
