"""Point process analysis: connectivity from how often two regions have an event in the same frame."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from fluxconn.core.correlation import to_correlation
from fluxconn.core.wording import listing
from fluxconn.methods._rivals import static
from fluxconn.plugin import Arrays, Field, Figure, InputError, Method, Needs, Result, Settings, Stage, Table

# The thresholds that are tried, in standard deviations.
_THRESHOLDS = np.arange(-5, 26) / 10


class PpaSettings(Settings):
    threshold: float | None = Field(
        None,
        description="The level of an event, in standard deviations. Left out: chosen by cross-validation.",
    )
    event: Literal["crossings", "above"] = Field(
        "crossings", description="An event is an upward crossing of the threshold, or any frame above it."
    )


class PointProcess(Method[PpaSettings]):
    """Which regions reach high activity in the same frames?"""

    name = "ppa"
    citations = (
        "Tagliazucchi E, Siniatchkin M, Laufs H, Chialvo DR (2016). The voxel-wise functional connectome can "
        "be efficiently derived from co-activations in a sparse spatio-temporal point-process. Frontiers in "
        "Neuroscience 10:381.",
        static.BOLTON,
    )

    @classmethod
    def needs(cls, settings: PpaSettings) -> Needs:
        return Needs(regions=3 if settings.threshold is None else 2)

    def check(self) -> Iterable[str]:
        return static.fold_problems(self.cohort)

    @property
    def _thresholds(self) -> np.ndarray:
        return _THRESHOLDS if self.settings.threshold is None else np.array([self.settings.threshold])

    def stages(self) -> Sequence[Stage]:
        cells = len(self._thresholds) * len(self.cohort.regions) ** 2
        seconds = sum(0.002 + 1e-11 * run.kept * cells for run in self.cohort.runs)
        return [Stage("folds", self.count_fold, static.FOLDS, seconds, 300 + 2e-5 * cells)]

    def count_fold(self, unit: int) -> Arrays:
        regions = len(self.cohort.regions)
        counts = np.zeros((len(self._thresholds), regions, regions))
        scatter = np.zeros((regions, regions))
        for values, previous in static.fold_pieces(self.cohort, unit):
            scatter += values.T @ values
            for total, threshold in zip(counts, self._thresholds, strict=True):
                events = values > threshold
                if self.settings.event == "crossings":
                    events &= previous <= threshold
                marks = events.astype(np.float32)
                total += marks.T @ marks
        return {"counts": counts, "scatter": scatter}

    def finish(self) -> Result:
        counts = np.sum([fold["counts"] for fold in self.outputs("folds")], axis=0)
        scores = self._similarities(counts) if self.settings.threshold is None else np.zeros(1)
        best = int(scores.argmax())
        threshold = float(self._thresholds[best])
        events = counts[best].diagonal()
        if not events.any():
            raise InputError(f"threshold: no region has an event at {threshold:g} standard deviations.")
        if not events.all():
            self.warn(
                "Regions with no event have couplings of 0: "
                f"{listing(self.cohort.regions['name'][events == 0])}."
            )
        caption = "Simultaneous events, as a share of the events of the region that has more."
        result = static.matrix_result("coactivation", event_shares(counts[best]), self.cohort, caption)
        rate = float(events.mean() / sum(run.kept for run in self.cohort.runs))
        result.summary = {"threshold": threshold, "event_rate": rate}
        static.lead_with(
            result,
            f"At a threshold of {threshold:g} standard deviations, a region has an event in {rate:.1%} of "
            f"frames, so unrelated regions have a coupling of about {rate:.2g}. No coupling is tested.",
        )
        kind = "upward crossings of" if self.settings.event == "crossings" else "frames above"
        result.description = (
            f"Each run was standardised, and events were {kind} {threshold:g} standard deviations. For each "
            "pair of regions, simultaneous events were counted over all runs and divided by the larger of "
            "the two regions' counts (Tagliazucchi et al., 2016)."
        )
        if self.settings.threshold is None:
            curve = pd.DataFrame({"threshold": _THRESHOLDS, "similarity": scores})
            result.tables["tuning"] = Table(curve, "Pearson's r with held-out correlations.", show=False)
            result.description += (
                " The threshold gave the best match to the correlation matrix in "
                f"{static.fold_text(self.cohort)} (Bolton et al., 2020)."
            )
            if best in (0, len(scores) - 1):
                self.warn(f"The best threshold, {threshold:g}, is at an end of the range tried.")
        return result

    def _similarities(self, counts: np.ndarray) -> np.ndarray:
        """For each threshold: r between a fold's correlations and the other folds' couplings, on average."""
        upper = np.triu(np.ones(counts.shape[1:], dtype=bool), 1)
        total = np.zeros(len(counts))
        for fold in self.outputs("folds"):
            with np.errstate(invalid="ignore", divide="ignore"):
                held_out = to_correlation(fold["scatter"])[upper]
                similarities = [
                    np.corrcoef(event_shares(training_counts)[upper], held_out)[0, 1]
                    for training_counts in counts - fold["counts"]
                ]
            total += np.nan_to_num(similarities)
        return total / static.FOLDS

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._rivals.figures import tuned_matrix

        yield tuned_matrix(
            result, self.cohort, "Share of events", "threshold", "r with held-out correlations", log=False
        )


def event_shares(counts: np.ndarray) -> np.ndarray:
    """Counts of simultaneous events, over the larger of the two counts on the diagonal."""
    return counts / np.maximum.outer(counts.diagonal(), counts.diagonal()).clip(min=1)
