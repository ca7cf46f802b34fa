"""The sentences of predict."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from fluxconn.plugin import Result
from fluxconn.plugin.findings import p_phrase
from fluxconn.plugin.text import count, listing

if TYPE_CHECKING:
    from fluxconn.methods.predict.method import Predict

CAPTIONS = {
    "effects": "The score and its p, as in the summary.",
    "predictions": "From models that had not seen the person or their family, averaged over the repeats. "
    "`fold` is that of the first repeat.",
    "weights": "Means over the folds. `pattern` is a feature's correlation with the model's output, and is "
    "the one to interpret. `stability` is the share of folds in which `weight` had this sign.",
    "sites": "The score within each site or block.",
}
_CPM = (
    "Shen X, et al. (2017). Using connectome-based predictive modeling to predict individual behavior from "
    "brain connectivity. Nature Protocols 12:506-518."
)
_COMBAT = (
    "Johnson WE, Li C, Rabinovic A (2007). Adjusting batch effects in microarray expression data using "
    "empirical Bayes methods. Biostatistics 8:118-127."
)
_HAUFE = (
    "Haufe S, et al. (2014). On the interpretation of weight vectors of linear models in multivariate "
    "neuroimaging. NeuroImage 87:96-110."
)


def score(method: "Predict", result: Result, which: str = "") -> str:
    name = "auc" if method.task.classes else "r"
    return f"{'AUC' if name == 'auc' else name} = {result.summary[name + which]:.2f}"


def is_predicted(result: Result) -> bool:
    """Better than the permutations, and than saying the same of everyone."""
    return bool((result.summary["p_perm"] or 1) <= 0.05 and result.arrays["statistics"][0] > 0)


def _nuisance(method: "Predict") -> str:
    return listing([*method.settings.adjust, *filter(None, [method.settings.design().blocks])], 50)


def _splits(method: "Predict") -> str:
    repeats, folds = method.splits
    if method.settings.folds == "site":
        return f"leaving out each of {folds} sites"
    return f"{folds}-fold cross-validation" + f", repeated {repeats} times" * (repeats > 1)


def findings(method: "Predict", result: Result) -> list[str]:
    summary, target, draws = result.summary, method.task.target, method.settings.permutations
    source = method.measurer.about.subject
    source += f", beyond {_nuisance(method)}" * bool(method.task.nuisance.shape[1])
    evidence = [count(summary["subjects"], "subject"), _splits(method)]
    evidence.append(p_phrase(summary["p_perm"], draws) if draws else "not tested against chance")
    opening = f"{target} was{'' if is_predicted(result) else ' not'} predicted from {source}"
    opening = opening if draws else f"The prediction of {target} from {source}"
    if method.task.classes:
        size = f"balanced accuracy {summary['balanced_accuracy']:.0%}"
    else:
        size = f"mean absolute error {summary['mae']:.3g}"
    sentences = [f"{opening}: {score(method, result)}, {size} ({'; '.join(evidence)})."]
    if method.task.nuisance.shape[1]:
        sentences.append(
            f"The nuisance alone ({_nuisance(method)}) gave {score(method, result, '_nuisance')}; with "
            f"the networks, {score(method, result, '_combined')}."
        )
    if is_predicted(result):
        top = result.tables["weights"].data["feature"].drop_duplicates()[:3]
        sentences.append(
            f"The prediction followed these most closely: {listing(top)}. "
            "That ranks the features, and tests none."
        )
    return sentences


def description(method: "Predict") -> str:
    settings = method.settings
    model = "ridge regression, with its penalty chosen by an inner 5-fold cross-validation"
    if settings.model == "cpm":
        model = f"connectome-based predictive modelling, selecting at p < {settings.threshold:g}"
    learnt = ["the model"]
    learnt += ["the estimator's reference"] * method.measurer.learns
    learnt += [f"the linear effect of {_nuisance(method)}"] * bool(method.task.nuisance.shape[1])
    learnt += ["each site's variances, shrunk as in ComBat"] * bool(settings.site)
    test = (
        f" The whole procedure was run on {settings.permutations:,} permutations of the target's residuals, "
        "with the correlation of adjusted prediction and target as the statistic."
    )
    return (
        f" {settings.target}{', coded by class,' * bool(method.task.classes)} was predicted by {model}, "
        f"and was scored by {_splits(method)}. "
        f"A person's runs{' and family' * bool(settings.families)} stayed in one fold. "
        f"Learnt from each training fold alone were: {'; '.join(learnt)}.{test * bool(settings.permutations)}"
    )


def citations(method: "Predict") -> list[str]:
    return [*[_CPM] * (method.settings.model == "cpm"), *[_COMBAT] * bool(method.settings.site), _HAUFE]


def cautions(method: "Predict", result: Result) -> Iterator[str]:
    task = method.task
    for level, subject in task.lone.items():
        yield f'Left out {subject}, the only subject with {task.target} = "{level}": too few to learn from.'
    if method.settings.model == "cpm" and not result.tables["weights"].data["weight"].any():
        yield f"No feature was selected in any fold at p < {method.settings.threshold:g}."
