"""States that were found elsewhere, in the form that a fit here would have given them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.estimator import Estimator
from fluxconn.measures.clustering import unit_rows
from fluxconn.measures.published_states import PublishedStates
from fluxconn.state_models._fitted import FittedStates
from fluxconn.state_models.kmeans import KMeans, parameters_of

DEFAULTS = {"model": "kmeans", "seed_regions": [], "seed_threshold": 1.0}
"""What a result had, if it was stored before these settings existed."""

# Tables are printed to a few digits, so a value of 1 may be a little above it.
_ROUNDED_ONE = 1.01


def as_applied(model: Any) -> Any:
    """The setting `model`, as JSON, without the starts, which only a fit makes."""
    if isinstance(model, dict) and model.get("name") == "hmm":
        return {name: value for name, value in model.items() if name != "starts"}
    return model


def table_problems(
    table: PublishedStates | None, estimator: Estimator, estimator_learns: bool
) -> Iterator[str]:
    if estimator_learns:
        yield (
            f"states_from: {estimator.name} depends on the cohort that it was fitted to, which a table of "
            "states does not hold. Name an earlier result's folder."
        )
    elif table and estimator.correlation and np.abs(table.patterns).max() > _ROUNDED_ONE:
        yield (
            f"states_from: the table has values of size {np.abs(table.patterns).max():.3g}, but "
            f"{estimator.name} gives correlations. If they are Fisher's z, take their tanh."
        )


def arrays_of_table(patterns: np.ndarray, unit_length: bool) -> Arrays:
    """Each row goes to the nearest of these states x features.

    Means of rows of unit length, such as LEiDA's states, are no longer than 1, and are used as they are.
    Longer ones are in other units, so they are scaled like the rows, and only directions are compared.
    """
    if unit_length and np.linalg.norm(patterns, axis=1).max() > _ROUNDED_ONE:
        patterns = unit_rows(patterns)
    arrays = _k_means_arrays(patterns, patterns.mean(axis=0), np.zeros(patterns.shape[1]))
    return arrays | {"clustered": np.array(0)}


def arrays_of_result(stored: Arrays, means_removed: bool) -> Arrays:
    """A result that was stored before `model` existed holds only the centres of k-means."""
    if "origin" in stored:
        return stored
    centres = stored["centres"]
    origin = np.zeros(centres.shape[1]) if means_removed else centres.mean(axis=0)
    return stored | _k_means_arrays(centres, origin, stored["mean"])


def _k_means_arrays(centres: np.ndarray, origin: np.ndarray, removed_mean: np.ndarray) -> Arrays:
    return FittedStates(KMeans(), parameters_of(centres), centres, origin, removed_mean).as_arrays()
