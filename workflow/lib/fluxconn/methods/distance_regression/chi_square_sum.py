"""The upper tail of a weighted sum of independent chi-squares, with weights of either sign.

It inverts the moment generating function, as Imhof (1961) and Davies (1980) do, but along a path through
the saddle point. Nothing cancels there, so a tiny p keeps its relative precision.
"""

import numpy as np
import scipy

# The trapezoid rule's step along the path. Its terms are summed a block at a time, until they vanish.
_STEP = 0.08
_BLOCK = 40
# How far the path leans. Any value under 1 gives the same integral, but a lean makes it converge sooner.
_LEAN = 0.3


def upper_tail(weights: np.ndarray, df: np.ndarray | float, value: float = 0.0) -> float:
    """P(sum of weights[j] x chi-square(df[j]) > value)."""
    scale = np.abs(weights).max()
    kept = np.abs(weights) > 1e-14 * scale
    weights = weights[kept] / scale
    df = np.broadcast_to(df, kept.shape)[kept]
    value = value / scale
    if weights.max() < 0 and value >= 0:
        return 0.0
    if weights.min() > 0 and value <= 0:
        return 1.0
    # The path is well behaved on the side of the smaller tail.
    if value < weights @ df:
        return 1 - _beyond_mean(-weights, df, -value)
    return _beyond_mean(weights, df, value)


def _beyond_mean(weights: np.ndarray, df: np.ndarray, value: float) -> float:
    def slope(log_s: float) -> float:
        s = np.exp(log_s)
        return (weights / (1 - 2 * s * weights)) @ df - value - 1 / s

    def exponent(s: np.ndarray) -> np.ndarray:
        return -np.log(1 - 2 * s[:, None] * weights) @ df / 2 - s * value - np.log(s)

    highest = np.log(0.5 / weights.max()) - 1e-12 if weights.max() > 0 else 200.0
    if slope(highest) <= 0:
        return 0.0
    saddle = np.exp(scipy.optimize.brentq(slope, -40, highest))
    width = (2 * (weights / (1 - 2 * saddle * weights)) ** 2 @ df + saddle**-2) ** -0.5
    peak = exponent(np.array([saddle]))[0]
    # A hyperbola that leans to the side where exp(-s value) dies away, by the trapezoid rule.
    lean = _LEAN * np.sign(value)
    total = 0.5
    for start in range(1, 25 * _BLOCK, _BLOCK):
        t = _STEP * np.arange(start, start + _BLOCK)
        path = saddle + width * (1j * np.sinh(t) + lean * (np.cosh(t) - 1))
        terms = np.exp(exponent(path) - peak) * (np.cosh(t) - 1j * lean * np.sinh(t))
        total += terms.real.sum()
        if abs(terms[-1]) < 1e-13:
            break
    return float(np.clip(np.exp(peak) * total * width * _STEP / np.pi, 0, 1))
