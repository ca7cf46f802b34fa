"""The sentences of an analysis."""

from collections.abc import Iterator

import numpy as np

from fluxconn.core.finding import LEVEL
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, listing, p_text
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
    sizes = listing(np.bincount(study.labels))
    return f"Co-activation divides the {regions} regions into {study.network_count} networks, of {sizes}."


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
            f"Fitted apart, the {(study.sets == 0).sum()} training and {(study.sets == 2).sum()} validation "
            f"participants agree with {_r_text(coactivation)} for co-activation and {_r_text(causal)} for "
            "lagged coupling"
            + ("." if np.isnan(purity) else f"; their networks have a purity of {purity:.2f}.")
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
            f"({evidence} ≥ {p_text(top['p_fwe'])})."
        )
    return (
        f"In {len(passed):,} of {len(table):,} ordered pairs, one region predicts the other's next frame "
        f"beyond co-activation ({evidence} ≤ 0.05). The clearest is {top['source']} before {top['target']}: "
        f"a change in probability of {top['effect']:+.2g} (95% interval {top['low']:+.2g} to "
        f"{top['high']:+.2g}; p = {p_text(top['p_fwe'])}). A region whose haemodynamic response is quicker "
        "would also lead."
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
    blank = study.effect_table["low"].isna()
    if study.bootstrap and blank.any():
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
        f"previous frame (Bolton et al. 2020). Models were fitted to {count(training, 'participant')}, over "
        f"xi in {{{balances}}} and up to {settings.lambdas} values of lambda, and "
        f"chosen by their likelihood in {count(tuning, 'other participant')}. They were then refitted to all "
        f"{len(study.sets)} participants, with lambda scaled by the square root of the number of frames, and "
        "expressed as differences in probability."
    )
    if validation:
        yield f"Reliability was measured by a refit to {count(validation, 'further participant')}."
    cut = f"at the 95th percentile of the tree's height in {settings.cutoff_shuffles:,} column-wise shuffles"
    if study.cutoff is None:
        cut = f"into {study.network_count}"
    yield f"Networks came from Ward clustering of the co-activation matrix's columns, cut {cut}."
    if lags_were_tested(study):
        yield (
            "A region was taken to predict another's next frame if two t-tests over participants agreed in "
            "sign: of the unpenalised lagged coupling against its value with time reversed (Haufe et al. "
            "2013), and of the lag-1 correlation between the regions' autoregressive residuals. Family-wise "
            f"error was held by each test's largest statistic over {settings.permutations:,} sign flips."
        )
    if study.bootstrap:
        yield (
            f"Selection frequencies came from {settings.bootstraps:,} resamples of participants, "
            "at fixed penalties."
        )
    if settings.families:
        yield f"Families ({settings.families}) were kept whole throughout."
    if study.test:
        yield (
            "Each participant's coupling was estimated by one Newton step from an unpenalised fit to "
            "everyone."
        )
    if settings.group:
        yield "Participants were weighted by the inverse of their spread over the coefficients."
