"""The methods with a statistic of their own give findings as the others do."""

import numpy as np
import pandas as pd
import pytest

import fluxconn
from studies import autocorrelated

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame({"group": list("ab" * 6)})
SERIES = autocorrelated(RNG, 12, 200, 5, rho=0.3) + 0.7 * autocorrelated(RNG, 200, 5, rho=0.3)
SERIES[:, 1:, 1] += SERIES[:, :-1, 0]
SERIES[::2, :, 2:] += 3 * RNG.normal(size=(6, 200, 1))

# Each with the table that has its p.
CASES = [
    ("mar", {}, "edges"),
    ("slr", {"lambdas": 5, "xi": [0.5]}, "lagged"),
    ("slr", {"lambdas": 5, "xi": [0.5], "group": "group"}, "group_differences"),
    ("slr", {"lambdas": 5, "xi": [0.5], "covariates": ["group"]}, "effects"),
    ("isfc", {"window": 0, "covariates": ["group"]}, "effects"),
    ("distance_regression", {"metrics": ["euclidean"], "covariates": ["group"]}, "effects"),
]


@pytest.mark.parametrize(("method", "settings", "table"), CASES)
def test_the_verdict_follows_the_table_and_the_number_of_permutations(method, settings, table):
    def result(permutations):
        return fluxconn.analyse(
            method, SERIES, tr=2, participants=PEOPLE, permutations=permutations, **settings
        )

    enough = result(199)
    assert enough.finding.verdict == "found"
    assert enough.finding.p == enough.tables[table].data["p_fwe"].min()
    assert enough.finding.people == 12
    assert f"p = {enough.finding.p:.2g}" in enough.findings[0]
    assert result(5).finding.verdict == "not_interpretable"
    assert result(0).finding.verdict == "descriptive"


@pytest.mark.parametrize(
    ("method", "settings", "cited"),
    [
        ("slr", {"lambdas": 5, "xi": [0.5], "permutations": 199}, ["Haufe"]),
        ("slr", {"lambdas": 5, "xi": [0.5], "permutations": 0}, []),
        ("stimulus_locked", {"bandwidth": "whole", "draws": 19}, ["Cai"]),
        ("stimulus_locked", {"bandwidth": "whole", "draws": 19, "min_isc": 0.9}, []),
    ],
)
def test_a_step_has_its_reference_only_if_it_ran(method, settings, cited):
    result = fluxconn.analyse(method, SERIES, tr=2, **settings)
    assert [reference.split()[0].strip(",") for reference in result.citations] == cited
    assert [name for name in ("Haufe", "Cai") if name in result.description] == cited
