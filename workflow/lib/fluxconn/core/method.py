"""The contract between a method and the pipeline."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.costs import Costs, typical_costs
from fluxconn.core.data import Arrays, Series
from fluxconn.core.result import Figure, Result
from fluxconn.core.settings import Settings

S = TypeVar("S", bound=Settings)


class Preparation(Settings):
    """A step that turns one run's series into another, such as deconvolution.

    It runs in parallel over subjects, and analyses that ask for equal preparations share the
    result. It may drop rows, but keeps the columns, all of which are finite and vary.
    """

    seconds_per_million_values: ClassVar[float] = 1.0

    @abstractmethod
    def apply(self, series: Series) -> Series: ...


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a method asks of its data. All of it is checked before any job starts.

    subjects, regions: the fewest that will do.
    series: false if ready-made matrices will do too.
    tr: the TR must be known.
    same_tr, same_length: all runs must agree in TR, or in their number of original frames.
    one_run: each subject must have exactly one run.
    covariates, adjust, blocks, families, twins: columns, as in `GroupSettings`, whose `needs` fills them in.
    varying_covariates: a subject's runs may differ in a covariate.
    """

    subjects: int = 1
    regions: int = 2
    series: bool = True
    tr: bool = False
    same_tr: bool = False
    same_length: bool = False
    one_run: bool = False
    covariates: Sequence[str] = ()
    families: str | None = None
    varying_covariates: bool = False
    preparation: Preparation | None = None
    adjust: Sequence[str] = ()
    blocks: str | None = None
    twins: str | None = None


@dataclass(frozen=True)
class Stage:
    """Work that splits into independent units, which the pipeline groups into jobs.

    work: takes a unit's number and returns named arrays (numbers or text, never objects).
    seconds: a rough time for one unit, which sets the number of jobs.
    megabytes: a rough peak of memory above the interpreter's, which sets a cluster's request.
    ignores: settings that this stage does not read, so that changing them does not rerun it.
        Ignoring one that names columns, such as `covariates`, ignores their values in the cohort too.
    """

    name: str
    work: Callable[[int], Arrays]
    units: int = 1
    seconds: float = 1.0
    megabytes: float = 500.0
    ignores: Sequence[str] = ()


class Method(ABC, Generic[S]):
    """Subclass as `Method[MySettings]`, and set `name`, a docstring and `citations`.

    Each job makes a fresh instance, so stages share nothing but their `outputs`. Data that
    several units of a job need belong in a `functools.cached_property`.
    """

    name: ClassVar[str]
    citations: ClassVar[Sequence[str]] = ()

    def __init__(
        self, settings: S, cohort: Cohort, stream: str, outputs: Mapping[str, Sequence[Arrays]]
    ) -> None:
        self.settings = settings
        self.cohort = cohort
        self._stream = stream
        self._outputs = outputs
        self._warnings: list[str] = []

    @classmethod
    def needs(cls, settings: S) -> Needs:
        return Needs()

    def check(self) -> Iterable[str]:
        """Further problems, a sentence each, as in "window: 900 s is longer than every run."

        Called before any job and again on the cleaned runs. It cannot load data.
        """
        return ()

    def stages(self) -> Sequence[Stage]:
        """The stages, in order. Their names may depend on the settings alone. It cannot load data."""
        return ()

    @abstractmethod
    def finish(self) -> Result:
        """Combine the stages' outputs."""

    def draw(self, result: Result) -> Iterable[Figure]:
        """The figures. Called after `finish`, on the same instance."""
        return ()

    def outputs(self, stage: str) -> Sequence[Arrays]:
        """What each unit of an earlier stage returned, in order, loaded when indexed. Read-only."""
        return self._outputs[stage]

    def rng(self, *labels: str | int) -> np.random.Generator:
        """The random stream of this seed, analysis and labels. Label it by unit: `rng("null", unit)`."""
        key = "\0".join([self._stream, *map(str, labels)])
        return np.random.default_rng(int.from_bytes(hashlib.sha256(key.encode()).digest()))

    def warn(self, message: str) -> None:
        """Put a sentence beside this analysis's findings in the report."""
        self._warnings.append(message)

    def _settings_that_ran(self) -> dict[str, Any]:
        """For the summary and the report. Called after `finish`. Leave out any that had no effect."""
        return self.settings.model_dump(mode="json", by_alias=True)

    def _stored_edges(self) -> float:
        """Roughly how many values of time-varying networks it writes, for the estimate of the disk."""
        return 0

    def _costs(self) -> Costs:
        """Of the last job, and of the disk. It cannot load data."""
        typical = typical_costs(self.cohort)
        return replace(typical, disk_bytes=typical.disk_bytes + 4 * self._stored_edges())

    def _lighter_settings(self) -> Iterable[dict[str, Any]]:
        """Changes to the settings, as a config has them, that may need less memory or time.

        The mildest comes first. `check` names the first that brings the analysis within the study's limits.
        """
        return ()
