"""The one runner for tests of covariates. A method declares what it measured, and this does the rest.

    runner = Runner.of(method)
    runner.problems()                       in `check`
    runner.stages(lambda: measured, n)      in `stages`, if the permutations are worth sharing out
    runner.test(measured, blocks)           in `finish`; `blocks` are that stage's outputs, if there is one

Features that are measured in separate jobs are tested there by `part`, and brought together by `join`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from fluxconn.core.data import Arrays
from fluxconn.core.method import Method, Stage
from fluxconn.core.tested import Tested, standard_rows
from fluxconn.stats.combat import combat
from fluxconn.stats.contrasts import Contrasts
from fluxconn.stats.controls import Control, held_to
from fluxconn.stats.design import Design
from fluxconn.stats.effects import Effects, p_against_sampled
from fluxconn.stats.engine import PermutationTest
from fluxconn.stats.feature_table import FeatureTable
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.overall import OverallTest
from fluxconn.stats.permutation import fdr
from fluxconn.stats.rearrangements import Rearrangements, Streams
from fluxconn.stats.sites import site_effects
from fluxconn.stats.tables import effects_table, sites_table
from fluxconn.stats.work import PermutationWork

STAGE = "permutations"
_BY_FEATURE = (
    "estimate",
    "se",
    "t",
    "F",
    "low",
    "high",
    "people",
    "p",
    "strength",
    "residual_sd",
    "residual_df",
    "person_sd",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelTest(Tested):
    """The runner's result. `table` and `rows` have a row for each term and feature, in that order.

    effects: under any controls. alone: without them. used: the controls that the design called for.
    measured: None where the features were tested in parts.
    site: the column by which the features were harmonised, if they were.
    contrasts, overall, components, sites: further tables, where they apply.
    """

    features: Features
    effects: Effects
    table: pd.DataFrame
    alone: Effects | None = None
    used: Sequence[Control] = ()
    measured: Measured | None = None
    site: str | None = None
    contrasts: pd.DataFrame | None = None
    overall: pd.DataFrame | None = None
    components: pd.DataFrame | None = None
    sites: pd.DataFrame | None = None
    side_effects: dict[str, Effects] = field(default_factory=dict)

    @property
    def design(self) -> Design:
        return self.effects.design

    def leading_order(self) -> list[str]:
        """The terms, with any interaction first, since it was asked for; then from the clearest down."""

        def rank(term: str) -> tuple[int, float]:
            return -len(self.design._factors(term)), float(np.nan_to_num(self.p(term), nan=2))

        return sorted(self.design.terms, key=rank)

    @classmethod
    def from_effects(
        cls, effects: Effects, features: Features, table: pd.DataFrame | None = None, **others: Any
    ) -> Self:
        table = effects_table(effects, features) if table is None else table
        terms, units = len(effects.design.terms), features.unit
        named = table.assign(
            feature=np.tile(features.names, terms),
            unit=units if isinstance(units, str) else np.tile(units, terms),
        )
        return cls(
            question=features.question,
            rows=standard_rows(named, "p_fwe"),
            least_p=effects.least_p,
            maxima=effects.overall(),
            features=features,
            effects=effects,
            table=table,
            **others,
        )


@dataclass(frozen=True, eq=False)
class Runner:
    """site: the column that is the design's `blocks`, if the features are to be harmonised by it."""

    design: Design
    permutations: int
    rng: Streams
    site: str | None = None

    @classmethod
    def of(cls, method: Method) -> Self:
        """For a method whose settings are `GroupSettings`."""
        settings = method.settings
        design = Design.of(method.cohort, settings)
        return cls(design, settings.permutations, method.rng, settings._harmonised_by())

    def problems(self) -> list[str]:
        return self.design.problems()

    def stages(
        self,
        measured: Callable[[], Measured],
        features: int,
        ignores: Sequence[str] = (),
        edge_sets: bool = False,
        overall: bool = False,
    ) -> list[Stage]:
        """The stage of permutations, or none if nothing is tested.

        features: roughly how many there are. edge_sets, overall: whether `measured` will ask for those tests.
        """
        if not (self.design.terms and self.permutations):
            return []
        tests, work = cache(lambda: _Tests(self, measured())), self.work(features)
        seconds, megabytes = work.unit_seconds(edge_sets, overall), work.megabytes(overall)
        units = work.units()
        return [Stage(STAGE, lambda unit: tests().unit(units[unit]), len(units), seconds, megabytes, ignores)]

    def work(self, features: int) -> PermutationWork:
        terms = len(self.design.terms) + len(self._contrasts.terms)
        return PermutationWork(len(self.design.table), features, terms, self.permutations, bool(self.site))

    def test(self, measured: Measured, blocks: Sequence[Arrays] | None = None) -> ModelTest:
        """blocks: the outputs of the stage of permutations. Without them the draws are made here."""
        tests = _Tests(self, measured)
        if blocks is None:
            blocks = [tests.unit(numbers) for numbers in self.work(measured.tested.shape[1]).units()]
        return tests.result(blocks)

    def effects(self, measured: Measured) -> Effects:
        """Only the effects under their controls, with no table and no further test."""
        tests = _Tests(self, measured)
        return tests.controlled(tests.main.run(), measured.controls)[0]

    def part(self, values: np.ndarray) -> Arrays:
        """Test runs x some of the features. Every part makes the same draws."""
        effects = PermutationTest(values, self.design, self.permutations, self.rng).run()
        return {name: getattr(effects, name) for name in (*_BY_FEATURE, "robust", "strongest")}

    def join(self, parts: Iterable[Arrays], features: Features) -> ModelTest:
        """One family, from what `part` gave. `features` has the parts' features, one part after another."""
        arrays: dict[str, list[np.ndarray]] = {name: [] for name in (*_BY_FEATURE, "robust")}
        strongest = np.zeros((2, self.permutations, len(self.design.terms)))
        for part in parts:
            np.maximum(strongest, part["strongest"], out=strongest)
            for name, gathered in arrays.items():
                gathered.append(part[name])
        fields: dict[str, Any] = {name: np.hstack(arrays[name]) for name in _BY_FEATURE}
        terms = [self.design._term(name) for name in self.design.terms]
        sampling = Rearrangements(terms, self.permutations, self.rng).sampling
        p_fwe = p_against_sampled(fields["strength"], strongest.max(axis=2), sampling)
        effects = Effects(
            self.design,
            self.permutations,
            **fields,
            robust=np.any(arrays["robust"], axis=0),
            q=np.array([fdr(row) for row in fields["p"]]),
            p_fwe=np.maximum(p_fwe, fields["p"]),
            strongest=strongest,
            hooked={},
            sampling=sampling,
        )
        return ModelTest.from_effects(effects, features)

    @cached_property
    def _contrasts(self) -> Contrasts:
        return Contrasts.in_design(self.design)


