"""The sentences of predict."""

from collections.abc import Iterator

import numpy as np

from fluxconn.core.finding import LEVEL, Caution, Weight
from fluxconn.core.result import Result
from fluxconn.core.wording import column_words, count, in_prose, listing, opening_column, p_phrase
from fluxconn.methods.predict.adjustment import FEWEST_TO_CENTRE
from fluxconn.methods.predict.folds import INNER_FOLDS, inner_fold_count
from fluxconn.methods.predict.procedure import (
    Application,
    CrossValidation,
    Procedure,
    class_name,
    unseen_sites_by_size,
)
from fluxconn.methods.predict.task import Task

# Runs shorter than this share of the training runs shift the features enough to be worth a word.
_MUCH_SHORTER = 0.75

_CPM = (
    "Shen X, et al. (2017). Using connectome-based predictive modeling to predict individual behavior from "
    "brain connectivity. Nature Protocols 12:506-518."
)
_COMBAT = (
    "Johnson WE, Li C, Rabinovic A (2007). Adjusting batch effects in microarray expression data using "
    "empirical Bayes methods. Biostatistics 8:118-127."
)
_NEWCOMBE = (
    "Newcombe RG (2006). Confidence intervals for an effect size measure based on the Mann-Whitney "
    "statistic. Part 2: asymptotic methods and evaluation. Statistics in Medicine 25:559-573."
)


def captions(procedure: Procedure) -> dict[str, str]:
    """Of every table that there can be, in the order in which they are shown."""
    source = "From the stored model, for participants whom it had not seen."
    if isinstance(procedure, CrossValidation):
        source = (
            "From models that had not seen the participant or their family, averaged over the repeats. "
            "`fold` is that of the first repeat."
        )
    return {
        "effects": "The score, its 95% interval and its p, as in the summary.",
        "confusion": "How many of each class were given each class, and what share of that class they are.",
        "sites": "The score within each site or block, with its 95% interval.",
        "predictions": source,
        "roc": "The sensitivity and specificity of calling every score at or above `threshold` this class.",
        "weights": "Means over the folds. `pattern` is a feature's correlation with the model's output, and "
        "is the one to interpret. `stability` is the share of folds in which `weight` had this sign.",
    }


def score_key(procedure: Procedure) -> str:
    """In the summary."""
    return "auc" if procedure.classes else "r"


def score_name(procedure: Procedure) -> str:
    return "AUC" if procedure.classes else "r"


def score(procedure: Procedure, result: Result, suffix: str = "") -> str:
    """As in "AUC = 0.75". suffix: of its key in the summary."""
    return f"{score_name(procedure)} = {result.summary[score_key(procedure) + suffix]:.2f}"


def is_predicted(result: Result) -> bool:
    """Better than the permutations, and than saying the same of everyone."""
    p = result.summary.get("p_perm")
    return bool(p is not None and p <= LEVEL and result.arrays["statistics"][0] > 0)


def _has_sites(procedure: Procedure) -> bool:
    return len(set(procedure.rows.sites)) > 1


def _site_noun(procedure: Procedure) -> str:
    settings = procedure.settings
    return "block" if settings.blocks and not settings.site and settings.folds != "site" else "site"


def _nuisance(procedure: Procedure) -> str:
    """Empty if there is none."""
    settings = procedure.settings
    sites = [settings.site or settings.blocks or "site"] if _has_sites(procedure) else []
    return in_prose([*map(column_words, settings.adjust), *sites])


def _validation(procedure: Procedure) -> str:
    if isinstance(procedure, Application):
        return f"a model trained on {count(len(set(procedure.model.subjects)), 'other participant')}"
    if procedure.settings.folds == "site":
        return f"leaving out each of {procedure.folds} sites"
    folds = f"{procedure.folds}-fold cross-validation"
    return f"{folds}, repeated {procedure.repeats} times" if procedure.repeats > 1 else folds


def findings(procedure: Procedure, result: Result) -> list[str]:
    summary, name = result.summary, score_key(procedure)
    if name not in summary:
        return [
            f"The stored model gave {procedure.target} for {count(summary['subjects'], 'new participant')} "
            f"({_validation(procedure)}). These predictions were not scored."
        ]
    sentences = [_headline(procedure, result)]
    if procedure.classes:
        sentences.append(_classification(procedure, result))
    if f"{name}_within" in summary:
        pooled = _with_interval(procedure, result, "")
        sentences.append(f"With all {_site_noun(procedure)}s' predictions pooled, {pooled}.")
    # An unseen site's name predicts nothing.
    if f"{name}_nuisance" in summary and (procedure.settings.adjust or procedure.settings.folds != "site"):
        sentences.append(
            f"The nuisance alone ({_nuisance(procedure)}) gave {score(procedure, result, '_nuisance')}; with "
            f"the networks, {score(procedure, result, '_combined')}."
        )
    if is_predicted(result) and "weights" in result.tables:
        strongest = result.tables["weights"].data["feature"].drop_duplicates()[:3]
        sentences.append(
            f"The prediction followed these most closely: {listing(strongest)}. "
            "That ranks the features, and tests none."
        )
    return sentences


