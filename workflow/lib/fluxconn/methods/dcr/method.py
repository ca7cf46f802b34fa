"""The stages and results of dcr."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from fluxconn.core.correlation import standardise, to_correlation
from fluxconn.core.finding import Finding
from fluxconn.core.wording import count, listing
from fluxconn.findings.changes import report_change_points
from fluxconn.measures.change_points import SHORTEST, confirm
from fluxconn.methods._rivals import segments
from fluxconn.methods.dcr import model
from fluxconn.plugin import Arrays, Field, Figure, Method, Needs, Result, Run, Settings, Stage, StateNetworks
from fluxconn.signal.prewhiten import Prewhiten


class DcrSettings(Settings):
    shortest: int = Field(40, ge=SHORTEST, description="The fewest kept frames in a segment.")
    test: Literal["surrogates", "published"] = Field(
        "surrogates",
        description="surrogates holds each run's chance of a false point at 5%. published, the stationary "
        "bootstrap of Cribben et al., does not.",
    )
    bootstraps: int = Field(
        200, ge=40, le=100_000, description="Resamples for each split in the published test."
    )
    prewhiten: bool = Field(False, description="Remove each region's autocorrelation first.")


class Dcr(Method[DcrSettings]):
    """At which frames does one run's sparse network change?"""

    name = "dcr"
    citations = (
        "Cribben I, Wager TD, Lindquist MA (2013). Detecting functional connectivity change points for "
        "single-subject fMRI data. Frontiers in Computational Neuroscience 7:143.",
    )

    @classmethod
    def needs(cls, settings: DcrSettings) -> Needs:
        return Needs(preparation=Prewhiten() if settings.prewhiten else None)

    def check(self) -> Iterable[str]:
        yield from segments.length_problems(self.cohort, SHORTEST)
        longest = max(run.kept for run in self.cohort.runs)
        if longest < 2 * self.settings.shortest:
            yield (
                f"shortest: no run holds two segments of {self.settings.shortest} frames. The longest has "
                f"{longest}."
            )

    def stages(self) -> Sequence[Stage]:
        frames = max(run.kept for run in self.cohort.runs)
        regions = len(self.cohort.regions)
        seconds = 0.2 + 3e-8 * frames * regions**3
        megabytes = 300 + 2e-5 * frames**2 + 4e-4 * regions**2
        return [Stage("runs", self.segment, len(self.cohort.runs), seconds, megabytes)]

    def segment(self, unit: int) -> Arrays:
        run = self.cohort.runs[unit]
        settings = self.settings
        series = self.cohort.series(run)
        rng = self.rng("test", *run.id)
        points = []
        graphs = []
        sizes = []
        for part in segments.joined_parts(series):
            values = standardise(part.values)
            splits = model.binary_segmentation(values, settings.shortest)
            if settings.test == "published":
                splits = model.bootstrapped(values, splits, settings.bootstraps, rng)
            else:
                splits = confirm(np.array(splits, dtype=int), part, rng).tolist()
            points += part.frames[splits].tolist()
            for piece in segments.pieces(values, splits):
                graphs.append(segments.segment_graph(piece))
                sizes.append(len(piece))
        return {
            "points": np.array(points, dtype=int),
            "frames": series.frames,
            "labels": np.repeat(np.arange(len(sizes)), sizes),
            "states": to_correlation(np.array([graph.covariance for graph in graphs])),
            "edges": np.array([graph.edges for graph in graphs]),
            "lag_one": np.array(segments.lag_one(series)),
        }

    def networks(self, run: Run) -> StateNetworks:
        output = self.outputs("runs")[self.cohort.runs.index(run)]
        return StateNetworks(output["frames"], output["labels"], output["states"])

    def finish(self) -> Result:
        settings = self.settings
        points = {}
        edges = []
        lag_ones = []
        for run, output in zip(self.cohort.runs, self.outputs("runs"), strict=True):
            points[run.id] = output["points"]
            edges += output["edges"].tolist()
            lag_ones.append(float(output["lag_one"]))
        if settings.test == "published":
            assurance = "Their false-positive rate is not controlled."
            test = (
                f"its gain exceeded the 97.5% point of {settings.bootstraps} stationary bootstrap "
                "resamples of the stretch between its neighbours"
            )
            self.warn(
                "The published bootstrap ignores that each split is the best of many, so it finds changes in "
                "autocorrelated runs that have none. `test: surrogates` controls them."
            )
        else:
            assurance = segments.PRICED
            test = "it explained more than any split of 95% of phase-randomised surrogates of the run"
        result = Result()
        report_change_points(result, points, assurance)
        result.finding = Finding("descriptive", result.findings[0])
        result.networks = self.networks
        result.summary["median_edges"] = float(np.median(edges))
        result.findings.append(
            f"A segment's graph has a median of {np.median(edges):,.0f} edges, which are not tested."
        )
        result.description = (
            f"Each {'prewhitened ' if settings.prewhiten else ''}run was divided by dynamic connectivity "
            "regression (Cribben et al., 2013): binary segmentation by the BIC of refitted graphical-lasso "
            f"models, into segments of at least {settings.shortest} frames. A split was kept if {test}."
        )
        result.warnings = segments.independence_warnings(lag_ones, "the graphs have too many edges")
        short = [run.id for run in self.cohort.runs if run.kept < 2 * settings.shortest]
        if short:
            self.warn(f"Too short to split: {count(len(short), 'run')} ({listing(short)}).")
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods._rivals import figures

        yield figures.change_points(result, self.cohort)
        yield figures.partial_networks(result, self.cohort)
