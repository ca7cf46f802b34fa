"""One fold of cross-validated prediction. Whatever is learnt is learnt from the fold's training rows.

Targets are rows x columns, and each column is predicted by itself. A permutation is one more column, which
costs little: the folds, and all that is done to the features, do not depend on the target.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

PENALTIES = np.logspace(-3, 2, 11)
"""Ridge's choices, as multiples of the mean squared length of a row of features."""

_COLUMNS_AT_ONCE = 200


class Fold(NamedTuple):
    """Row numbers."""

    train: np.ndarray
    test: np.ndarray


class Fit(NamedTuple):
    """predicted: test rows x columns, about 0. weights: features x the first few columns.

    inner: training rows x those columns, each row predicted with its inner fold held out.
    """

    predicted: np.ndarray
    weights: np.ndarray
    inner: np.ndarray


def random_folds(groups: np.ndarray, number: int, rng: np.random.Generator) -> list[Fold]:
    """Folds that keep each group of rows whole.

    They are not stratified: folds that are balanced for the real target alone would favour it over its
    permutations.
    """
    from sklearn.model_selection import GroupKFold

    number = min(number, len(np.unique(groups)))
    splitter = GroupKFold(number, shuffle=True, random_state=int(rng.integers(2**32)))
    return [Fold(*rows) for rows in splitter.split(groups, groups=groups)]


def site_folds(sites: np.ndarray, groups: np.ndarray) -> list[Fold]:
    """A fold for each site. A group with a row at that site is not trained on, even at another."""
    return [
        Fold(np.flatnonzero(~np.isin(groups, groups[sites == site])), np.flatnonzero(sites == site))
        for site in np.unique(sites)
    ]


