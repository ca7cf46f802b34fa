"""What is tested against covariates: each subject's estimate of every coefficient."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import standardise
from fluxconn.core.data import Arrays
from fluxconn.methods.slr.coupling import KINDS, VIEWS, square
from fluxconn.stats.measured import Features

# A subject with next to no frames has the pooled fit's estimates, and so no spread. This caps their weight.
_LEAST_SPREAD = 0.25


def coefficient_features(names: np.ndarray) -> Features:
    """Target by target, as the jobs give them; within a target, by view, kind and source."""
    shape = (len(names), len(VIEWS), len(KINDS), len(names) - 1)
    target, view, kind, other = np.indices(shape).reshape(4, -1)
    source = other + (other >= target)
    table = pd.DataFrame(
        {
            "kind": np.array(KINDS)[kind],
            "transition": np.array(VIEWS)[view],
            "source": names[source],
            "target": names[target],
        }
    )
    table["feature"] = coefficient_names(table)
    return Features(table=table, subject="coupling", noun="coefficient", unit="probability")


def coefficient_names(table: pd.DataFrame) -> pd.Series:
    """As in "A to B (causal, onset)"."""
    pairs = table["source"] + " to " + table["target"]
    return pairs + " (" + table["kind"] + ", " + table["transition"] + ")"


def as_matrices(by_feature: np.ndarray, regions: int) -> np.ndarray:
    """From terms x `coefficient_features` to terms x views x kinds x sources x targets."""
    by_target = by_feature.reshape(len(by_feature), regions, len(VIEWS), len(KINDS), regions - 1)
    return square(list(by_target.swapaxes(0, 1)))


def two_groups(estimates: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, Arrays]:
    """Subjects' weighted deviations, and the groups' weighted means with Welch's t between them.

    estimates: subjects x views x kinds x sources. second: flags the subjects of the second group.
    A subject's weight is one over their spread across the couplings, as those who move more are noisier.
    """
    standard = standardise(estimates.reshape(len(estimates), -1))
    weights = 1 / np.maximum(np.sqrt((standard**2).mean(axis=1)), _LEAST_SPREAD)
    weighted = ((estimates - np.average(estimates, 0, weights)).T * weights).T
    first_group = weighted[~second]
    second_group = weighted[second]
    variance = sum(group.var(axis=0, ddof=1) / len(group) for group in (first_group, second_group))
    difference = second_group.mean(axis=0) - first_group.mean(axis=0)
    return weighted, {
        "first": np.average(estimates[~second], 0, weights[~second]),
        "second": np.average(estimates[second], 0, weights[second]),
        "welch": difference / np.sqrt(np.maximum(variance, 1e-24)),
    }
