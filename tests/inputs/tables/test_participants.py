"""Participants tables as people save them."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fluxconn.config.input import Input, ParticipantsFile
from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.inputs.people.covariates import covariate, labels
from fluxconn.inputs.people.participant_tables import read_people
from fluxconn.inputs.people.read import read_participants
from fluxconn.inputs.people.subject_ids import match_labels
from fluxconn.inputs.tables.pattern import find_files
from studies import SHARED, needs_shared

RUNS = [RunId(subject) for subject in ("001", "002", "010", "0050772")]
AGES, SITES = [21.5, 30.0, 44.25, 19.0], ["Zürich", "Köln", "Zürich", "Köln"]
TABLE = pd.DataFrame({"participant_id": [str(run) for run in RUNS], "age": AGES, "site": SITES})
CSV = TABLE.to_csv(index=False)


def read(folder, content, runs=RUNS, **options):
    path = folder / ("people.xlsx" if callable(content) else "people.csv")
    if callable(content):
        content(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_participants(ParticipantsFile(file=path, **options), runs)


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Collected in 2020"]}).to_excel(book, sheet_name="About", index=False)
        TABLE.assign(participant_id=[1, 2, 10, 50772]).to_excel(
            book, sheet_name="Data", index=False, startrow=2, startcol=1
        )
        book.sheets["Data"]["A1"] = "Our study"


SAME = {
    "clean": CSV,
    "tabs": TABLE.to_csv(sep="\t", index=False),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": TABLE.to_csv(sep="\t", index=False).encode("utf-16"),
    "UTF-16 with no mark": CSV.encode("utf-16-le"),
    "Windows-1252": CSV.replace("\n", "\r\n").encode("cp1252"),
    "a stray byte": b"Study \x92 one\n" + CSV.encode(),
    "semicolons": TABLE.to_csv(sep=";", decimal=",", index=False),
    "sep line": "sep=;\n" + TABLE.to_csv(sep=";", decimal=",", index=False),
    "quoted decimal commas": TABLE.to_csv(decimal=",", index=False),
    "title": "Subjects, wave 2\n\n" + CSV,
    "padded title": "Participants,,\n,,\n" + CSV + ",,\n",
    "empty rows": CSV.replace("\n", "\n\n"),
    "spaces": CSV.replace(",", " ,\u00a0"),
    "case": CSV.replace("participant_id,age", "Participant ID,AGE").replace("sub-010", "SUB-010"),
    "a category in two cases": CSV.replace("19.0,Köln", "19.0,KÖLN"),
    "lost prefix": CSV.replace("sub-", ""),
    "lost zeros": TABLE.assign(participant_id=[1, 2, 10, 50772]).to_csv(index=False),
    "IDs as floats": TABLE.assign(participant_id=[1.0, 2.0, 10.0, 50772.0]).to_csv(index=False),
    "another order": TABLE.iloc[::-1, ::-1].to_csv(index=False),
    "an index column": TABLE.set_axis([2, 1, 10, 3]).to_csv(),
    "R's write.table": TABLE.set_axis([1, 2, 3, 4]).to_csv(sep=" ", index_label=False, quoting=2),
    "an unknown heading": CSV.replace("participant_id", "Proband"),
    "a repeated row": CSV + CSV.splitlines()[1],
    "a row of totals": CSV + "Mean,28.7,\n",
    "xlsx": workbook,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_gives_the_clean_files_values(tmp_path, content):
    table = read(tmp_path, content)
    assert covariate(table, "age", RUNS) == AGES
    assert covariate(table, "site", RUNS) == SITES


def ages(*cells, sep=","):
    return TABLE.assign(age=cells).to_csv(index=False, sep=sep)


@pytest.mark.parametrize("cell", ["-9999", "-9999.0", "n/a", "NA", "", "NaN", "#DIV/0!", "unknown"])
def test_a_missing_value_is_never_a_number(tmp_path, cell):
    assert covariate(read(tmp_path, ages("1", cell, "3", "4")), "age", RUNS) == [1, None, 3, 4]


def test_age_bands_are_categories(tmp_path):
    bands = ["22-25", "36+", ">35", "22-25"]
    assert covariate(read(tmp_path, ages(*bands)), "age", RUNS) == bands


def test_the_users_own_codes(tmp_path):
    table = read(tmp_path, ages("1", "999", "2", "1"), missing=["999"], categorical=["age"])
    assert covariate(table, "age", RUNS) == ["1", None, "2", "1"]


def test_family_labels_stay_text(tmp_path):
    assert labels(read(tmp_path, ages("1_2", "12", "012", "12")), "age", RUNS) == ["1_2", "12", "012", "12"]


REFUSED = {
    "a word among numbers": (ages("21", "36+", "3", "4"), 'line 3: "36\\+" is not a number'),
    "thousands or decimals": (ages("1,200", "3,400", "5", "6"), "thousands separator"),
    "points in a semicolon file": (ages("1.200", "3.400", "5", "6", sep=";"), "thousands separator"),
    "two decimal marks": (ages("1,5", "3.25", "5", "6"), "differ in decimal mark"),
    "units": (ages("21 y", "30 y", "21 y", "30 y"), "has a unit"),
    "an unquoted decimal comma": (CSV.replace("21.5", "21,5"), "line 2 has 4 cells"),
    "two rows that differ": (CSV + "sub-001,22,Köln\n", "lines 2, 6"),
    "two columns of one name": (CSV.replace("site", "age"), 'called "age"'),
    "no such column": (CSV.replace("age", "ages"), 'Did you mean "ages"'),
    "other people": (CSV.replace("sub-", "sub-x"), "no column of IDs matches"),
    "an open quotation mark": (CSV.replace("Köln", '"Köln', 1), "quotation mark"),
    "bare numbers under an unknown heading": ("n,age\n1,2\n2,10\n10,1\n", "id_column"),
    "not a workbook": (lambda path: path.write_text(CSV), "not a readable .xlsx"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_refuses_with_file_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        covariate(read(tmp_path, content), "age", RUNS)
    assert "people." in str(caught.value)


def test_the_unmatched_on_both_sides_are_listed(tmp_path):
    table = read(tmp_path, CSV.replace("sub-010", "sub-011"))
    assert [warning.split(": ")[1] for warning in table.warnings] == ["010.", "sub-011."]
    assert covariate(table, "age", RUNS)[2] is None


def test_an_id_that_fits_two_subjects_is_refused(tmp_path):
    with pytest.raises(InputError, match='"1" could be any of 01, 001'):
        read(tmp_path, "id,age\n1,20\n", [RunId("01"), RunId("001")])


def test_a_row_for_each_session(tmp_path):
    runs = [RunId("01", "01"), RunId("01", "02"), RunId("02", "02")]
    table = read(tmp_path, "subject,session,age\n1,ses-02,21\n1,1,20\n2,2,30\n", runs)
    assert covariate(table, "age", runs) == [20, 21, 30]


@settings(deadline=None, derandomize=True)
@given(
    st.sets(st.integers(0, 10**6), min_size=1, max_size=8),
    st.integers(1, 8),
    st.sampled_from(["", "sub-", "SUB-"]),
)
def test_numbers_find_their_padded_ids(numbers, width, prefix):
    expected = {f"{prefix}{number}": f"{number:0{width}}" for number in numbers}
    assert match_labels(expected, expected.values()) == expected


LABEL = st.text("abcXYZ019é$[ ;'", min_size=1, max_size=6).map(str.strip).filter(bool)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(LABEL, LABEL, LABEL)
def test_names_parse_back_to_their_labels(tmp_path_factory, subject, task, run):
    root = tmp_path_factory.mktemp("names")
    path = root / f"sub-{subject}" / f"sub-{subject}_{task}_run-{run}[1].csv"
    path.parent.mkdir()
    path.touch()
    found = find_files(root, "sub-{subject}/sub-{subject}_{task}_run-{run}[1].csv")
    assert found == {RunId(subject, "", task, run): path}


@needs_shared
@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("participants/ds009/participants.tsv", "m_AN-SN"),
        ("participants/ds000117/participants.tsv", "age"),
        ("cni-rest/phenotypes.csv", "WISC_FSIQ"),
        ("song/traitscores.csv", "Working memory (Pm)"),
    ],
)
def test_real_tables(name, column):
    expected = pd.read_csv(SHARED / name, sep="\t" if name.endswith("tsv") else ",")
    runs = [RunId(label.removeprefix("sub-")) for label in expected.iloc[:, 0]]
    found = covariate(read_participants(ParticipantsFile(file=SHARED / name), runs), column, runs)
    pd.testing.assert_series_equal(
        pd.Series(found, dtype=float), expected[column].astype(float), check_names=False
    )


def test_an_nda_table_with_its_descriptions_and_visits(tmp_path):
    rows = ["subjectkey\teventname\tage", "The key\tWhich visit\tIn months"]
    rows += ["NDAR_INVA1\tyear_1_arm_1\t120", "NDAR_INVA1\tbaseline\t108", "NDAR_INVB2\tbaseline\t111"]
    runs = [RunId("NDARINVA1", "baseline"), RunId("NDARINVA1", "year1Arm1"), RunId("NDARINVB2", "baseline")]
    table = read(tmp_path, "\n".join(rows), runs)
    assert (covariate(table, "age", runs), table.warnings) == ([108, 120, 111], [])


def test_punctuation_is_ignored_only_where_that_leaves_no_doubt():
    assert match_labels(["002_S_0295", "1_23", "12_3", "4-5", "45"], ["002S0295", "123", "45"]) == {
        "002_S_0295": "002S0295",
        "45": "45",
    }


def test_a_note_may_span_lines_but_a_stray_quotation_mark_swallows_no_row(tmp_path):
    noted = TABLE.assign(site=["moved,\nthen stopped", "", "", ""]).to_csv(index=False)
    assert covariate(read(tmp_path, noted), "age", RUNS) == AGES
    with pytest.raises(InputError, match="line 2 closes only on line 4"):
        read(tmp_path, CSV.replace("Zürich", '"'))


def test_one_tables_code_for_missing_is_a_value_in_another(tmp_path):
    (tmp_path / "a.csv").write_text("id,hand\n001,1\n002,99\n")
    (tmp_path / "b.csv").write_text("id,iq\n001,99\n002,120\n")
    (tmp_path / "sessions.tsv").write_text("participant_id\tsession_id\tmood\n001\t1\t99\n002\t1\t3\n")
    tables = [{"file": tmp_path / "a.csv", "missing": ["99"]}, {"file": tmp_path / "b.csv"}]
    people = read_people(Input(format="bids", root=tmp_path, participants=tables), RUNS[:2])
    found = {name: covariate(people, name, RUNS[:2]) for name in ("hand", "iq", "mood")}
    assert found == {"hand": [1, None], "iq": [99, 120], "mood": [None, 3]}


def test_sessions_files_that_spell_an_id_differently_both_count(tmp_path):
    (tmp_path / "sessions.tsv").write_text("participant_id\tsession_id\tmood\nsub-001\t1\t5\n")
    (tmp_path / "sub-001").mkdir()
    (tmp_path / "sub-001/sub-001_sessions.tsv").write_text("session_id\tmood\n2\t7\n")
    runs = [RUNS[0]._replace(session=session) for session in "12"]
    assert covariate(read_people(Input(format="bids", root=tmp_path), runs), "mood", runs) == [5, 7]
