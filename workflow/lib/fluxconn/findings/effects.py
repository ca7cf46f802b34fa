"""What a permutation test found, as a table and in sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluxconn.core.result import Result, Table
from fluxconn.core.wording import count, listing, p_text
from fluxconn.stats.design import Design
from fluxconn.stats.engine import Effects
from fluxconn.stats.rearrangements import Sampling

CITATIONS = (
    "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance levels. "
    "Journal of Business and Economic Statistics 1:292-298.",
    "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference for the general "
    "linear model. NeuroImage 92:381-397.",
    "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley, New York.",
)


def p_phrase(p: float, permutations: int) -> str:
    """As in "p = 0.012", or "p = 0.0005, the least that 1,999 permutations can give"."""
    floor = p * (permutations + 1) < 1.5
    return f"p = {p_text(p)}" + (f", the least that {permutations:,} permutations can give" if floor else "")


def effects_table(effects: Effects, features: pd.DataFrame, p: str = "p") -> pd.DataFrame:
    """A row for each term and feature.

    features: a row for each feature, with the columns that name it. p: the name of the uncorrected p.
    """
    design, width = effects.design, len(features)
    terms = pd.DataFrame({"covariate": design.terms, "contrast": list(map(design.contrast, design.terms))})
    numbers = {
        "estimate": effects.estimate,
        "se": effects.se,
        "ci_low": effects.low,
        "ci_high": effects.high,
        "t": effects.t,
        "F": effects.F,
        p: effects.p,
        "q": effects.q,
        "p_fwe": effects.p_fwe,
        "subjects": np.nan_to_num(effects.people).astype(int),
    }
    table = terms.merge(features, how="cross").assign(**{key: own.ravel() for key, own in numbers.items()})
    return table.assign(compared=np.repeat([_level(design, term) for term in design.terms], width))


def effect_sentences(effects: Effects, names: Sequence[str], subject: str) -> list[str]:
    """A sentence for each term, on its strongest effect.

    names: each feature in words, as in "the dwell time (s) in state 2". subject: all of them: "the states".
    """
    sentences = []
    for row, term in enumerate(effects.design.terms):
        if np.isnan(effects.p_fwe[row]).all():
            sentences.append(f"{term} was not tested against {subject}.")
            continue
        best = row, np.lexsort((-effects.F[row], effects.p_fwe[row]))[0]
        size = f"F = {effects.F[best]:.3g}"
        if np.isfinite(effects.estimate[best]):
            size = (
                f"{effects.estimate[best]:+.3g} ({effects.design.contrast(term)}; 95% interval "
                f"{effects.low[best]:.3g} to {effects.high[best]:.3g}, uncorrected)"
            )
        found, name = int((effects.p_fwe[row] <= 0.05).sum()), names[best[1]]
        opening = f"There is no evidence of a link between {term} and {subject}. The nearest is {name}"
        if found:
            others = f" (and to {count(found - 1, 'other measure')})" if found > 1 else ""
            opening = f"{term} is related to {name}{others}"
        sentences.append(
            f"{opening}: {size}; {count(int(effects.people[best]), 'subject')}, compared "
            f"{_level(effects.design, term)}; corrected "
            f"{p_phrase(effects.p_fwe[best], effects.permutations)}."
        )
    return sentences


def design_sentence(design: Design) -> str:
    """For a methods section: what was allowed for, and how the permutations were restricted."""
    within = [term for term in design.terms if design.within(term)]
    limits = {"within blocks": design.blocks, "with families kept whole": design.families}
    limits["with twins told from other siblings"] = design.twins
    used = [words for words, labels in limits.items() if labels is not None]
    sentences = [f"The model also held {listing(design.adjust, 50)}."] if design.adjust else []
    sentences += [f"{listing(within, 50)} varied within people, and was tested there."] if within else []
    sentences += [f"Permutation was {listing(used)}."] if used else []
    return "".join(f" {sentence}" for sentence in sentences)


def procedure(effects: Effects) -> str:
    """For a methods section: how the null was drawn, and how p was corrected."""
    if not effects.permutations:
        return ""
    design = effects.design
    permuted, flipped = effects.sampling
    sentence = f" P-values came from {_draws(permuted, 'permutations')} of the residuals of the model without"
    sentence += " the tested term (Freedman and Lane 1983)."
    if any(design._term(term).flips for term in design.terms):
        sentence += (
            f" To allow for unequal variances they were also computed from {_draws(flipped, 'sign flips')} "
            "of those residuals (Winkler et al. 2014), and the larger of the two was kept."
        )
    steps = "step-down" if effects.step_down else "single-step"
    return (
        f"{sentence} The family-wise error rate over all {count(int(np.isfinite(effects.F).sum()), 'test')} "
        f"was controlled by the {steps} maximum statistic (Westfall and Young 1993)."
    )


def _draws(sampling: Sampling, kind: str) -> str:
    return (
        f"all {sampling.draws + 1:,} distinct {kind}"
        if sampling.exact
        else f"{sampling.draws:,} random {kind}"
    )


def report_effects(
    result: Result,
    effects: Effects,
    features: pd.DataFrame,
    names: Sequence[str] | None,
    subject: str,
    p: str = "p",
) -> pd.DataFrame:
    """Add the table `effects`, its findings, its part of the description, and its warnings. Returns it.

    The arguments are those of `effects_table` and `effect_sentences`. With no `names`, there are no findings.
    """
    table, design = effects_table(effects, features, p), effects.design
    result.tables["effects"] = Table(
        table,
        f"Each covariate, given the others. `{p}` is by permutation, and cannot be under "
        f"1/{effects.permutations + 1:,}; `q` is the false discovery rate within a covariate, and `p_fwe` is "
        "corrected over all rows. The interval allows for unequal spreads.",
    )
    result.findings += effect_sentences(effects, names, subject) if names is not None else []
    result.description += (
        f" A linear model related {subject} to {listing(design.terms, 50)}.{procedure(effects)}"
        + design_sentence(design)
    )
    result.nulls |= effects.overall()
    result.citations += [cited for cited in CITATIONS if cited not in result.citations]
    if robust := [term for term, flag in zip(design.terms, effects.robust, strict=True) if flag]:
        result.warnings.append(
            f"For {listing(robust)}, the ordinary standard errors are too small: spreads are unequal, or "
            "runs or relatives are alike. `se` is the sandwich estimate, so `t` is not `estimate` over `se`."
        )
    if untested := int(np.isnan(effects.F).all(axis=0).sum()):
        result.warnings.append(
            f"{untested:,} of {count(len(features), 'measure')} could not be tested: too few people have a "
            "value, or it is the same for all."
        )
    return table


def _level(design: Design, term: str) -> str:
    return "within people" if design.within(term) else "between people"
