"""The graphical lasso of a cohort's pooled frames, with its penalty chosen by held-out likelihood."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fluxconn.core.correlation import to_correlation
from fluxconn.methods._rivals import static
from fluxconn.plugin import Arrays, Field, Figure, InputError, Method, Result, Settings, Stage, Table
from fluxconn.solvers.graphical_lasso import largest_penalty, precision_path

_LEAST_PENALTY = 1e-4
# The penalties that are tried, as shares of the one that leaves no edge: eight to a decade.
_SHARES = np.geomspace(1, 1e-3, 25)
# The search ends this many penalties after the best one.
_PATIENCE = 3
# The solver crawls if the penalty and the least eigenvalue are both below this.
_NEARLY_SINGULAR = 0.01


class GlassoSettings(Settings):
    penalty: float | None = Field(
        None,
        ge=_LEAST_PENALTY,
        le=1,
        description="The L1 penalty, on the scale of correlations. Left out: chosen by cross-validation.",
    )


class GraphicalLasso(Method[GlassoSettings]):
    """Which regions are coupled once all the others are held fixed, in the cohort as a whole?"""

    name = "glasso"
    citations = (
        "Friedman J, Hastie T, Tibshirani R (2008). Sparse inverse covariance estimation with the graphical "
        "lasso. Biostatistics 9:432-441.",
    )

    def check(self) -> Iterable[str]:
        return static.fold_problems(self.cohort) if self.settings.penalty is None else ()

    def stages(self) -> Sequence[Stage]:
        regions = len(self.cohort.regions)
        megabytes = 300 + 4e-4 * regions**2
        return [
            Stage("folds", self.sum_fold, static.FOLDS, 0.01 * len(self.cohort.runs), megabytes, ["penalty"]),
            Stage("fit", self.fit, 1, 1 + 5e-6 * regions**3, megabytes),
        ]

    def sum_fold(self, unit: int) -> Arrays:
        regions = len(self.cohort.regions)
        scatter = np.zeros((regions, regions))
        frames = 0
        for values, _ in static.fold_pieces(self.cohort, unit):
            scatter += values.T @ values
            frames += len(values)
        return {"scatter": scatter, "frames": np.array(frames)}

    def fit(self, unit: int) -> Arrays:
        scatters, frames = (
            np.array([fold[key] for fold in self.outputs("folds")]) for key in ("scatter", "frames")
        )
        pooled = to_correlation(scatters.sum(axis=0))
        penalties = max(largest_penalty(pooled), _LEAST_PENALTY) * _SHARES
        penalty = self.settings.penalty
        scores = np.empty(0)
        if np.linalg.eigvalsh(pooled)[0] < _NEARLY_SINGULAR:
            if penalty is not None and penalty < _NEARLY_SINGULAR:
                raise InputError(
                    "penalty: the regions' correlation matrix is nearly singular, so use "
                    f"{_NEARLY_SINGULAR} or more."
                )
            penalties = penalties[penalties >= _NEARLY_SINGULAR]
        if penalty is None:
            scores = held_out_likelihood(scatters, frames, penalties)
            penalty = penalties[scores.argmax()]
        *_, precision = precision_path(pooled, [*penalties[penalties > penalty], penalty])
        return {
            "precision": precision,
            "penalty": np.array(penalty),
            "tried": penalties[: len(scores)],
            "scores": scores,
        }

    def finish(self) -> Result:
        fit = self.outputs("fit")[0]
        result = static.matrix_result(
            "coactivation", -to_correlation(fit["precision"]), self.cohort, "Partial correlations."
        )
        result.arrays["precision"] = fit["precision"]
        penalty = float(fit["penalty"])
        regions = len(self.cohort.regions)
        edges = np.count_nonzero(np.triu(fit["precision"], 1))
        result.summary = {"penalty": penalty, "edges": int(edges)}
        static.lead_with(
            result,
            f"A penalty of {penalty:.2g} keeps {edges:,} of {regions * (regions - 1) // 2:,} edges. This is "
            "an estimate, not a test: a kept edge may be false, and cross-validation keeps many such.",
        )
        result.description = (
            "Each run was standardised, and the graphical lasso (Friedman et al., 2008) was fitted to the "
            f"correlation matrix of all frames, with a penalty of {penalty:.3g} off the diagonal."
        )
        if self.settings.penalty is None:
            curve = pd.DataFrame({"penalty": fit["tried"], "log_likelihood": fit["scores"]})
            result.tables["tuning"] = Table(curve, "Held-out log-likelihood for each frame.", show=False)
            result.description += f" The penalty maximised the likelihood in {static.fold_text(self.cohort)}."
            if fit["scores"].argmax() == len(fit["scores"]) - 1:
                self.warn(
                    "The least penalty tried did best: either the graph is dense, or the regions span "
                    "fewer dimensions than their number."
                )
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._rivals.figures import tuned_matrix

        score = "Held-out log-likelihood for each frame"
        yield tuned_matrix(result, self.cohort, "Partial correlation", "penalty", score, log=True)


def held_out_likelihood(scatters: np.ndarray, frames: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """The mean log-likelihood of a frame, for the falling penalties until it is clearly past its peak.

    scatters: folds x regions x regions, each the sum of the outer products of that fold's `frames`.
    """
    training_covariances = (scatters.sum(axis=0) - scatters) / (frames.sum() - frames)[:, None, None]
    # A region may be flat outside one fold.
    training_covariances += 1e-6 * np.eye(scatters.shape[1])
    scores = []
    for precisions in zip(
        *(precision_path(sample, penalties, 1e-4) for sample in training_covariances), strict=True
    ):
        fits = frames @ np.linalg.slogdet(precisions)[1] - np.sum(scatters * precisions)
        scores.append((fits / frames.sum() - scatters.shape[1] * np.log(2 * np.pi)) / 2)
        if len(scores) - np.argmax(scores) > _PATIENCE:
            break
    return np.array(scores)
