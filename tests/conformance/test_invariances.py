import mne
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from scenes import assert_same, make_case

few = settings(max_examples=3)


@few
@given(orders=st.tuples(*[st.permutations(range(102))] * 3))
def test_any_channel_orders_give_the_same(method, plain, orders):
    case = make_case()
    first, second, third = (
        [case.evoked.ch_names[k] for k in order] for order in orders
    )
    shuffled = case.but(
        evoked=case.evoked.reorder_channels(first),
        forward=mne.pick_channels_forward(case.forward, second, ordered=True),
        cov=mne.pick_channels_cov(case.cov, third, ordered=True),
    )
    assert_same(shuffled.solve(method), plain)


@few
@given(mag=st.floats(-6, 6), grad=st.floats(-6, 6))
def test_any_units_for_each_sensor_type_give_the_same(method, plain, mag, grad):
    case = make_case()
    is_mag = np.array(case.evoked.get_channel_types()) == "mag"
    scales = 10 ** np.where(is_mag, mag, grad)[:, None]
    forward = case.forward.copy()
    forward["sol"]["data"] = forward["sol"]["data"] * scales
    case.evoked.data *= scales
    case.cov["data"] *= scales * scales.T
    assert_same(case.but(forward=forward).solve(method), plain)


@few
@given(seed=st.integers(0, 1000))
def test_any_frame_of_the_forward_gives_the_same(method, plain, seed):
    case = make_case()
    forward, rng = case.forward.copy(), np.random.default_rng(seed)
    to_head = np.eye(4)
    to_head[:3] = np.c_[Rotation.random(None, rng).as_matrix(), rng.normal(0, 0.02, 3)]
    axes = Rotation.random(forward["nsource"], rng).as_matrix()
    gain = forward["sol"]["data"].reshape(102, -1, 3)
    forward["sol"]["data"] = np.einsum("cnj,nij->cni", gain, axes).reshape(102, -1)
    forward.update(
        coord_frame=FIFF.FIFFV_COORD_MRI,
        mri_head_t=mne.Transform("mri", "head", to_head),
        source_rr=mne.transforms.apply_trans(
            np.linalg.inv(to_head), forward["source_rr"]
        ),
        source_nn=axes.reshape(-1, 3) @ to_head[:3, :3],
    )
    assert_same(case.but(forward=forward).solve(method), plain)
