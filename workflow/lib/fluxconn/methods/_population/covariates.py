"""The test of covariates against a fit that did not use them: a pseudo-F of the people's estimates."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.result import Result, Table
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, in_prose, listing, p_phrase, p_text
from fluxconn.findings.model_description import design_sentence
from fluxconn.stats.design import Design
from fluxconn.stats.distance import DistanceTest, Gram, p_from_draws
from fluxconn.stats.rearrangements import Streams


@dataclass(frozen=True, eq=False)
class CovariateTest:
    """table: covariate, explained, F, p_perm, p_fwe and kept."""

    table: pd.DataFrame
    tested: Tested
    design: Design
    permutations: int

    @property
    def kept(self) -> list[str]:
        return self.table["covariate"][self.table["kept"]].tolist()


def covariate_test(
    design: Design,
    gram_for: Callable[[bool], Gram],
    guides: Collection[str],
    screen: bool,
    permutations: int,
    rng: Streams,
) -> CovariateTest:
    """Each term, given the others.

    gram_for: runs x runs inner products, for the terms that are tested within people or for the others.
    guides: the covariates that can guide a fit. With `screen`, only those that pass are kept.
    """
    is_within = np.array([design.within(term) for term in design.terms])
    explained = np.zeros(len(is_within))
    # Kinds of null x (the data, then each draw) x terms.
    statistics = np.zeros((2, 1 + permutations, len(is_within)))
    for within in np.unique(is_within):
        terms = is_within == within
        test = DistanceTest([gram_for(within)], design, permutations, rng)
        explained[terms] = test.explained[terms, 0]
        statistics[:, 0, terms] = test.observed[terms, 0]
        statistics[:, 1:, terms] = test.null()[:, :, terms, 0]
    statistics = np.nan_to_num(statistics)
    observed = statistics[0, 0]
    p, p_fwe = p_from_draws(observed, statistics[:, 1:])
    kept = np.isin(design.terms, list(guides)) & ((p <= LEVEL) | (not screen))
    columns = {"explained": explained, "F": observed, "p_perm": p, "p_fwe": p_fwe, "kept": kept}
    table = pd.DataFrame({"covariate": design.terms} | columns)
    maxima = {term: statistics[..., place] for place, term in enumerate(design.terms)}
    with_people = table.assign(subjects=design.person.max() + 1)
    tested = Tested.of("covariates", with_people, draws=permutations, maxima=maxima)
    return CovariateTest(table, tested, design, permutations)


def report_covariates(result: Result, test: CovariateTest, screened: bool) -> Finding:
    """Add the test, its table and its description. The finding is only returned."""
    result.tests.append(test.tested)
    result.tables["covariates"] = Table(
        test.table,
        "Each covariate, given the others, against a fit that used none of them. `explained` is its share of "
        "the variance between subjects; `kept` says whether the main fit was given it.",
    )
    result.summary["kept_covariates"] = test.kept
    entered = f"; those with p ≤ {LEVEL} ({listing(test.kept) or 'none'}) entered the main fit"
    result.description += (
        " To avoid circularity, covariates were tested on networks that had been estimated without them. The "
        "statistic was the pseudo-F of multivariate distance matrix regression, and its p-values came from "
        f"up to {test.permutations:,} permutations and sign flips{entered if screened else ''}."
        f"{design_sentence(test.design)}"
    )
    if not test.table["F"].any():
        sentence = (
            "The subjects' fitted states do not differ, so there is nothing to relate the covariates to. "
            "distance_regression tests stable differences between people."
        )
        return Finding("descriptive", sentence)
    people = count(test.design.person.max() + 1, "participant")
    related = [
        f"{row.covariate} ({row.explained:.0%} of their variance; "
        f"family-wise {p_phrase(row.p_fwe, test.permutations)})"
        for row in test.table[test.table["p_fwe"] <= LEVEL].sort_values("p_fwe", kind="stable").itertuples()
    ]
    if related:
        return test.tested.finding(
            f"The networks are related to {in_prose(related)}, in {people}. This test does not tell a "
            "difference in static connectivity from one in dynamics."
        )
    return test.tested.finding(
        f"There is no evidence that the networks are related to {' or '.join(test.design.terms)} ({people}; "
        f"least family-wise p = {p_text(test.tested.p())})."
    )
