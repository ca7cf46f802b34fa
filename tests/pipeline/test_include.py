"""`include`: which runs a rule keeps, and the account of it in the outputs."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import fluxconn
import fluxconn.plugin
from fluxconn.core.errors import InputError
from fluxconn.core.rules import parse_rule
from fluxconn.pipeline.engine.analyse import start
from fluxconn.pipeline.planning.sample import foreseen_flow
from fluxconn.pipeline.planning.study import survey
from studies import run_here, write_run, write_study

PEOPLE = pd.DataFrame(
    {
        "group": [1, 2, 1, 2, 1, 2],
        "age": [10, 20, 30, np.nan, 50, 60],
        "site name": ["NYU", "nyu", "UM", "UM", None, "Pitt"],
        "score": [5, np.nan, 35, np.nan, 9, np.nan],
        "consent": [True, True, False, True, True, True],
    },
    index=list("abcdef"),
)
LEVELS = {"group": {2: "control", 1: "patient"}}


class Nothing(fluxconn.plugin.Method):
    """Computes nothing."""

    name = "nothing"

    def finish(self):
        return fluxconn.plugin.Result()


def kept(rule):
    rng = np.random.default_rng(0)
    data = {name: rng.normal(size=(20 + 2 * row, 3)) for row, name in enumerate(PEOPLE.index)}
    data["f"][:, 1] = 0
    chosen = {"include": {"rule": rule}, "levels": LEVELS}
    return "".join(start(Nothing, data, 2, PEOPLE, settings=chosen)[0].cohort.subjects)


@pytest.mark.parametrize(
    ("rule", "subjects"),
    [
        ("age >= 30", "cef"),
        ("not age >= 30", "ab"),
        ("age != 30", "abef"),
        ("15 < age <= 50", "bce"),
        ("age > -1 and age in [10, 60]", "af"),
        ('`site name` == "NYU"', "ab"),
        ("`site name` not in ['NYU', 'Pitt']", "cd"),
        ("group == \u201cpatient\u201d", "ace"),
        ("group == 2", "bdf"),
        ('group == "control" or score < 10', "abdef"),
        ("score < age", "ae"),
        ("consent == true", "abdef"),
        ('subject != "c"', "abdef"),
        ("regions_missing == 0 and frames_kept > 20", "bcde"),
        ('seconds_kept >= 56 or group == "control"', "bdef"),
    ],
)
def test_a_rule_keeps_the_runs_for_which_it_is_known_to_hold(rule, subjects):
    assert kept(rule) == subjects


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("aeg > 3", "no column aeg"),
        ('group == "patinet"', 'no level "patinet". Did you mean "patient"'),
        ('`site name` in ["NYU", "Yale"]', 'no level "Yale"'),
        ("group == patient", "put it in quotation marks"),
        ("`site name` > 3", "holds categories"),
        ('age < "old"', "is text"),
        ("age > 100", "leaves no run"),
        ("mean_fd < 0.2", "no motion is known"),
        ("age = 3", "cannot be read"),
        ("age > 3 # and score < 1", "cannot be read"),
        ("age > 3 & score < 1", "neither a number nor quoted text"),
        ("consent", "no comparison"),
        ("len(age) > 3", "no column"),
        ("not " * 100 + "age > 3", "nested"),
    ],
)
def test_a_wrong_rule_is_an_error(rule, message):
    with pytest.raises(InputError, match=message):
        kept(rule)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*"a1()[],'\"`.-<=\\\0", "==", " and ", " not ", " in ", "1e999"]), max_size=9)
)
def test_any_text_is_a_rule_or_a_clear_error(pieces):
    try:
        rule = parse_rule("".join(pieces))
    except InputError as error:
        assert str(error)
    else:
        assert rule.operator in ("and", "or", "not")


def clinic(folder, analyses, **top):
    """Subject 7 has flat regions, 3 and 4 move, and 1 and 3 fail the raters. Controls have no severity."""
    config = write_study(folder, analyses, subjects=16, **top)
    path = write_run(folder, 7)
    pd.read_csv(path, sep="\t").assign(B=0, C=0).to_csv(path, sep="\t", index=False)
    number = np.arange(1, 17)
    people = {
        "subject": number,
        "group": np.where(number % 2, "patient", "control"),
        "age": 20 + number * 7 % 31,
        "rating": np.where(np.isin(number, [1, 3]), "fail", "OK"),
        "mean_fd": np.where(np.isin(number, [3, 4]), 0.5, number / 100),
        "severity": np.where(number % 2, number, np.nan),
    }
    pd.DataFrame(people).to_csv(folder / "people.tsv", sep="\t", index=False)
    return config


RULES = {"coverage": "regions_missing == 0", "raters": 'rating == "OK"', "motion": "mean_fd <= 0.2"}
TEST = {"method": "group_test", "covariates": ["group"], "permutations": 99}
IDLE = """
from fluxconn.plugin import Method, Needs, Result

