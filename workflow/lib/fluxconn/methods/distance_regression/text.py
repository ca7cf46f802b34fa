"""The findings, warnings and methods text of distance_regression."""

from collections.abc import Sequence

import pandas as pd

from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.settings import MDMR_MODELS, DistanceSettings
from fluxconn.plugin import Cohort, Result
from fluxconn.plugin.findings import design_sentence, p_phrase
from fluxconn.plugin.stats import Design
from fluxconn.plugin.text import count, listing, p_text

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
        "random intercept for each pair of people, fitted by REML with Satterthwaite's degrees of freedom"
    ),
    "f_test_sle": "least squares with a fixed effect for each scan",
    "f_test": "ordinary least squares",
}
_MDMR_MODELS = {
    "mdmr": "multivariate distance matrix regression (MDMR; McArtor et al. 2017)",
    "mixed_mdmr": "mixed multivariate distance matrix regression, with a random intercept for each person",
}


def effects_caption(settings: DistanceSettings) -> str:
    slopes = (
        "The change in distance for each unit of difference in a covariate, or for a mismatch of category. "
    )
    shares = (
        "For MDMR, the estimate is pseudo-R²: the share of squared distance that the covariate explains. "
    )
    kinds = {model in MDMR_MODELS for model in settings.models}
    return (
        slopes * (False in kinds)
        + shares * (True in kinds)
        + "Report p_perm, or p_fwe, which is corrected over metrics, tasks and covariates. se and the "
        "interval come from a jackknife over people. p and se_model are the published model's own, and are "
        "not reliable on real connectomes."
    )


def statistic_name(model: str) -> str:
    return f"{'f' if model in MDMR_MODELS else 't'}_{model}"


def metric_name(metric: str, model: str) -> str:
    return "KS" if metric == "ks" and model in MDMR_MODELS else METRICS[metric]


def array_name(kind: str, metric: str, task: str) -> str:
    return "_".join(filter(None, [kind, metric, task]))


def findings(settings: DistanceSettings, tasks: Sequence[TaskDesign], result: Result) -> list[str]:
    if not settings.covariates:
        return [
            f"Distances were computed between {count(result.summary['scans'], 'scan')}. With no covariates, "
            "nothing was tested."
        ]
    effects = result.tables["effects"].data
    model = settings.models[0]
    effects = effects[effects["model"] == model]
    sentences = []
    for name, own in effects.groupby("covariate", sort=False):
        best = own.sort_values(["p_fwe", "p_perm", "p"]).iloc[0]
        task = next(task for task in tasks if task.name == best["task"])
        numeric = pd.api.types.is_numeric_dtype(task.covariates.get(name, pd.Series([0.0])))
        where = f"{metric_name(best['metric'], model)} distance" + f" in {task.name}" * bool(task.name)
        size = (
            f"{best['estimate']:+.3g} {'per unit of difference' if numeric else 'for a mismatch'} "
            f"(95% interval {best['ci_low']:.2g} to {best['ci_high']:.2g})"
        )
        link = (
            f"People who differ {'more ' * numeric}in {name} have "
            f"{'less' if best['estimate'] > 0 else 'more'} similar networks"
        )
        if model in MDMR_MODELS:
            size = f"pseudo-R² = {best['estimate']:.3g}"
        if model in MDMR_MODELS or not task.by_pairs(str(name)):
            link = f"Networks vary with {name}" + " within people" * task.design.within(str(name))
        if pd.isna(best["p_perm"]):
            sentences.append(
                f"{name} has no permutation test. "
                f"Its smallest model p is {p_text(best['p'])}: {where}, {size}."
            )
            continue
        tests = f"permutation {p_phrase(best['p_perm'], settings.permutations)}"
        tests += f"; corrected p = {p_text(best['p_fwe'])}"
        if best["p_fwe"] <= 0.05:
            others = own[(own["p_fwe"] <= 0.05) & (own.index != best.name)]
            labels = (f"{metric_name(row.metric, model)} {row.task}".strip() for row in others.itertuples())
            sentences.append(
                f"{link}: {where}, {size}; {tests}."
                + (f" Also significant after correction: {listing(labels)}." if len(others) else "")
            )
        else:
            sentences.append(
                f"There is no evidence of a link between {name} and network distance. "
                f"The nearest: {where}, {size}; {tests}."
            )
    return sentences


