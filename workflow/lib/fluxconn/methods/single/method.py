"""The stages and results of single."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import comb
from typing import Literal

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of, standardise, to_correlation
from fluxconn.core.data import parts
from fluxconn.core.finding import Finding
from fluxconn.core.wording import count, listing
from fluxconn.findings.changes import report_change_points
from fluxconn.measures.change_points import network_change_points
from fluxconn.methods._rivals import segments
from fluxconn.methods.single import model
from fluxconn.plugin import (
    Arrays,
    EdgeNetworks,
    Field,
    Figure,
    Method,
    Needs,
    Result,
    Run,
    Series,
    Settings,
    Stage,
    Table,
)
from fluxconn.signal.prewhiten import Prewhiten
from fluxconn.solvers.fused_graphical_lasso import unpacked

_FEWEST_FRAMES = 10
# Of frames x regions x regions. A fit at this limit takes about 9 GB.
_MOST_CELLS = 200_000_000
_GRIDS = {"width": model.WIDTHS, "sparsity": model.SPARSITIES, "smoothness": model.SMOOTHNESSES}


class SingleSettings(Settings):
    width: float | None = Field(
        None,
        ge=1,
        description="The Gaussian kernel's standard deviation, in frames. Left out: chosen for each run by "
        "leave-one-out likelihood.",
    )
    sparsity: float | None = Field(
        None,
        ge=1e-3,
        le=10,
        description="The L1 penalty on each precision matrix. Left out: chosen for each run.",
    )
    smoothness: float | None = Field(
        None,
        ge=0,
        le=1e4,
        description="The L1 penalty on changes between frames. Left out: chosen for each run.",
    )
    tuning: Literal["held_out", "published"] = Field(
        "held_out",
        description="How penalties are chosen: by the likelihood of held-out frames, or by AIC over the grid "
        "of the authors' package, which leaves few edges.",
    )
    prewhiten: bool = Field(False, description="Remove each region's autocorrelation first.")


class Single(Method[SingleSettings]):
    """What is one run's sparse network at each frame?"""

    name = "single"
    citations = (
        "Monti RP, Hellyer P, Sharp D, Leech R, Anagnostopoulos C, Montana G (2014). Estimating time-varying "
        "brain connectivity networks from functional MRI time series. NeuroImage 103:427-443.",
    )

    @classmethod
    def needs(cls, settings: SingleSettings) -> Needs:
        return Needs(preparation=Prewhiten() if settings.prewhiten else None)

    @property
    def _cells(self) -> int:
        return max(run.kept for run in self.cohort.runs) * len(self.cohort.regions) ** 2

    def check(self) -> Iterable[str]:
        yield from segments.length_problems(self.cohort, _FEWEST_FRAMES)
        if self._cells > _MOST_CELLS:
            yield (
                f"single holds frames x regions x regions values: {self._cells:,} is above the limit of "
                f"{_MOST_CELLS:,}."
            )

    def stages(self) -> Sequence[Stage]:
        fits = 1 + 2 * (self.settings.sparsity is None) + 2 * (self.settings.smoothness is None)
        seconds = 0.5 + 2e-6 * fits * self._cells
        megabytes = 700 + 4e-5 * self._cells
        return [Stage("runs", self.fit, len(self.cohort.runs), seconds, megabytes)]

    def _stored_edges(self) -> float:
        return 2 * sum(run.kept for run in self.cohort.runs) * comb(len(self.cohort.regions), 2)

    def fit(self, unit: int) -> Arrays:
        run = self.cohort.runs[unit]
        series = self.cohort.series(run)
        series = replace(series, values=standardise(series.values))
        width = self.settings.width or max(
            model.WIDTHS, key=lambda width: model.left_out_likelihood(series, width)
        )
        samples = model.kernel_covariances(series, width)
        linked = np.diff(parts(series)) == 0
        sparsities, smoothnesses = self._penalties_to_try(series, width)
        best = model.tune(samples, linked, sparsities, smoothnesses, lambda fit: model.aic(samples, fit))
        edges = comb(len(self.cohort.regions), 2)
        correlations, partial = np.empty((2, len(samples), edges), dtype=np.float32)
        for frame, precision in enumerate(map(model.definite, unpacked(best.fit.precisions))):
            correlations[frame] = edges_of(to_correlation(np.linalg.inv(precision)))
            partial[frame] = -edges_of(to_correlation(precision))
        return {
            "points": network_change_points(partial, series.frames, series, self.rng("test", *run.id)),
            "frames": series.frames,
            "correlations": correlations,
            "tuning": np.array(
                [width, best.sparsity, best.smoothness, np.count_nonzero(partial) / len(partial)]
            ),
            "converged": np.array(best.fit.converged),
            "lag_one": np.array(segments.lag_one(series)),
        }

    def _penalties_to_try(self, series: Series, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The sparsities and smoothnesses among which AIC chooses. Unless as published, one of each."""
        settings = self.settings
        published = settings.tuning == "published"
        sparsities = model.SPARSITIES
        smoothnesses = model.SMOOTHNESSES
        if published:
            sparsities, smoothnesses = model.published_grids(series.values)
        if settings.sparsity is not None:
            sparsities = np.array([settings.sparsity])
        if settings.smoothness is not None:
            smoothnesses = np.array([settings.smoothness])
        if published or len(sparsities) == len(smoothnesses) == 1:
            return sparsities, smoothnesses
        sparsity, smoothness = model.by_held_out_frames(series, width, sparsities, smoothnesses)
        return np.array([sparsity]), np.array([smoothness])

    def networks(self, run: Run) -> EdgeNetworks:
        output = self.outputs("runs")[self.cohort.runs.index(run)]
        return EdgeNetworks(output["frames"], output["correlations"])

    def finish(self) -> Result:
        points = {}
        rows = []
        lag_ones = []
        not_converged = []
        for run, output in zip(self.cohort.runs, self.outputs("runs"), strict=True):
            points[run.id] = output["points"]
            rows.append(run.id._asdict() | dict(zip([*_GRIDS, "edges"], output["tuning"], strict=True)))
            lag_ones.append(float(output["lag_one"]))
            if not output["converged"]:
                not_converged.append(run.id)
        tuning = pd.DataFrame(rows)
        result = Result()
        report_change_points(result, points, segments.PRICED)
        result.finding = Finding("descriptive", result.findings[0])
        result.networks = self.networks
        result.tables["tuning"] = Table(
            tuning, "Each run's kernel width, penalties and mean edges in a frame."
        )
        result.summary |= {f"median_{name}": float(tuning[name].median()) for name in [*_GRIDS, "edges"]}
        result.findings.append(
            f"The median run has {tuning['edges'].median():,.0f} edges in a frame. Neither they nor their "
            "changes are tested."
        )
        chosen = [name for name in _GRIDS if getattr(self.settings, name) is None]
        penalties = "AIC" if self.settings.tuning == "published" else "the likelihood of held-out frames"
        how = {
            name: f"of {getattr(self.settings, name):g}" if name not in chosen else f"chosen by {rule}"
            for name, rule in zip(_GRIDS, ["leave-one-out likelihood", penalties, penalties], strict=True)
        }
        result.description = (
            f"Each {'prewhitened ' if self.settings.prewhiten else ''}run was fitted by SINGLE (Monti et "
            f"al., 2014), with a Gaussian kernel's standard deviation in frames {how['width']}, a "
            f"sparsity penalty {how['sparsity']} and a smoothness penalty {how['smoothness']}. Change "
            "points proposed by a group fused lasso of the partial correlations were kept if they "
            "explained more than any split of 95% of phase-randomised surrogates of the run."
        )
        if chosen:
            result.warnings = segments.independence_warnings(lag_ones, "the networks follow the noise")
        for name in chosen:
            runs_at_least_value = int((tuning[name] == _GRIDS[name][0]).sum())
            if runs_at_least_value:
                self.warn(
                    f"{name}: the least value tried, {_GRIDS[name][0]:.3g}, did best in "
                    f"{count(runs_at_least_value, 'run')}."
                )
        if not_converged:
            self.warn(f"The solver stopped before it converged in {listing(not_converged)}.")
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._rivals import figures

        yield figures.change_points(result, self.cohort)
        yield figures.partial_networks(result, self.cohort)
