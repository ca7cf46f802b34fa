"""The stages of isfc: the whole stimulus, each window, and the test of covariates."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from functools import cached_property
from itertools import groupby
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.core.costs import Costs
from fluxconn.methods._viewers import films
from fluxconn.methods.isfc import agreement, comparison, costs, sizes
from fluxconn.methods.isfc.comparison_results import add_comparison
from fluxconn.methods.isfc.settings import IsfcSettings
from fluxconn.plugin import Arrays, Figure, InputError, Method, Needs, Result, Stage
from fluxconn.stats.measured import Measured
from fluxconn.stats.runner import STAGE, Runner

if TYPE_CHECKING:
    from fluxconn.methods.isfc.model import Spectra

# A stimulus must have lags enough for a null, and a window frames enough for a correlation.
_FEWEST_FRAMES = 40
_SHORTEST_WINDOW = 10
_MOST_REGIONS = 1100
# Of windows x edges.
_MOST_VALUES = 100_000_000


class InterSubject(Method[IsfcSettings]):
    """Which regions does a shared film or story drive together, and does that differ between people?"""

    name = "isfc"
    citations = (
        "Simony E, Honey CJ, Chen J, Lositsky O, Yeshurun Y, Wiesel A, Hasson U (2016). Dynamic "
        "reconfiguration of the default mode network during narrative comprehension. Nature Communications "
        "7:12141.",
    )

    @classmethod
    def needs(cls, settings: IsfcSettings) -> Needs:
        return settings.needs(subjects=2, tr=True, same_tr=True)

    def check(self) -> Iterator[str]:
        regions = len(self.cohort.regions)
        yield from films.problems(self.cohort, self.settings.trim, _FEWEST_FRAMES, join_sessions=True)
        yield from Runner.of(self).problems()
        if regions > _MOST_REGIONS:
            yield f"isfc takes at most {_MOST_REGIONS:,} regions, and has {regions:,}."
        elif self.settings.window and self._width < _SHORTEST_WINDOW:
            yield f"window: {self.settings.window:g} s is under the {_SHORTEST_WINDOW} frames that it needs."
        elif len(self._windows) * regions * (regions - 1) // 2 > _MOST_VALUES:
            yield (
                f"window: {len(self._windows):,} windows x the edges is above the limit of {_MOST_VALUES:,}. "
                "Use a longer window, or 0."
            )

    def stages(self) -> list[Stage]:
        settings = self.settings
        lengths = films.lengths(self.cohort)
        viewers = {name: len(runs) for name, runs in films.stimuli(self.cohort).items()}
        regions = len(self.cohort.regions)
        # As many viewers as would give all runs' frames, if each saw every stimulus.
        frames = sum(lengths.values())
        everything = costs.Work(
            ceil(sum(viewers[name] * lengths[name] for name in lengths) / frames), frames, regions
        )
        of_tests = (*settings.TESTING, "features")
        stages = [Stage("whole", self._whole, 1, *everything.whole(), ["window", *of_tests])]
        if settings.window:
            longest = costs.Work(max(viewers.values()), max(lengths.values()), regions)
            units = max(len(self._window_groups), 1)
            cost = longest.windows(ceil(len(self._windows) / units), self._width)
            stages.append(Stage("windows", self._window_group, units, *cost, of_tests))
        if settings.covariates:
            features = self._tested_features
            runs = costs.Work(len(self.cohort.runs), max(lengths.values()), regions)
            ignored = ["window", *settings.TESTING]
            stages.append(Stage("agreement", self._agreement, 1, *runs.agreement(features), ignored))
            # The design is complete only once the stimuli are known, so the work is found when it runs.
            sized = Runner.of(self).stages(lambda: self._local, features, ["window"])
            stages += [replace(stage, work=lambda block: self._permutations.work(block)) for stage in sized]
        return stages

    def _costs(self) -> Costs:
        cohort = self.cohort
        return costs.of_result(
            len(cohort.runs), len(cohort.regions), len(self._windows), self._tested_features
        )

    def _lighter_settings(self) -> Iterator[dict[str, Any]]:
        by_region = {"features": "regions"} if self.settings.features == "edges" else {}
        if by_region:
            yield by_region
        if self.settings.window:
            yield by_region | {"window": 0}

    @property
    def _tested_features(self) -> int:
        regions = len(self.cohort.regions)
        if not self.settings.covariates:
            return 0
        return regions if self.settings.features == "regions" else regions * (regions - 1) // 2

    @property
    def _width(self) -> int:
        return round(self.settings.window / self.cohort.runs[0].tr)

    @cached_property
    def _windows(self) -> list[tuple[str, int]]:
        """Each window's stimulus and first frame. A stimulus shorter than two windows has none."""
        width = self._width
        return [
            (name, int(start))
            for name, frames in films.lengths(self.cohort).items()
            if 0 < 2 * width <= frames
            for start in np.linspace(0, frames - width, round(2 * frames / width) - 1).round()
        ]

    @cached_property
    def _window_groups(self) -> list[tuple[str, list[int]]]:
        """The windows that share one reading of the viewers: their stimulus, and their first frames."""
        lengths = films.lengths(self.cohort)
        groups = []
        for name, windows in groupby(self._windows, lambda window: window[0]):
            starts = [start for _, start in windows]
            together = sizes.windows_together(lengths[name], len(self.cohort.regions))
            groups += [(name, part.tolist()) for part in np.array_split(starts, ceil(len(starts) / together))]
        return groups

    @cached_property
    def _viewings(self) -> list[films.Film]:
        return films.on_demand(self.cohort)

    @cached_property
    def _viewings_by_stimulus(self) -> list[list[films.Film]]:
        return films.by_stimulus(self._viewings, films.same_unless_shown_otherwise)

    @cached_property
    def _films(self) -> list[films.Film]:
        return films.averaged(self._viewings_by_stimulus, self.warn)

    def _spectra_of(self, film: films.Film) -> "Spectra":
        """Only the latest film's are kept."""
        from fluxconn.methods.isfc.model import Spectra

        if film.name not in self._latest_spectra:
            self._latest_spectra.clear()
            self._latest_spectra[film.name] = Spectra(film.data, self.cohort.runs[0].tr)
        return self._latest_spectra[film.name]

    @cached_property
    def _latest_spectra(self) -> dict[str, "Spectra"]:
        return {}

    def _whole(self, unit: int) -> Arrays:
        from fluxconn.methods.isfc.model import lag_test, leave_one_out

        films.refuse_duplicates(self._viewings)
        spectra = [self._spectra_of(film) for film in self._films]
        for film, film_spectra in zip(self._films, spectra, strict=True):
            frames = np.count_nonzero(film_spectra.viewers)
            if frames < _FEWEST_FRAMES // 2:
                raise InputError(
                    f"Only {frames} frames of runs like {film.runs[0].id} are kept in two or more subjects; "
                    f"{_FEWEST_FRAMES // 2} are needed."
                )
        test = lag_test(spectra)
        sharing = films.sharing_of(self._viewings, self._films)
        return {
            "estimate": leave_one_out(films.joined_on_demand(self._films)),
            "films": np.array([film.name for film in self._films]),
            **{key: np.asarray(value) for key, value in test._asdict().items()},
            **{f"sharing_{key}": value for key, value in asdict(sharing).items()},
        }

    def _window_group(self, unit: int) -> Arrays:
        """A row for each window, but for those of a repeated viewing and those that are mostly censored."""
        from fluxconn.methods.isfc.model import lag_test, leave_one_out_in

        name, starts = self._window_groups[unit] if self._windows else (None, [])
        film = next((film for film in self._films if film.name == name), None)
        if film is None:
            return {}
        spectra, width = self._spectra_of(film), self._width
        starts = [start for start in starts if 2 * np.count_nonzero(spectra.viewers[start:][:width]) >= width]
        if not starts:
            return {}
        windows = [slice(start, start + width) for start in starts]
        spectra.sum_ahead(windows)
        tests = [lag_test([spectra], window)._asdict() for window in windows]
        return {
            "film": np.full(len(starts), name),
            "time": (np.array(starts) + (width - 1) / 2) * self.cohort.runs[0].tr,
            "estimate": edges_of(np.array(leave_one_out_in(film.data, windows))).astype(np.float32),
            **{key: np.array([test[key] for test in tests]) for key in tests[0]},
        }

    def _agreement(self, unit: int) -> Arrays:
        """For each of the cohort's runs: its stimulus, its mean over regions, and its local values."""
        row_of = {run.id: row for row, run in enumerate(self.cohort.runs)}
        rows = []
        names = []
        means = []
        local = []
        for viewings in self._viewings_by_stimulus:
            runs = [run for film in viewings for run in film.runs]
            person = pd.factorize(np.array([run.id.subject for run in runs]))[0]
            data = films.stacked(viewings)
            by_region = agreement.run_agreement(data, person)
            rows += [row_of[run.id] for run in runs]
            names.append(np.full(len(runs), viewings[0].name))
            means.append(by_region.mean(axis=1))
            if self.settings.features == "regions":
                local.append(by_region)
            else:
                local.append(agreement.run_agreement(data, person, agreement.edge_products))
        order = np.argsort(rows)
        return {
            "stimulus": np.concatenate(names)[order],
            "mean": np.concatenate(means)[order],
            "local": np.concatenate(local, dtype=np.float32)[order],
        }

    @cached_property
    def _agreements(self) -> Arrays:
        return self.outputs("agreement")[0]

    @cached_property
    def _local(self) -> Measured:
        return comparison.local_features(
            self._agreements["local"], self.cohort.regions, self.settings.features
        )

    @cached_property
    def _runner(self) -> Runner:
        runner = Runner.of(self)
        return replace(runner, design=comparison.with_stimuli(runner.design, self._agreements["stimulus"]))

    @cached_property
    def _permutations(self) -> Stage:
        [stage] = self._runner.stages(lambda: self._local, self._local.values.shape[1])
        return stage

    def finish(self) -> Result:
        from fluxconn.methods.isfc import results

        settings = self.settings
        windows = [
            {key: values[row] for key, values in group.items()}
            for group in (self.outputs("windows") if settings.window else [])
            for row in range(len(group.get("time", ())))
        ]
        result = results.result(self.cohort, settings, self.outputs("whole")[0], windows)
        if settings.covariates:
            draws = self.outputs(STAGE) if settings.permutations else []
            compared = comparison.compare(self._runner, self._agreements["mean"], self._local, draws)
            add_comparison(result, compared, self.cohort)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.isfc import figures

        return figures.draw(result, self.cohort.regions)
