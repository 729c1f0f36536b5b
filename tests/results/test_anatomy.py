import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from benchmarks.heads import fsaverage5
from mne_sparse_inverse.fsaverage import TEMPLATE_TRANS
from mne_sparse_inverse.heads.freesurfer import solve_bem
from mne_sparse_inverse.results.table import _with_odds
from scenes import PLACES, make_case, make_info, run

HAND = np.array([-0.04, -0.024, 0.056])  # MNI: the left hand area


@pytest.fixture(scope="module")
def root(data_path, tmp_path_factory):
    root = fsaverage5(tmp_path_factory.mktemp("anatomy"))
    for subject in ("dense", "sample"):
        (root / subject).symlink_to(data_path / "subjects" / subject)
    return root


def hand_case(root, subject, **options):
    """A source in the hand area, with the subject placed as the template is."""
    to_mni = mne.read_talxfm(subject, root)["trans"]
    to_head = np.linalg.inv(mne.read_trans(TEMPLATE_TRANS)["trans"])
    shift = np.eye(4)
    shift[:3, 3] = apply_trans(np.linalg.inv(to_mni), HAND) - HAND
    trans = mne.Transform("mri", "head", to_head @ np.linalg.inv(shift))
    forward = msi.make_forward(
        make_info(), subject=subject, subjects_dir=root, trans=trans, **options
    )
    return make_case(forward, positions=[apply_trans(to_head, HAND)], nave=4000)


@pytest.fixture(scope="module")
def cortical(root):
    case = hand_case(root, "dense", spacing="oct5")
    return case, case.solve("rap_music")


@pytest.fixture(scope="module")
def volumetric(root):
    case = hand_case(root, "sample", spacing=12)
    return case, case.solve("rap_music")


def test_table_gains_coordinates_and_names(cortical, root):
    case, result = cortical
    (row,) = result.to_data_frame(subjects_dir=root).to_dict("records")
    trans = mne.transforms.invert_transform(case.forward["mri_head_t"])
    for frame, convert in (("mri", mne.head_to_mri), ("mni", mne.head_to_mni)):
        extra = {"kind": "mri"} if frame == "mri" else {}
        expected = convert(case.positions, "dense", trans, subjects_dir=root, **extra)
        assert_allclose(
            [row[f"{frame}_{axis}_mm"] for axis in "xyz"], expected[0], atol=0.01
        )
    assert row["hemisphere"] == "left"
    assert row["region"] in ("ctx-lh-precentral", "ctx-lh-postcentral")


def test_cortical_estimate_morphs_with_its_peak_in_place(cortical, root):
    stc = cortical[1].morph("fsaverage5", subjects_dir=root)
    vertex = stc.get_peak("lh")[0]
    place = mne.read_surface(root / "fsaverage5/surf/lh.white")[0][vertex] / 1e3
    assert stc.subject == "fsaverage5" and np.linalg.norm(place - HAND) < 0.015


def test_volume_estimate_morphs_with_its_peak_in_place(volumetric, root):
    with pytest.raises(ValueError, match="needs src_to"):
        volumetric[1].morph("dense", subjects_dir=root)
    src = mne.setup_volume_source_space(pos=4.0, sphere=(0, 0, 0, 0.12))
    stc = volumetric[1].morph("dense", subjects_dir=root, src_to=src)
    place = apply_trans(mne.read_talxfm("dense", root), src[0]["rr"][stc.get_peak()[0]])
    start = (
        volumetric[1].to_data_frame(subjects_dir=root).filter(like="mni_").to_numpy()
    )
    assert np.linalg.norm(place * 1e3 - start) < 4


@pytest.mark.parametrize(
    ("kind", "subject"), [("cortical", "dense"), ("volumetric", "sample")]
)
def test_nifti_has_its_peak_in_place(request, root, kind, subject):
    case, result = request.getfixturevalue(kind)
    image = result.to_nifti(subjects_dir=root)
    peak = apply_trans(
        image.affine, np.unravel_index(image.get_fdata().argmax(), image.shape)
    )
    trans = mne.transforms.invert_transform(case.forward["mri_head_t"])
    expected = mne.head_to_mri(case.positions, subject, trans, root, kind="ras")
    assert np.linalg.norm(peak - expected) < 2
    assert image.get_fdata().max() == pytest.approx(20, rel=0.15)


def test_annotation_names_the_region(forwards, tmp_path):
    root = fsaverage5(tmp_path)
    (root / "fsaverage5" / "label").mkdir()
    for hemi in ("lh", "rh"):
        is_front = (
            mne.read_surface(root / f"fsaverage5/surf/{hemi}.white")[0][:, 1] > -30
        )
        colors = np.array([[9, 9, 9, 0], [99, 99, 99, 0]])
        path = root / f"fsaverage5/label/{hemi}.halves.annot"
        nibabel.freesurfer.write_annot(
            path, is_front.astype(int), colors, ["back", "front"]
        )
    result = make_case(forwards["surface"]).solve("rap_music")
    with pytest.warns(RuntimeWarning, match="No MNI.*is missing.*recon-all"):
        table = result.to_data_frame(subjects_dir=root, atlas="halves")
        with pytest.raises(FileNotFoundError, match="lh.other.annot is missing"):
            result.to_data_frame(subjects_dir=root, atlas="other")
    assert list(table["region"]) == ["ctx-lh-front", "ctx-rh-back"]


