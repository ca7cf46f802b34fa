"""States as clusters of rows."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.core.state_model import StateModel
from fluxconn.measures.clustering import FEWEST_STARTS, MOST_STARTS, best_k_means, quick_k_means


class KMeans(StateModel):
    """K-means: each row is in the state whose centre is nearest."""

    name = "kmeans"
    nearest_centre = True

    def fit(self, runs: list[np.ndarray], states: int, rng: np.random.Generator) -> Arrays:
        return parameters_of(best_k_means(np.vstack(runs), states, rng))

    def project(self, rows: np.ndarray, fitted: Arrays) -> np.ndarray:
        return rows @ fitted["directions"].T

    def decode(self, rows: np.ndarray, fitted: Arrays) -> np.ndarray:
        return (rows - fitted["offsets"]).argmax(axis=1)

    def describe(self) -> str:
        return (
            f"States were found by k-means (Euclidean distance, the best of {FEWEST_STARTS} to "
            f"{MOST_STARTS} starts), and each network was assigned to the nearest."
        )

    def _refit(
        self, runs: list[np.ndarray], numbers: Sequence[int], rng: np.random.Generator
    ) -> list[Arrays]:
        return [parameters_of(centres) for centres in quick_k_means(np.vstack(runs), numbers, rng)]


def parameters_of(centres: np.ndarray) -> Arrays:
    """For states x features. A row x is nearest the centre c with the greatest x.c - c.c / 2.

    What all centres share adds the same to each state's value, so it is left out for precision.
    """
    half_squares = np.einsum("sf,sf->s", centres, centres, dtype=float) / 2
    return {
        "directions": (centres - centres.mean(axis=0, dtype=float)).astype(np.float32),
        "offsets": half_squares - half_squares.mean(),
    }
