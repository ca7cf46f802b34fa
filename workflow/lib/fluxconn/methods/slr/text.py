"""The sentences of an analysis."""

from collections.abc import Iterator

import numpy as np

from fluxconn.methods.slr.study import Study
from fluxconn.methods.slr.subjects import SETS
from fluxconn.plugin.findings import design_sentence, p_phrase
from fluxconn.plugin.text import count, listing, p_text

_FEW_FRAMES = 4
# Fewer have too few patterns of signs for a p of 0.05.
_FEWEST_TO_TEST = 6
_MIRRORED_BELOW = -0.3
TOTAL_ACTIVATION = (
    "Karahanoglu FI, Caballero-Gaudes C, Lazeyras F, Van De Ville D (2013). Total activation: fMRI "
    "deconvolution through spatio-temporal regularization. NeuroImage 73:121-134."
)
TIME_REVERSAL = (
    "Haufe S, Nikulin VV, Müller KR, Nolte G (2013). A critical assessment of connectivity measures for EEG "
    "data: a simulation study. NeuroImage 64:120-133."
)


def findings(study: Study) -> Iterator[str]:
    regions, graph = len(study.names), study.graphs["pooled"]
    if study.cutoff is None:
        yield f"The {regions} regions were divided into {count(study.network_count, 'network')}, as set."
    elif study.network_count == 1:
        yield f"Co-activation does not divide the {regions} regions into networks more than shuffling does."
    else:
        sizes = listing(np.bincount(study.labels))
        yield f"Co-activation divides the {regions} regions into {study.network_count} networks, of {sizes}."
    yield _lagged(study)
    if study.network_count > 1 and not graph.any():
        yield "No network's lagged coupling onto another is dense enough to make an edge."
    elif graph.any():
        sentence = (
            f"Between networks there are {(graph > 0).sum()} positive and {(graph < 0).sum()} "
            "negative lagged edges, which describe the fit and are not a test"
        )
        if study.validation:
            agree = np.all([np.sign(other) == np.sign(graph) for other in study.graphs.values()], axis=0)
            sentence += f"; {agree[graph != 0].sum()} appear in both the training and the validation set"
        yield sentence + "."
    if study.validation:
        coactivation, causal, purity = study.validation.values()
        yield (
            f"Fitted apart, the {(study.sets == 0).sum()} training and {(study.sets == 2).sum()} validation "
            f"subjects agree with {_r_text(coactivation)} for co-activation and {_r_text(causal)} for lagged "
            "coupling" + ("." if np.isnan(purity) else f"; their networks have a purity of {purity:.2f}.")
        )
    if study.settings.covariates:
        yield from _covariates(study)
    if study.settings.group:
        table = study.group_table
        top = table.iloc[0]
        yield (
            f"{study.settings.group} {study.levels[1]} and {study.levels[0]} differ in "
            f"{(table['p_fwe'] <= 0.05).sum():,} of {len(table):,} coefficients at a family-wise 5%. The "
            f"largest statistic is from {top['source']} to {top['target']} ({top['kind']}, "
            f"{top['transition']}): t = {top['t']:.2f}, family-wise "
            f"{p_phrase(top['p_fwe'], study.settings.permutations)}."
        )


def _covariates(study: Study) -> Iterator[str]:
    for name, own in study.covariate_table.groupby("covariate", sort=False):
        top, found = own.iloc[0], (own["p_fwe"] <= 0.05).sum()
        opening = (
            f"{name} is related to {found:,} of {len(own):,} coefficients. The strongest"
            if found
            else f"There is no evidence of a link between {name} and the coefficients. The nearest"
        )
        yield (
            f"{opening} is from {top['source']} to {top['target']} ({top['kind']}, {top['transition']}): "
            f"family-wise {p_phrase(top['p_fwe'], study.settings.permutations)}."
        )


def _lagged(study: Study) -> str:
    table = study.lagged_table
    found, top = table[table["p_fwe"] <= 0.05], table.iloc[0]
    evidence = f"{count(len(study.sets), 'subject')}; family-wise p"
    if study.units < _FEWEST_TO_TEST:
        return (
            "Whether one region predicts another's next frame cannot be tested: that takes "
            f"{_FEWEST_TO_TEST} unrelated subjects, and there are {study.units}."
        )
    if found.empty:
        return (
            "There is no evidence that any region predicts another's next frame beyond co-activation "
            f"({evidence} ≥ {p_text(top['p_fwe'])})."
        )
    return (
        f"In {len(found):,} of {len(table):,} ordered pairs, one region predicts the other's next frame "
        f"beyond co-activation ({evidence} ≤ 0.05). The clearest is {top['source']} before {top['target']}: "
        f"a change in probability of {top['effect']:+.2g} (95% interval {top['low']:+.2g} to "
        f"{top['high']:+.2g}). A region whose haemodynamic response is quicker would also lead."
    )


