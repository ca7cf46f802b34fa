"""Figure 4 of Tomlinson et al. (2023): size and power by metric, model, task and signal."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from fluxconn.methods.distance_regression import distances, mdmr
from fluxconn.methods.distance_regression.settings import Model
from fluxconn.methods.distance_regression.text import array_name
from fluxconn.papers.parts import Outcome, Part, Score, new_seed, setting
from fluxconn.papers.simulate import tomlinson
from fluxconn.pipeline.engine.analyse import analyse
from fluxconn.plugin import Result
from fluxconn.stats.permutation import Exchangeability, design_columns

_LEVEL = 0.05
# Any number one short of a multiple of 20 gives a test of exactly this level. The paper drew 5,000.
_PERMUTATIONS = 499
_ANALYSES: list[dict[str, Any]] = [
    {"metrics": ["ks", "jaccard", "lerm", "pearson", "euclidean"], "jaccard_top": 0.005},
    {"metrics": ["jaccard"], "jaccard_top": 0.2},
]


def parts(quick: bool) -> list[Part]:
    if quick:
        size = {"people": 24, "nodes": 134, "signals": [0, 100]}
        return [Part("figure4", figure4, size, 1, 15)]
    size = {"people": 30, "nodes": 268, "signals": list(range(0, 101, 10))}
    return [Part("figure4", figure4, size, 2500, 150, 900)]


def figure4(rng: np.random.Generator, people: int, nodes: int, signals: Sequence[int]) -> Outcome:
    """The signals share the scans' backgrounds, and each has its own covariates and blocks."""
    background = tomlinson.draw_background(rng, people, nodes)
    for signal in signals:
        matrices, covariates = tomlinson.simulate(rng, background, signal / 100)
        scans = {
            (person, "", task + 1, repeat): matrices[person, task, repeat]
            for person, task, repeat in np.ndindex(matrices.shape[:3])
        }
        for options in _ANALYSES:
            result = analyse(
                "distance_regression",
                scans,
                participants=covariates,
                matrices=True,
                seed=new_seed(rng),
                covariates=list(covariates),
                models=list(get_args(Model)),
                shrinkage=0,
                permutations=_PERMUTATIONS,
                **options,
            )
            for metric, task, covariate, method, p in _p_values(rng, result, covariates):
                if metric == "jaccard":
                    metric += f"_{100 * options['jaccard_top']:g}"
                rejects = float(p <= _LEVEL)
                setting_text = setting(metric=metric, task=task, signal=signal)
                yield Score(setting_text, method, f"rejects_{covariate}", rejects)
                if covariate in tomlinson.NULL_COVARIATES:
                    yield Score(setting(metric=metric), method, "size", rejects)
                elif signal:
                    yield Score(setting_text, method, "power", rejects)


def _p_values(
    rng: np.random.Generator, result: Result, covariates: pd.DataFrame
) -> Iterator[tuple[str, str, str, str, float]]:
    """Each model's own p, the permutations of people, and MDMR's published permutation of rows."""
    effects = result.tables["effects"].data
    for row in effects.itertuples():
        yield row.metric, row.task, row.covariate, row.model, row.p
        if row.model in ("3m_bantor", "mdmr"):
            yield row.metric, row.task, row.covariate, f"{row.model} p_perm", row.p_perm
    scans = result.tables["scans"].data
    for task, task_scans in scans.groupby("task"):
        terms = list(design_columns(covariates.iloc[task_scans["subject"].astype(int)]).values())
        orders = Exchangeability(len(task_scans)).draw(rng, _PERMUTATIONS)
        for metric in result.summary["metrics"]:
            matrix = result.arrays[array_name("distances", metric, task)].astype(float)
            p = mdmr.row_permutation_p(mdmr.gower(distances.unlogged(metric, matrix)), terms, orders)
            for covariate, value in zip(covariates, p, strict=True):
                yield metric, task, covariate, "mdmr rows", value
