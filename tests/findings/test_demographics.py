"""Table 1, against SciPy's tests and counts by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fluxconn.findings.demographics import compare_counts, compare_means, demographics
from fluxconn.pipeline.engine.analyse import start


@pytest.mark.parametrize("sizes", [(3, 9), (40, 25), (5, 12, 30)])
def test_means_are_compared_by_welchs_test(sizes):
    rng = np.random.default_rng(0)
    groups = [rng.normal(0.3 * place, 1 + place, size) for place, size in enumerate(sizes)]
    assert compare_means(groups)[1] == pytest.approx(stats.f_oneway(*groups, equal_var=False).pvalue)


def test_counts_are_compared_by_the_test_that_their_size_allows():
    large, small = np.array([[30, 12, 9], [20, 25, 11]]), np.array([[7, 1], [2, 6]])
    chi_square = stats.chi2_contingency(large, correction=False).pvalue
    assert compare_counts(large) == ("chi-square", pytest.approx(chi_square))
    assert compare_counts(small) == ("Fisher's exact", pytest.approx(stats.fisher_exact(small).pvalue))
    sparse = np.array([[6, 1, 2], [2, 5, 1]])
    method = stats.MonteCarloMethod(rng=np.random.default_rng(0))
    simulated = stats.chi2_contingency(sparse, correction=False, method=method).pvalue
    assert compare_counts(sparse)[1] == pytest.approx(simulated, abs=0.02)


def test_people_with_two_runs_count_once():
    rng = np.random.default_rng(0)
    data = {(person, session): rng.normal(size=(30, 3)) for person in "abcdef" for session in "12"}
    people = pd.DataFrame(
        {"arm": [1, 1, 1, 1, 2, 2], "age": [20, 22, 24, np.nan, 30, 34], "sex": list("FMFFMM")},
        index=list("abcdef"),
    )
    chosen = {"covariates": ["session", "arm"], "levels": {"arm": {2: "placebo", 1: "drug"}}}
    cohort = start("group_test", data, participants=people, settings=chosen)[0].cohort
    table = demographics(cohort).data.set_index("variable")
    assert list(table) == ["placebo", "drug", "all", "test", "p"]
    assert table.iloc[:2, :3].to_numpy().tolist() == [["2", "4", "6"], ["4", "8", "12"]]
    assert table.loc["age, mean (SD)"].tolist()[:3] == ["32.0 (2.8)", "22.0 (2.0)", "26.0 (5.8)"]
    assert table.loc["age: missing"].tolist()[:3] == ["0", "1", "1"]
    assert table.loc["sex: F, n (%)"].tolist()[:3] == ["0 (0%)", "3 (75%)", "3 (50%)"]
