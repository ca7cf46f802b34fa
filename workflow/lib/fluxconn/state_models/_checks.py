"""Whether any model finds the same states in other people."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.state_model import StateModel
from fluxconn.measures.clustering import split_half_stability
from fluxconn.state_models._calling import ModelCall
from fluxconn.state_models._fitted import FittedStates, fit_states
from fluxconn.state_models._rows import Sample
from fluxconn.state_models.kmeans import KMeans

SPLITS = 3
"""How many random splits of the people the stability is averaged over."""

# Enough rows to place each centre well, and few enough for dozens of fits.
_ROWS_FOR_CENTRES = 2400


def numbers_to_compare(states: int) -> np.ndarray:
    """The numbers of states whose evidence is shown: from four fewer to two more, and 2 to 6 at least."""
    return np.arange(max(2, states - 4), max(states + 3, 7))


def check_halves(
    whole: FittedStates, sample: Sample, labels: np.ndarray, numbers: Sequence[int], rng: np.random.Generator
) -> Arrays:
    """Fit each of `numbers` of states to two random halves of the people. Nothing, if they are too few.

    labels: the state of each of the sample's rows in `whole`.
    Returns
        stability: for each state of `whole`, how alike its matches in the two halves are.
        explained, agreement: for each number, the share of one half's variance that the other half's
            states explain, and the mean stability. NaN where a half has fewer rows than states.
        first_people: the people of the first half. The two fits of the main number have the prefixes
            "first_" and "second_".
    """
    model = whole.model
    if model.nearest_centre:
        thinned = slice(None, None, -(-len(labels) // _ROWS_FOR_CENTRES))
        sample, labels = sample.take(thinned), labels[thinned]
    first_people = rng.permutation(np.unique(sample.people))[::2]
    in_first = np.isin(sample.people, first_people)
    fewest_rows = min(in_first.sum(), (~in_first).sum())
    if fewest_rows < whole.states:
        return {}
    possible = [int(number) for number in numbers if number <= fewest_rows]
    first_fits = _fit_half(model, sample.take(in_first), possible, rng)
    second_fits = _fit_half(model, sample.take(~in_first), possible, rng)
    explained, agreement = np.full((2, len(numbers)), np.nan)
    output = {"explained": explained, "agreement": agreement, "first_people": first_people}
    centred = sample.rows - sample.rows.mean(axis=0)
    total_squares = max(np.einsum("rf,rf->r", centred, centred).sum(dtype=float), 1e-30)
    for place, (first, second) in enumerate(zip(first_fits, second_fits, strict=True)):
        first_labels, second_labels = first.decode_sample(sample), second.decode_sample(sample)
        gain = _squares_explained(centred, first, first_labels, ~in_first, whole.origin)
        gain += _squares_explained(centred, second, second_labels, in_first, whole.origin)
        explained[place] = gain / total_squares
        patterns = (
            _patterns(first, first_labels, whole.origin),
            _patterns(second, second_labels, whole.origin),
        )
        agreement[place] = split_half_stability(patterns[0], *patterns).mean()
        if first.states == whole.states:
            output["stability"] = split_half_stability(_patterns(whole, labels, whole.origin), *patterns)
            output |= first.as_arrays("first_") | second.as_arrays("second_")
    return output


def _fit_half(
    model: StateModel, half: Sample, numbers: Sequence[int], rng: np.random.Generator
) -> list[FittedStates]:
    stretches = [rows for _, rows in half.by_stretch()]
    fits = ModelCall(model, f"half of the people ({half.label})").refit(stretches, numbers, rng)
    return [
        FittedStates.of(model, parameters, half, states)[0]
        for parameters, states in zip(fits, numbers, strict=True)
    ]


def _squares_explained(
    centred: np.ndarray, fit: FittedStates, labels: np.ndarray, held_out: np.ndarray, origin: np.ndarray
) -> float:
    """By how much the held-out rows' sum of squares falls when each one's centre is subtracted."""
    centres = (fit.centres - origin).astype(np.float32)
    gains = 2 * (centred @ centres.T) - np.einsum("sf,sf->s", centres, centres)
    return float(gains[np.flatnonzero(held_out), labels[held_out]].sum(dtype=float))


def _patterns(fit: FittedStates, labels: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """States x anything, by which states are compared, as departures from what they all share.

    Other models' states can have one centre and differ in spread, so they are known by the rows in them.
    """
    if fit.model.nearest_centre:
        return fit.centres - origin
    members = labels == np.arange(fit.states)[:, None]
    return members - members.mean(axis=1, keepdims=True)


def without_fits(output: Arrays) -> Arrays:
    """The scores that `check_halves` gave."""
    return {name: values for name, values in output.items() if not name.startswith(("first_", "second_"))}


def mean_over_splits(splits: Sequence[Arrays], name: str, size: int) -> np.ndarray:
    """The mean of one of the arrays of `check_halves`; NaN where no split gave a value."""
    whole_arrays = [split[name] for split in splits if name in split and len(split[name]) == size]
    values = np.array(whole_arrays).reshape(-1, size)
    known = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(known > 0, known, np.nan)


def find_states(rows: np.ndarray, people: np.ndarray, states: int, rng: np.random.Generator) -> Arrays:
    """Cluster rows x features by k-means. Each row belongs to one of `people`.

    labels: each row's state, the commonest first.
    stability: for each state, how alike it is when found in two halves of the people.
    numbers, explained, agreement: for several numbers of states, the share of one half's variance that the
        other half's states explain, and the mean of `stability`. All are NaN with a single person.
    """
    one_stretch = np.zeros(len(rows), dtype=int)
    sample = Sample(
        rows, np.ones(len(rows)), people, one_stretch, np.array(["rows"]), np.zeros(rows.shape[1])
    )
    fitted, labels = fit_states(KMeans(), sample, states, rng)
    numbers = numbers_to_compare(states)
    splits = [check_halves(fitted, sample, labels, numbers.tolist(), rng) for _ in range(SPLITS)]
    return {
        "labels": labels,
        "numbers": numbers,
        "stability": mean_over_splits(splits, "stability", states),
        "explained": mean_over_splits(splits, "explained", len(numbers)),
        "agreement": mean_over_splits(splits, "agreement", len(numbers)),
    }
