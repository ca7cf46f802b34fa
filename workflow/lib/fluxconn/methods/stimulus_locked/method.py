"""The plugin: survey the cohort, cross-validate, fit each time, test."""

from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property

import numpy as np

from fluxconn.core.wording import count, listing
from fluxconn.methods._viewers import films
from fluxconn.methods.stimulus_locked import nodes, results, survey
from fluxconn.methods.stimulus_locked.covariance import FrameProducts, default_bandwidth
from fluxconn.methods.stimulus_locked.edges import TimePoint, fit_time_point
from fluxconn.methods.stimulus_locked.hubs import NetworkTest
from fluxconn.methods.stimulus_locked.settings import StimulusLockedSettings
from fluxconn.methods.stimulus_locked.tuning import (
    CV_TIMES,
    FEWEST_FRAMES,
    CrossValidation,
    cv_times,
    draw_multipliers,
    fold_errors,
)
from fluxconn.plugin import Arrays, Figure, InputError, Method, Needs, Result, Stage

# Scenes are not counted until a job reads them, so they are dealt among this many units.
_SCENE_UNITS = 26
_AFTER_FIT = ("degree", "alpha")
_BOOTSTRAP = ("draws", "connected", "components", "isolated", "clique")
_POINT_ARRAYS = [field.name for field in fields(TimePoint) if field.name != "staircases"]


