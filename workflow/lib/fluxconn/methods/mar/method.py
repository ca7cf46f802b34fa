"""The stages of mar."""

from collections.abc import Iterable, Sequence

import numpy as np

from fluxconn.core.correlation import standardise
from fluxconn.core.wording import listing
from fluxconn.methods._rivals import static
from fluxconn.methods.mar import model, results
from fluxconn.methods.mar.settings import MarSettings
from fluxconn.plugin import (
    Arrays,
    Figure,
    InputError,
    Method,
    Needs,
    Result,
    Series,
    Stage,
)


class Autoregression(Method[MarSettings]):
    """Which regions predict which others one frame later, in the cohort as a whole?"""

    name = "mar"
    citations = (static.BOLTON,)

    @classmethod
    def needs(cls, settings: MarSettings) -> Needs:
        return Needs(same_length=settings.test == "published", one_run=settings.test == "published")

    def check(self) -> Iterable[str]:
        runs = self.cohort.runs
        regions = len(self.cohort.regions)
        yield from static.mixed_timing(self.cohort)
        pairs = sum(run.kept - 1 for run in runs)
        if pairs <= regions:
            yield f"mar needs more pairs of successive frames than regions, and has {pairs} for {regions}."

    def stages(self) -> Sequence[Stage]:
        subjects = len(self.cohort.subjects)
        regions = len(self.cohort.regions)
        values = regions * sum(run.kept for run in self.cohort.runs)
        series_megabytes = 2e-5 * values if self.settings.test == "published" else 0
        return [
            Stage("subjects", self.sum_subject, subjects, 0.02, 300, ["test", "permutations", "networks"]),
            Stage(
                "fit",
                self.fit,
                1,
                2,
                300 + series_megabytes + (2.4e-5 * subjects + 1e-3) * regions**2,
                ["networks"],
            ),
        ]

    def sum_subject(self, unit: int) -> Arrays:
        runs = map(self.cohort.series, self.cohort.runs_of(self.cohort.subjects[unit]))
        sums = [model.moments(standardise(series.values), model.lagged_rows(series)) for series in runs]
        return {"moments": np.sum(sums, axis=0)}

    def fit(self, unit: int) -> Arrays:
        by_subject = [output["moments"] for output in self.outputs("subjects")]
        pooled = np.asarray(sum(by_subject))
        coefficients = model.coefficients(pooled)
        if not self.settings.is_tested(len(by_subject)):
            p = np.full(coefficients.shape, np.nan)
        elif self.settings.test == "sign_flips":
            shape = (self.settings.permutations, len(by_subject))
            signs = self.rng("signs").choice(np.array([-1, 1], np.int8), shape)
            p = model.sign_flip_p(by_subject, pooled, signs)
        else:
            p = model.shuffled_p(self._runs_with_equal_frames(), coefficients, self.rng("shuffles"))
        return {"coefficients": coefficients, "p": p}

    def _runs_with_equal_frames(self) -> list[Series]:
        runs = self.cohort.runs
        all_series = [self.cohort.series(run) for run in runs]
        unlike = [
            run.id
            for run, series in zip(runs, all_series, strict=True)
            if not np.array_equal(series.frames, all_series[0].frames)
        ]
        if unlike:
            raise InputError(
                "test: published needs the same kept frames in every run, but those of "
                f"{listing(unlike)} differ from those of {runs[0].id}. Use sign_flips."
            )
        return all_series

    def finish(self) -> Result:
        fit = self.outputs("fit")[0]
        return results.result(self.cohort, self.settings, fit["coefficients"], fit["p"])

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._rivals.figures import directed_matrices

        matrices = {"All coefficients": result.arrays["coefficients"]}
        if result.tests:
            matrices["Significant"] = result.arrays["causal"]
        caption = "The effect of each source on each target one frame later, in standard deviations."
        yield directed_matrices(matrices, self.cohort, "Coefficient", caption)