def _with_interval(procedure: Procedure, result: Result, suffix: str, where: str = "") -> str:
    low, high = (result.summary[f"{score_key(procedure)}{suffix}_{end}"] for end in ("low", "high"))
    return f"{score(procedure, result, suffix)}{where} (95% CI {low:.2f} to {high:.2f})"


def _headline(procedure: Procedure, result: Result) -> str:
    summary, draws = result.summary, procedure.settings.permutations
    source = procedure.about.subject
    if nuisance := _nuisance(procedure):
        source += f", beyond {nuisance}"
    if draws:
        verb = "was" if is_predicted(result) else "was not"
        opening = f"{opening_column(procedure.target)} {verb} predicted from {source}"
    else:
        opening = f"The prediction of {procedure.target} from {source}"
    if _has_sites(procedure):
        quoted = _with_interval(procedure, result, "_within", f" within {_site_noun(procedure)}s")
    else:
        quoted = _with_interval(procedure, result, "")
    if procedure.classes:
        size = f"balanced accuracy {summary['balanced_accuracy']:.0%}"
    else:
        size = f"mean absolute error {summary.get('mae_within', summary['mae']):.3g}"
    test = p_phrase(summary["p_perm"], draws) if draws else "not tested against chance"
    evidence = "; ".join([count(summary["subjects"], "participant"), _validation(procedure), test])
    return f"{opening}: {quoted}, {size} ({evidence})."


def _classification(procedure: Procedure, result: Result) -> str:
    confusion = result.tables["confusion"].data
    right = confusion[confusion["observed"] == confusion["predicted"]].set_index("observed")
    sizes = confusion.groupby("observed")["rows"].sum()

    def recognised(level: object) -> str:
        return f"{right['share'][level]:.0%} ({right['rows'][level]} of {sizes[level]} {class_name(level)})"

    if len(procedure.classes) == 2:
        reference, positive = procedure.classes
        return f"Sensitivity was {recognised(positive)}, and specificity {recognised(reference)}."
    return (
        f"Recognised were {listing((recognised(level) for level in procedure.classes if sizes[level]), 20)}."
    )


def description(procedure: Procedure, result: Result) -> str:
    sentences = list(_training(procedure) if isinstance(procedure, CrossValidation) else _applying(procedure))
    centred, too_small = unseen_sites_by_size(procedure)
    if centred:
        has_spreads = bool(procedure.settings.site)
        if isinstance(procedure, Application):
            has_spreads = len(procedure.model.adjustment.variances) > 0
        step = (
            "centred and scaled by its own mean and variances" if has_spreads else "centred on its own mean"
        )
        sentences.append(
            f"Each site that the model had not seen was {step}. That used the site's unlabelled data, and "
            "none of its targets."
        )
    if too_small:
        sentences.append(f"Unseen sites with fewer than {FEWEST_TO_CENTRE} participants were not harmonised.")
    if score_key(procedure) in result.summary:
        sentences += _scoring(procedure)
    if "weights" in result.tables:
        sentences.append(
            "Features were ranked by their correlation with the model's output (Haufe et al. 2014)."
        )
    return " ".join(sentences)


def _model(procedure: Procedure) -> str:
    if procedure.settings.model == "cpm":
        threshold = procedure.settings.threshold
        return f"connectome-based predictive modelling (Shen et al. 2017), selecting at p < {threshold:g}"
    return "ridge regression"


def _training(procedure: CrossValidation) -> Iterator[str]:
    settings = procedure.settings
    target = f"{procedure.target}, coded by class" if procedure.classes else procedure.target
    validation = _validation(procedure)
    yield f"The target ({target}) was predicted by {_model(procedure)}, and was scored by {validation}."
    if settings.families:
        yield "Each family stayed in one fold, with all of its runs."
    elif procedure.rows.by_run:
        yield "Each participant's runs stayed in one fold."
    if len(procedure.rows.row_of_run) > len(procedure.rows):
        yield "Each participant's runs were averaged."
    inner = f"an inner {INNER_FOLDS}-fold cross-validation"
    if inner_fold_count(len(procedure.rows)) < INNER_FOLDS:
        inner += " (of which only as many folds were run as held out 1,500 rows)"
    if settings.model == "ridge":
        yield f"The penalty was chosen by {inner}."
    if procedure.classes:
        source = "those inner folds" if settings.model == "ridge" else inner
        if len(procedure.classes) == 2:
            yield f"The cut between the classes lay midway between their mean scores in {source}."
        else:
            yield f"A linear discriminant with equal priors, fitted to the scores in {source}, gave classes."
    learnt = ["the model"]
    sample = ""
    if procedure.reference_runs:
        sample = f" (from at most {procedure.reference_runs:,} evenly spaced runs)"
    if procedure.reference == "cohort":
        yield (
            f"The estimator's reference was fitted once, to the whole cohort{sample}. That used held-out "
            "participants' unlabelled data, and none of their targets."
        )
    elif procedure.reference == "training":
        learnt.append(f"the estimator's reference{sample}")
    if nuisance := _nuisance(procedure):
        learnt.append(f"the linear effect of {nuisance}")
    if settings.site:
        learnt.append("each training site's variances, shrunk as in ComBat (Johnson et al. 2007)")
    if len(learnt) > 2:
        yield f"Only the training fold was used to estimate each of these: {'; '.join(learnt)}."
    else:
        yield f"Each training fold alone was used to estimate {', and '.join(learnt)}."


