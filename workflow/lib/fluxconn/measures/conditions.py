"""Whether states follow the conditions of a task."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import fft

from fluxconn.core.data import Arrays
from fluxconn.measures.states import StatePath
from fluxconn.stats.permutation import max_statistic_p, p_values

DELAY = 5.0
"""Seconds by which the BOLD signal follows an event."""

DRAWS = 1999


def condition_rows(frames: np.ndarray, tr: float, events: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    """Conditions x rows: which frames each condition covers. An instant covers one frame."""
    seconds, covered = frames * tr - DELAY, np.zeros((len(names), len(frames)), dtype=bool)
    places = {name: place for place, name in enumerate(names)}
    starts = np.searchsorted(seconds, events["onset"] - 1e-6)
    stops = np.searchsorted(seconds, events["onset"] + events["duration"].fillna(0).clip(lower=tr) - 1e-6)
    for kind, start, stop in zip(condition_names(events), starts, stops, strict=True):
        covered[places[kind], start:stop] = True
    return covered


def condition_names(events: pd.DataFrame) -> pd.Series:
    return events["trial_type"].fillna("event").astype(str)


def condition_test(
    paths: Sequence[StatePath], covered: Sequence[np.ndarray], states: int, rng: np.random.Generator
) -> Arrays:
    """Conditions x states: the share of each condition's rows in each state, and whether it is chance.

    covered: for each path, what `condition_rows` gives.
    The null shifts each run's path by its own random number of rows, end joined to start. That keeps each
    path's occupancy, dwell times and autocorrelation, and breaks only its timing.
    """
    counts = np.zeros((1 + DRAWS, len(covered[0]), states))
    for path, in_condition in zip(paths, covered, strict=True):
        if size := len(path.labels):
            # The counts at every shift are a circular cross-correlation.
            state_spectra = fft.rfft(path.labels[:, None] == np.arange(states), axis=0)
            condition_spectra = fft.rfft(in_condition.T, axis=0).conj()
            by_shift = fft.irfft(condition_spectra[:, :, None] * state_spectra[:, None], size, axis=0)
            counts += by_shift.round()[np.r_[0, rng.integers(size, size=DRAWS)]]
    z = np.abs(counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-9)
    rows = np.maximum(counts[0].sum(axis=1, keepdims=True), 1)
    return {
        "occupancy": counts[0] / rows,
        "expected": counts.mean(axis=0) / rows,
        "z": z[0] * np.sign(counts[0] - counts.mean(axis=0)),
        "p": p_values(z[0], z[1:]),
        "p_fwe": max_statistic_p(z[0], z[1:].max(axis=(1, 2))),
    }