class Idle(Method):
    name = "idle"

    @classmethod
    def needs(cls, settings):
        return Needs(covariates=["group"])

    def finish(self):
        return Result(["Nothing."])
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clinic")
    (folder / "idle.py").write_text(IDLE)
    young = {"method": "idle", "include": {"young": "age < 45"}}
    config = clinic(folder, {"young": young}, include=RULES, plugins=["idle.py"])
    run_here(config)
    return config


def test_the_flow_and_the_reasons_follow_the_order_of_the_rules(finished):
    study = fluxconn.load(finished.parent / "results")
    flow = pd.read_csv(finished.parent / "results" / "sample_flow.tsv", sep="\t")
    expected = [["coverage", 1, 15], ["raters", 2, 13], ["motion", 1, 12]]
    assert flow[["rule", "excluded", "remaining"]].to_numpy().tolist() == expected
    runs = study.runs.set_index("subject")
    reasons = runs["reason"][runs["status"] == "excluded"].to_dict()
    assert reasons == {"01": "raters", "03": "raters", "04": "motion", "07": "coverage"}
    assert runs.loc["07", ["regions_missing", "mean_fd", "seconds_kept"]].tolist() == [2, 0.07, 120]
    assert foreseen_flow(survey(finished).cohorts[""])[-1] == "  motion: excludes 1, leaving 12"


def test_an_analysis_has_its_own_flow_and_no_warning_of_it(finished):
    young = fluxconn.load(finished.parent / "results")["young"]
    assert young.table("sample_flow")[["rule", "excluded", "remaining"]].to_numpy().tolist() == [
        ["young", 2, 10]
    ]
    assert young.table("demographics").iloc[0, :4].tolist() == ["participants", "6", "4", "10"]
    assert len(young.regions) == 5
    assert not [line for line in young.summary["warnings"] if "subject" in line or "Left out" in line]
    assert "10 participants (group: control, n = 6; patient, n = 4)" in young.summary["about"]["description"]


def test_quality_shows_the_samples_motion(finished):
    results = finished.parent / "results"
    runs = fluxconn.load(results).runs.query("status == 'ok'")
    networks = [pd.read_csv(results / source, sep="\t").corr().to_numpy() for source in runs["source"]]
    edges = pd.DataFrame([network[np.triu_indices(5, 1)] for network in networks], index=runs.index)
    (motion,) = pd.read_csv(results / "quality/motion.tsv", sep="\t").to_dict("records")
    assert motion["median_abs_r"] == pytest.approx(edges.corrwith(runs["mean_fd"]).abs().median())
    groups = pd.read_csv(results / "quality/figures/motion_by_group.tsv", sep="\t").groupby("group")
    assert groups["mean_fd"].agg(list)["patient"] == [0.05, 0.09, 0.11, 0.15]


