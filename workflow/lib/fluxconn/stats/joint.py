"""One test over several analyses of the same people."""

from collections.abc import Sequence

import numpy as np

from fluxconn.stats.permutation import max_statistic_p


def joint_p(nulls: Sequence[np.ndarray]) -> np.ndarray:
    """Each analysis's p, corrected for having tried them all, from the largest statistic in each draw.

    nulls: for each analysis, [kinds of null x] (the observed statistic, then each draw's). Large is extreme.

    Analyses that agree cost nothing, since their statistics rise together in the same draws. The largest is
    used, and not a sum, because it errs on the safe side if some of them did not make the same draws.
    """
    width = min(np.shape(null)[-1] for null in nulls)
    kinds = np.broadcast_arrays(*(np.atleast_2d(null)[:, :width] for null in nulls))
    draws = np.nan_to_num(np.array(kinds, dtype=float), posinf=1e100, neginf=-1e100)
    # The observed value takes part in the scaling, so that under the null it is one draw like any other.
    spread = draws.std(axis=2, keepdims=True)
    z = (draws - draws.mean(axis=2, keepdims=True)) / np.where(spread > 0, spread, np.inf)
    by_kind = [max_statistic_p(kind[:, 0], kind[:, 1:].max(axis=0)) for kind in z.swapaxes(0, 1)]
    return np.max(by_kind, axis=0)
