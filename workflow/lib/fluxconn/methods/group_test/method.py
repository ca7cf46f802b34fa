"""The stages of group_test: each run's features, then the runner's permutations."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

from fluxconn.core.costs import Costs
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.finding import LEVEL, Finding
from fluxconn.core.method import Needs, Stage
from fluxconn.core.result import Figure, Result
from fluxconn.core.wording import count
from fluxconn.findings.effects import report_test
from fluxconn.methods._features import text
from fluxconn.methods._features.results import export_costs, start_result
from fluxconn.methods._features.tiles import TiledFeatureMethod
from fluxconn.methods.group_test.settings import GroupTestSettings
from fluxconn.stats.edge_sets import EdgeSets
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import STAGE, ModelTest, Runner

# Measured: the figures, and each row of the table of effects.
_DRAWING_SECONDS, _DRAWING_MEGABYTES, _FIGURES_BYTES = 2, 180, 1.5e6
_SECONDS_A_ROW, _MEGABYTES_A_ROW, _BYTES_A_ROW = 4e-5, 1.5e-3, 350


class GroupTest(TiledFeatureMethod[GroupTestSettings]):
    """Where do networks differ between groups or conditions, or vary with a trait?"""

    name = "group_test"
    citations = (
        "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer "
        "with examples. Human Brain Mapping 15:1-25.",
    )

    @classmethod
    def needs(cls, settings: GroupTestSettings) -> Needs:
        return settings.needs(series=False)

    @property
    def estimator(self) -> Estimator:
        return self.settings.estimator

    def check(self) -> Iterable[str]:
        yield from self.measurer.problems()
        yield from Runner.of(self).problems()

    def stages(self) -> Sequence[Stage]:
        ignores = [*self.settings.TESTING, "threshold", "threshold_free", "export"]
        testing = Runner.of(self).stages(
            lambda: self._measured,
            self.measurer.feature_count,
            ["export"],
            edge_sets=self.measurer.plugin._gives_edges,
            overall=True,
        )
        return [*self.feature_stages(ignores), *testing]

    def _costs(self) -> Costs:
        features = self.measurer.feature_count
        work = Runner.of(self).work(features)
        export_seconds, export_bytes = export_costs(self, self.settings.export)
        rows = features * max(work.terms, 1)
        return Costs(
            _DRAWING_SECONDS + _SECONDS_A_ROW * rows + work.fitting_seconds() + export_seconds,
            _DRAWING_MEGABYTES + _MEGABYTES_A_ROW * rows + work.table_megabytes(),
            _FIGURES_BYTES + _BYTES_A_ROW * rows + self.stage_bytes() + work.output_bytes() + export_bytes,
        )

    def _lighter_settings(self) -> Iterable[dict[str, Any]]:
        return [{"export": "compact"}, {"export": False}, {"measure": "networks"}, {"measure": "strength"}]

    @cached_property
    def _measured(self) -> Measured:
        about, settings = self.measurer.about, self.settings
        sets = EdgeSets(len(self.cohort.regions), settings.threshold, settings.threshold_free)
        return Measured(
            self.table, Features.of(about), edge_sets=sets if about.kind == "edge" else None, overall=True
        )

    def finish(self) -> Result:
        empty_runs = list(compress(self.cohort.runs, self.is_empty))
        if lacking := text.lacking(self.measurer.plugin, self.cohort.has_series, empty_runs):
            if self.is_empty.all():
                raise InputError(f"measure: {lacking}")
            self.warn(lacking)
        result = start_result(self, self.settings.export)
        if not self.settings.covariates:
            measured = count(len(self.measurer.names), self.measurer.about.noun)
            sentence = f"Measured {measured} in {count(len(self.cohort.runs), 'run')}."
            result.finding = Finding("descriptive", f"{sentence} Name `covariates` to test them.")
            return result
        test = Runner.of(self).test(self._measured, self.outputs(STAGE) if self.settings.permutations else [])
        report_test(result, test, strongest=True)
        passed = (test.effects.p_fwe <= LEVEL).sum(axis=1).tolist()
        result.summary["significant"] = dict(zip(test.design.terms, passed, strict=True))
        return result

    def draw(self, result: Result) -> Iterable[Figure]:
        from fluxconn.methods.group_test import figures

        if result.tests and isinstance(test := result.tests[0], ModelTest):
            return figures.of_test(test, self.measurer.about)
        return [figures.of_means(self.table, self.measurer.about)]
