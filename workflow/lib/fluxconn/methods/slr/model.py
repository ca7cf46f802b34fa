"""Sparse coupled logistic regression (Bolton et al. 2020, equations 1 to 6), one region at a time."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.wording import count
from fluxconn.methods.slr.coupling import LAMBDAS, TRANSITIONS, XI, Fit
from fluxconn.methods.slr.subjects import SETS
from fluxconn.methods.slr.transitions import Transitions
from fluxconn.plugin import Arrays, InputError, Series
from fluxconn.solvers.binary_data import BinaryData
from fluxconn.solvers.logistic_path import fit_paths, fit_weighted, largest_lambda, null_model

# A set with fewer switches of a region says next to nothing of what predicts them.
_FEWEST_SWITCHES = 5
# The path of penalties ends at this share of the one that leaves no coupling.
_LEAST_LAMBDA_SHARE = 1e-4
# A coefficient above this is taken for separation. It is an odds ratio of 3,000.
_SEPARATED_ABOVE = 8.0

Runs = Sequence[Series | np.ndarray] | np.ndarray


def fit(
    training: Runs, tuning: Runs, validation: Runs = (), xi: Sequence[float] = XI, lambdas: int = LAMBDAS
) -> Fit:
    """Fit every region. Each set holds one frames x regions array for each of its subjects."""
    transitions = Transitions.of([*training, *tuning, *validation])
    sets = np.repeat(np.arange(len(SETS)), [len(training), len(tuning), len(validation)])
    return Fit.from_regions(
        [fit_region(transitions, region, sets, xi, lambdas) for region in range(transitions.regions)]
    )


def fit_region(
    transitions: Transitions,
    region: int,
    sets: np.ndarray,
    xi: Sequence[float] = XI,
    lambdas: int = LAMBDAS,
    name: str | None = None,
) -> Arrays:
    """One region's two regressions; each array has a row for each transition.

    sets: each subject's index into SETS. name: what to call the region in an error.
    """
    fits = []
    for state, transition in enumerate(TRANSITIONS):
        data = [transitions.regression(region, state, sets == k) for k in range(max(sets.max() + 1, 2))]
        for set_data, label in zip(data, SETS, strict=False):
            switches = int(set_data.outcome.sum())
            if switches < _FEWEST_SWITCHES:
                raise InputError(
                    f"Region {name or region} has {count(switches, transition)} in the {label} set, and slr "
                    f"needs at least {_FEWEST_SWITCHES}. Use more subjects or longer runs, or change `split`."
                )
        fits.append(_fit_transition(data, transitions.regression(region, state), np.asarray(xi), lambdas))
    return {key: np.array([transition_fit[key] for transition_fit in fits]) for key in fits[0]}


def penalty_factors(xi: np.ndarray, regions: int) -> np.ndarray:
    """Equation 3: for each xi, 1 - xi on each co-activation column and xi on each causal one."""
    return np.repeat(np.column_stack([1 - xi, xi]), regions - 1, axis=1)


def lambda_grid(data: BinaryData, factors: np.ndarray, number: int) -> np.ndarray:
    return max(largest_lambda(data, factors), 1.0) * np.geomspace(1, _LEAST_LAMBDA_SHARE, number)


def _fit_transition(sets: Sequence[BinaryData], pooled: BinaryData, xi: np.ndarray, number: int) -> Arrays:
    training, tuning, *validation = sets
    factors = penalty_factors(xi, (training.width + 1) // 2)
    lambdas = lambda_grid(training, factors, number)
    paths = fit_paths(training, factors, lambdas, tuning)
    path, step = np.unravel_index(np.nanargmax(paths.held_out), paths.held_out.shape)
    best = paths.coefficients[path, step]
    result = {
        "training": best,
        "xi": xi[path],
        "chosen_lambda": lambdas[step],
        "lambdas": lambdas,
        "held_out": (paths.held_out[path] + tuning.evaluate(null_model(training)[None])[0]) / tuning.rows,
        "converged": np.bool_(paths.converged),
    }
    for label, data in zip(("pooled", "validation"), (pooled, *validation), strict=False):
        # Lambda has to outweigh the noise in a summed gradient, which grows as the root of the frames.
        result[f"{label}_penalty"] = lambdas[step] * np.sqrt(data.rows / training.rows) * factors[path]
        refit, converged = fit_weighted(data, result[f"{label}_penalty"], start=best)
        result[label] = refit[0]
        result["converged"] &= converged
    result["separated"] = np.abs([best[1:], result["pooled"][1:]]).max() > _SEPARATED_ABOVE
    return result
