"""Every method that tests covariates takes the same terms and labels, and gives the same kind of finding."""

import numpy as np
import pandas as pd
import pytest

import fluxconn
from null_designs import switch
from studies import autocorrelated

METHODS = {
    "group_test": {},
    "distance_regression": {"metrics": ["euclidean"]},
    "dynamics": {"estimator": "activity", "states": 2, "surrogates": 0, "change_points": False},
    "idpac": {"subgroups": 1},
    "isfc": {"window": 0},
    "pooled_states": {"states": 2, "subgroups": 1, "held_out": False},
    "slr": {"networks": 2, "lambdas": 5, "xi": [0.5]},
}
RNG = np.random.default_rng(0)
FILM = autocorrelated(RNG, 100, 5)
RUNS = [FILM + 2 * switch(autocorrelated(RNG, 100, 5), RNG, 0.8, 20, 20) for _ in range(18)]
PEOPLE = pd.DataFrame({"group": [1, 2, 3] * 6, "age": RNG.uniform(8, 40, 18), "iq": RNG.normal(size=18)})


@pytest.mark.parametrize("method", METHODS)
def test_curves_and_labelled_levels(method):
    design = {"covariates": ["group", "age^2"], "adjust": ["spline(iq)"], "permutations": 39}
    levels = {"group": {3: "control", 1: "mild", 2: "severe"}}
    result = fluxconn.analyse(
        method, RUNS, tr=2, participants=PEOPLE, levels=levels, **design, **METHODS[method]
    )
    tests = [test for test in result.tests if "group" in test.covariates]
    assert tests and all(set(test.covariates) == {"group", "age^2"} for test in tests)
    assert result.finding.p in [test.p(result.finding.covariate) for test in result.tests]
    assert result.findings[0] == result.finding.headline
    assert {"control", "mild", "severe"} <= {
        word for name in result.tables["demographics"].data for word in name.split()
    }
