"""Several inputs as one cohort."""

import pytest
import yaml
from numpy.testing import assert_allclose

import fluxconn
from fluxconn.inputs.people.covariates import covariate
from studies import run_here
from table_folders import Checked, people, put, signal


def sites(folder, second=(5, 6, 7, 8), header="E,D,C,B,A", analyses=None, **top):
    """The second site has another TR, its regions in reverse, and a table of its own."""
    for subject in (1, 2, 3, 4):
        put(folder / f"a/{subject}.csv", signal(subject), header="A,B,C,D,E", delimiter=",")
    for subject in second:
        put(folder / f"b/{subject}.csv", signal(10 + subject)[:, ::-1], header=header, delimiter=",")
    tables = {
        "a": people(folder, "a.tsv", id=(1, 2, 3, 4), age=(20, 31, 25, 40)),
        "b": people(folder, "b.tsv", Subject=second, Age=(52, 33, 47, 29)),
    }
    inputs = {
        name: {
            "format": "tables",
            "root": name,
            "pattern": "{subject}.csv",
            "tr": tr,
            "participants": tables[name],
        }
        for name, tr in (("a", 1), ("b", 2))
    }
    return put(folder / "config.yaml", yaml.safe_dump({"inputs": inputs, "analyses": analyses} | top))


def test_sites_are_pooled_by_region_name_with_their_own_trs_and_tables(tmp_path):
    analyses = {"d": {"method": "distance_regression", "covariates": ["age", "input"], "permutations": 19}}
    config = sites(tmp_path, analyses=analyses)
    table = Checked(config).found.analyses["d"].method.cohort.covariates
    assert table.to_dict("list") == {"age": [20, 31, 25, 40, 52, 33, 47, 29], "input": list("aaaabbbb")}
    run_here(config)
    study = fluxconn.load(tmp_path / "results")
    assert list(study.runs["tr"]) == [1] * 4 + [2] * 4
    assert_allclose(study.timeseries("6")[list("ABCDE")], signal(16), rtol=1e-6)
    assert "pooled from a, b" in (tmp_path / "results/report.html").read_text()


def test_a_shared_id_is_never_taken_for_one_person_or_two_unasked(tmp_path):
    again = (1, 2, 7, 8)
    assert "same_subjects" in Checked(sites(tmp_path, again)).errors
    assert "both have sub-1" in Checked(sites(tmp_path, again, same_subjects=True)).errors
    found = Checked(sites(tmp_path, again, same_subjects=False))
    assert list(found.runs)[3:5] == ["sub-a-4", "sub-b-1"]
    assert_allclose(found.series("sub-b-1").values, signal(11))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"header": "F,D,C,B,A"}, "inputs.b: has 5 regions"),
        ({"input": {"format": "hcp"}}, "in place of `input`"),
        ({"analyses": {"s": {"method": "stimulus_locked"}}}, "same TR"),
    ],
)
def test_what_cannot_be_pooled_is_refused(tmp_path, changes, cause):
    assert cause in Checked(sites(tmp_path, **changes)).errors


def test_a_file_that_two_inputs_have_is_pointed_out(tmp_path):
    config = sites(tmp_path)
    put(tmp_path / "b/7.csv", (tmp_path / "a/2.csv").read_text())
    assert "copies of one file: sub-2 and sub-7" in Checked(config).warnings


def test_one_table_can_serve_every_input(tmp_path):
    config = sites(tmp_path)
    put(config, config.read_text().replace("b.tsv", "a.tsv"))
    people(tmp_path, "a.tsv", id=range(1, 9), age=range(21, 29))
    found = Checked(config)
    assert (found.errors, found.warnings) == ("", "")


@pytest.mark.parametrize(("second", "sixth"), [("b.tsv", 99), ("a.tsv", None)])
def test_a_code_for_missing_holds_only_in_the_table_that_it_is_given_for(tmp_path, second, sixth):
    config = sites(tmp_path)
    values = yaml.safe_load(config.read_text())
    values["inputs"]["a"]["participants"] = {"file": "a.tsv", "missing": [99]}
    values["inputs"]["b"]["participants"] = second
    put(config, yaml.safe_dump(values))
    for name in ("a.tsv", "b.tsv"):
        people(tmp_path, name, id=range(1, 9), score=(1, 99, 3, 4, 5, 99, 7, 8))
    cohort = Checked(config).cohort
    scores = covariate(cohort.participants, "score", [own.run.id for own in cohort.runs])
    assert scores == [1, None, 3, 4, 5, sixth, 7, 8]
