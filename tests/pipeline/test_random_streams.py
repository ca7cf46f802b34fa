"""The same data, settings and seed give the same numbers, however they are asked for."""

import numpy as np
import pandas as pd

import fluxconn
from studies import run_here, write_study


def test_random_draws_depend_on_neither_the_name_of_an_analysis_nor_on_how_it_is_run(tmp_path):
    settings = {"covariates": ["age"], "permutations": 99}
    analyses = dict.fromkeys(["first", "second"], {"method": "group_test"} | settings)
    run_here(write_study(tmp_path, analyses, seed=3))
    people = pd.read_csv(tmp_path / "people.tsv", sep="\t")
    series = [np.loadtxt(path, skiprows=1) for path in sorted(tmp_path.glob("data/*.tsv"))]

    def p_values(seed):
        result = fluxconn.analyse("group_test", series, participants=people, seed=seed, **settings)
        return result.tables["effects"].data["p_fwe"].tolist()

    study = fluxconn.load(tmp_path / "results")
    for name in analyses:
        assert np.allclose(study[name].table("effects")["p_fwe"], p_values(seed=3))
    assert p_values(seed=3) != p_values(seed=4)
