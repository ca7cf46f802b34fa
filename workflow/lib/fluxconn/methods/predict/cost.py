"""Rough costs of one fold, which size its job. The rates were measured on one core."""

from dataclasses import dataclass

from fluxconn.methods.predict.feature_rows import FEWEST_BLOCK_ROWS, HELD_VALUES, PANEL_VALUES
from fluxconn.methods.predict.folds import INNER_FOLDS, inner_fold_count
from fluxconn.methods.predict.ridge import PENALTIES, SMALL_ORDER

_SINGLE_FLOPS, _DOUBLE_FLOPS = 8e10, 3e10
_SECONDS_TO_ADJUST_A_VALUE = 4e-9
# Reading the features in turn: for the nuisance, the sites' spreads, the products, the weights and the
# pattern.
_PASSES = 5
# In a large problem: the penalties that the real target tries, those that a permutation does, and those
# chosen.
_TRIED, _TRIED_BY_NULL, _CHOSEN = 7, 4, 4


def transform_seconds(regions: int) -> float:
    """For an estimator that learns, one network's `transform`: the tangent space's eigendecomposition."""
    return 3e-4 + 5e-8 * regions**2 + 6e-11 * regions**3


@dataclass(frozen=True)
class FoldCost:
    """rows, features, columns: the sizes of the problem. reading: the seconds to get all features once."""

    rows: int
    features: int
    columns: int
    reading: float
    is_ridge: bool

    @property
    def _values(self) -> int:
        return self.rows * self.features

    @property
    def _order(self) -> int:
        return min(self.rows, self.features)

    @property
    def seconds(self) -> float:
        passes = _PASSES + (self._values / PANEL_VALUES / 2 if self.rows < self.features else 0)
        readings = 1 if self._values <= HELD_VALUES else passes
        adjusting = passes * _SECONDS_TO_ADJUST_A_VALUE * self._values
        solving = self._ridge_seconds() if self.is_ridge else 5 * self._values * self.columns / _SINGLE_FLOPS
        return 0.02 + readings * self.reading + adjusting + solving

    def _ridge_seconds(self) -> float:
        order, inner_folds = self._order, inner_fold_count(self.rows)
        inner_order = min(self.rows * (1 - 1 / INNER_FOLDS), self.features)
        is_small = order <= SMALL_ORDER
        tried, tried_by_null = (len(PENALTIES),) * 2 if is_small else (_TRIED, _TRIED_BY_NULL)
        factorising = (inner_folds * tried * inner_order**3 + _CHOSEN * order**3) / 3
        predicting = 2 * inner_order * (inner_order + self.rows / INNER_FOLDS) * self.columns
        solving = (
            factorising + inner_folds * tried_by_null * predicting + 4 * self.rows * order * self.columns
        )
        return self._values * order / _SINGLE_FLOPS + solving / (_DOUBLE_FLOPS if is_small else _SINGLE_FLOPS)

    @property
    def megabytes(self) -> float:
        """The features, or a panel of them; three matrices of products; and a few copies of the targets."""
        held = 3 * self._values if self._values <= HELD_VALUES else min(self._values, PANEL_VALUES)
        features = 4 * (held + 3 * min(self.rows, FEWEST_BLOCK_ROWS) * self.features)
        products = 4 * 2.7 * self._order**2 if self.is_ridge else 0
        return 100 + (features + products + 8 * 5 * self.rows * self.columns) / 1e6
