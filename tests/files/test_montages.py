from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.files.montages import find_montage, place_electrodes
from mne_sparse_inverse.files.positions import read_positions

TEMPLATE = ("--subject", "fsaverage")
TABLE = "name\tx\ty\tz\nCz\t0.5\t1.25\t90\nFp1\t-30\t80.5\t1\n"
SAVED_AS = {
    "n/a": (TABLE + "EOG\tn/a\tn/a\tn/a\n").encode(),
    "blank lines": (TABLE.replace("\n", "\r\n\r\n") + "\t\t\n").encode(),
    "UTF-16": TABLE.encode("utf-16"),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "commas": TABLE.replace("\t", ",").encode(),
    "decimal commas": TABLE.replace("\t", ";").replace(".", ",").encode(),
    "spaces and no header": TABLE.split("\n", 1)[1].replace("\t", "  ").encode(),
    "title": f"Positions, 2024\n\n{TABLE}".encode(),
    "other order": b"Z (mm),Label,X (mm),Y (mm)\n90,Cz,.5,1.25\n1,Fp1,-30,80.5",
    "numbered": b"1\t.5\t1.25\t90\tCz\n2\t-30\t80.5\t1\tFp1",
}


def save_moved(nerve, change):
    for channel in nerve.info["chs"]:
        channel["loc"][:3] = change(channel["loc"][:3])
    for point in nerve.info["dig"]:
        point["r"] = change(point["r"])
    nerve.save("a-ave.fif")


def save_unplaced(nerve):
    nerve.copy().set_montage(None).save("a-ave.fif")


HAND_AREA = np.array([-37, -21, 58])  # MNI, mm: the same as for the fists' rhythms


def assert_hand_area(result, within=8):
    first = result.to_data_frame(subject="fsaverage").filter(like="mni_").iloc[0]
    assert np.linalg.norm(first - HAND_AREA) < within


@pytest.mark.parametrize("variant", SAVED_AS)
def test_every_way_of_saving_a_table_gives_the_same(variant):
    Path("cap.tsv").write_bytes(SAVED_AS[variant])
    found = read_positions(Path("cap.tsv")).get_positions()["ch_pos"]
    assert list(found) == ["Cz", "Fp1"]
    assert_allclose(list(found.values()), [[0.5, 1.25, 90], [-30, 80.5, 1]])


@pytest.mark.parametrize(
    ("row", "right", "wrong"), [(2, "90", "9O"), (3, "-30", "(30)")]
)
def test_mistyped_position_is_named(row, right, wrong):
    Path("cap.tsv").write_text(TABLE.replace(right, wrong))
    with pytest.raises(ValueError, match=f"row {row}"):
        find_montage("cap.tsv")


@pytest.mark.parametrize("factor", [1000, 100])
def test_positions_in_other_units(nerve, check, factor):
    save_moved(nerve, lambda place: factor * place)
    check("a-ave.fif")


def test_positions_on_a_unit_sphere(nerve, localized):
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(
        nerve.info, units="m", verbose="error"
    )
    save_moved(nerve, lambda place: (place - centre) / np.linalg.norm(place - centre))
    found = localized("a-ave.fif").positions
    assert len(found) <= 2
    assert_allclose(
        found[0] * radius / 0.095 + centre, [-0.027, 0.019, 0.091], atol=0.01
    )


def test_measured_positions_keep_their_size(nerve, cap, check):
    save_unplaced(nerve)
    check("a-ave.fif", *cap)


def test_nose_along_x(nerve, positions, check, localized):
    def write(names):
        rows = (f"{n},{y},{-x},{z}" for n, (x, y, z) in zip(names, positions.values()))
        Path("cap.csv").write_text("\n".join(rows))

    save_unplaced(nerve)
    write(positions)
    check("a-ave.fif", "--montage", "cap.csv")
    write(f"lead{k}" for k in range(73))
    with pytest.raises(ValueError, match="axes .* are unknown"):
        localized("a-ave.fif", "--montage", "cap.csv")


@pytest.mark.parametrize("size", [1, 0.8])
def test_any_head_fits_the_template(nerve, localized, size):
    save_moved(nerve, lambda place: size * place)
    result = localized("a-ave.fif", *TEMPLATE)
    assert_hand_area(result)
    assert size == 1 or "misfit" in result.notes["head"]


