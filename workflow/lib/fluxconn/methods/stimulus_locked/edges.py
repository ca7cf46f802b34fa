"""The network at one time: CLIME, its de-biasing, and its bootstrap (Tan et al., equations 5 and 8-10)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fluxconn.methods.stimulus_locked import stepdown
from fluxconn.methods.stimulus_locked.covariance import FrameProducts
from fluxconn.methods.stimulus_locked.graph_properties import GraphProperty
from fluxconn.solvers.clime import clime_path, symmetrise
from fluxconn.solvers.compiled import kernel, unless_few

# For a symmetric covariance, the denominator of equation 8 is exactly 1 - lambda. A column whose
# denominator is under this share of that cannot be de-biased.
_LEAST_DENOMINATOR = 0.25
# Lambda matches the noise for a node of average shared variance. A far weaker node's column fits noise,
# which de-biasing turns into edges.
_LEAST_SHARE = 0.2
# The bootstrap works on blocks of edges, and fills them in pieces that stay in the cache.
_BLOCK_VALUES = 2**21
_CACHED_VALUES = 2**16


@dataclass(frozen=True, eq=False)
class TimePoint:
    """Matrices are regions x regions and symmetric.

    precision: the sparse CLIME estimate.
    estimate: the de-biased precision matrix; NaN at a region that is not `tested`.
    statistic: each edge's test statistic; 0 on the diagonal and where untested.
    tested: false for a region whose CLIME column is infeasible or cannot be de-biased, or that shares little.
    maxima: each draw's largest statistic.
    levels, staircases: for each graph property, what its step-down test needs.
    """

    precision: np.ndarray
    estimate: np.ndarray
    statistic: np.ndarray
    tested: np.ndarray
    maxima: np.ndarray
    levels: np.ndarray
    staircases: Sequence[np.ndarray]


def fit_time_point(
    products: FrameProducts,
    at: float,
    bandwidth: float,
    penalty: float,
    multipliers: np.ndarray,
    properties: Sequence[GraphProperty] = (),
    published: bool = False,
    scaled: bool = True,
) -> TimePoint:
    """Estimate and bootstrap the network at time `at`, with lambda = `penalty`.

    multipliers: frames x draws; the same ones must serve every time of an analysis.
    published: keep to equations 9 and 10. Otherwise an edge's statistic leaves out the part that a third
        region explains and is scaled by the regions' shared standard deviations; and the scores are
        centred on their mean, not on the CLIME estimate: dependent multipliers would count the gap between
        the two once for each frame of a block.
    scaled: false leaves out that scaling, as is right where some region shares no signal to scale by.
    """
    covariance = products.covariance(at, bandwidth)
    columns = clime_path(covariance, penalty).columns[0]
    denominator = np.einsum("ij,ij->j", columns, covariance)
    tested = denominator > _LEAST_DENOMINATOR * max(1 - penalty, 0)
    if not published:
        tested &= covariance.diagonal() >= _LEAST_SHARE * covariance.diagonal().mean()
    # De-biasing multiplies the covariance by these from the left and from the right.
    right = columns * tested
    left = right / np.where(tested, denominator, 1)
    # Equation 8 gives (j, k) and (k, j) apart. An edge is their mean, in the bootstrap too.
    fitted = _symmetric(left.T * tested)
    mean_score = _symmetric(left.T @ covariance @ right)
    estimate = _symmetric(right * tested[:, None]) + fitted - mean_score
    centre = fitted if published else mean_score

    weights = products.weights(at, bandwidth) / np.sqrt(products.frames * bandwidth)
    edge_size = np.abs(estimate)
    if not published:
        edge_size = np.maximum(edge_size - _indirect_share(covariance, left, right, estimate), 0)
    # Precision entries, and their errors, are largest where the shared signal is least. Unscaled, a few
    # such regions would set the threshold and hold every edge found.
    scale = np.sqrt(np.abs(np.diag(covariance))) if scaled and not published else np.ones(len(edge_size))
    statistic = edge_size * np.outer(scale, scale) * weights.sum()
    left = left * scale
    right = right * scale
    centre = centre * np.outer(scale, scale)
    np.fill_diagonal(statistic, 0)

    upper = np.triu_indices(products.regions, 1)
    keys = [graph_property.keys(statistic)[upper] for graph_property in properties]
    maxima = np.zeros(multipliers.shape[1], dtype=np.float32)
    staircase_parts: list[list[np.ndarray]] = [[] for _ in properties]
    for edges, values in _bootstrap(products, weights, left, right, centre, multipliers):
        np.maximum(maxima, np.maximum(values.max(axis=0), -values.min(axis=0)), out=maxima)
        for part, key in zip(staircase_parts, keys, strict=True):
            part.append(stepdown.staircase(values, key[edges]))
    staircases = [stepdown.merge(part) for part in staircase_parts]
    levels = [
        graph_property.level(statistic, stepdown.hopeless_level(steps, len(maxima)))
        for graph_property, steps in zip(properties, staircases, strict=True)
    ]
    estimate[~np.outer(tested, tested)] = np.nan
    return TimePoint(symmetrise(columns), estimate, statistic, tested, maxima, np.array(levels), staircases)


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2


def _indirect_share(
    covariance: np.ndarray, left: np.ndarray, right: np.ndarray, estimate: np.ndarray
) -> np.ndarray:
    """The most of each edge's size that any one further region explains.

    Shrinkage leaves columns j and k each a covariance of up to lambda with a third region m. Equation 8
    takes their product, over m's residual variance, for an edge. The smallest variances are mostly
    noise, so they are raised to half the median.
    """
    variance = np.minimum(np.abs(np.diag(covariance)), 1 / np.maximum(np.abs(np.diag(left)), 1e-300))
    least_variance = np.median(variance) / 2 or 1
    spread = np.sqrt(np.maximum(variance, least_variance))[:, None]
    with_left = covariance.T @ left / spread
    with_right = covariance @ right / spread
    np.fill_diagonal(with_left, 0)
    np.fill_diagonal(with_right, 0)
    largest = np.zeros(estimate.shape)
    largest_products = unless_few(len(largest) ** 3, _largest_products)
    largest_products(with_left, with_right, -np.sign(estimate), largest)
    return _symmetric(largest)


@kernel()
def _largest_products(left: np.ndarray, right: np.ndarray, sign: np.ndarray, largest: np.ndarray) -> None:
    """Raise each (j, k) to the largest of sign[j, k] * left[m, j] * right[m, k] over m."""
    for j in range(len(sign)):
        for m in range(len(sign)):
            factor = left[m, j]
            for k in range(len(sign)):
                product = sign[j, k] * factor * right[m, k]
                largest[j, k] = product if product > largest[j, k] else largest[j, k]


def _bootstrap(
    products: FrameProducts,
    weights: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    centre: np.ndarray,
    multipliers: np.ndarray,
) -> Iterator[tuple[slice, np.ndarray]]:
    """Equation 10, a block of edges at a time: their place in the upper triangle, and edges x draws.

    Frame i's score is the symmetric part of left' U_i right, less `centre`, where U_i is its product.
    """
    inside = np.flatnonzero(weights)
    rows = slice(inside[0], inside[-1] + 1)
    terms = products.terms[rows]
    regions = products.regions
    if products.signs is None:
        # The symmetric part of x y' is a quarter of the difference of two squares.
        x = terms[:, 0] @ left
        y = terms[:, 1] @ right
        projected = np.stack([x + y, x - y], axis=1)
        signs = np.tile([0.25, -0.25], (len(x), 1))
    else:
        # `left` is `right` over one denominator, whose root goes to each side.
        middle = (np.sign(right) * np.sqrt(left * right)).astype(np.float32)
        projected = (terms.reshape(-1, regions).astype(np.float32) @ middle).reshape(terms.shape)
        signs = products.signs[rows]
    projected, signs, centre = (
        np.ascontiguousarray(array, dtype=np.float32) for array in (projected, signs, centre)
    )
    weighted = multipliers[rows] * weights[rows, None].astype(np.float32)

    # The first edge of each row of the triangle. A block is whole rows.
    starts = np.r_[0, np.cumsum(np.arange(regions - 1, 0, -1))]
    most_edges = max(regions, _BLOCK_VALUES // max(weighted.shape))
    scores = np.empty(len(weighted) * most_edges, dtype=np.float32)
    values = np.empty((most_edges, weighted.shape[1]), dtype=np.float32)
    first = 0
    while first < regions - 1:
        stop = int(np.searchsorted(starts, starts[first] + most_edges, side="right")) - 1
        edges = starts[stop] - starts[first]
        block = scores[: len(weighted) * edges].reshape(-1, edges)
        _fill_scores(projected, signs, centre, first, stop, block)
        yield slice(starts[first], starts[stop]), _multiply(block, weighted, values[:edges])
        first = stop


def _multiply(scores: np.ndarray, multipliers: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The bootstrap's matrix product, under a name of its own for profiles."""
    return np.matmul(scores.T, multipliers, out=out)


def _fill_scores(
    terms: np.ndarray, signs: np.ndarray, centre: np.ndarray, first: int, stop: int, out: np.ndarray
) -> None:
    """Frames x edges: the signed sum of squares less `centre`, for the triangle's rows `first` to `stop`."""
    shape = stop - first, terms.shape[2] - first
    upper = np.ravel_multi_index(np.triu_indices(shape[0], 1, shape[1]), shape)
    mean = centre[first:stop, first:].ravel()[upper]
    step = 1 + _CACHED_VALUES // (shape[0] * shape[1])
    for start in range(0, len(terms), step):
        frames = slice(start, start + step)
        later_regions = terms[frames, :, first:]
        squares = (later_regions[:, :, : shape[0]] * signs[frames, :, None]).swapaxes(1, 2) @ later_regions
        squares.reshape(len(later_regions), -1).take(upper, axis=1, out=out[frames], mode="clip")
        out[frames] -= mean
