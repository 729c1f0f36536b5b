import numpy as np
import pandas as pd
import pytest

from mne_sparse_inverse.inputs.conditions import match_conditions
from mne_sparse_inverse.inputs.designs import read_between, read_weights
from mne_sparse_inverse.inputs.participants import read_participants

NAMES = ["sub-01", "sub-02", "sub-03", "sub-04", "sub-05", "sub-06"]
ROWS = ["1;None;20,5", "2;high;31", "3;None;n/a", "4;high;40", "5;None;9", "6;high;7"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_table_as_a_spreadsheet_saves_it(tmp_path, encoding):
    lines = ["Our study;;", "", "Participant ID;Dose;Age", *ROWS[::-1], "Total;;many"]
    (tmp_path / "a.csv").write_text("\r\n".join(lines), encoding)
    found = read_participants(tmp_path / "a.csv", NAMES)
    assert list(found.table) == ["participant_id", "Dose", "Age"]
    assert list(found.table["Dose"]) == ["None", "high"] * 3
    np.testing.assert_array_equal(found.table["Age"], [20.5, 31, np.nan, 40, 9, 7])
    assert found.levels == {"Dose": ["high", "None"]}
    assert read_between(found, "age", ()).missing == ["sub-03"]


def test_which_columns_are_groups():
    table = pd.DataFrame(
        {
            "two": [7, 3] * 3,
            "flag": [True, False] * 3,
            "three": [1, 2, 3] * 2,
            "kinds": pd.Categorical([3, 1, 2] * 2),
            "text": list("123") * 2,
        },
        index=pd.Index(NAMES, name="participant_id"),
    )
    assert read_participants(table, NAMES).levels == {
        "two": [7, 3],
        "flag": [True, False],
        "kinds": [3, 1, 2],
        "text": ["1", "2", "3"],
    }


@pytest.mark.parametrize(
    "columns, match",
    [
        ({"name": NAMES}, "needs a column 'participant_id'"),
        ({"participant_id": [*NAMES, "sub-02"]}, "several rows for sub-02"),
        ({"participant_id": NAMES, "condition": 1}, "'condition'.*Rename"),
    ],
)
def test_tables_that_are_refused(columns, match):
    with pytest.raises(ValueError, match=match):
        read_participants(columns, NAMES)


def test_a_word_among_numbers_is_named(tmp_path):
    rows = [f"{name},{age}" for name, age in zip(NAMES, [1, 2, 3, 4, 5, "old"])]
    (tmp_path / "a.csv").write_text("\n".join(["participant_id,age", *rows]))
    with pytest.raises(ValueError, match="group of one: sub-06 in 'old'"):
        read_between(read_participants(tmp_path / "a.csv", NAMES), "age", ())


def test_conditions_match_in_any_case_unless_someone_has_both():
    people = {"a": ["Novel ", "std"], "b": ["std", "novel"], "c": ["novel", "std"]}
    assert match_conditions(people) == (
        ["novel", "std"],
        {"a": [0, 1], "b": [1, 0], "c": [0, 1]},
    )
    assert match_conditions({"a": ["x", "X"]})[0] == ["x", "X"]


def test_a_tag_weighs_its_conditions_alike():
    conditions = ["novel/left", "novel/right", "standard"]
    assert list(read_weights(("novel", "standard"), conditions, False)) == [
        0.5,
        0.5,
        -1,
    ]


def test_a_comma_that_may_mark_thousands_is_not_guessed(tmp_path):
    rows = [f"{name};{n}" for name, n in zip(NAMES, [900, 950, 800, 700, 990, "1,200"])]
    (tmp_path / "a.csv").write_text("\n".join(["participant_id;time", *rows]))
    assert read_participants(tmp_path / "a.csv", NAMES).table["time"][5] == "1,200"
