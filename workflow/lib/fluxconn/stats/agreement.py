"""Whether people's vectors point the same way: a sign-flip test that their mean is zero.

The statistic is the sum of the inner products between different people's vectors (Chen and Qin 2010), so
it needs no covariance and takes more features than people.
"""

import numpy as np


def sign_flips(people: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """(1 + draws) x people, of 1 and -1. The first row flips nobody, and so gives the observed statistic."""
    return np.vstack([np.ones(people), rng.choice([-1.0, 1.0], (draws, people))])


def agreement(products: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """The statistic under each row of `signs`, over its standard deviation under random signs.

    products: people x people, the inner products of their vectors. The diagonal is not used.
    """
    between = products - np.diag(products.diagonal())
    deviation = np.sqrt(2 * np.sum(between**2))
    if deviation == 0:
        return np.zeros(len(signs))
    return np.einsum("dp,dp->d", signs @ between, signs) / deviation