def test_sphere_has_no_anatomy(case, subjects_dir):
    result = case.solve()
    for export in (result.morph, result.to_nifti, result.to_data_frame):
        with pytest.raises(ValueError, match="sphere.*make_forward"):
            export(subjects_dir=subjects_dir)


def test_wrong_subject_is_refused(forwards, subjects_dir):
    result = make_case(forwards["volume"], positions=PLACES[:1]).solve()
    with pytest.raises(ValueError, match="made for 'fsaverage5'"):
        result.to_data_frame(subject="bert", subjects_dir=subjects_dir)


@pytest.mark.parametrize("name", ["own.nii.gz", "own+aseg.mgz"])
def test_atlas_of_its_own_numbering_needs_its_names(cortical, root, tmp_path, name):
    source = nibabel.load(root / "dense/mri/aparc+aseg.mgz").slicer[::2, ::2, ::2]
    source = nibabel.as_closest_canonical(source)
    labels = np.int32(np.isin(source.dataobj, (1022, 1024)) * 1011)
    nibabel.save(nibabel.Nifti1Image(labels, source.affine), tmp_path / name)
    (tmp_path / "lut.txt").write_text("# No. Name\n1011 SalVentAttn_1 1 2 3 0\n")
    (tmp_path / "dseg.tsv").write_text("name\tindex\nSalVentAttn_1\t1011\n", "utf-16")
    options = {"subjects_dir": root, "atlas": tmp_path / name}
    with pytest.raises(ValueError, match="Give lut"):
        cortical[1].to_data_frame(**options)
    for lut in (tmp_path / "lut.txt", tmp_path / "dseg.tsv", {1011: "SalVentAttn_1"}):
        table = cortical[1].to_data_frame(**options, lut=lut)
        assert list(table["region"]) == ["SalVentAttn_1"]


def test_another_reconstruction_is_refused(cortical, root, tmp_path):
    (tmp_path / "dense").symlink_to(root / "fsaverage5")
    for use in (cortical[1].morph, cortical[1].to_data_frame, cortical[1].to_nifti):
        with pytest.raises(ValueError, match="surfaces differ"):
            use(subjects_dir=tmp_path)


def test_morph_from_a_label_is_that_of_the_whole_cortex(cortical, root):
    case, result = cortical
    left = case.forward["src"][0]
    is_near = np.linalg.norm(left["rr"] - case.positions, axis=1) < 0.025
    label = mne.Label(np.flatnonzero(is_near), hemi="lh")
    forward = mne.forward.restrict_forward_to_label(case.forward, label)
    part, whole = (
        fit.morph("fsaverage5", subjects_dir=root).data.max(axis=1)
        for fit in (case.but(forward=forward).solve("rap_music"), result)
    )
    assert_allclose(part, whole, atol=0.2 * whole.max())


def test_cortex_of_a_mixed_space_goes_through_the_spheres(cortical, root):
    case, result = cortical

    def mixed(subject, spacing):
        names = {"subject": subject, "subjects_dir": root}
        deep = {"rr": np.eye(3) / 100, "nn": np.eye(3)}
        cortex = mne.setup_source_space(spacing=spacing, add_dist=False, **names)
        return cortex + mne.setup_volume_source_space(pos=deep, **names)

    bem = solve_bem(root / "dense", 1)
    forward = mne.make_forward_solution(
        case.evoked.info, case.forward["mri_head_t"], mixed("dense", "oct5"), bem
    )
    src_to = mixed("dense", "ico4")
    options = {"subject_to": "dense", "subjects_dir": root}
    ours = case.but(forward=forward).solve("rap_music").morph(src_to=src_to, **options)
    theirs = mne.compute_source_morph(
        result.stc, "dense", spacing=[half["vertno"] for half in src_to[:2]], **options
    ).apply(result.stc)
    assert_allclose(ours.surface().data, theirs.data, atol=1e-3 * theirs.data.max())


def test_command_takes_regions_by_name(cortical, root, tmp_path, capsys):
    case = cortical[0]
    case.evoked.save(tmp_path / "a-ave.fif")
    case.forward.save(tmp_path / "a-fwd.fif")
    words = ["localize", tmp_path / "a-ave.fif", "--fwd", tmp_path / "a-fwd.fif"]
    words += ["--subjects-dir", root, "--out", tmp_path / "out", "--overwrite"]
    words += ["--method", "dipole_search", "--set"]
    for names, count in (
        ("precentral-lh|ctx-lh-postcentral", 1),
        ("cuneus,lingual", 0),
    ):
        assert run(*words, f"within={names}") == 0
        assert len(msi.read_localization(tmp_path / "out/result.h5").positions) == count
    assert run(*words, "within=precentrel") == 1
    assert "ctx-lh-precentral" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shares", "text"),
    [
        ({"A": 0.6, "B": 0.2}, "A (60%)"),
        ({"A": 0.4, "B": 0.3, "C": 0.3}, "A (40%) or B (30%)"),
        ({"B": 0.24, "C": 0.2, "A": 0.14}, "B (24%) or A (14%)"),
    ],
)
def test_the_likelier_of_two_regions_is_printed_first(shares, text):
    assert _with_odds("A", shares) == text
