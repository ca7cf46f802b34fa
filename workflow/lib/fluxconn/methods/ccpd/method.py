"""The stages and results of ccpd."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.methods._population.panel import Panel
from fluxconn.methods._rivals import segments, static
from fluxconn.methods.ccpd import segmentation, text, voting
from fluxconn.methods.ccpd.settings import CcpdSettings
from fluxconn.plugin import (
    Arrays,
    Figure,
    InputError,
    Method,
    Needs,
    Result,
    Run,
    Stage,
    StateNetworks,
    Table,
)
from fluxconn.plugin.arrays import standardise, to_correlation
from fluxconn.plugin.findings import report_change_points
from fluxconn.plugin.measures import confirm
from fluxconn.solvers.graphical_lasso import lowest_bic

_FEWEST_FRAMES = 30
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
        return int(np.clip((len(self.cohort.runs) + 5) // 10, 1, 5))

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
            stages.append(Stage("null", self.price, settings.surrogates, seconds, megabytes))
        return [*stages, Stage("networks", self.fit_cohort, 1, 1 + 3e-6 * regions**3, megabytes)]

    @cached_property
    def _panel(self) -> tuple[np.ndarray, np.ndarray]:
        """Frames x subjects x regions, and which frames x subjects were kept."""
        runs = [self.cohort.series(run) for run in self.cohort.runs]
        panel = Panel.place(
            runs, range(len(runs)), [run.frames for run in runs], [self.cohort.runs[0].frames]
        )
        return np.ascontiguousarray(panel.values.transpose(2, 1, 0)), panel.observed.T > 0

    def _shared(self, subjects: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frames that enough of these subjects kept, and the `_panel` of those."""
        values, observed = (array[:, subjects] for array in self._panel)
        frames = np.flatnonzero(observed.sum(axis=1) >= min(3, len(subjects)))
        return frames, values[frames], observed[frames]

    def _everyone(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        shared = self._shared(np.arange(len(self.cohort.runs)))
        if len(shared[0]) < _FEWEST_FRAMES:
            raise InputError(
                f"ccpd needs {_FEWEST_FRAMES} frames that 3 subjects kept, and has {len(shared[0])}."
            )
        return shared

    def vote(self, unit: int) -> Arrays:
        if self.settings.individual:
            subjects = np.array(self._pairs[unit])
        else:
            subjects = self.rng("subsample", unit).permutation(len(self.cohort.runs))[self._left_out :]
        frames, values, observed = self._shared(subjects)
        if len(frames) == 0:
            return {"frames": frames}
        products = segmentation.frame_products(values, observed)
        return {"frames": frames[segmentation.segment(products, self.settings.candidates)]}

    def price(self, unit: int) -> Arrays:
        values, observed = voting.looped(*self._everyone()[1:])
        moved = voting.unlocked(values, observed, self.rng("null", unit))
        return {"price": np.array(segmentation.highest_price(segmentation.frame_products(moved, observed)))}

    def _votes(self, units: Iterable[int]) -> np.ndarray:
        frames = np.concatenate([self.outputs("votes")[unit]["frames"] for unit in units])
        return np.bincount(frames, minlength=self.cohort.runs[0].frames)

    def fit_cohort(self, unit: int) -> Arrays:
        share = self._votes(range(self.settings.resamples)) / self.settings.resamples
        frames, values, observed = self._everyone()
        rows = np.searchsorted(frames, np.flatnonzero(share > voting.MAJORITY))
        if self.settings.test == "surrogates":
            prices = np.sort([output["price"] for output in self.outputs("null")])
            price = prices[-((len(prices) + 1) // 20)]
            products = segmentation.frame_products(*voting.looped(values, observed))
            rows = segmentation.worth(products, rows[rows < len(products)], price)
        pooled = [
            own[kept] for own, kept in zip(np.split(values, rows), np.split(observed, rows), strict=True)
        ]
        return {"points": frames[rows], "states": _states(pooled), "share": share}

    def fit_subject(self, unit: int) -> Arrays:
        run = self.cohort.runs[unit]
        series, rng = self.cohort.series(run), self.rng("test", *run.id)
        values = standardise(series.values)
        voters = [voter for voter, pair in enumerate(self._pairs) if unit in pair]
        votes = self._votes(voters)
        frames, totals = voting.favourites(votes)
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
        settings, runs = self.settings, self.cohort.runs
        found = [(output["points"], output["share"]) for output in self.outputs("networks")]
        points = {run.id: found[row if settings.individual else 0][0] for row, run in enumerate(runs)}
        if settings.test == "published":
            self.warn(text.UNCONTROLLED)
        description = text.description(settings, len(self._pairs), self._left_out)
        result = Result(networks=self.networks, description=description)
        report_change_points(result, points, text.assurance(settings))
        share = np.mean([own for _, own in found], axis=0)
        votes = pd.DataFrame({"frame": np.arange(len(share)), "share": share})
        result.tables["votes"] = Table(votes, text.VOTES, show=False)
        if not settings.individual:
            shared = found[0][0].tolist()
            result.findings = [text.shared_points(shared, settings)]
            result.summary = {"shared_change_points": shared}
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.ccpd import figures

        return figures.draw(result, self.cohort, self.settings.individual)


def _states(pieces: Sequence[np.ndarray]) -> np.ndarray:
    """The fitted correlations of each segment's standardised frames x regions."""
    graphs = [lowest_bic(own.T.astype(float) @ own / len(own), len(own), _PENALTIES) for own in pieces]
    return to_correlation(np.array([graph.covariance for graph in graphs]))