def _applying(procedure: Application) -> Iterator[str]:
    model = procedure.model
    yield (
        f"The target ({procedure.target}) was predicted by a stored model ({_model(procedure)}), which had "
        f"been trained on the {model.target} of {count(len(set(model.subjects)), 'other participant')}. Its "
        "weights were not changed."
    )
    if procedure.settings.adjust:
        yield f"The effect of {listing(procedure.settings.adjust, 50)} was taken out as it had been learnt."
    if model.has_sites and (known := np.intersect1d(procedure.rows.sites, model.sites).tolist()):
        yield f"Sites that it had been trained on ({listing(known, 30)}) were harmonised as in training."
    if model.has_sites and len(procedure.unseen_sites) == 1 and not _has_sites(procedure):
        yield "The new participants were taken as one site."


def _scoring(procedure: Procedure) -> Iterator[str]:
    is_trained = isinstance(procedure, CrossValidation)
    if _has_sites(procedure):
        noun = _site_noun(procedure)
        yield f"The score within {noun}s compared only participants of the same {noun}."
        if procedure.classes:
            yield (
                f"It was the mean AUC of the {noun}s that had both classes, each weighted by the harmonic "
                "mean of its classes' sizes."
            )
    interval = "Newcombe's method (Newcombe 2006)" if procedure.classes else "Fisher's z"
    widened = ", and were widened for the overlap of training sets" if is_trained else ""
    yield f"Confidence intervals came from {interval}{widened}."
    if draws := procedure.settings.permutations:
        what = "The whole procedure was run on" if is_trained else "The predictions were compared with"
        yield (
            f"{what} {draws:,} permutations of the target's residuals, with the correlation of adjusted "
            "prediction and target as the statistic."
        )


def citations(procedure: Procedure, result: Result) -> list[str]:
    applies = {
        _CPM: procedure.settings.model == "cpm",
        _COMBAT: procedure.settings.site,
        _NEWCOMBE: "auc" in result.summary,
    }
    return [citation for citation, is_used in applies.items() if is_used]


def cautions(procedure: Procedure, result: Result) -> Iterator[Caution]:
    rows = procedure.rows
    centred, too_small = unseen_sites_by_size(procedure)
    if isinstance(rows, Task) and rows.classes:
        one_class = [site for site in centred if rows.observed[rows.sites == site].nunique() == 1]
        if one_class:
            yield Caution(
                f"Everyone at {listing(one_class)} is of one class. Centring an unseen site takes out what "
                "its participants share, so the classes predicted there are no better than chance."
            )
    if too_small:
        yield Caution(
            f"{listing(too_small)} had fewer than {FEWEST_TO_CENTRE} participants, too few to harmonise an "
            "unseen site, so predictions there may be shifted."
        )
    if isinstance(procedure, Application):
        yield from _cautions_on_applying(procedure)
        return
    for level, subject in procedure.rows.lone.items():
        value = f'{procedure.target} = "{level}"'
        yield Caution(f"Left out {subject}, the only participant with {value}: too few to learn from.")
    if procedure.settings.model == "cpm" and not result.tables["weights"].data["weight"].any():
        yield Caution(f"No feature was selected in any fold at p < {procedure.settings.threshold:g}.")


def _cautions_on_applying(procedure: Application) -> Iterator[Caution]:
    model, (trained_on, namesakes) = procedure.model, procedure.overlap
    if procedure.other_regions:
        yield Caution(
            "The mean network here is unlike that which the model was trained on. Check that the regions are "
            "those of the same atlas, in the same order.",
            Weight.SERIOUS,
        )
    if trained_on:
        yield Caution(
            f"Left out {count(len(trained_on), 'participant')} whom the model was trained on, by their ID or "
            f"their scan: {listing(trained_on)}."
        )
    if namesakes:
        yield Caution(
            f"{count(len(namesakes), 'participant')} have the ID of someone whom the model was trained on "
            f"({listing(namesakes, 6)}). Their networks are no more alike than strangers', so they were "
            "taken as other participants. If they are the same, the score is too high.",
            Weight.SERIOUS,
        )
    if procedure.frames and procedure.frames < _MUCH_SHORTER * model.frames:
        yield Caution(
            f"The model was trained on {model.frames} frames, and these runs have about {procedure.frames}. "
            "That shifts the features, and may shift every prediction. `site` would centre them."
        )
    if procedure.target != model.target:
        yield Caution(
            f'The model was trained to predict "{model.target}", and was scored on "{procedure.target}".'
        )