class StimulusLocked(Method[StimulusLockedSettings]):
    """The network that a shared film or story drives, as it changes, and a test for hubs in it."""

    name = "stimulus_locked"
    citations = (
        "Tan, Lu, Zhang and Liu (2021). Estimating and inferring the maximum degree of stimulus-locked "
        "time-varying brain connectivity networks. Biometrics 77:379-390.",
    )

    @classmethod
    def needs(cls, settings: StimulusLockedSettings) -> Needs:
        return Needs(subjects=settings.fewest_viewers, regions=3, tr=True, same_tr=True)

    def check(self) -> Iterator[str]:
        settings = self.settings
        regions = self._nodes
        if settings.nodes == "networks" and regions < 3:
            yield (
                f"nodes: the regions belong to {count(regions, 'network')}, and 3 are needed. Name their "
                "`atlas`, or give a number of clusters, such as `nodes: 12`."
            )
            return
        if regions > len(self.cohort.regions):
            yield f"nodes: {regions} is more than the {len(self.cohort.regions)} regions."
        yield from films.problems(self.cohort, settings.trim, 2 * FEWEST_FRAMES, settings.fewest_viewers)
        end = (self._frames - 1) * self.cohort.runs[0].tr
        listed = settings.grid if isinstance(settings.grid, list) else []
        outside = [time for time in listed if not 0 <= time <= end + 1e-6]
        if outside:
            yield f"grid: {listing(f'{time:g}' for time in outside)} s is outside the run, 0 to {end:g} s."
        if settings.grid != "scenes":
            yield from survey.size_problems(self._units, regions)
        if settings.covariance != "within":
            self._warn_of_size()
        limits = {
            "degree": regions - 2,
            "components": regions - 1,
            "isolated": regions - 1,
            "clique": regions,
        }
        for name, limit in limits.items():
            given = getattr(settings, name) or 0
            if given > limit:
                yield f"{name}: with {regions} regions it can be at most {limit}, not {given}."

    def _warn_of_size(self) -> None:
        seconds = self._frames * self.cohort.runs[0].tr
        bandwidth = self.settings.reach(seconds) or default_bandwidth(self._frames)
        reached = seconds * min(2 * bandwidth, 1)
        supported = max(int(reached / nodes.SECONDS_PER_NODE), 3)
        if self._nodes > supported:
            self.warn(
                f"nodes: each network rests on {reached / 60:.0f} minutes of stimulus, which in real films "
                f"supports about {supported} nodes, not {self._nodes}. Expect few edges, which may not "
                "repeat. Use fewer `nodes`, `bandwidth: whole`, more stimuli, or the method isfc."
            )

    @property
    def _nodes(self) -> int:
        return nodes.number(self.cohort.regions, self.settings.nodes)

    @property
    def _frames(self) -> int:
        return sum(films.lengths(self.cohort).values())

    @property
    def _units(self) -> int:
        grid = self.settings.times
        if grid == "scenes":
            return _SCENE_UNITS
        return grid if isinstance(grid, int) else len(grid)

    def stages(self) -> list[Stage]:
        frames = self._frames
        regions = self._nodes
        values = len(self.cohort.subjects) * frames * len(self.cohort.regions)
        draws = self.settings.draws
        megabytes = 200 + (48 * values + 400 * regions**2) / 1e6
        clime_seconds = 0.1 * (regions / 200) ** 3
        later_settings = (*_AFTER_FIT, *_BOOTSTRAP)
        stages = [
            Stage(
                "survey", self._survey_cohort, 1, 1e-7 * values, megabytes, (*later_settings, "lambda_scale")
            )
        ]
        if self.settings.lambda_scale == "cv":
            stages.append(
                Stage("cv", self._cross_validate, CV_TIMES, 5 * clime_seconds, megabytes, later_settings)
            )
        seconds = clime_seconds + 1.5e-11 * frames * regions**2 * draws
        megabytes += 24 * frames * draws / 1e6
        return [*stages, Stage("times", self._fit_times, self._units, seconds, megabytes, _AFTER_FIT)]

    def _survey_cohort(self, unit: int) -> Arrays:
        return survey.survey(self.cohort, self.settings, self.rng("halves"), self.warn).arrays()

    @cached_property
    def _surveyed(self) -> survey.Survey:
        return survey.Survey.from_arrays(self.outputs("survey")[0])

    @cached_property
    def _products(self) -> FrameProducts:
        distinct = films.distinct(films.load(self.cohort))
        return survey.products_of(distinct, self._surveyed, self.settings, self.rng("halves"))

    def _cross_validate(self, unit: int) -> Arrays:
        tuning = self._surveyed.tuning
        if tuning is None:
            return {}
        return {
            "errors": fold_errors(self._products, cv_times(self._products)[unit], tuning, tuning.candidates)
        }

    @cached_property
    def _validation(self) -> CrossValidation | None:
        tuning = self._surveyed.tuning
        if self.settings.lambda_scale != "cv" or tuning is None:
            return None
        return CrossValidation(
            tuning.candidates, np.mean([unit["errors"] for unit in self.outputs("cv")], axis=0)
        )

    @cached_property
    def _penalty(self) -> float:
        tuning = self._surveyed.tuning
        scale = self.settings.lambda_scale
        assert tuning is not None
        if scale == "cv":
            assert self._validation is not None
            return self._validation.choice(tuning.noise)
        if scale * tuning.unit >= 1:
            raise InputError(
                f"lambda_scale: {scale:g} makes lambda {scale * tuning.unit:.3g}, and from 1 up the "
                f"estimate is empty. Use cv, or about {tuning.noise / tuning.unit:.2g}."
            )
        return scale * tuning.unit

    @cached_property
    def _multipliers(self) -> np.ndarray:
        assert self._surveyed.tuning is not None
        rng = self.rng("multipliers")
        iid = self.settings.multipliers == "iid"
        return draw_multipliers(rng, self.settings.draws, self._products, self._surveyed.tuning, iid)

    def _fit_times(self, unit: int) -> Arrays:
        surveyed = self._surveyed
        arrays: Arrays = {}
        if surveyed.tuning is None:
            return {}
        for time in range(unit, len(surveyed.times), self._units):
            point = fit_time_point(
                self._products,
                surveyed.clock.z(surveyed.times)[time],
                surveyed.tuning.bandwidth,
                self._penalty,
                self._multipliers,
                list(self.settings.properties().values()),
                published=self.settings.multipliers == "iid",
                scaled=surveyed.is_scaled,
            )
            arrays |= {f"{name}_{time}": getattr(point, name) for name in _POINT_ARRAYS}
            arrays |= {f"steps_{number}_{time}": steps for number, steps in enumerate(point.staircases)}
        return arrays

    def finish(self) -> Result:
        surveyed = self._surveyed
        test = None
        if surveyed.tuning is not None:
            stored = {name: array for unit in self.outputs("times") for name, array in unit.items()}
            points = [
                TimePoint(
                    **{name: stored[f"{name}_{time}"] for name in _POINT_ARRAYS},
                    staircases=[stored[f"steps_{n}_{time}"] for n in range(len(self.settings.properties()))],
                )
                for time in range(len(surveyed.times))
            ]
            test = NetworkTest(points, self._penalty)
        return results.assemble(self.cohort, self.settings, surveyed, self._validation, test)

    def draw(self, result: Result) -> Iterator[Figure]:
        from fluxconn.methods.stimulus_locked import figures

        node_table = nodes.table(self.cohort.regions, self._surveyed.labels, self.settings.nodes)
        return figures.draw(result, node_table)