def cautions(settings: DistanceSettings, cohort: Cohort, result: Result) -> list[str]:
    warnings, effects = [], result.tables["effects"].data
    if settings.frames == "auto" and "equal_frames" in result.summary:
        warnings.append(
            "The frames kept go with a covariate, and distances depend on them. So the runs were cut and "
            f"thinned to equal frames, as few as {result.summary['equal_frames']:,}. `clean.min_seconds` "
            "leaves out the shortest; `frames: all` uses every frame."
        )
    tests = len(effects) // len(settings.models)
    if not settings.permutations:
        fault = "too small below about 0.01"
        if settings.models[0] in MDMR_MODELS:
            fault = "not reliable"
        warnings.append(f"No permutations were run. On real connectomes the model's own p is {fault}.")
    elif settings.permutations < 40 * tests:
        warnings.append(
            f"{count(settings.permutations, 'permutation')} leave little power after correcting for "
            f"{count(tests, 'test')}. Use at least {200 * tests:,}."
        )
    if settings.permutations and effects["p_perm"].isna().any():
        untested = listing(effects["covariate"][effects["p_perm"].isna()].unique())
        warnings.append(
            f"{untested} cannot be told from family or the other covariates, and has no permutation test."
        )
    repeats = len({(run.id.subject, run.id.task, run.condition) for run in cohort.runs}) < len(cohort.runs)
    if invalid := [
        model
        for model in settings.models
        if model == "f_test" or (model in ("f_test_sle", "mdmr") and repeats)
    ]:
        warnings.append(
            f"The p and se_model of {listing(invalid)} treat dependent distances as independent. Use only "
            "p_perm and p_fwe."
        )
    return warnings


def description(settings: DistanceSettings, cohort: Cohort, design: Design, result: Result) -> str:
    names = {metric: METRICS[metric] for metric in result.summary["metrics"]}
    if "jaccard" in names:
        names["jaccard"] += f" on the strongest {100 * settings.jaccard_top:g}%"
    if shrinkage := result.summary.get("lerm_shrinkage"):
        names["lerm"] += f" after shrinking each matrix towards the identity with weight {shrinkage:g}"
    text = f"{settings.estimator.describe()} " * cohort.has_series
    if "equal_frames" in result.summary:
        text += "Runs were first cut to one span, and thinned to equal numbers of frames. "
    features = "edge weights" if settings.features == "edges" else "nodal degrees (sums of positive weights)"
    text += (
        f"Distances between the {features} of scans of the same task were computed as: "
        f"{'; '.join(names.values())}."
    )
    if not settings.covariates:
        return text
    text += _pair_description(settings, cohort) + _mdmr_description(settings, cohort, "ks" in names)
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
    text = (
        f" Each task's whole distance matrix (n = {len(cohort.subjects)} people"
        f"{'; KS without the logarithm' * ks}) was related to {listing(settings.covariates, 50)}, each given "
        f"the others, by {'; and by '.join(used)}."
    )
    if settings.permutations:
        text += (
            f" Its p-values came from {settings.permutations:,} permutations, and as many sign flips to "
            "allow for unequal spreads, with the pseudo-F statistic; each p is the larger of the two."
        )
    return text


def _pair_description(settings: DistanceSettings, cohort: Cohort) -> str:
    used = settings.pair_models
    if not used:
        return ""
    models = dict(_MODELS)
    if len({(run.id.subject, run.id.task, run.condition) for run in cohort.runs}) == len(cohort.runs):
        models["3m_bantor"] = (
            f"3M_BANTOR (Tomlinson et al. 2023), which with one scan a person is {models['f_test_sle']}"
        )
    text = (
        f" Those between different people (n = {len(cohort.subjects)}) were regressed on their "
        f"differences in {listing(settings.covariates, 50)} (absolute for numbers, a mismatch for "
        f"categories), by {'; and by '.join(models[model] for model in used)}."
    )
    if settings.permutations:
        text += (
            f" Two-sided p-values came from {settings.permutations:,} permutations of people, for the t "
            f"statistic on each pair's mean distance{', adjusted for kinship' * bool(settings.families)}. "
            "Each covariate was permuted conditionally on any others (Berrett et al. 2020). Interactions and "
            "covariates that vary within people were tested by MDMR's pseudo-F. Intervals came from a "
            "jackknife over people."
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
_WESTFALL = "Westfall PH, Young SS (1993). Resampling-Based Multiple Testing. Wiley."


def citations(settings: DistanceSettings) -> list[str]:
    permuted = settings.covariates and settings.permutations
    used = {
        _MCARTOR: settings.covariates and settings.mdmr_models,
        _BERRETT: permuted and settings.pair_models,
        _WESTFALL: permuted,
    }
    return [*settings.estimator.citations] + [reference for reference, needed in used.items() if needed]