def without_nuisance(values: np.ndarray, nuisance: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Rows x anything, less the mean and the linear effect of rows x `nuisance` in the training rows."""
    left = values - values[train].mean(axis=0)
    if nuisance.shape[1]:
        design = nuisance - nuisance[train].mean(axis=0)
        varies = np.ptp(design[train], axis=0) > 0
        design = design[:, varies] / design[train][:, varies].std(axis=0)
        left -= design @ (np.linalg.pinv(design[train], rtol=1e-9) @ left[train])
    return left


def equalise_spread(residuals: np.ndarray, sites: np.ndarray, train: np.ndarray) -> None:
    """Give each site's rows x features the spread of all training rows, in place.

    A site's variances are shrunk towards each other as in ComBat (Johnson et al. 2007). A site with fewer
    than three training rows is left as it is.
    """
    pooled = np.mean(residuals[train] ** 2, axis=0)
    varies = pooled > 1e-20 * pooled.max()
    for site in np.unique(sites[train]):
        own = residuals[train[sites[train] == site]][:, varies]
        if len(own) < 3 or not varies.any():
            continue
        ratios = own.var(axis=0, ddof=1) / pooled[varies]
        if (mean := ratios.mean()) > 0:
            shape = 2 + mean**2 / max(ratios.var(), 1e-12)
            shrunk = (mean * (shape - 1) + ratios * (len(own) - 1) / 2) / (shape - 1 + (len(own) - 1) / 2)
            residuals[np.ix_(sites == site, varies)] /= np.sqrt(shrunk)


def ridge(
    features: np.ndarray,
    targets: np.ndarray,
    nuisance: np.ndarray,
    fold: Fold,
    inner: list[Fold],
    weighed: int = 1,
) -> Fit:
    """Ridge regression, with each column's penalty chosen by its error in the `inner` folds of `fold.train`.

    `features` and `targets` come from `without_nuisance`. Weights are for the first `weighed` columns.
    """
    from sklearn.linear_model import ridge_regression

    train, known = features[fold.train], targets[fold.train]
    gram = train @ train.T
    sizes, axes = _components(gram)
    if not len(sizes):
        predicted = np.zeros((len(fold.test), targets.shape[1]))
        return Fit(predicted, np.zeros((features.shape[1], weighed)), np.zeros((len(train), weighed)))
    # The same regression, in as many dimensions as there are training rows.
    scores, to_rows = axes * np.sqrt(sizes), axes / np.sqrt(sizes)
    penalties = PENALTIES * np.trace(gram) / len(gram)
    errors = np.zeros((len(penalties), known.shape[1]))
    held_out = np.empty((len(penalties), len(train), weighed))
    for part in inner:
        predictions, truth = _path(scores, known, nuisance[fold.train], part, penalties)
        errors += np.sum((predictions - truth) ** 2, axis=1)
        held_out[:, part.test] = predictions[..., :weighed]
    best = np.argmin(errors, axis=0)
    fitted = ridge_regression(scores, known, penalties[best], solver="svd")
    dual = to_rows @ fitted.reshape(known.shape[1], -1).T
    inner_scores = held_out[best[:weighed], :, np.arange(weighed)].T
    return Fit(features[fold.test] @ train.T @ dual, train.T @ dual[:, :weighed], inner_scores)


def _components(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes, axes = np.linalg.eigh(gram)
    kept = sizes > 1e-10 * max(sizes[-1], 0)
    return sizes[kept], axes[:, kept]


def _path(
    features: np.ndarray, targets: np.ndarray, nuisance: np.ndarray, fold: Fold, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One inner fold's predictions, penalties x test rows x columns, and the values that they aim at."""
    features, targets = (without_nuisance(part, nuisance, fold.train) for part in (features, targets))
    kernel = features @ features[fold.train].T
    sizes, axes = _components(kernel[fold.train])
    towards, along = kernel[fold.test] @ axes, axes.T @ targets[fold.train]
    return np.array([towards / (sizes + penalty) @ along for penalty in penalties]), targets[fold.test]


def connectome_model(
    features: np.ndarray, targets: np.ndarray, fold: Fold, threshold: float, df: int, weighed: int = 1
) -> Fit:
    """Connectome-based predictive modelling (Shen et al. 2017), on the output of `without_nuisance`.

    The features that correlate with a column at p < `threshold` are summed, those that fall with it
    negated, and the column is regressed on the sum.
    """
    from scipy.special import stdtrit

    t = -stdtrit(df, threshold / 2)
    single = features.astype(np.float32)
    lengths = np.linalg.norm(single[fold.train], axis=0)
    unit = single[fold.train] / np.where(lengths > 0, lengths, 1)
    predicted, weights = np.empty((len(fold.test), targets.shape[1])), []
    for columns in _slices(targets.shape[1]):
        known = targets[fold.train, columns]
        products = unit.T @ known.astype(np.float32)
        least = (t / np.sqrt(t**2 + df) * np.linalg.norm(known, axis=0)).astype(np.float32)
        signs = (products > least).astype(np.float32) - (products < -least)
        sums = (single @ signs).astype(float)
        squares = np.sum(sums[fold.train] ** 2, axis=0)
        slopes = np.sum(sums[fold.train] * known, axis=0) / np.where(squares > 0, squares, 1)
        predicted[:, columns] = sums[fold.test] * slopes
        wanted = slice(max(weighed - columns.start, 0))
        weights.append(signs[:, wanted] * slopes[wanted])
    return Fit(predicted, np.hstack(weights), np.empty((0, weighed)))


def inner_connectome_scores(
    features: np.ndarray,
    targets: np.ndarray,
    nuisance: np.ndarray,
    inner: list[Fold],
    threshold: float,
    df: int,
) -> np.ndarray:
    """Rows x columns: each row's prediction by `connectome_model`, with its inner fold held out."""
    scores = np.empty_like(targets)
    for part in inner:
        x, y = (without_nuisance(values, nuisance, part.train) for values in (features, targets))
        scores[part.test] = connectome_model(x, y, part, threshold, max(df - len(part.test), 1)).predicted
    return scores


def _slices(columns: int) -> Iterator[slice]:
    return (slice(start, start + _COLUMNS_AT_ONCE) for start in range(0, columns, _COLUMNS_AT_ONCE))


def pattern(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Features x columns: each centred feature's correlation with the model's output (Haufe et al. 2014)."""
    output = features @ weights
    lengths = np.outer(np.linalg.norm(features, axis=0), np.linalg.norm(output, axis=0))
    return features.T @ output / np.where(lengths > 0, lengths, np.inf)
