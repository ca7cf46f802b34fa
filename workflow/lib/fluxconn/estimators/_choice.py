"""The setting `estimator`: from a name, or a name with settings, to an Estimator."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

from fluxconn.config.plugin_kind import PluginKind
from fluxconn.core.data import Run
from fluxconn.core.estimator import Estimator

ESTIMATORS: PluginKind[Estimator] = PluginKind(
    Estimator,
    noun="estimator",
    folder="estimators",
    load=lambda name: import_module(f"fluxconn.estimators.{name}"),
    example="pearson, or a mapping, such as {name: window, window: 45}",
)

EstimatorChoice = Annotated[Estimator, ESTIMATORS]
"""The type of a setting that takes any estimator: `Field("pearson", validate_default=True, ...)`."""


def estimator_problems(estimator: Estimator, runs: Sequence[Run]) -> list[str]:
    """What keeps the estimator from these runs, a sentence each, for a method's `check`."""
    if any(run.frames for run in runs):
        return list(estimator.check(runs))
    if estimator.name == "pearson":
        return []
    return ["estimator: needs time series, but the input is ready-made matrices. Leave it out."]