class _Tests:
    """Every test of one table of features. They share their draws."""

    def __init__(self, runner: Runner, measured: Measured) -> None:
        self._runner, self._measured = runner, measured
        design, permutations, rng = runner.design, runner.permutations, runner.rng
        self._tested = tested = self._harmonised(measured.tested)
        # A control may serve both `p_fwe` and a side column, and is tested once.
        self._control_test = cache(self._test_of_control)
        self.main = PermutationTest(tested, design, permutations, rng)
        self._pairs = self._overall = None
        if runner._contrasts.terms:
            self._pairs = PermutationTest(tested, runner._contrasts, permutations, rng)
        if measured.overall and permutations:
            self._overall = OverallTest(self.main._fits, permutations, rng)

    def _harmonised(self, values: FeatureTable) -> FeatureTable:
        """ComBat never sees the tested terms. Fitting them first would build their effect into the data."""
        design = self._runner.design
        if not self._runner.site or any(map(design._is_block, design.terms)):
            return values
        return combat(values, np.asarray(design.blocks), design._stacked(design.adjusted))

    def unit(self, numbers: Sequence[int]) -> Arrays:
        """These blocks of draws. An array is named TEST/BLOCK/NAME."""
        sets = self._measured.edge_sets
        hook = partial(sets.extremes, self._runner.design) if sets else None
        by_test = {"main": self.main._blocks(numbers, hook)}
        if self._pairs:
            by_test["pairs"] = self._pairs._blocks(numbers, None)
        if self._overall:
            by_test["overall"] = [self._overall.block(number) for number in numbers]
        return {
            f"{test}/{number}/{name}": array
            for test, blocks in by_test.items()
            for number, block in zip(numbers, blocks, strict=True)
            for name, array in block.items()
        }

    def controlled(self, alone: Effects, controls: Sequence[Control]) -> tuple[Effects, list[Control]]:
        """The effects under those controls that the design calls for, and those controls."""
        effects, used, runner = alone, [], self._runner
        design = alone.design
        for control in controls:
            called_for = dict(zip(runner.design.terms, control.called_for(runner.design), strict=True))
            if (terms := np.array([called_for[name] for name in design._term_covariates])).any():
                features, second = self._control_test(control, design)
                effects = held_to(
                    effects, np.asarray(self._tested), control, features, second, terms[:, None]
                )
                used.append(control)
        return effects, used

    def _test_of_control(self, control: Control, design: Design) -> tuple[np.ndarray, Effects]:
        """The control's runs x features, and their effects."""
        features = np.asarray(self._harmonised(control.features()))
        return features, PermutationTest(features, design, self._runner.permutations, self._runner.rng).run()

    def _table(self, alone: Effects, effects: Effects) -> pd.DataFrame:
        measured, in_units = self._measured, None
        if measured.scores is not None:
            in_units = PermutationTest(
                self._harmonised(measured.values), alone.design, 0, self._runner.rng
            ).run()
        table = effects_table(effects, measured.features, in_units)
        if measured.controls or measured.side_controls:
            table["p_fwe_alone"] = alone.p_fwe.ravel()
        return table

    def result(self, blocks: Sequence[Arrays]) -> ModelTest:
        runner, measured, design = self._runner, self._measured, self._runner.design
        alone = self.main.merge(_blocks_of(blocks, "main"))
        effects, used = self.controlled(alone, measured.controls)
        table, further = self._table(alone, effects), dict[str, Any]()
        side_effects = {
            name: self.controlled(alone, held)[0] for name, held in measured.side_controls.items()
        }
        for name, held_effects in side_effects.items():
            table[f"p_fwe_{name}"] = held_effects.p_fwe.ravel()
        if measured.edge_sets and runner.permutations:
            columns, further["components"] = measured.edge_sets.tables(alone, self.main.observed)
            table = table.assign(**columns)
        if self._pairs:
            pairs = self._pairs.merge(_blocks_of(blocks, "pairs"))
            further["contrasts"] = self._table(pairs, self.controlled(pairs, measured.controls)[0])
            if "feature" not in further["contrasts"]:
                names = np.tile(measured.features.names, len(pairs.design.terms))
                further["contrasts"].insert(2, "feature", names)
        if self._overall:
            p = self._overall.p(list(_blocks_of(blocks, "overall")))
            further["overall"] = pd.DataFrame({"covariate": design.terms, "p": p})
        if runner.site:
            by_site = site_effects(measured.values, design)
            table["i2"] = by_site.i2().ravel()
            further["sites"] = sites_table(by_site, effects, measured.features)
        test = ModelTest.from_effects(effects, measured.features, table, **further)
        return replace(
            test, alone=alone, used=used, measured=measured, site=runner.site, side_effects=side_effects
        )


def _blocks_of(units: Sequence[Arrays], test: str) -> Iterator[Arrays]:
    """One test's blocks of draws, in order."""
    for unit in units:
        blocks: dict[int, Arrays] = {}
        for key, array in unit.items():
            its_test, number, name = key.split("/")
            if its_test == test:
                blocks.setdefault(int(number), {})[name] = array
        yield from (blocks[number] for number in sorted(blocks))
