"""A finding has its table's numbers, says who was compared, and gives way to a caution that voids it."""

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.core.finding import Caution, Finding, Weight
from fluxconn.findings.networks import over_represented
from fluxconn.plugin import Method, Result, Settings, Table
from network_cohorts import coupled

RUNS = coupled(np.random.default_rng(0), np.tile([1.0, 0.2], 12), regions=6)
PEOPLE = pd.DataFrame(
    {"diagnosis": ["control", "autism"] * 12, "iq": np.random.default_rng(1).normal(size=24)}
)


def run(data=RUNS, people=PEOPLE, **settings):
    settings = {"covariates": ["diagnosis"], "permutations": 199} | settings
    return fluxconn.analyse("group_test", data, participants=people, **settings)


def test_the_finding_has_the_tables_numbers_in_the_users_labels():
    result = run(levels={"diagnosis": ["control", "autism"]})
    finding, table = result.finding, result.tables["effects"].data.set_index("feature")
    row = table.loc[finding.feature]
    assert (finding.verdict, finding.p, finding.people) == ("found", table["p_fwe"].min(), 24)
    assert (finding.effect.estimate, finding.effect.high, finding.effect.d) == tuple(
        row[["estimate", "ci_high", "d"]]
    )
    assert result.findings[0].startswith(
        "Connectivity was lower in autism than in control at 6 of 15 edges (12 and 12"
    )
    assert f"d = {row['d']:.2f}" in result.findings[0] and result.summary["verdict"] == "found"


@pytest.mark.parametrize(
    ("settings", "verdict"),
    [
        ({"covariates": ["iq"]}, "no_evidence"),
        ({"covariates": []}, "descriptive"),
        ({"permutations": 0}, "descriptive"),
        ({"permutations": 5}, "not_interpretable"),
    ],
)
def test_each_verdict(settings, verdict):
    assert run(**settings).summary["verdict"] == verdict


def test_a_diagnosis_that_is_the_site_voids_the_finding():
    result = run(people=PEOPLE.assign(site=list("abcd" * 6)))
    assert result.summary["verdict"] == "not_interpretable"
    assert result.findings[0].startswith('This result cannot be interpreted. "diagnosis" goes with the site')
    assert result.findings[1].startswith("Taken at face value: ") and result.warnings[0] in result.findings[0]


def test_cautions_are_ordered_and_another_covariates_does_not_void():
    cautions = [Caution("a"), Caution("b", Weight.VOIDS, "age"), Caution("a", Weight.SERIOUS)]
    finding = Finding("found", "Yes.", covariate="group").with_cautions(cautions)
    assert (finding.verdict, finding.headline) == ("found", "Yes.")
    assert [(caution.text, caution.weight) for caution in finding.cautions] == [("b", 1), ("a", 1)]


def test_people_who_miss_a_visit_are_not_counted():
    data = {(f"{row // 2:02}", ["pre", "post"][row % 2]): values for row, values in enumerate(RUNS[:-1])}
    result = run(data, None, covariates=["session"], levels={"session": ["pre", "post"]})
    assert "fell from pre to post" in result.findings[0] and "11 participants, each" in result.findings[0]
    assert set(result.tables["effects"].data["subjects"]) == {11}
    assert any("1 of 12 participants lack a second value" in warning for warning in result.warnings)


def test_a_confounds_size_is_that_of_its_test():
    site = np.arange(24) % 2
    age = 10 + 10 * site + np.arange(24) / 8
    lengths = np.where(site, 80, 50) - np.arange(24) // 2 * 2
    data = [values[:length] for values, length in zip(RUNS, lengths, strict=True)]
    people = pd.DataFrame({"age": age, "wave": site.astype(str)})
    assert np.corrcoef(age, lengths)[0, 1] > 0.5
    warnings = " ".join(run(data, people, covariates=["age"], blocks="wave").warnings)
    assert "goes with run length (r = -1.00, given the rest of the model)" in warnings


def test_a_network_is_named_only_beyond_its_share():
    regions = pd.DataFrame(
        {"name": list(map(str, range(40))), "network": np.repeat(["big", "b", "c"], [24, 8, 8])}
    )
    first, second = np.triu_indices(40, 1)
    rows = pd.DataFrame({"region_a": first.astype(str), "region_b": second.astype(str)})

    def said(passed):
        return list(over_represented("x", rows.assign(p_fwe=np.where(passed, 0.01, 1)), regions, "edge"))

    assert said(np.arange(780) % 13 == 0) == []
    assert said(second == 39) == [], "One region's edges are no evidence about its network."
    assert "28 (100%) involve the c network, against 36% of all edges" in said(first >= 32)[0]


class Untyped(Method[Settings]):
    name = "untyped"

    def finish(self):
        table = pd.DataFrame({"covariate": ["age", "age"], "measure": ["a", "b"], "p_perm": [0.4, 0.01]})
        return Result(["Age matters."], {"finding": 3}, {"tests": Table(table, "")})


def test_a_plugin_with_no_typed_finding_gets_a_verdict_and_keeps_its_own_keys():
    result = fluxconn.analyse(Untyped, RUNS)
    assert (result.finding.verdict, result.finding.feature, result.finding.p) == ("found", "b", 0.01)
    assert result.findings == ["Age matters."] and result.summary["finding"] == 3
