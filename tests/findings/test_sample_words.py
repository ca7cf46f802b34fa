"""Who was analysed, in a reader's words."""

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.core.rule_words import rule_in_words
from studies import run_here, write_study


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("mean_fd <= 0.2", "mean framewise displacement was at most 0.2 mm"),
        (
            'qc != "fail" and regions_missing == 0',
            'qc was not "fail" and the number of missing regions was 0',
        ),
        ('site not in ["A", "B"]', 'site was neither "A" nor "B"'),
        ("18 <= age < 65", "age was at least 18 and age was under 65"),
        ("a > 1 and (b == 2 or not c != 3)", "a was over 1 and (b was 2 or c was 3)"),
        ("not (a > 1 or after < before)", "it was not so that (a was over 1 or after was under before)"),
        (f"id in {list(range(20))}", "id was one of 20 listed values"),
    ],
)
def test_a_rule_in_words(rule, words):
    assert rule_in_words(rule) == words


def test_an_analysis_of_some_runs_says_which_beside_its_finding(tmp_path):
    analysis = {"method": "group_test", "covariates": ["task"], "permutations": 19, "export": False}
    analysis["include"] = {"compared": 'task != "z"'}
    run_here(write_study(tmp_path, {"a": analysis}, tasks="xyz"))
    assert "only where task was not &#34;z&#34;" in (tmp_path / "results/report.html").read_text()
    result = fluxconn.load(tmp_path / "results")["a"]
    assert 'Of 24 runs, we kept the 16 for which task was not "z".' in result.summary["about"]["description"]
    assert not result.table("demographics")["variable"].str.startswith("task").any()


def test_a_finding_on_states_names_the_figure_of_its_effect():
    series = np.random.default_rng(0).normal(size=(8, 80, 4))
    settings = {"covariates": ["age"], "states": 2, "permutations": 19, "held_out": False}
    result = fluxconn.analyse(
        "pooled_states", series, tr=2, participants=pd.DataFrame({"age": range(8)}), **settings
    )
    assert "For each run we measured the occupancy" in result.description
    assert result.finding.figure == "effects"


def test_a_site_with_only_one_group_is_named():
    people = pd.DataFrame({"site": list("AAAAAABBBBBBCC"), "group": list("xyxyxyxyxyxyxx")})
    series = np.random.default_rng(0).normal(size=(14, 30, 3))
    settings = {"covariates": ["group"], "blocks": "site", "permutations": 19}
    warnings = fluxconn.analyse("group_test", series, participants=people, **settings).warnings
    assert any(
        "Everyone with site C has the same group" in line and "2 participants" in line for line in warnings
    )
