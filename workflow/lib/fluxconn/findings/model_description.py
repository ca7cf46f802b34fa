"""The runner's part of a methods section, with its references. Private."""

import numpy as np

from fluxconn.core.wording import count, in_prose
from fluxconn.findings.term_words import term_words
from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects
from fluxconn.stats.rearrangements import Sampling
from fluxconn.stats.runner import ModelTest

_REFERENCES = {
    "Nichols and Holmes 2002": "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional "
    "neuroimaging: a primer with examples. Human Brain Mapping 15:1-25.",
    "Freedman and Lane 1983": "Freedman D, Lane D (1983). A nonstochastic interpretation of reported "
    "significance levels. Journal of Business and Economic Statistics 1:292-298.",
    "Winkler et al. 2014": "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation "
    "inference for the general linear model. NeuroImage 92:381-397.",
    "Westfall and Young 1993": "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley, New "
    "York.",
    "Johnson et al. 2007": "Johnson WE, Li C, Rabinovic A (2007). Adjusting batch effects in microarray "
    "expression data using empirical Bayes methods. Biostatistics 8:118-127.",
    "Fortin et al. 2018": "Fortin JP, et al. (2018). Harmonization of cortical thickness measurements across "
    "scanners and sites. NeuroImage 167:104-120.",
    "Higgins et al. 2003": "Higgins JPT, Thompson SG, Deeks JJ, Altman DG (2003). Measuring inconsistency in "
    "meta-analyses. BMJ 327:557-560.",
    "Zalesky et al. 2010": "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: identifying "
    "differences in brain networks. NeuroImage 53:1197-1207.",
    "Baggio et al. 2018": "Baggio HC, et al. (2018). Statistical inference in brain graphs using "
    "threshold-free network-based statistics. Human Brain Mapping 39:2289-2302.",
}


def references_in(text: str) -> list[str]:
    """The references that these sentences cite."""
    return [reference for cited, reference in _REFERENCES.items() if cited in text]


def model_description(test: ModelTest) -> str:
    """Whole sentences, with a leading space."""
    design, features = test.design, test.features
    tested = in_prose(term_words(design, term) for term in design.terms)
    sentences = [
        f"A linear model related {features.subject} to {tested}.{design_sentence(design, test.site)}"
    ]
    if test.site:
        sentences.append(_harmonisation(test.site, design))
    if test.sites is not None and test.sites["estimate"].notna().any():
        sentences.append(
            "Each site's own effect was estimated from its unharmonised values, and their inconsistency is "
            "given as I² (Higgins et al. 2003)."
        )
    if test.effects.permutations:
        sentences.append(procedure(test.effects))
    if test.used:
        ways = "; and ".join(dict.fromkeys(control.words for control in test.used))
        sentences.append(f"An effect had also to hold, with the same sign, {ways}.")
    if test.contrasts is not None and test.effects.permutations:
        sentences.append(
            "Each pair of levels was compared in the same way, corrected over all pairs and measures."
        )
    if test.overall is not None and len(features.table) > 1:
        sentences.append(
            "One overall test summed the variance that a term explained over the principal components of "
            f"the standardised {features.noun}s, weighted by a ridge kernel, and used the same draws."
        )
    if test.components is not None and test.measured and (sets := test.measured.edge_sets):
        sentences.append(
            "From the same draws, the network-based statistic (Zalesky et al. 2010) tested the number of "
            f"edges in each component of one sign at a two-sided p < {sets.threshold:g}."
        )
        if sets.threshold_free:
            sentences.append(
                "Its threshold-free form (Baggio et al. 2018) had E = 0.4, H = 3 and steps of 0.1."
            )
    if test.table["d"].notna().any():
        sentences.append(
            "Cohen's d is the adjusted difference over the residual standard deviation; within participants, "
            "over that of a participant's difference."
            if any(map(design.within, design.terms))
            else "Cohen's d is the adjusted difference over the residual standard deviation."
        )
    return "".join(f" {sentence}" for sentence in sentences)


def _harmonisation(site: str, design: Design) -> str:
    if any(map(design._is_block, design.terms)):
        return f"The measures were not harmonised, since {site} was itself tested."
    return (
        f"Before the test, the measures were harmonised across the {len(set(np.asarray(design.blocks)))} "
        f"levels of {site} by ComBat (Johnson et al. 2007; Fortin et al. 2018), which was given the adjusted "
        "terms and not the tested ones."
    )


def design_sentence(design: Design, blocks: str | None = None) -> str:
    """For a methods section: what was allowed for, and how the permutations were restricted.

    blocks: the name of the column that makes the design's blocks, where it is known.
    """
    sentences = []
    if design.adjusted:
        sentences.append(
            f"The model was adjusted for {in_prose(term_words(design, term) for term in design.adjusted)}."
        )
    if within := [term_words(design, term) for term in design.terms if design.within(term)]:
        sentences.append(f"Each participant served as their own control for {in_prose(within)}.")
    if design.blocks is not None:
        column = blocks or design._blocks_column
        block = f"level of {column}" if column else "exchangeability block"
        sentences.append(f"Each {block} had its own mean, and permutations were restricted accordingly.")
    if design.families is not None:
        twins = ", and twins were told from other siblings" if design.twins is not None else ""
        sentences.append(f"Families were kept whole in every permutation{twins}.")
    return "".join(f" {sentence}" for sentence in sentences)


def procedure(effects: Effects) -> str:
    """How the null was drawn, and how p was corrected."""
    design, (permuted, flipped) = effects.design, effects.sampling
    sentences = [
        f"P-values came from {_draws(permuted, 'permutations')} of the residuals of the model without the "
        "tested term (Freedman and Lane 1983; Nichols and Holmes 2002)."
    ]
    if any(design._term(term).flips for term in design.terms):
        sentences.append(
            f"To allow for unequal variances they were also computed from {_draws(flipped, 'sign flips')} of "
            "those residuals (Winkler et al. 2014), and the larger of the two was kept."
        )
    if (tests := int(np.isfinite(effects.F).sum())) > 1:
        sentences.append(
            f"The family-wise error rate over all {count(tests, 'test')} was controlled by the "
            f"{'step-down' if effects.step_down else 'single-step'} maximum statistic (Westfall and Young "
            "1993)."
        )
    return " ".join(sentences)


def _draws(sampling: Sampling, kind: str) -> str:
    return (
        f"all {sampling.draws + 1:,} distinct {kind}"
        if sampling.exact
        else f"{sampling.draws:,} random {kind}"
    )