def test_a_study_with_rules_reruns_only_when_its_sample_may_change(finished):
    assert run_here(finished) == []
    finished.write_text(finished.read_text().replace("regions_missing == 0", "regions_missing <= 2"))
    assert not [job for job in run_here(finished) if "reading" in job]
    assert len(fluxconn.load(finished.parent / "results")["young"].regions) == 3


def test_check_says_what_missing_regions_cost(tmp_path):
    warning = survey(clinic(tmp_path, {"a": TEST}), whole=True).analyses["a"].threats[0]
    assert "That leaves 3 of 5. To keep 5 regions in 15 of the 16 participants" in warning
    assert "regions_missing == 0" in warning


def test_a_group_that_lacks_a_covariate_is_named_as_the_cause(tmp_path):
    (error,) = survey(clinic(tmp_path, {"a": TEST | {"adjust": ["severity"]}})).errors
    assert "All 8 subjects whose group is control were left out for having no value for severity" in error


@pytest.mark.parametrize(
    ("top", "own", "message"),
    [
        ({"include": {"a": "ratng == 1"}}, {}, 'yaml: include.a: no column "ratng"'),
        ({}, {"include": {"b": 'rating == "ok!"'}}, 'analyses.x.include.b: "rating" has no level'),
        ({"levels": {"grop": ["a"]}}, {}, 'yaml: levels.grop: no column "grop"'),
        ({"levels": {"rating": ["OK", "fial"]}}, {}, 'no one has the level "fial"'),
        ({"include": "age > 3"}, {}, "give each rule a name"),
    ],
)
def test_check_names_the_setting_that_is_wrong(tmp_path, top, own, message):
    (error,) = survey(clinic(tmp_path, {"x": TEST | own}, **top)).errors
    assert message in error


def test_a_level_may_belong_only_to_people_who_were_not_read(tmp_path):
    select = {"select": {"subject": list(range(4, 17))}}
    assert survey(clinic(tmp_path, {}, input=select, include={"raters": 'rating != "fail"'})).errors == []


def test_a_participants_column_counts_as_motion():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {"group": ["a", "b"] * 15, "mean_fd": np.tile([0.1, 0.3], 15) + rng.random(30) / 20}
    )
    result = fluxconn.analyse(
        "group_test", rng.normal(size=(30, 40, 3)), participants=people, covariates=["group"], permutations=99
    )
    assert any("head motion" in line for line in result.warnings)


def test_rules_and_labels_reach_across_pooled_inputs(tmp_path):
    inputs = {}
    for name, column in (("north", "age"), ("south", "years")):
        (tmp_path / name).mkdir()
        write_study(tmp_path / name, {}, subjects=4)
        people = tmp_path / name / "people.tsv"
        people.write_text(people.read_text().replace("age", column))
        table = {"file": f"{name}/people.tsv", "rename": {column: "age"}}
        inputs[name] = {"format": "tables", "root": f"{name}/data", "pattern": "sub-{subject}_rest.tsv"}
        inputs[name] |= {"participants": table}
    config = {
        "inputs": inputs,
        "same_subjects": False,
        "levels": {"input": {"south": "S", "north": "N"}},
        "include": {"older": 'age > 40 or input == "S"'},
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    kept_runs = survey(tmp_path / "config.yaml").cohorts[""].expected
    expected = ["north-03", "north-04", "south-01", "south-02", "south-03", "south-04"]
    assert [planned.run.id.subject for planned in kept_runs] == expected


def test_a_slip_in_a_column_that_a_rule_names_gets_a_warning(tmp_path):
    config = clinic(tmp_path, {}, include={"raters": 'rating == "OK"', "adults": "age >= 18"})
    people = tmp_path / "people.tsv"
    people.write_text(people.read_text().replace("\t34\tOK", "\t34\tOK.").replace("\t48\t", "\t999\t"))
    misspelt, coded = survey(config).cohorts[""].warnings
    assert '"OK." (1: 02)' in misspelt and "999 (for 04)" in coded
