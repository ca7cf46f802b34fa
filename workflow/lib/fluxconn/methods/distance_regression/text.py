"""The findings, warnings and methods text of distance_regression."""

from collections.abc import Sequence

import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.core.references import citing
from fluxconn.core.wording import count, in_prose, listing, opening_column, p_text
from fluxconn.findings.effect_words import p_phrase
from fluxconn.findings.model_description import design_sentence
from fluxconn.measures.frames import thinning_caution
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.settings import MDMR_MODELS, DistanceSettings
from fluxconn.plugin import Cohort, Result
from fluxconn.stats.design import Design

# The correction ranks each test among its own draws. With few, they all tie at the least p.
_FEWEST_DRAWS_PER_TEST = 40
_AMPLE_DRAWS_PER_TEST = 200

METRICS = {
    "euclidean": "Euclidean",
    "pearson": "Pearson",
    "jaccard": "Jaccard",
    "ks": "log KS",
    "lerm": "LERM",
}
_MODELS = {
    "3m_bantor": (
        "the mixed model 3M_BANTOR (Tomlinson et al. 2023), with a fixed effect for each scan and a "
        "random intercept for each pair of participants, fitted by REML with Satterthwaite's degrees of "
        "freedom"
    ),
    "f_test_sle": "least squares with a fixed effect for each scan",
    "f_test": "ordinary least squares",
}
_MDMR_MODELS = {
    "mdmr": "multivariate distance matrix regression (MDMR; McArtor et al. 2017)",
    "mixed_mdmr": "mixed multivariate distance matrix regression, with a random intercept per participant",
}


def effects_caption(settings: DistanceSettings) -> str:
    caption = ""
    if settings.pair_models:
        caption += "The change in distance for each unit of difference in a covariate, or for a mismatch. "
    if settings.mdmr_models:
        caption += "For MDMR, the estimate is pseudo-R²: the share of squared distance that is explained. "
    return caption + (
        "Report p_perm, or p_fwe, which is corrected over metrics, tasks and covariates. se and the "
        "interval come from a jackknife over participants. p and se_model are the published model's own, and "
        "are not reliable on real connectomes."
    )


def unit(model: str) -> str:
    """Of the estimate."""
    return "pseudo-R²" if model in MDMR_MODELS else "distance"


def statistic_name(model: str) -> str:
    return f"{'f' if model in MDMR_MODELS else 't'}_{model}"


def metric_name(metric: str, model: str) -> str:
    return "KS" if metric == "ks" and model in MDMR_MODELS else METRICS[metric]


def distance_name(metric: str, model: str, task: str) -> str:
    """As in "Euclidean distance in rest"."""
    name = f"{metric_name(metric, model)} distance"
    return f"{name} in {task}" if task else name


def array_name(kind: str, metric: str, task: str) -> str:
    return "_".join(filter(None, [kind, metric, task]))


def answer(settings: DistanceSettings, tasks: Sequence[TaskDesign], rows: pd.DataFrame) -> str:
    """On one covariate. rows: its own in the first model's table, the clearest first."""
    model = settings.models[0]
    best = rows.iloc[0]
    term = best["covariate"]
    task = next(task for task in tasks if task.name == best["task"])
    is_number = term not in task.covariates or pd.api.types.is_numeric_dtype(task.covariates[term])
    effect = f"{distance_name(best['metric'], model, task.name)}, {_size(best, model, is_number)}"
    people = count(int(best["subjects"]), "participant")
    if pd.isna(best["p_perm"]):
        untested = f"{opening_column(term)} has no permutation test."
        return f"{untested} Its smallest model p is {p_text(best['p'])}: {effect}."
    evidence = f"{people}; family-wise {p_phrase(best['p_fwe'], settings.permutations)}"
    if best["p_fwe"] > LEVEL:
        return (
            f"There is no evidence of a link between {term} and network distance ({evidence}). "
            f"The nearest was {effect}."
        )

    if model in MDMR_MODELS or not task.by_pairs(term):
        claim = f"Networks vary with {term}"
        if task.design.within(term):
            claim += " within participants"
    else:
        differ = "differ more" if is_number else "differ"
        similar = "less similar" if best["estimate"] > 0 else "more similar"
        claim = f"Participants who {differ} in {term} have {similar} networks"
    sentence = f"{claim} ({evidence}). That is clearest in {effect}."
    others = rows.iloc[1:].query(f"p_fwe <= {LEVEL}")
    if len(others):
        names = (distance_name(row.metric, model, row.task) for row in others.itertuples())
        sentence += f" It also passes in {listing(names)}."
    return sentence


def _size(row: pd.Series, model: str, is_number: bool) -> str:
    if model in MDMR_MODELS:
        return f"pseudo-R² = {row['estimate']:.3g}"
    per = "per unit of difference" if is_number else "for a mismatch"
    return f"{row['estimate']:+.3g} {per} (95% CI {row['ci_low']:.2g} to {row['ci_high']:.2g})"


