"""Choosing lambda and the multipliers' block length."""

from dataclasses import dataclass

import numpy as np

from fluxconn.methods.stimulus_locked.covariance import FrameProducts, default_bandwidth
from fluxconn.methods.stimulus_locked.multiplier import block_length, few_blocks_scale, multipliers
from fluxconn.solvers.clime import clime_path

FOLDS = 5
CV_TIMES = 5
FEWEST_FRAMES = 2 * FOLDS
"""The fewest that may lie within the bandwidth of a time point."""

# With fewer blocks of multipliers in a bandwidth, the bootstrap's variance would be mostly noise.
_BLOCKS_PER_BANDWIDTH = 4
# Autocorrelation and noise are averages over edges, which a sample of this many gives well enough.
_SAMPLED_EDGES = 400
# Lambda is chosen near the noise level, and at 1 the estimate is empty. So that level is capped.
_HIGHEST_NOISE = 0.7


def lambda_unit(frames: int, regions: int, bandwidth: float) -> float:
    """Lambda is a constant C times this (Tan et al., corollary 1)."""
    return bandwidth**2 + float(np.sqrt(_log_size(regions, bandwidth) / (frames * bandwidth)))


def _log_size(regions: int, bandwidth: float) -> float:
    return float(np.log(regions / min(bandwidth, 1)))


@dataclass(frozen=True)
class Tuning:
    """What the data say about the tuning values.

    bandwidth: the kernel's reach on either side, as a share of the run.
    unit: lambda at C = 1.
    block, variance_kept: the dependent multipliers' length in frames, and the share of variance it keeps.
    noise: the size of the largest sampling error in a column of the covariance, relative to the mean
        shared variance. False edges are rarest for lambdas near it. Well above it, de-biasing leaves
        enough of the shrinkage to make false edges; well below it, CLIME fits noise and makes others.
    """

    bandwidth: float
    unit: float
    block: int
    variance_kept: float
    noise: float

    @property
    def candidates(self) -> np.ndarray:
        """The lambdas to cross-validate, from half of `noise` to twice it."""
        lambdas = self.noise * 2 ** (np.arange(-6, 7) / 6)
        return lambdas[lambdas < 1]


def tune(products: FrameProducts, bandwidth: float | None = None) -> Tuning:
    """Measure the autocorrelation and size of the products of an even sample of edges."""
    bandwidth = bandwidth or default_bandwidth(products.frames)
    first, second = np.triu_indices(products.regions, 1)
    picked = np.unique(np.linspace(0, len(first) - 1, _SAMPLED_EDGES).astype(int))
    weight = products.weight
    scores = products.entries(first[picked], second[picked])
    scores = (scores - np.average(scores, axis=0, weights=weight)) * weight[:, None]
    block, variance_kept = block_length(
        scores, int(products.frames * min(bandwidth, 1) / _BLOCKS_PER_BANDWIDTH)
    )

    sums = np.cumsum(scores, axis=0)
    long_run_variance = np.mean((sums[block:] - sums[:-block]) ** 2) / block / np.mean(weight**2)
    weights = products.weights(cv_times(products)[CV_TIMES // 2], bandwidth)
    error = np.sqrt(long_run_variance * (weights**2).sum()) / weights.sum()
    largest_error = error * np.sqrt(2 * _log_size(products.regions, bandwidth))
    shared_variance = products.mean_variance()
    noise = (
        largest_error / shared_variance
        if largest_error < _HIGHEST_NOISE * shared_variance
        else _HIGHEST_NOISE
    )
    unit = lambda_unit(products.frames, products.regions, bandwidth)
    return Tuning(float(bandwidth), unit, block, variance_kept, float(noise))


def draw_multipliers(
    rng: np.random.Generator, draws: int, products: FrameProducts, tuning: Tuning, iid: bool
) -> np.ndarray:
    """Frames x draws: the paper's independent normals, or dependent ones that allow for few blocks."""
    if iid:
        return multipliers(rng, draws, len(products.z))
    weights = products.weights(cv_times(products)[CV_TIMES // 2], tuning.bandwidth)
    blocks = max(weights.sum() ** 2 / (weights**2).sum() / tuning.block, 2)
    series = multipliers(rng, draws, len(products.z), tuning.block)
    return series * few_blocks_scale(rng, draws, blocks, tuning.variance_kept)


def cv_times(products: FrameProducts) -> np.ndarray:
    """Evenly spread frames. The kernel is wide, so these few stand in for equation 6's sum over all."""
    shares = (np.arange(CV_TIMES) + 0.5) / CV_TIMES
    return np.quantile(products.z[products.weight > 0], shares, method="nearest")


def fold_errors(products: FrameProducts, at: float, tuning: Tuning, lambdas: np.ndarray) -> np.ndarray:
    """Equation 6 at one time: folds x lambdas. Blocks of frames are dealt to the folds in turn.

    A lambda at which some column is infeasible scores as if that column were empty.
    """
    weights = products.weights(at, tuning.bandwidth)
    inside = int(np.count_nonzero(weights))
    if inside < FEWEST_FRAMES:
        raise ValueError(f"Only {inside} frames lie within the bandwidth of z = {at:g}.")
    block = min(tuning.block, inside // FEWEST_FRAMES)
    place_in_kernel = np.cumsum(weights > 0) - 1
    fold = place_in_kernel // block % FOLDS
    masses = np.bincount(fold, weights, FOLDS)
    totals = np.array([products.total(weights * (fold == number)) for number in range(FOLDS)])
    errors = np.empty((FOLDS, len(lambdas)))
    for number, (total, mass) in enumerate(zip(totals, masses, strict=True)):
        path = clime_path((totals.sum(axis=0) - total) / (masses.sum() - mass), lambdas)
        for place, columns in enumerate(path.columns):
            errors[number, place] = np.abs(total @ columns / mass - np.eye(len(total))).max()
    return errors


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """lambdas: increasing. errors: folds x lambdas, averaged over times."""

    lambdas: np.ndarray
    errors: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.errors.mean(axis=0)

    @property
    def se(self) -> np.ndarray:
        return self.errors.std(axis=0, ddof=1) / np.sqrt(len(self.errors))

    def choice(self, limit: float = np.inf) -> float:
        """Of the lambdas up to `limit`, the largest within two standard errors of the best."""
        mean = np.where(self.lambdas <= limit, self.mean, np.inf)
        best = mean.argmin()
        return float(self.lambdas[mean <= mean[best] + 2 * self.se[best]].max())


def cross_validate(products: FrameProducts, tuning: Tuning, lambdas: np.ndarray) -> CrossValidation:
    errors = [fold_errors(products, at, tuning, lambdas) for at in cv_times(products)]
    return CrossValidation(lambdas, np.mean(errors, axis=0))
