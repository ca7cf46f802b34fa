"""The test of whether edges vary more over time than in stationary surrogates."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edge_names
from fluxconn.core.data import Arrays
from fluxconn.core.finding import LEVEL
from fluxconn.core.result import Result, Table
from fluxconn.core.tested import Tested
from fluxconn.core.wording import count, p_phrase
from fluxconn.measures.variability import shortest_stretch, variability_tests

_CAPTION = (
    "The standard deviation of each edge over time, in the data and in stationary surrogates. p_fwe is "
    "corrected over edges."
)


@dataclass(eq=False)
class Sums:
    """Sums over runs. They are added to in place, since `squares` can take gigabytes.

    squares: (the data, then each draw) x edges, of sums of squares over time.
    expected: for each edge, their mean in the surrogates. df: their degrees of freedom.
    runs: those that were long enough to count.
    """

    squares: np.ndarray
    expected: np.ndarray
    df: int = 0
    runs: int = 0

    @classmethod
    def of_no_runs(cls, draws: int, regions: int) -> Self:
        edges = regions * (regions - 1) // 2
        return cls(np.zeros((1 + draws, edges), np.float32), np.zeros(edges))

    def add_run(self, squares: np.ndarray, df: int, rng: np.random.Generator) -> None:
        """squares: (the run, then its surrogates) x edges."""
        versions = np.arange(len(squares))
        if len(squares) != len(self.squares):
            # The run is drawn like any of its surrogates, which makes the test exact.
            versions = np.r_[0, rng.integers(len(squares), size=len(self.squares) - 1)]
        for total, version in zip(self.squares, versions, strict=True):
            total += squares[version]
        self.expected += squares[1:].mean(axis=0)
        self.df += df
        self.runs += df > 0

    def add_arrays(self, arrays: Arrays) -> None:
        """Add the sums whose `as_arrays` these are."""
        self.squares += arrays["squares"]
        self.expected += arrays["expected"]
        self.df += int(arrays["df"])
        self.runs += int(arrays["runs"])

    def as_arrays(self) -> Arrays:
        return {field.name: np.asarray(getattr(self, field.name)) for field in fields(self)}


def report(result: Result, sums: Sums, cohort: Cohort, surrogates_of_each_run: int) -> None:
    """Add the table and the sentences. They make the finding if the result has none."""
    if too_short := len(cohort.runs) - sums.runs:
        frames = shortest_stretch(max(result.summary["window_frames"]))
        result.warnings.append(
            f"The test of edge variability needs at least {frames:.0f} frames without a gap, which "
            f"{too_short:,} of {count(len(cohort.runs), 'run')} lack."
            + ("" if sums.runs else " It was not done.")
        )
    if not sums.runs:
        return
    draws = len(sums.squares) - 1
    edges = edge_names(cohort.regions).assign(**variability_tests(sums.squares, sums.expected))
    edges[["sd", "sd_surrogates"]] /= np.sqrt(sums.df)
    result.tables["edge_variability"] = Table(edges.sort_values("z", ascending=False), _CAPTION)
    result.summary |= {"edges": len(edges), "variable_edges": int((edges["p_fwe"] <= LEVEL).sum())}
    names = edges["region_a"] + "-" + edges["region_b"]
    test = Tested.of(
        "change over time", edges.assign(t=edges["z"]), features=names, null="stationary", draws=draws
    )
    result.tests.append(test)
    result.findings.append(_sentence(edges, draws))
    result.finding = result.finding or test.finding(result.findings[-1])
    result.description += _description(draws, surrogates_of_each_run)


def _sentence(edges: pd.DataFrame, draws: int) -> str:
    variable = int((edges["p_fwe"] <= LEVEL).sum())
    least_p = p_phrase(edges["p_fwe"].min(), draws, "surrogates")
    sentence = (
        f"{variable:,} of {len(edges):,} edges vary more than in stationary surrogates (family-wise p ≤ "
        f"{LEVEL:g}; the clearest has {least_p}). The median edge's spread is "
        f"{(edges['sd'] / edges['sd_surrogates']).median():.2f} times the surrogates'."
    )
    if variable:
        sentence += " Head motion and changes in arousal or signal variance can cause this too."
    return sentence


def _description(draws: int, surrogates_of_each_run: int) -> str:
    drawing = ""
    if surrogates_of_each_run < draws:
        drawing = (
            f" Every run had {surrogates_of_each_run} surrogates, and each surrogate cohort took "
            "one of them, or the run itself, at random."
        )
    return (
        " Each edge's variance over frames or half-overlapping windows, pooled over the unbroken stretches, "
        f"was compared with {draws:,} multivariate phase-randomised surrogates (Prichard and Theiler 1994), "
        f"made after cross-fading the ends of each stretch.{drawing} These tests were corrected over edges "
        "by the maximum statistic."
    )
