"""For the methods that cut runs into segments."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from fluxconn.core.data import parts, rows_of
from fluxconn.core.wording import listing
from fluxconn.measures.change_points import LONGEST_RUN
from fluxconn.plugin import Cohort, Series
from fluxconn.solvers.graphical_lasso import Graph, lowest_bic

PENALTIES = np.arange(10, 0, -1) / 10
"""The graphical-lasso penalties of Cribben et al."""

PRICED = "In a run that does not change, the chance of any is at most 5%."

# A lag-1 autocorrelation from here up gets a warning. It costs a correlation a sixth of its frames.
_AUTOCORRELATED = 0.3


def length_problems(cohort: Cohort, fewest: int) -> Iterator[str]:
    too_long = [run.id for run in cohort.runs if run.kept > LONGEST_RUN]
    if too_long:
        yield f"The limit is {LONGEST_RUN:,} frames in a run, which {listing(too_long)} exceed."
    too_short = [run.id for run in cohort.runs if run.kept < fewest]
    if too_short:
        yield f"Each run needs {fewest} kept frames, unlike {listing(too_short)}."


def joined_parts(series: Series) -> list[Series]:
    """The runs that were joined to make this one."""
    labels = parts(series)
    return [rows_of(series, labels == label) for label in np.unique(labels)]


def segment_graph(values: np.ndarray) -> Graph:
    """The sparse Gaussian model of frames x regions that has the lowest BIC."""
    centred = values - values.mean(axis=0)
    return lowest_bic(centred.T @ centred / len(values), len(values), PENALTIES)


def split_gain(values: np.ndarray, split: int) -> float:
    """How far the BIC falls if a new segment begins at the row `split`."""
    return segment_graph(values).bic - segment_graph(values[:split]).bic - segment_graph(values[split:]).bic


def beats_resamples(
    values: np.ndarray, split: int, draw_rows: Callable[[int], np.ndarray], draws: int, level: float
) -> bool:
    """Whether at most the share `level` of resamples gain as much from the split as frames x regions do.

    draw_rows: given the number of rows, draws one resample's row numbers.
    """
    gain = split_gain(values, split)
    as_large = 0
    for _ in range(draws):
        as_large += split_gain(values[draw_rows(len(values))], split) >= gain
        if as_large > level * draws:
            return False
    return True


def pieces(values: np.ndarray, splits: Sequence[int] | np.ndarray) -> list[np.ndarray]:
    """Frames x regions, cut before each of the rows `splits`."""
    return [values[start:stop] for start, stop in pairwise([0, *splits, len(values)])]


def lag_one(series: Series) -> float:
    """The mean over regions of the correlation between successive rows."""
    values = series.values - series.values.mean(axis=0)
    return float(np.mean((values[1:] * values[:-1]).sum(axis=0) / (values**2).sum(axis=0)))


def independence_warnings(lag_ones: Sequence[float], harm: str) -> list[str]:
    """lag_ones: each run's `lag_one`. harm: what autocorrelation does to this method, as a clause."""
    typical = float(np.median(lag_ones))
    if typical < _AUTOCORRELATED:
        return []
    return [
        f"Successive frames correlate at {typical:.2f}, but the tuning takes them as independent, so {harm}. "
        "Consider `prewhiten: true`."
    ]
