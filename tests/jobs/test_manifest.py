import pytest

import mne_sparse_inverse as msi
from mne_sparse_inverse.jobs.manifest import read_manifest

PLAIN = (
    "recording\tcondition\tmethod\ttmin\tset\n"
    "sub 1/é-ave.fif\tleft\trap_music\t-0.05\tthreshold=0.9 correlated_pairs=false\n"
    "b-ave.fif\t\t\t\t\n"
)
SAVED_AS = {
    "commas": PLAIN.replace("\t", ",").encode(),
    "semicolons and decimal commas": PLAIN.replace("\t", ";")
    .replace("0.", "0,")
    .encode(),
    "quoted decimal commas": PLAIN.replace("\t", ",")
    .replace("-0.05", '"-0,05"')
    .encode(),
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-be"),
    "Windows": PLAIN.replace("\n", "\r\n").replace("/", "\\").encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r").encode(),
    "letter case": PLAIN.replace("recording", "Recording")
    .replace("rap_", "RAP_")
    .replace("false", "FALSE")
    .encode(),
    "stray spaces": PLAIN.replace("\t", " \t\N{NO-BREAK SPACE}").encode(),
    "empty rows and columns": PLAIN.replace("\n", "\t\t\n\n\t\t\t\n").encode(),
    "title": f"Recording\nMy study, 2nd wave; all\n\n{PLAIN}".encode(),
    "separator line": f"sep=;\n{PLAIN.replace(chr(9), ';')}".encode(),
}


def read(folder, content):
    (folder / "jobs.txt").write_bytes(content)
    return [(entry.name, entry.job) for entry in read_manifest(folder / "jobs.txt")]


def test_plain_manifest(tmp_path):
    (name, job), (other, _) = read(tmp_path, PLAIN.encode())
    assert (name, other) == ("sub_1_é-ave_left_rap_music", "b-ave")
    assert (job.recording, job.tmin) == (tmp_path / "sub 1" / "é-ave.fif", -0.05)
    assert job.options == {"threshold": 0.9, "correlated_pairs": False}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("variant", SAVED_AS)
def test_every_way_of_saving_gives_the_same(tmp_path, variant):
    assert read(tmp_path, SAVED_AS[variant]) == read(tmp_path, PLAIN.encode())


def test_guessed_code_page_warns(tmp_path):
    with pytest.warns(RuntimeWarning, match="Windows-1252.*save it as UTF-8"):
        read(tmp_path, PLAIN.encode("cp1252"))


def test_numbers_as_spreadsheets_format_them(tmp_path):
    ((_, job),) = read(
        tmp_path, b"recording,method,n_sources,notes\na,rap_music,2.0,ok"
    )
    assert repr(job.options) == "{'n_sources': 2}"
    with pytest.raises(ValueError, match="'tmin'.*no number"):
        read(tmp_path, b"recording,tmin\na.fif,(0.05)")


def test_jobs_never_share_a_folder(tmp_path):
    names = [name for name, _ in read(tmp_path, b"recording\na.fif\nA.fif\n../a.fif\n")]
    assert names[:2] == ["a", "A_2"] and ".." not in names[2]


def test_every_mistake_is_named_before_any_work(tmp_path):
    rows = [
        "A title",
        "recording,tmin,method,n_sources,tmx,out",
        "a.fif,soon,,,,x",
        ",0,lasso",
        "a.fif,0,rap_music,two,,../up",
        "a.fif,0,saffire,2,,,extra",
    ]
    (tmp_path / "jobs.csv").write_text("\n".join(rows))
    with pytest.raises(ValueError, match="Nothing was run") as error:
        msi.run_batch(tmp_path / "jobs.csv", tmp_path / "out")
    places = {line.split(":")[0] for line in str(error.value).splitlines()[1:]}
    expected = {
        2: ["tmx"],
        3: ["tmin"],
        4: ["recording", "method"],
        5: ["n_sources", "out"],
        6: ["n_sources", "7"],
    }
    assert places == {
        f"row {k}, column {c!r}" for k, columns in expected.items() for c in columns
    }
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no column 'recording'"),
        (b"recording\n", "no job"),
        (b"PK\x03\x04", "workbook"),
        (b'recording\n"a.fif\nb.fif\n', "quotation"),
    ],
)
def test_unusable_file_says_why(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_names_and_pairs(tmp_path):
    table = "recording;event;epoch;filter;bads;minus\na.edf;S  7|T1;-0,1 0,4;1 40;Cz;T0"
    ((name, job),) = read(tmp_path, table.encode())
    assert name == "a_s_7_t1_minus_t0"
    assert (job.event, job.epoch, job.filter) == (("S  7", "T1"), (-0.1, 0.4), (1, 40))


def test_pasted_sheets_lose_no_row(tmp_path):
    assert len(read(tmp_path, 2 * PLAIN.encode())) == 4
    assert len(read(tmp_path, b"recording\na.fif\nrecording\nb.fif")) == 2


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("recording,tmin\na.fif,0\nrecording,tmax\nb.fif,1", "row 3"),
        ("recording\na.fif\nrecording,tmax\nb.fif,1", "row 2"),
        ('recording,notes\na.fif,ok\nb.fif,"5 inch\nc.fif,ok\n', "line 3"),
        ('recording,notes\na.fif,"5\nb.fif,ok\nc.fif,5"\n', "line 2"),
    ],
)
def test_rows_that_would_vanish_are_refused(tmp_path, content, place):
    with pytest.raises(ValueError, match=place):
        read(tmp_path, content.encode())


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("epoch", "0.5 -0.2"),
        ("filter", "40"),
        ("montage", "cap"),
        ("spacing", "0.007"),
        ("false_alarm", "5"),
        ("noise_window", "early"),
        ("rank", "low"),
        ("pick_ori", "up"),
        ("verbose", "loud"),
        ("set", "max_iter=0"),
    ],
)
def test_bad_cell_of_any_column_is_found_first(tmp_path, column, cell):
    with pytest.raises(ValueError, match=f"row 2, column '{column}'"):
        read(tmp_path, f"recording,method,{column}\na.fif,saffire,{cell}".encode())
