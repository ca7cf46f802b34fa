"""The tables, finding and methods text of mar."""

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL, Caution, Weight
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, p_text
from fluxconn.methods._rivals import static
from fluxconn.methods.mar.model import SHUFFLES
from fluxconn.methods.mar.settings import MarSettings
from fluxconn.plugin import Cohort, Result, Table

_NOT_CAUSE = (
    "That shows prediction, not cause: noise, filtering and haemodynamic delays give such coefficients too."
)
_PUBLISHED_TEST = Caution(
    "The published test corrects for pairs of networks, not of regions, and its null lacks the correlation "
    "between regions. Expect false edges; `test: sign_flips` controls them.",
    Weight.SERIOUS,
)


def result(cohort: Cohort, settings: MarSettings, coefficients: np.ndarray, p: np.ndarray) -> Result:
    """coefficients, p: sources x targets. p is family-wise, but for the published test; NaN if untested."""
    subjects = len(cohort.subjects)
    published = settings.test == "published"
    comparisons = settings.networks * (settings.networks - 1) if published else 1
    level = LEVEL / comparisons
    caption = "Coefficients of each source (row) on each target one frame later"
    caption += "; 0 where not significant." if settings.is_tested(subjects) else "."
    outcome = static.matrix_result("causal", np.where(p > level, 0, coefficients), cohort, caption)
    own_past = coefficients.diagonal()
    outcome.arrays |= {"coefficients": coefficients - np.diag(own_past), "own_past": own_past}
    outcome.description = (
        "Each run was standardised, and each frame was regressed on the one before by least squares, "
        "with all runs pooled and no lag across a gap."
    )
    if not settings.is_tested(subjects):
        static.lead_with(outcome, "Each region's effect on the next frame was estimated, and not tested.")
        if subjects < settings.fewest_subjects:
            outcome.warnings.append(
                f"The coefficients are untested and unthresholded: the test needs {settings.fewest_subjects} "
                f"participants, and there {'is' if subjects == 1 else 'are'} {subjects}."
            )
        return outcome

    pairs = _pairs(cohort, coefficients, p, comparisons)
    passed = pairs[pairs["p_fwe"] <= LEVEL].sort_values("estimate", key=np.abs, ascending=False)
    if not published:
        passed = passed.drop(columns="p")
    outcome.tables["edges"] = Table(passed, "The significant coefficients, largest first.")
    outcome.arrays["p" if published else "p_fwe"] = p
    outcome.summary = {"edges": len(passed), "level": level}
    outcome.description += _test_description(settings, level)

    # Of pairs with equal p, the largest leads.
    pairs = pairs.sort_values("estimate", key=np.abs, ascending=False)
    test = Tested.of(
        "lagged coupling",
        pairs.assign(subjects=subjects, unit="standard deviations"),
        features="from " + pairs["source"] + " to " + pairs["target"],
        null="other",
        draws=None if published else settings.permutations,
    )
    outcome.tests = [test]
    outcome.finding = test.finding(
        _sentence(test, published), cautions=[_PUBLISHED_TEST] if published else []
    )
    outcome.findings = [outcome.finding.sentence]
    return outcome


def _pairs(cohort: Cohort, coefficients: np.ndarray, p: np.ndarray, comparisons: int) -> pd.DataFrame:
    """A row for each ordered pair of regions. `p_fwe` has Bonferroni's correction for `comparisons`."""
    names = cohort.regions["name"].to_numpy()
    source, target = np.nonzero(~np.eye(len(names), dtype=bool))
    return pd.DataFrame(
        {
            "source": names[source],
            "target": names[target],
            "estimate": coefficients[source, target],
            "p": p[source, target],
            "p_fwe": np.minimum(comparisons * p[source, target], 1),
        }
    )


def _sentence(test: Tested, published: bool) -> str:
    best = test.ranked().iloc[0]
    passed = int((test.rows["p"] <= LEVEL).sum())
    pairs = count(len(test.rows), "ordered pair")
    people = count(int(best["subjects"]), "participant")
    p_kind = "p corrected as published" if published else "family-wise p"
    if not passed:
        return (
            f"There is no evidence that one region predicts another's next frame, in any of {pairs} "
            f"({people}; least {p_kind} = {p_text(best['p'])})."
        )
    return (
        f"One region predicts another's next frame in {passed:,} of {pairs} ({people}; {p_kind} ≤ "
        f"{LEVEL:g}). The clearest is {best['feature']}: {best['estimate']:+.2g} standard deviations, "
        f"p = {p_text(best['p'])}. {_NOT_CAUSE}"
    )


def _test_description(settings: MarSettings, level: float) -> str:
    if settings.test == "published":
        return (
            f" Each coefficient was compared with its spread over {SHUFFLES} shuffles of each region's "
            f"series across participants, at p ≤ {level:.2g} (Bolton et al., 2020)."
        )
    return (
        " Coefficients between regions were tested by flipping the signs of whole participants' scores "
        f"({settings.permutations:,} draws), with the family-wise error held at 5% by the maximum statistic."
    )
