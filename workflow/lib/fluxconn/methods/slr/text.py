"""The sentences of an analysis."""

from collections.abc import Iterator

import numpy as np

from fluxconn.core.finding import LEVEL
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, in_prose, listing, p_text
from fluxconn.findings.effect_words import p_phrase
from fluxconn.findings.term_words import level_words
from fluxconn.methods.slr.study import Study
from fluxconn.methods.slr.subjects import SETS

# Frames for each parameter under which a warning is given: a third of the paper's 12.
_FEW_FRAMES = 4
# Fewer have too few patterns of signs for a p of 0.05.
_FEWEST_TO_TEST = 6
# Under this correlation, co-activation accounts for a tenth or more of the causal matrix's variance.
_MIRRORED_BELOW = -0.3
TOTAL_ACTIVATION = (
    "Karahanoglu FI, Caballero-Gaudes C, Lazeyras F, Van De Ville D (2013). Total activation: fMRI "
    "deconvolution through spatio-temporal regularization. NeuroImage 73:121-134."
)
TIME_REVERSAL = (
    "Haufe S, Nikulin VV, Müller KR, Nolte G (2013). A critical assessment of connectivity measures for EEG "
    "data: a simulation study. NeuroImage 64:120-133."
)


def networks_sentence(study: Study) -> str:
    regions = len(study.names)
    if study.cutoff is None:
        return f"The {regions} regions were divided into {count(study.network_count, 'network')}, as set."
    if study.network_count == 1:
        return f"Co-activation does not divide the {regions} regions into networks more than shuffling does."
    sizes = in_prose(map(str, np.bincount(study.labels)))
    return (
        f"Co-activation divides the {regions} regions into {study.network_count} networks, of {sizes} "
        "regions."
    )


def about_the_fit(study: Study) -> Iterator[str]:
    """The networks, the graph between them, and how well two sets of subjects agree."""
    graph = study.graphs["pooled"]
    yield networks_sentence(study)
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
            f"Separate fits to the {(study.sets == 0).sum()} training and {(study.sets == 2).sum()} "
            f"validation participants agree with {_r_text(coactivation)} for co-activation and "
            f"{_r_text(causal)} for lagged coupling."
            + ("" if np.isnan(purity) else f" Their networks agree on {purity:.0%} of the regions (purity).")
        )


def group_sentence(study: Study, test: Tested) -> str:
    group = str(study.settings.group)
    reference, other = (level_words(group, level) for level in study.levels)
    best = test.ranked().iloc[0]
    size = f"{best['feature']}: {best['estimate']:+.2g} in probability for {other} minus {reference}"
    people = count(len(study.sets), "participant")
    if np.isnan(best["p"]):
        return f"With no permutations, {group} was not tested. Its largest effect was at {size} ({people})."
    passed = int((test.rows["p"] <= LEVEL).sum())
    coefficients = count(len(test.rows), "coefficient")
    evidence = f"t = {best['t']:.2f}, family-wise {p_phrase(best['p'], study.settings.permutations)}"
    if passed:
        return (
            f"Coupling differed between {other} and {reference} at {passed:,} of {coefficients} ({people}; "
            f"family-wise p ≤ {LEVEL:g}). The clearest was {size} ({evidence})."
        )
    return (
        f"There is no evidence that coupling differed between {other} and {reference} at any of "
        f"{coefficients} ({people}). The nearest was {size} ({evidence})."
    )


def lags_were_tested(study: Study) -> bool:
    return study.units >= _FEWEST_TO_TEST and study.settings.permutations > 0


def lagged_sentence(study: Study) -> str:
    table = study.lagged_table
    passed = table[table["p_fwe"] <= LEVEL]
    top = table.iloc[0]
    evidence = f"{count(len(study.sets), 'participant')}; family-wise p"
    if study.units < _FEWEST_TO_TEST:
        return (
            "Whether one region predicts another's next frame cannot be tested: that takes "
            f"{_FEWEST_TO_TEST} unrelated participants, and there are {study.units}."
        )
    if not study.settings.permutations:
        return "With no permutations, whether one region predicts another's next frame was not tested."
    if passed.empty:
        return (
            "There is no evidence that any region predicts another's next frame beyond co-activation "
            f"({count(len(study.sets), 'participant')}; least family-wise p = {p_text(top['p_fwe'])})."
        )
    direction = "more" if top["effect"] > 0 else "less"
    p = p_phrase(top["p_fwe"], study.settings.permutations, "sign flips")
    return (
        f"One region predicted another's next frame, beyond their co-activation, in {len(passed):,} of "
        f"{len(table):,} ordered pairs ({evidence} ≤ {LEVEL:g}). Most clearly, activity in {top['source']} "
        f"was followed by {direction} activity in {top['target']}: {top['effect']:+.2g} in probability (95% "
        f"CI {top['low']:+.2g} to {top['high']:+.2g}; {p}). A region whose haemodynamic response is quicker "
        "would also seem to lead."
    )