def _r_text(r: float) -> str:
    return "no r (a matrix is empty)" if np.isnan(r) else f"r = {r:.2f}"


def warnings(study: Study) -> Iterator[str]:
    fit = study.fit
    if study.frames_per_parameter < _FEW_FRAMES:
        yield (
            f"The training set has {study.frames_per_parameter:.2g} frames for each parameter, where the "
            "paper has 12. Weak couplings will be missed, the lagged ones first. More subjects or fewer "
            "regions help."
        )
    if len(separated := study.names[fit.separated.any(axis=1)]):
        yield (
            f"Other regions predict the switches of {listing(separated)} almost perfectly (separation), "
            "so the couplings onto them are unreliable. Look for duplicated or overlapping regions."
        )
    at_end = (fit.chosen_lambda == fit.lambdas[..., -1]) & ~fit.separated
    if len(unpenalised := study.names[at_end.any(axis=1)]):
        yield (
            f"The smallest lambda was best for {listing(unpenalised)}, so couplings onto them are not sparse."
        )
    converged = fit.converged.all(axis=1)
    if study.bootstrap:
        converged &= np.array([output["converged"] for output in study.bootstrap])
    if not converged.all():
        yield f"Some fits did not converge, for {listing(study.names[~converged])}."
    if study.mirroring < _MIRRORED_BELOW:
        yield (
            f"The causal matrix partly mirrors co-activation (r = {study.mirroring:.2f}). Slow signals give "
            "this with no influence between regions, so do not read its negative entries as inhibition. "
            "The table `lagged` allows for that."
        )
    if study.bootstrap and (blank := study.effect_table["low"].isna()).any():
        yield (
            f"Co-activations onto {count(study.effect_table['target'][blank].nunique(), 'region')} have no "
            "interval: with so few switches for each coefficient it would not cover."
        )


def description(study: Study) -> Iterator[str]:
    settings = study.settings
    training, tuning, validation = np.bincount(study.sets, minlength=len(SETS))
    balances = ", ".join(f"{xi:g}" for xi in settings.xi)
    if settings.deconvolve:
        yield "Each run was deconvolved by temporal total activation (Karahanoglu et al. 2013)."
    yield (
        "Each region's series was z-scored within its run and binarised at 0. Its switches on and off were "
        "modelled by lasso-penalised logistic regressions on the other regions' states in the same and the "
        f"previous frame (Bolton et al. 2020). Models were fitted to {count(training, 'subject')}, over xi "
        f"in {{{balances}}} and up to {settings.lambdas} values of lambda, and "
        f"chosen by their likelihood in {count(tuning, 'other subject')}. They were then refitted to all "
        f"{len(study.sets)} subjects, with lambda scaled by the square root of the number of frames, and "
        "expressed as differences in probability."
    )
    if validation:
        yield f"Reliability was measured by a refit to {count(validation, 'further subject')}."
    cut = f"at the 95th percentile of the tree's height over {settings.permutations:,} column-wise shuffles"
    if study.cutoff is None:
        cut = f"into {study.network_count}"
    yield f"Networks came from Ward clustering of the co-activation matrix's columns, cut {cut}."
    yield (
        "A region was taken to predict another's next frame if two t-tests over subjects agreed in sign: of "
        "the unpenalised lagged coupling against its value with time reversed (Haufe et al. 2013), and of "
        "the lag-1 correlation between the regions' autoregressive residuals. Family-wise error was held by "
        f"each test's largest statistic over {settings.permutations:,} sign flips."
    )
    if study.bootstrap:
        yield (
            f"Selection frequencies came from {settings.bootstraps:,} resamples of subjects, "
            "at fixed penalties."
        )
    if study.groups:
        yield (
            f"A linear model related {'noise-weighted ' * bool(settings.group)}one-step estimates for each "
            f"subject to {', '.join(study.design.terms)}. Family-wise error was held by the largest "
            f"statistic over {settings.permutations:,} permutations, and as many sign flips to allow for "
            f"unequal variances.{design_sentence(study.design)}"
        )
    if settings.families:
        yield f"Families ({settings.families}) were kept whole throughout."
