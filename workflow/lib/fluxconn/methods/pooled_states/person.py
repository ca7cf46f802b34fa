"""One person's part of the result: taken from a fit to everyone, or decoded with a sample's states."""

from dataclasses import dataclass

import numpy as np

from fluxconn.core.correlation import edges_of, to_correlation
from fluxconn.core.data import Arrays
from fluxconn.methods.pooled_states.controls import control_labels
from fluxconn.methods.pooled_states.fit import Fit
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.model import apply
from fluxconn.methods.pooled_states.sample import People, flagged_rows, in_first_halves

NOT_TESTED = -1


@dataclass(frozen=True, eq=False)
class Person:
    """Rows are the kept frames of the person's runs, end to end. What no test needs is None.

    labels: each row's state.
    networks: states x edges, the correlations as this person shows them.
    tested: each row's state as decoded without covariates, from the rows that are tested; else `NOT_TESTED`.
    controls: the `control_labels` of those rows.
    first_half: each state's occupancy, as decoded from the first half of each run alone.
    """

    labels: np.ndarray
    networks: np.ndarray | None = None
    tested: np.ndarray | None = None
    controls: np.ndarray | None = None
    first_half: np.ndarray | None = None


def fitted_person(fit: Fit, person: People, rows: slice, controls: Arrays, halves: Arrays) -> Person:
    """From a fit to everyone, of which the person has these `rows`. controls, halves: those checks'."""
    (subject,), labels = person.places, fit.paths.labels[rows]
    covariances = fit.networks.personal(subject, person.frames(prepared=True).values, labels, rows)
    tested = control_paths = None
    if controls:
        kept = controls["kept"]
        tested_rows = slice(np.count_nonzero(kept[: rows.start]), np.count_nonzero(kept[: rows.stop]))
        tested = _with_gaps(controls["blind"][tested_rows], kept[rows])
        if "labels" in controls:
            control_paths = controls["labels"][:, tested_rows]
    first_half = halves["occupancy"][subject] if halves else None
    return Person(labels.astype(np.int8), _edges(covariances), tested, control_paths, first_half)


def decoded_person(
    fit: Fit, person: People, rows: slice, controls: Arrays, with_halves: bool, rng: np.random.Generator
) -> Person:
    """From the person's own runs and what the sample gave, whether or not they were in it.

    rows: the person's, among the cohort's. controls: that check's.
    """
    runs = list(person.series())
    frames = person.stack(runs)
    labels = _decode(fit, frames)
    covariances = fit.networks.of_newcomer(person.frames(prepared=True), labels)
    tested = control_paths = first_half = None
    if controls:
        kept = controls["kept"][rows]
        tested_runs = flagged_rows(runs, kept)
        tested = _with_gaps(labels if kept.all() else _decode(fit, person.stack(tested_runs)), kept)
        if "centres" in controls:
            control_paths = control_labels(fit.model, person, tested_runs, rng, controls["centres"])
    if with_halves:
        first_half = occupancy(_decode(fit, frames.rows(in_first_halves(runs))), fit.states)
    return Person(labels.astype(np.int8), _edges(covariances), tested, control_paths, first_half)


def occupancy(labels: np.ndarray, states: int) -> np.ndarray:
    """The share of the rows in each state."""
    return np.bincount(labels, minlength=states) / len(labels)


def _decode(fit: Fit, frames: Frames) -> np.ndarray:
    if fit.states == 1:
        return np.zeros(len(frames.values), dtype=int)
    return apply(fit.model, frames, like=fit.paths).labels


def _with_gaps(labels: np.ndarray, kept: np.ndarray) -> np.ndarray:
    every_row = np.full(len(kept), NOT_TESTED, dtype=np.int8)
    every_row[kept] = labels
    return every_row


def _edges(covariances: np.ndarray) -> np.ndarray:
    return edges_of(to_correlation(covariances)).astype(np.float32)
