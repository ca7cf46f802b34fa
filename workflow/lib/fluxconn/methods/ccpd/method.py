"""The stages and results of ccpd."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.correlation import standardise, to_correlation
from fluxconn.core.data import Arrays, Run
from fluxconn.core.errors import InputError
from fluxconn.core.finding import LEVEL, Caution, Finding
from fluxconn.core.method import Method, Needs, Stage
from fluxconn.core.networks import StateNetworks
from fluxconn.core.result import Figure, Result, Table
from fluxconn.findings.changes import report_change_points
from fluxconn.measures.change_points import confirm
from fluxconn.methods._population.panel import Panel
from fluxconn.methods._rivals import segments, static
from fluxconn.methods.ccpd import segmentation, text, voting
from fluxconn.methods.ccpd.settings import CcpdSettings
from fluxconn.solvers.graphical_lasso import lowest_bic

# Two splits need three segments of ten frames.
_FEWEST_FRAMES = 30
# A correlation across two subjects is always 1 or -1.
_FEWEST_AT_A_FRAME = 3
# The source leaves out a tenth of the subjects, and at most five.
_MOST_LEFT_OUT = 5
# A segment pools all subjects' frames, and so can bear far smaller penalties than one run's.
_PENALTIES = np.concatenate([segments.PENALTIES, segments.PENALTIES[1:] / 10])


class Ccpd(Method[CcpdSettings]):
    """At which frames does the network change, in subjects who follow the same timing?"""

    name = "ccpd"
    citations = (
        "Kundu S, Ming J, Pierce J, McDowell J, Guo Y (2018). Estimating dynamic brain functional networks "
        "using multi-subject fMRI data. NeuroImage 183:635-649.",
    )

    @classmethod
    def needs(cls, settings: CcpdSettings) -> Needs:
        return Needs(subjects=4, same_length=True, one_run=True)

    def check(self) -> Iterable[str]:
        yield from segments.length_problems(self.cohort, _FEWEST_FRAMES)
        yield from static.mixed_timing(self.cohort)

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return voting.pairs(len(self.cohort.runs), self.settings.resamples)

    @property
    def _left_out(self) -> int:
        return int(np.clip((len(self.cohort.runs) + 5) // 10, 1, _MOST_LEFT_OUT))

    def stages(self) -> Sequence[Stage]:
        settings, subjects = self.settings, len(self.cohort.runs)
        frames, regions = self.cohort.runs[0].frames, len(self.cohort.regions)
        seconds = 0.1 + 1e-11 * frames**2 * regions**2 + 1e-9 * frames**3
        megabytes = 400 + 3e-5 * subjects * frames * regions + 6e-5 * frames**2
        voters = len(self._pairs) if settings.individual else settings.resamples
        stages = [Stage("votes", self.vote, voters, seconds, megabytes, ["test", "surrogates"])]
        if settings.individual:
            return [*stages, Stage("networks", self.fit_subject, subjects, 1 + 3e-6 * regions**3, megabytes)]
        if settings.test == "surrogates":
            stages.append(Stage("null", self.segment_surrogate, settings.surrogates, seconds, megabytes))
        return [*stages, Stage("networks", self.fit_cohort, 1, 1 + 3e-6 * regions**3, megabytes)]

    @cached_property
    def _panel(self) -> tuple[np.ndarray, np.ndarray]:
        """Frames x subjects x regions, and which frames x subjects were kept."""
        runs = [self.cohort.series(run) for run in self.cohort.runs]
        panel = Panel.place(
            runs, range(len(runs)), [run.frames for run in runs], [self.cohort.runs[0].frames]
        )
        return np.ascontiguousarray(panel.values.transpose(2, 1, 0)), panel.observed.T > 0

    def _kept_by(self, subjects: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frames that enough of these subjects kept, and the `_panel` of those."""
        values, observed = (array[:, subjects] for array in self._panel)
        frames = np.flatnonzero(observed.sum(axis=1) >= min(_FEWEST_AT_A_FRAME, len(subjects)))
        return frames, values[frames], observed[frames]

    def _everyone(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shared = self._kept_by(np.arange(len(self.cohort.runs)))
        if len(shared[0]) < _FEWEST_FRAMES:
            raise InputError(
                f"ccpd needs {_FEWEST_FRAMES} frames that {_FEWEST_AT_A_FRAME} subjects kept, and has "
                f"{len(shared[0])}."
            )
        return shared

    def vote(self, unit: int) -> Arrays:
        if self.settings.individual:
            subjects = np.array(self._pairs[unit])
        else:
            subjects = self.rng("subsample", unit).permutation(len(self.cohort.runs))[self._left_out :]
        frames, values, observed = self._kept_by(subjects)
        if len(frames) == 0:
            return {"frames": frames}
        products = segmentation.frame_products(values, observed)
        return {"frames": frames[segmentation.segment(products, self.settings.candidates)]}

    def segment_surrogate(self, unit: int) -> Arrays:
        values, observed = voting.looped(*self._everyone()[1:])
        shifted = voting.shifted_apart(values, observed, self.rng("null", unit))
        products = segmentation.frame_products(shifted, observed)
        return {"penalty": np.array(segmentation.highest_penalty(products))}

    def _votes(self, units: Iterable[int]) -> np.ndarray:
        frames = np.concatenate([self.outputs("votes")[unit]["frames"] for unit in units])
        return np.bincount(frames, minlength=self.cohort.runs[0].frames)

    def fit_cohort(self, unit: int) -> Arrays:
        share = self._votes(range(self.settings.resamples)) / self.settings.resamples
        frames, values, observed = self._everyone()
        rows = np.searchsorted(frames, np.flatnonzero(share > voting.MAJORITY))
        if self.settings.test == "surrogates":
            penalties = np.sort([output["penalty"] for output in self.outputs("null")])
            penalty = penalties[-((len(penalties) + 1) // round(1 / LEVEL))]
            products = segmentation.frame_products(*voting.looped(values, observed))
            rows = segmentation.penalised_splits(products, rows[rows < len(products)], penalty)
        pooled = [
            segment[kept]
            for segment, kept in zip(np.split(values, rows), np.split(observed, rows), strict=True)
        ]
        return {"points": frames[rows], "states": _states(pooled), "share": share}

    def fit_subject(self, unit: int) -> Arrays:
        run = self.cohort.runs[unit]
        series, rng = self.cohort.series(run), self.rng("test", *run.id)
        values = standardise(series.values)
        voters = [voter for voter, pair in enumerate(self._pairs) if unit in pair]
        votes = self._votes(voters)
        frames, totals = voting.most_voted(votes)
        rows = np.searchsorted(series.frames, frames)
        if self.settings.test == "published":
            rows = voting.shuffled_screen(values, rows, totals, rng)
        else:
            rows = confirm(rows, series, rng)
        return {
            "points": series.frames[rows],
            "states": _states(np.split(values, rows)),
            "share": votes / len(voters),
        }

    def networks(self, run: Run) -> StateNetworks:
        output = self.outputs("networks")[self.cohort.runs.index(run) if self.settings.individual else 0]
        frames = self.cohort.series(run).frames
        return StateNetworks(
            frames, np.searchsorted(output["points"], frames, side="right"), output["states"]
        )

    def finish(self) -> Result:
        settings, runs, outputs = self.settings, self.cohort.runs, list(self.outputs("networks"))
        points = {
            run.id: outputs[row if settings.individual else 0]["points"] for row, run in enumerate(runs)
        }
        description = text.description(settings, len(self._pairs), self._left_out)
        result = Result(networks=self.networks, description=description)
        report_change_points(result, points, text.assurance(settings))
        share = np.mean([output["share"] for output in outputs], axis=0)
        votes = pd.DataFrame({"frame": np.arange(len(share)), "share": share})
        result.tables["votes"] = Table(votes, text.VOTES, show=False)
        cautions = [Caution(text.UNCONTROLLED)] if settings.test == "published" else []
        finding = Finding("descriptive", result.findings[0], people=len(runs))
        if not settings.individual:
            shared = outputs[0]["points"].tolist()
            result.findings = []
            result.summary = {"shared_change_points": shared}
            finding = replace(finding, sentence=text.shared_points(shared, settings))
            if settings.test == "surrogates":
                finding = replace(finding, verdict="found" if shared else "no_evidence")
            if not shared:
                cautions.append(Caution(text.BLIND))
        result.finding = finding.with_cautions(cautions)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.ccpd import figures

        return figures.draw(result, self.cohort, self.settings.individual)


def _states(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """The fitted correlations of each segment's standardised frames x regions."""
    graphs = [lowest_bic(rows.T.astype(float) @ rows / len(rows), len(rows), _PENALTIES) for rows in pieces]
    return to_correlation(np.array([graph.covariance for graph in graphs]))
