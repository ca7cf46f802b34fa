"""The plugin: what it needs, and how its work splits into stages."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from fluxconn.core.wording import count, listing
from fluxconn.methods._rivals.static import BOLTON
from fluxconn.methods.slr import groups, networks, results, subjects
from fluxconn.methods.slr.coupling import Fit
from fluxconn.methods.slr.settings import SlrSettings
from fluxconn.methods.slr.study import Study
from fluxconn.plugin import Arrays, Figure, Method, Needs, Result, Stage
from fluxconn.signal.deconvolve import Deconvolution
from fluxconn.stats.design import Design
from fluxconn.stats.runner import Runner

if TYPE_CHECKING:
    from fluxconn.methods.slr.transitions import Transitions

_MOST_REGIONS = 500
# With three in each group, the 20 ways to split six people cannot give a two-sided p of 0.05.
_SMALLEST_GROUP = 4
# TRs that differ by less than this ratio are the same but for rounding.
_SAME_TR = 1.01
_SHUFFLES_PER_UNIT = 500


class SparseCoupledLogistic(Method[SlrSettings]):
    """Which regions switch on together, and which predict that others switch in the next frame."""

    name = "slr"
    citations = (BOLTON,)

    @classmethod
    def needs(cls, settings: SlrSettings) -> Needs:
        return settings.needs(
            regions=3,
            tr=settings.deconvolve,
            covariates=settings.tested,
            varying_covariates=not settings.group,
            preparation=Deconvolution() if settings.deconvolve else None,
        )

    def check(self) -> Iterator[str]:
        settings = self.settings
        cohort = self.cohort
        regions = len(cohort.regions)
        units = self._families.max() + 1
        if regions > _MOST_REGIONS:
            yield f"slr takes at most {_MOST_REGIONS} regions, and has {regions:,}. Use a coarser atlas."
        sets = int(np.count_nonzero(settings.split))
        if units < sets:
            have = count(units, "subject")
            if settings.families:
                have = "1 family" if units == 1 else f"{units} families"
            remedy = " Two will do with `split: [5, 3, 0]`." if units == 2 else ""
            yield f"split: {have} cannot be split into {sets} sets ({listing(subjects.SETS[:sets])}).{remedy}"
        if isinstance(settings.networks, int) and settings.networks > regions:
            yield f"networks: {settings.networks} is more than the {regions} regions."
        timed = sorted((run for run in cohort.runs if not np.isnan(run.tr)), key=lambda run: run.tr)
        if timed and timed[-1].tr > _SAME_TR * timed[0].tr:
            yield (
                f"slr models the step from one frame to the next, so it needs one TR, but {timed[0].id} has "
                f"{timed[0].tr:g} s and {timed[-1].id} has {timed[-1].tr:g} s. Choose runs with `select`."
            )
        if settings.group:
            sizes = cohort.covariates[settings.group].value_counts().sort_index()
            if len(sizes) != 2 or sizes.min() < _SMALLEST_GROUP:
                yield (
                    f'group: "{settings.group}" needs two values with at least {_SMALLEST_GROUP} subjects '
                    f"each, but has {listing(f'{level} ({size})' for level, size in sizes.items())}."
                )
        yield from self._runner.problems()

    def stages(self) -> list[Stage]:
        settings = self.settings
        regions = len(self.cohort.regions)
        people = len(self.cohort.subjects)
        frames = sum(run.kept for run in self.cohort.runs)
        pass_seconds = 6e-10 * frames * regions + 2e-7 * regions**2
        megabytes = 200 + frames * (100 + regions) / 1e6
        of_design = ("group", "covariates", "adjust", "blocks", "twins")
        after_fit = ("networks", "bootstraps", "permutations", *of_design)
        of_tuning = ("split", "xi", "lambdas")
        stages = [
            Stage(
                "states",
                self._states,
                people,
                3e-7 * frames * regions / people,
                100,
                (*after_fit, *of_tuning),
            ),
            Stage(
                "fit",
                self._fit_region,
                regions,
                (20 + 2 * settings.lambdas) * pass_seconds,
                megabytes,
                after_fit,
            ),
        ]
        seconds = 150 * pass_seconds + 2e-9 * settings.permutations * regions * (people + 10)
        effects_megabytes = 3 * megabytes + 4e-6 * people * (regions**2 + settings.permutations)
        ignored: tuple[str, ...] = (*of_tuning, "networks", "bootstraps", *of_design)
        stages.append(Stage("effects", self._effects, regions, seconds, effects_megabytes, ignored))
        if settings.networks == "auto":
            blocks = ceil(settings.cutoff_shuffles / _SHUFFLES_PER_UNIT)
            seconds = 0.1 + 3e-5 * regions**2
            stages.append(Stage("cutoff", self._shuffle, blocks, seconds, 200, ["bootstraps", *of_design]))
        if settings.bootstraps:
            seconds = 2 * settings.bootstraps * pass_seconds
            ignored = ("networks", "permutations", *of_design)
            stages.append(Stage("bootstrap", self._bootstrap, regions, seconds, megabytes, ignored))
        if settings.tested:
            seconds = 50 * pass_seconds + 1e-9 * settings.permutations * regions * (people + 100)
            megabytes += 2e-5 * settings.permutations * people
            ignored = (*of_tuning, "networks", "bootstraps")
            stages.append(Stage("groups", self._compare, regions, seconds, megabytes, ignored))
        return stages

    def finish(self) -> Result:
        settings = self.settings
        heights = None
        if settings.networks == "auto":
            heights = np.concatenate([output["heights"] for output in self.outputs("cutoff")])
        compared = list(self.outputs("groups")) if settings.tested else []
        test = None
        if compared:
            features = groups.coefficient_features(self.cohort.regions["name"].to_numpy())
            test = self._runner.join(compared, features)
        self._study = Study(
            settings=settings,
            cohort=self.cohort,
            fit=self._fit,
            sets=self._sets,
            pairs=np.array([len(output["pairs"]) for output in self.outputs("states")]),
            null_heights=heights,
            effects=list(self.outputs("effects")),
            bootstrap=list(self.outputs("bootstrap")) if settings.bootstraps else [],
            group_means=compared if settings.group else [],
            test=test,
        )
        return results.result(self._study)

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.slr.figures import draw

        return draw(self._study)

    # The modules that load numba are imported by the stages, so that planning stays quick.

    def _states(self, subject: int) -> Arrays:
        from fluxconn.methods.slr.effects import leads
        from fluxconn.methods.slr.transitions import state_pairs

        runs = self.cohort.runs_of(self.cohort.subjects[subject])
        pairs = [state_pairs(self.cohort.series(run)) for run in runs]
        return {
            "pairs": np.concatenate(pairs),
            "lengths": np.array(list(map(len, pairs))),
            "leads": leads([self.cohort.series(run, prepared=False) for run in runs]),
        }

    def _fit_region(self, region: int) -> Arrays:
        from fluxconn.methods.slr.model import fit_region

        name = self.cohort.regions["name"][region]
        return fit_region(
            self._transitions, region, self._sets, self.settings.xi, self.settings.lambdas, name
        )

    def _effects(self, region: int) -> Arrays:
        from fluxconn.methods.slr.effects import region_effects

        draws = (self.settings.permutations, self._families.max() + 1)
        signs = self.rng("effects").integers(2, size=draws, dtype=np.int8) * 2 - 1
        return region_effects(self._transitions, region, self._leads[:, :, region], self._families, signs)

    def _shuffle(self, block: int) -> Arrays:
        shuffles = min(_SHUFFLES_PER_UNIT, self.settings.cutoff_shuffles - block * _SHUFFLES_PER_UNIT)
        coactivation = self._fit.pooled.coactivation
        return {"heights": networks.null_heights(coactivation, shuffles, self.rng("cutoff", block))}

    def _bootstrap(self, region: int) -> Arrays:
        from fluxconn.methods.slr.resampling import bootstrap_region

        weights = subjects.bootstrap_weights(self._families, self.settings.bootstraps, self.rng("bootstrap"))
        return bootstrap_region(self._transitions, region, self.outputs("fit")[region], weights)

    def _compare(self, region: int) -> Arrays:
        from fluxconn.methods.slr.resampling import subject_estimates

        design = self._runner.design
        means: Arrays = {}
        if any(map(design.within, design.terms)):
            estimates = subject_estimates(self._run_transitions, region)
        else:
            estimates = subject_estimates(self._transitions, region)
            if self.settings.group:
                labels = self.cohort.covariates[self.settings.group]
                _, second = design._levels_of(self.settings.group)
                estimates, means = groups.two_groups(estimates, (labels == second).to_numpy())
            estimates = estimates[design.person]
        return means | self._runner.part(estimates.reshape(len(estimates), -1))

    @property
    def _runner(self) -> Runner:
        """`group` is tested as the one covariate."""
        settings = self.settings.model_copy(update={"covariates": self.settings.tested})
        return Runner(Design.of(self.cohort, settings), settings.permutations, self.rng)

    @cached_property
    def _run_transitions(self) -> "Transitions":
        """With each run in the place of a subject."""
        from fluxconn.methods.slr.transitions import Transitions

        runs = []
        for subject in self.outputs("states"):
            runs += np.split(subject["pairs"], np.cumsum(subject["lengths"])[:-1])
        return Transitions(runs, len(self.cohort.regions))

    @cached_property
    def _transitions(self) -> "Transitions":
        from fluxconn.methods.slr.transitions import Transitions

        return Transitions([output["pairs"] for output in self.outputs("states")], len(self.cohort.regions))

    @cached_property
    def _leads(self) -> np.ndarray:
        return np.array([output["leads"] for output in self.outputs("states")])

    @cached_property
    def _families(self) -> np.ndarray:
        return np.arange(len(self.cohort.subjects)) if self.cohort.families is None else self.cohort.families

    @cached_property
    def _sets(self) -> np.ndarray:
        return subjects.split(self._families, self.settings.split, self.rng("split"))

    @cached_property
    def _fit(self) -> Fit:
        return Fit.from_regions(list(self.outputs("fit")))
