"""Participants as the large cohorts, REDCap and the statistics packages save them."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from fluxconn.config.input import Input
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.people.covariates import covariate
from fluxconn.inputs.people.missing import likely_codes
from fluxconn.inputs.people.participant_tables import read_people
from fluxconn.inputs.people.review import doubts
from table_folders import people, put


def read(folder, runs, *tables):
    files = [{"file": table} if isinstance(table, str) else table for table in tables]
    settings = {"format": "tables", "root": ".", "pattern": "{subject}", "participants": files}
    return read_people(Input.model_validate(settings, context={"folder": folder}), runs)


def subjects(labels):
    return [RunId(str(label)) for label in labels]


def column_of(folder, cells, **settings):
    runs = subjects(range(len(cells)))
    table = read(folder, runs, {"file": people(folder, subject=range(len(cells)), x=cells), **settings})
    values = covariate(table, "x", runs)
    return values, "\n".join(doubts(table, "x", values, runs))


@pytest.mark.parametrize(
    ("scale", "codes"),
    [
        (range(5, 10), [-3, -1]),  # UK Biobank's hours of sleep.
        (range(1, 7), [-3]),
        ([0, 1], [-1]),
        (range(8), [-818, -121]),
        (np.linspace(18.5, 35, 20), [-10, -7]),
        ([1, 2], [7, 9]),  # NHANES.
        (range(1, 6), [9]),
        (range(18, 66), [97, 99]),
        (range(4), [555, 777, 999]),  # ABCD.
    ],
)
def test_codes_among_numbers_get_a_warning_and_can_be_declared(tmp_path, scale, codes):
    cells = [*np.tile(scale, 1 + 30 // len(scale)), *codes, *codes]
    said = column_of(tmp_path, cells)[1]
    assert [line.split()[2] for line in sorted(said.split("\n"))] == sorted(map(str, codes))
    values, said = column_of(tmp_path, cells, missing=codes)
    assert (values.count(None), said) == (2 * len(codes), "")


def test_honest_scales_seldom_look_as_if_they_had_codes():
    rng = np.random.default_rng(0)
    draws = [
        lambda: rng.integers(-3, 4, 40),
        lambda: rng.choice([-1, 1], 40),
        lambda: rng.integers(-1, 2, 40),
        lambda: rng.integers(1, 10, 40),
        lambda: rng.integers(18, 90, 40),
        lambda: rng.normal(100, 15, 40).round(),
        lambda: rng.normal(0, 5, 40).round(),
        lambda: rng.normal(0, 1, 40).round(1),
        lambda: rng.poisson(3, 40),
    ]
    doubted = [
        bool(likely_codes(pd.Series(draw().astype(float)).value_counts().to_dict())) for draw in draws * 50
    ]
    assert np.mean(doubted) < 0.02
    assert not likely_codes({-4.0: 1, -1.0: 3, 0.0: 15, 1.0: 5}, "Scared (Post-Pre)")


@pytest.mark.parametrize(
    "cell", [".a", ".Z", "._", "\\N", "Do not know", "Prefer not to answer", "NASK", "UNK"]
)
def test_words_for_no_answer_are_missing_among_numbers(tmp_path, cell):
    assert column_of(tmp_path, [7, cell, "\uff18"])[0] == [7, None, 8]


def test_codes_among_labels_are_never_a_silent_category(tmp_path):
    values, said = column_of(tmp_path, ["F", "M", "F", "-3", "M"])
    assert values == ["F", "M", "F", None, "M"] and '"-3" stands among words' in said
    assert '"Do not know" (for 2)' in column_of(tmp_path, ["yes", "no", "Do not know"])[1]
    assert '"777" (for 2)' in column_of(tmp_path, [1, 2, 777], categorical=["x"])[1]


def test_labels_in_other_letters_are_never_a_silent_category(tmp_path):
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "patient")
    values, said = column_of(tmp_path, ["patient", "patient", wide, "control"])
    assert values == ["patient"] * 3 + ["control"] and "width of their letters" in said
    assert "two categories" in column_of(tmp_path, ["control", "\u0441ontrol", "patient"] * 4)[1]


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_spss_and_stata_files_give_their_labels_and_missing_values(tmp_path, suffix):
    table = pd.DataFrame(
        {
            "eid": [11.0, 12, 13, 14],
            "group": [2, 1, 2, 1],
            "mood": [1, 3, 8, 5],
            "age": [1.234, np.nan, 30, 40],
        }
    )
    labels = {"group": {1: "autism", 2: "control"}, "mood": {1: "low", 5: "high", 8: "Refused"}}
    path = tmp_path / f"people{suffix}"
    if suffix == ".sav":
        pyreadstat.write_sav(
            table.fillna(99), path, variable_value_labels=labels, missing_ranges={"age": [99]}
        )
    else:
        table.to_stata(path, value_labels=labels, write_index=False)
    runs = subjects(range(11, 15))
    stored = read(tmp_path, runs, path.name)
    assert covariate(stored, "group", runs) == ["control", "autism", "control", "autism"]
    assert covariate(stored, "mood", runs) == [1, 3, None, 5]
    assert covariate(stored, "age", runs) == [1.234, None, 30, 40]
    assert covariate(read(tmp_path, runs, {"file": path.name, "value_labels": False}), "group", runs) == [
        2,
        1,
        2,
        1,
    ]
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match=rf"people\{suffix}: is damaged"):
        read(tmp_path, runs, path.name)


def test_the_column_whose_values_match_holds_the_ids(tmp_path):
    runs = subjects([3, 1, 2, 4])
    table = read(tmp_path, runs, people(tmp_path, row=[1, 2, 3, 4], score=[1, 1, 2, 2], Proband=[4, 3, 2, 1]))
    assert (covariate(table, "score", runs), table.warnings) == ([1, 2, 2, 1], [])
    runs = subjects([1000011, 1000012])
    table = read(tmp_path, runs, people(tmp_path, ID=[1, 2], app_1234=[1000012, 1000011], age=[50, 60]))
    assert covariate(table, "age", runs) == [60, 50]
    table = read(tmp_path, subjects([1, 2, 3]), people(tmp_path, Nr=[1, 2, 3], age=[50, 60, 70]))
    assert "may only count the rows" in table.warnings[0]


REDCAP = """record_id,redcap_event_name,age,score
1,screening_arm_1,23,
1,pre_arm_1,,7
1,post_arm_1,,9
2,screening_arm_1,26,
2,pre_arm_1,n/a,3
2,post_arm_1,,
"""


def test_a_persons_rows_that_fill_different_cells_are_one_row(tmp_path):
    put(tmp_path / "export.csv", REDCAP)
    runs = subjects(["001", "002"])
    assert covariate(read(tmp_path, runs, "export.csv"), "age", runs) == [23, 26]
    with pytest.raises(InputError, match=r'differ in "score".*input\.participants\.rows'):
        covariate(read(tmp_path, runs, "export.csv"), "score", runs)
    chosen = read(tmp_path, runs, {"file": "export.csv", "rows": {"redcap_event_name": "pre_arm_1"}})
    assert covariate(chosen, "score", runs) == [7, 3]


def test_a_visit_takes_what_only_the_screening_has_but_never_another_visits_score(tmp_path):
    put(tmp_path / "export.csv", REDCAP)
    runs = [RunId(subject, session) for subject in "12" for session in ("pre", "post")]
    table = read(tmp_path, runs, "export.csv")
    assert covariate(table, "age", runs) == [23, 23, 26, 26]
    assert covariate(table, "score", runs) == [7, 9, 3, None]


def test_two_tables_agree_however_they_spell_a_number(tmp_path):
    runs = subjects("abc")
    first = people(tmp_path, "one.tsv", subject="abc", age=[18, "n/a", 20.5], score=[1, 2, 3])
    second = people(tmp_path, "two.tsv", subject="abc", age=["18.0", 19, "20.50"], score=[1, 2, 4])
    assert covariate(read(tmp_path, runs, first, second), "age", runs) == [18, 19, 20.5]
    with pytest.raises(InputError, match='differ in "score" for sub-c: "3" and "4"'):
        covariate(read(tmp_path, runs, first, second), "score", runs)


@pytest.mark.parametrize(("scale", "doubted"), [(1, False), (1000, True), (0.001, True)])
def test_a_column_of_motion_that_cannot_be_in_mm_gets_a_warning(tmp_path, scale, doubted):
    table = people(tmp_path, subject="abc", mean_fd=[f"{scale * value:.5f}" for value in (0.1, 0.2, 0.6)])
    assert ("not plausible in mm" in str(read(tmp_path, subjects("abc"), table).warnings)) == doubted
