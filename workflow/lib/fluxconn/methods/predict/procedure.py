"""What an analysis did, as its tables, text and figures need to know it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fluxconn.core.measure import FeatureSet
from fluxconn.methods.predict.adjustment import FEWEST_TO_CENTRE
from fluxconn.methods.predict.fingerprints import Overlap
from fluxconn.methods.predict.settings import PredictSettings
from fluxconn.methods.predict.stored import Model
from fluxconn.methods.predict.task import Rows, Task


@dataclass(frozen=True)
class CrossValidation:
    """Models that were each tested on the rows that they had not been trained on.

    reference: the runs that the estimator was fitted to, if it has such a step.
    reference_runs: the most of them that it saw, if that was not all.
    """

    settings: PredictSettings
    about: FeatureSet
    rows: Task
    repeats: int
    folds: int
    reference: Literal["cohort", "training"] | None
    reference_runs: int | None

    @property
    def target(self) -> str:
        return self.rows.target

    @property
    def classes(self) -> list[Any]:
        return self.rows.classes

    @property
    def unseen_sites(self) -> list[str]:
        """Those that were predicted by a model that had not been trained on them."""
        return np.unique(self.rows.sites).tolist() if self.settings.folds == "site" else []


@dataclass(frozen=True)
class Application:
    """A stored model on new people.

    other_regions: their mean network is unlike that of the training runs.
    frames: their runs' median length, if the features depend on it and no site's mean makes up for that.
    """

    settings: PredictSettings
    about: FeatureSet
    rows: Rows
    model: Model
    overlap: Overlap
    other_regions: bool
    frames: int | None

    @property
    def target(self) -> str:
        return self.settings.target or self.model.target

    @property
    def classes(self) -> list[Any]:
        return list(self.model.classes.tolist())

    @property
    def unseen_sites(self) -> list[str]:
        if self.rows.design.blocks is None:
            return []
        return list(np.setdiff1d(self.rows.sites, self.model.sites).tolist())


Procedure = CrossValidation | Application


def unseen_sites_by_size(procedure: Procedure) -> tuple[list[str], list[str]]:
    """Those that were centred on their own mean, and those that were too small for it."""
    sizes = {site: np.sum(procedure.rows.sites == site) for site in procedure.unseen_sites}
    centred = [site for site, size in sizes.items() if size >= FEWEST_TO_CENTRE]
    return centred, [site for site in sizes if site not in centred]


def class_name(level: Any) -> str:
    """A code of 2 is "2", and not "2.0"."""
    return f"{level:g}" if isinstance(level, float) else str(level)