def _r_text(r: float) -> str:
    return "no r (a matrix is empty)" if np.isnan(r) else f"r = {r:.2f}"


def warnings(study: Study) -> Iterator[str]:
    fit = study.fit
    if study.frames_per_parameter < _FEW_FRAMES:
        yield (
            f"The training set has {study.frames_per_parameter:.2g} frames for each parameter, where the "
            "paper has 12. Weak couplings will be missed, the lagged ones first. More participants or fewer "
            "regions help."
        )
    separated = study.names[fit.separated.any(axis=1)]
    if len(separated):
        yield (
            f"Other regions predict the switches of {listing(separated)} almost perfectly (separation), "
            "so the couplings onto them are unreliable. Look for duplicated or overlapping regions."
        )
    at_end = (fit.chosen_lambda == fit.lambdas[..., -1]) & ~fit.separated
    unpenalised = study.names[at_end.any(axis=1)]
    if len(unpenalised):
        yield (
            f"The weakest penalty (smallest lambda) fitted best for {listing(unpenalised)}. So the "
            "couplings onto them are not sparse, and one that is not 0 need not be real."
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
    blank = study.effect_table["low"].isna()
    if study.bootstrap and blank.any():
        yield (
            f"Co-activations onto {count(study.effect_table['target'][blank].nunique(), 'region')} have no "
            "interval: with so few switches for each coefficient it would not cover."
        )


def description(study: Study) -> Iterator[str]:
    """The methods text, in the order of the steps."""
    settings = study.settings
    if settings.deconvolve:
        yield (
            "The haemodynamic response was removed from each run by deconvolution with temporal total "
            "activation (Karahanoglu et al. 2013)."
        )
    yield from _fitting(study)
    yield "Regions were grouped into networks by Ward clustering of the co-activations that they received."
    if study.cutoff is None:
        yield f"The number of networks was set to {study.network_count}."
    else:
        yield (
            f"The dendrogram was cut at the 95th percentile of its height in {settings.cutoff_shuffles:,} "
            "null matrices, in which each region's co-activations were shuffled."
        )
    if lags_were_tested(study):
        yield from _test_of_lags(settings.permutations)
    if study.bootstrap:
        yield (
            f"The stability of the selected couplings was assessed in {settings.bootstraps:,} bootstrap "
            "resamples of the participants, with the penalties held at their chosen values."
        )
    if settings.families:
        yield "Members of one family were kept together in every split and resampling."
    if study.test:
        yield (
            "To compare participants, each one's couplings were estimated by one Newton step on their own "
            "frames, starting from an unpenalised fit to the whole sample."
        )
    if settings.group:
        yield (
            "Each participant was weighted by the inverse of the spread of their estimates, so that noisier "
            "participants counted for less."
        )


def _fitting(study: Study) -> Iterator[str]:
    settings = study.settings
    training, tuning, validation = np.bincount(study.sets, minlength=len(SETS))
    yield (
        "Coupling between regions was estimated by sparse coupled logistic regression (Bolton et al. 2020). "
        "A region was counted as active in the frames in which its signal lay above its mean over the run. "
        "For each region, two logistic regressions modelled its transitions to and from the active state. "
        "The predictors were the states of all other regions in the same frame (co-activation) and in the "
        "previous frame (lagged coupling)."
    )
    balances = in_prose(f"{xi:g}" for xi in settings.xi)
    yield (
        f"The coefficients had a lasso penalty, with a strength λ (up to {settings.lambdas} values) and a "
        f"balance ξ between the two kinds of coupling ({balances}). The models were fitted to a random "
        f"training set of {count(training, 'participant')}, and the penalties that gave the highest "
        f"likelihood in a separate tuning set of {tuning} were chosen."
    )
    if validation:
        yield (
            "Reproducibility was assessed by refitting them to an independent validation set of "
            f"{validation}."
        )
    yield (
        f"The reported couplings come from a final fit to all {len(study.sets)} participants, with λ scaled "
        "by the square root of the number of frames. Each is expressed as the change in the probability of "
        "a transition when the source region is active."
    )


def _test_of_lags(sign_flips: int) -> Iterator[str]:
    yield (
        "Because co-activation of slow signals can mimic lagged coupling, a region was taken to lead another "
        "only if two t-tests across participants were both significant, with the same sign. The first "
        "compared the unpenalised lagged coupling with its value in the time-reversed series (Haufe et al. "
        "2013). The second tested the correlation between the source's autoregressive residual and the "
        "target's residual one frame later. In each, the family-wise error rate over all ordered pairs of "
        f"regions was controlled by the maximum statistic in {sign_flips:,} sign flips."
    )
