"""The leading eigenvector of each frame's phase coherence."""

import numpy as np

from fluxconn.core.data import Series
from fluxconn.core.networks import ProductNetworks
from fluxconn.estimators._phases import Phased


class Leida(Phased):
    """The leading eigenvector of each frame's phase coherence (LEiDA), with most of its entries negative."""

    name = "leida"
    citations = (
        "Cabral J, et al. (2017). Cognitive performance in healthy older adults relates to spontaneous "
        "switching between states of functional connectivity during rest. Scientific Reports 7:5135.",
    )
    regional = True

    def estimate(self, series: Series) -> ProductNetworks:
        # The matrix has rank 2. Its leading eigenvector is each phase's cosine from the phases' main axis.
        frames, phasors = self._phases(series)
        axis = np.angle((phasors**2).sum(axis=1, keepdims=True)) / 2
        vectors = (phasors * np.exp(-1j * axis)).real
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        votes = np.sign(vectors).sum(axis=1)
        is_mostly_positive = np.where(votes != 0, votes, vectors.sum(axis=1)) > 0
        vectors[is_mostly_positive] *= -1
        return ProductNetworks(frames, vectors, np.arange(len(frames)), np.ones(1))

    def describe(self) -> str:
        return (
            "Each frame was described by the leading eigenvector of its phase coherence matrix (LEiDA). "
            f"{self._phases_text()}"
        )