def cautions(settings: DistanceSettings, cohort: Cohort, result: Result) -> list[str]:
    warnings = []
    effects = result.tables["effects"].data
    if settings.frames == "auto" and "equal_frames" in result.summary:
        warnings.append(f"{thinning_caution(result.summary['equal_frames'])} `frames: all` uses every frame.")
    tests = len(effects) // len(settings.models)
    if not settings.permutations:
        fault = "too small below about 0.01"
        if settings.models[0] in MDMR_MODELS:
            fault = "not reliable"
        warnings.append(f"No permutations were run. On real connectomes the model's own p is {fault}.")
    elif settings.permutations < _FEWEST_DRAWS_PER_TEST * tests:
        warnings.append(
            f"{count(settings.permutations, 'permutation')} leave little power after correcting for "
            f"{count(tests, 'test')}. Use at least {_AMPLE_DRAWS_PER_TEST * tests:,}."
        )
    if settings.permutations and effects["p_perm"].isna().any():
        untested = listing(effects["covariate"][effects["p_perm"].isna()].unique())
        warnings.append(
            f"{untested} cannot be told from family or the other covariates, and has no permutation test."
        )
    ignoring_dependence = ("f_test", "f_test_sle", "mdmr") if _has_repeats(cohort) else ("f_test",)
    invalid = [model for model in settings.models if model in ignoring_dependence]
    if invalid:
        warnings.append(
            f"The p and se_model of {listing(invalid)} treat dependent distances as independent. Use only "
            "p_perm and p_fwe."
        )
    return warnings


def _has_repeats(cohort: Cohort) -> bool:
    """Whether anyone has several scans of one task."""
    return len({(run.id.subject, run.id.task, run.condition) for run in cohort.runs}) < len(cohort.runs)


def description(settings: DistanceSettings, cohort: Cohort, design: Design, result: Result) -> str:
    names = result.summary["metrics"]
    details = {}
    if "jaccard" in names:
        details["jaccard"] = f" on the strongest {100 * settings.jaccard_top:g}%"
    shrinkage = result.summary.get("lerm_shrinkage")
    if shrinkage:
        details["lerm"] = f" after shrinking each matrix towards the identity with weight {shrinkage:g}"
    estimation = citing(settings.estimator.describe(), settings.estimator.citations)
    text = f"{estimation} " if cohort.has_series else ""
    if "equal_frames" in result.summary:
        text += "Runs were first cut to one span, and thinned to equal numbers of frames. "
    features = "edge weights" if settings.features == "edges" else "nodal degrees (sums of positive weights)"
    same_task = "" if "task" in design.terms else " of the same task"
    distances = in_prose(f"{METRICS[metric]} distance{details.get(metric, '')}" for metric in names)
    text += f"For every pair of scans{same_task}, the {features} were compared by the {distances}."
    if not settings.covariates:
        return text
    text += _pair_description(settings, cohort, design) + _mdmr_description(settings, cohort, "ks" in names)
    if settings.permutations:
        text += (
            " P-values were corrected over metrics, tasks and covariates by step-down minimum p (Westfall "
            "and Young 1993)."
        )
    return text + design_sentence(design)


def _mdmr_description(settings: DistanceSettings, cohort: Cohort, ks: bool) -> str:
    used = [_MDMR_MODELS[model] for model in settings.mdmr_models]
    if not used:
        return ""
    unlogged = "; KS without the logarithm" if ks else ""
    text = (
        f" Each task's whole distance matrix (n = {len(cohort.subjects)} participants{unlogged}) was related "
        f"to {listing(settings.covariates, 50)}, each given the others, by {'; and by '.join(used)}."
    )
    if settings.permutations:
        text += (
            f" Its p-values came from {settings.permutations:,} permutations, and as many sign flips to "
            "allow for unequal spreads, with the pseudo-F statistic; each p is the larger of the two."
        )
    return text


def _pair_description(settings: DistanceSettings, cohort: Cohort, design: Design) -> str:
    used = settings.pair_models
    if not used:
        return ""
    models = dict(_MODELS)
    if not _has_repeats(cohort):
        models["3m_bantor"] = (
            f"3M_BANTOR (Tomlinson et al. 2023), which with one scan a participant is {models['f_test_sle']}"
        )
    text = (
        f" The distances between different participants (n = {len(cohort.subjects):,}) were regressed on "
        f"their differences in {in_prose(settings.covariates)}. For a number that was the absolute "
        "difference, and for a category, whether the two differed. The regression was fitted by "
        f"{'; and by '.join(models[model] for model in used)}."
    )
    if settings.permutations:
        text += _pair_tests(settings, design)
    return text + " Confidence intervals came from a jackknife over participants."


def _pair_tests(settings: DistanceSettings, design: Design) -> str:
    by_pairs = [term for term in design.terms if term in design.table and not design.within(term)]
    by_mdmr = [term for term in design.terms if term not in by_pairs]
    text = ""
    if by_pairs:
        kinship = ", adjusted for kinship" if settings.families else ""
        text += (
            f" Two-sided p-values came from {settings.permutations:,} permutations of participants, for the "
            f"t statistic on each pair's mean distance{kinship}."
        )
        if len(design.terms) > 1 or design.adjusted:
            text += " Each covariate was permuted conditionally on the others (Berrett et al. 2020)."
    if by_mdmr:
        text += (
            " The pseudo-F of multivariate distance matrix regression (MDMR), with "
            f"{settings.permutations:,} permutations, was used to test {in_prose(by_mdmr)}."
        )
    return text


_BERRETT = (
    "Berrett TB, Wang Y, Barber RF, Samworth RJ (2020). The conditional permutation test for "
    "independence while controlling for confounders. Journal of the Royal Statistical Society B "
    "82:175-197."
)
_MCARTOR = (
    "McArtor DB, Lubke GH, Bergeman CS (2017). Extending multivariate distance matrix regression with "
    "an effect size measure and the asymptotic null distribution of the test statistic. Psychometrika "
    "82:1052-1077."
)
_WESTFALL = "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley, New York."


def citations(settings: DistanceSettings, methods_text: str) -> list[str]:
    permuted = settings.covariates and settings.permutations
    used = {
        _MCARTOR: settings.covariates and settings.mdmr_models,
        _BERRETT: "Berrett" in methods_text,
        _WESTFALL: permuted,
    }
    return [*settings.estimator.citations] + [reference for reference, needed in used.items() if needed]