def test_ideal_sphere_fits_the_template(nerve, positions, localized):
    centre = mne.bem.fit_sphere_to_headshape(nerve.info, units="m", verbose="error")[1]
    rows = []
    for k, (name, place) in enumerate(positions.items(), 1):
        x, y, z = (place - centre) / np.linalg.norm(place - centre)
        rows.append(f"{k} {np.degrees(np.arctan2(x, y))} {np.arccos(z) / np.pi} {name}")
    Path("cap.loc").write_text("\n".join(rows))
    save_unplaced(nerve)
    result = localized("a-ave.fif", "--montage", "cap.loc", *TEMPLATE)
    assert_hand_area(result, 16)  # the standard places themselves give 16 mm


def test_clinical_names_and_an_unmarked_bad_channel(nerve, cap, check, localized):
    nerve.data[nerve.ch_names.index("C3")] = np.nan
    save_unplaced(nerve.rename_channels(lambda name: f"EEG {name}-REF"))
    check("a-ave.fif", *cap, "--bads", "C3", "--spacing", 7)
    with pytest.raises(ValueError, match="--bads names C33"):
        localized("a-ave.fif", *cap, "--bads", "C33")


def test_channels_without_a_place_are_left_out(nerve, cap, check):
    save_unplaced(nerve.rename_channels({"Fp1": "VEOG", "Fp2": "Extra"}))
    with pytest.warns(RuntimeWarning, match="no position: Extra"):
        result = check("a-ave.fif", *cap, "--spacing", 7)
    assert not {"VEOG", "Extra"} & set(result.residual.ch_names)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["standard_1005", "Standard_1020", "colin27_1005"])
def test_old_and_new_names_of_montages(name):
    assert "Cz" in find_montage(name).ch_names


def test_bipolar_and_csd_are_named(nerve, localized):
    pairs = nerve.ch_names[:-1], nerve.ch_names[1:]
    mne.set_bipolar_reference(nerve, *pairs).save("a-ave.fif")
    mne.preprocessing.compute_current_source_density(nerve, verbose="error").save(
        "b-ave.fif"
    )
    for name, cause in (("a-ave.fif", "bipolar"), ("b-ave.fif", "CSD")):
        with pytest.raises(ValueError, match=cause):
            localized(name)


def placed_by(montage, names):
    info = mne.create_info(names, 250, "eeg")
    place_electrodes(info, montage, False)
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}, info


def net(count):
    return [f"E{k}" for k in range(1, count + 1)]


@pytest.mark.parametrize(
    "names, given, fitting",
    [
        (net(129), "GSN-HydroCel-257", "GSN-HydroCel-129"),
        (net(64), "GSN-HydroCel-128", "GSN-HydroCel-65_1.0"),
        (
            [f"{c}{k + 1}" for c in "ABCD" for k in range(32)],
            "biosemi160",
            "biosemi128",
        ),
    ],
)
def test_montage_of_a_larger_net_names_the_one_that_fits(names, given, fitting):
    msi.make_forward(placed_by(fitting, names)[1], spacing=30)
    with pytest.warns(RuntimeWarning, match=f"Use the montage {fitting}"):
        info = placed_by(given, names)[1]
    with pytest.warns(RuntimeWarning, match=f"Use the montage {fitting}"):
        msi.make_forward(info, spacing=30)


@pytest.mark.parametrize("name", ["VREF", "E129", "Vertex Reference"])
@pytest.mark.parametrize("montage", ["GSN-HydroCel-128", "GSN-HydroCel-129"])
def test_reference_of_an_egi_net_keeps_its_place(montage, name):
    vertex = placed_by("GSN-HydroCel-129", [*net(128), "Cz"])[0]["Cz"]
    np.testing.assert_allclose(placed_by(montage, [*net(128), name])[0][name], vertex)


def test_anterior_temporal_electrodes_of_a_clinical_cap_get_places():
    ours = placed_by("standard_1020", ["EEG T1-REF", "T2", "T3", "Cz"])[0]
    theirs = placed_by("standard_1020", ["FT9", "FT10", "T7", "Cz"])[0]
    np.testing.assert_array_equal([*ours.values()], [*theirs.values()])
