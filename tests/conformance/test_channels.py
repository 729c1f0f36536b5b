from functools import cache

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF

from scenes import (
    CENTRE,
    assert_finds,
    assert_same,
    discrete,
    forward_on,
    grid_forward,
    lattice,
    make_case,
    make_info,
)


@cache
def solved_without(method, name, has_cov):
    case = make_case()
    evoked = case.evoked.drop_channels(name)
    return case.but(evoked=evoked, cov=case.cov if has_cov else None).solve(method)


def renamed(evoked, rule):
    return evoked.copy().rename_channels(rule)


@pytest.mark.parametrize("which", ["evoked", "forward", "cov"])
def test_channel_order_does_not_matter(method, case, plain, which):
    names = case.evoked.ch_names[::-1]
    reordered = {
        "evoked": case.evoked.copy().reorder_channels(names),
        "forward": mne.pick_channels_forward(case.forward, names, ordered=True),
        "cov": mne.pick_channels_cov(case.cov, names, ordered=True),
    }
    assert_same(case.but(**{which: reordered[which]}).solve(method), plain)


@pytest.mark.parametrize("which", ["evoked", "forward", "cov"])
def test_channel_marked_bad_anywhere_is_dropped(method, case, which):
    bad = case.evoked.ch_names[4]
    expected = solved_without(method, bad, True)
    case = case.but(forward=case.forward.copy())
    case.evoked.data[4] = case.cov["data"][4] = case.cov["data"][:, 4] = np.nan
    case.forward["sol"]["data"][4] = 1e9
    marked = {
        "evoked": case.evoked.info,
        "forward": case.forward["info"],
        "cov": case.cov,
    }
    marked[which]["bads"] = [bad]
    result = case.solve(method)
    assert_same(result, expected)
    assert bad not in result.residual.ch_names


def test_forward_and_covariance_may_have_more_channels(method):
    whole = make_case(grid_forward("all"))
    evoked = whole.evoked.copy().pick("meg")
    exact = whole.but(
        evoked=evoked,
        forward=mne.pick_channels_forward(whole.forward, evoked.ch_names),
        cov=mne.pick_channels_cov(whole.cov, evoked.ch_names),
    ).solve(method)
    assert_same(whole.but(evoked=evoked).solve(method), exact)
    assert_same(whole.solve(method, picks="meg"), exact)


def test_unused_channel_type_is_dropped_with_a_log_line(method, log):
    case = make_case(grid_forward("all")).but(forward=grid_forward())
    assert_finds(case.solve(method), case.positions)
    assert "Ignoring the eeg channels" in log.text


@pytest.mark.parametrize("which", ["forward", "cov"])
def test_stray_channel_is_named_in_a_warning(method, case, which):
    stray, *others = case.evoked.ch_names
    fewer = getattr(case, which).copy().pick_channels(others)
    with pytest.warns(RuntimeWarning, match=stray):
        assert_finds(case.but(**{which: fewer}).solve(method), case.positions)


@pytest.mark.parametrize("rule", [lambda name: name.replace(" ", ""), str.lower])
def test_spacing_and_case_of_names_do_not_matter(method, case, plain, rule, log):
    evoked = renamed(case.evoked, rule)
    assert evoked.ch_names != case.evoked.ch_names
    assert_same(case.but(evoked=evoked).solve(method), plain)
    assert "Matched similar channel names" in log.text


def test_ctf_serial_suffix_does_not_matter(method):
    info = make_info()
    mne.rename_channels(
        info,
        {n: f"M{'LR'[k // 90]}C{k % 90 + 10}" for k, n in enumerate(info.ch_names)},
    )
    case = make_case(forward_on(discrete(lattice()), info), info)
    evoked = renamed(case.evoked, lambda name: f"{name}-2908")
    assert_same(case.but(evoked=evoked).solve(method), case.solve(method))


def test_no_names_in_common_shows_both_sides(method, case):
    evoked = renamed(case.evoked, lambda name: f"X{name[3:]}")
    with pytest.raises(
        ValueError, match=r"data have X.*forward has MEG.*rename_channels"
    ):
        case.but(evoked=evoked).solve(method)


def test_channels_without_brain_signals_are_ignored(method, case, plain):
    kinds = ["stim", "eog", "ecg", "misc", "ref_meg"]
    info = mne.create_info(kinds, case.evoked.info["sfreq"], kinds)
    extra = mne.EvokedArray(np.full((5, 70), np.nan), info, case.evoked.tmin)
    case.evoked.add_channels([extra], force_update_info=True)
    assert_same(case.solve(method), plain)


def test_magnetometers_gradiometers_and_eeg_together(method):
    case = make_case(grid_forward("all"))
    result = case.solve(method)
    assert_finds(result, case.positions)
    assert result.options["rank"] == {"meg": 102, "eeg": 39}


def test_opms_with_field_correction(method):
    info = make_info()
    for channel in info["chs"]:
        channel.update(
            coil_type=FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2, unit=FIFF.FIFF_UNIT_T
        )
    for k, channel in enumerate(info["chs"]):  # three axes at each place
        channel["loc"][3:] = np.roll(channel["loc"][3:], 3 * k)
    case = make_case(forward_on(discrete(lattice()), info), info)
    projs = mne.preprocessing.compute_proj_hfc(info, order=1)
    case.evoked.data += 1e-11 * projs[0]["data"]["data"].T * np.sin(np.arange(70))
    case.evoked.add_proj(projs).apply_proj()
    assert_finds(case.solve(method), case.positions)


@pytest.mark.parametrize("kind", ["seeg", "ecog"])
def test_intracranial_channels_with_a_users_gain(method, kind):
    forward = grid_forward("eeg").copy()
    contacts = np.array([ch["loc"][:3] for ch in forward["info"]["chs"]])
    contacts = CENTRE + 0.85 * (contacts - CENTRE)  # inside the skull
    offsets = contacts[:, None] - forward["source_rr"]
    potentials = offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3
    forward["sol"]["data"] = potentials.reshape(40, -1) / (4 * np.pi * 0.3)
    case = make_case(forward, mne.create_info(forward.ch_names, 250.0, kind))
    result = case.solve(method)
    assert_finds(result, case.positions)
    assert result.options["rank"] == {kind: 40}


def test_other_compensation_grade_is_refused(method, case):
    for channel in case.evoked.info["chs"]:
        channel["coil_type"] = int(channel["coil_type"]) | 3 << 16
    with pytest.raises(ValueError, match="grade 3.*grade 0"):
        case.solve(method)


@pytest.mark.parametrize("has_cov", [True, False])
def test_flat_channel_is_named_and_left_out(method, case, has_cov):
    case = case if has_cov else case.but(cov=None)
    flat = case.evoked.ch_names[4]
    expected = solved_without(method, flat, has_cov)
    case.evoked.data[4] = 0
    with pytest.warns(RuntimeWarning, match=f"flat.*{flat}"):
        assert_same(case.solve(method), expected)


@pytest.mark.parametrize(
    ("kind", "cause"), [("meg", "head position"), ("eeg", "electrode positions")]
)
def test_forward_made_for_other_places(method, kind, cause):
    def shifted(distance):
        case = make_case(grid_forward(kind))
        if kind == "meg":
            case.evoked.info["dev_head_t"]["trans"][1, 3] += distance
        for channel in case.evoked.info["chs"] * (kind == "eeg"):
            channel["loc"][1] += distance
        return case

    assert "5 mm" in shifted(0.005).solve(method).notes["head"]
    with pytest.raises(ValueError, match=f"{cause}.*18 mm"):
        shifted(0.018).solve(method)
