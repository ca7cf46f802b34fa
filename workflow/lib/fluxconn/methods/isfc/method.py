"""The stages of isfc: the whole stimulus, each window, and the test of covariates."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of
from fluxconn.methods._viewers import films
from fluxconn.methods.isfc import agreement, comparison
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
        frames = list(films.lengths(self.cohort).values())
        regions = len(self.cohort.regions)
        seconds_per_frame = 5e-10 * regions**2 * (len(self.cohort.subjects) + 20)
        values = regions * sum(run.frames for run in self.cohort.runs)
        megabytes = 200 + (50 * values + 100 * regions**2) / 1e6
        of_tests = (*settings.TESTING, "features")
        whole_seconds = 0.5 + seconds_per_frame * sum(frames)
        stages = [Stage("whole", self._whole, 1, whole_seconds, megabytes, ["window", *of_tests])]
        if settings.window:
            windows = max(len(self._windows), 1)
            window_seconds = seconds_per_frame * max(frames)
            stages.append(Stage("windows", self._window, windows, window_seconds, megabytes, of_tests))
        if settings.covariates:
            features = regions if settings.features == "regions" else regions * (regions - 1) // 2
            megabytes += 4e-5 * len(self.cohort.runs) * features
            ignored = ["window", *settings.TESTING]
            stages.append(Stage("agreement", self._agreement, 1, whole_seconds, megabytes, ignored))
            # The design is complete only once the stimuli are known, so the work is found when it runs.
            sized = Runner.of(self).stages(lambda: self._local, features, ["window"])
            stages += [replace(stage, work=lambda block: self._permutations.work(block)) for stage in sized]
        return stages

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
    def _viewings(self) -> list[films.Film]:
        return films.load(self.cohort)

    @cached_property
    def _viewings_by_stimulus(self) -> list[list[films.Film]]:
        return films.by_stimulus(self._viewings, films.same_unless_shown_otherwise)

    @cached_property
    def _films(self) -> list[films.Film]:
        return films.averaged(self._viewings_by_stimulus, self.warn)

    @cached_property
    def _spectra(self) -> dict[str, "Spectra"]:
        from fluxconn.methods.isfc.model import Spectra

        return {film.name: Spectra(film.data, self.cohort.runs[0].tr) for film in self._films}

    def _whole(self, unit: int) -> Arrays:
        from fluxconn.methods.isfc.model import lag_test, leave_one_out

        films.refuse_duplicates(self._viewings)
        for film in self._films:
            frames = np.count_nonzero(self._spectra[film.name].viewers)
            if frames < _FEWEST_FRAMES // 2:
                raise InputError(
                    f"Only {frames} frames of runs like {film.runs[0].id} are kept in two or more subjects; "
                    f"{_FEWEST_FRAMES // 2} are needed."
                )
        test = lag_test(list(self._spectra.values()))
        sharing = films.sharing_of(self._viewings, self._films)
        return {
            "estimate": leave_one_out(films.joined(self._films)),
            "films": np.array([film.name for film in self._films]),
            **{key: np.asarray(value) for key, value in test._asdict().items()},
            **{f"sharing_{key}": value for key, value in asdict(sharing).items()},
        }

    def _window(self, unit: int) -> Arrays:
        """Nothing for a window of a repeated viewing, or one that is mostly censored."""
        from fluxconn.methods.isfc.model import lag_test, leave_one_out

        if not self._windows or self._windows[unit][0] not in self._spectra:
            return {}
        name, start = self._windows[unit]
        frames = slice(start, start + self._width)
        spectra = self._spectra[name]
        if 2 * np.count_nonzero(spectra.viewers[frames]) < self._width:
            return {}
        data = next(film.data for film in self._films if film.name == name)
        return {
            "film": np.array(name),
            "time": np.array((start + (self._width - 1) / 2) * self.cohort.runs[0].tr),
            "estimate": edges_of(leave_one_out(data[:, frames])).astype(np.float32),
            **{key: np.asarray(value) for key, value in lag_test([spectra], frames)._asdict().items()},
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
        windows = [window for window in self.outputs("windows") if window] if settings.window else []
        result = results.result(self.cohort, settings, self.outputs("whole")[0], windows)
        if settings.covariates:
            draws = self.outputs(STAGE) if settings.permutations else []
            compared = comparison.compare(self._runner, self._agreements["mean"], self._local, draws)
            add_comparison(result, compared, self.cohort)
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.isfc import figures

        return figures.draw(result, self.cohort.regions)
