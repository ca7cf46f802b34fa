"""The simulations of Bolton et al. (2020): networks that switch on and off, and modulate one another.

Networks are numbered from 0, one less than in the paper. The paper's text gives only part of each
figure's truth; the rest here is one choice that fits it.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np


class Modulation(NamedTuple):
    """While `source` is active, `target` is more (sign 1) or less (sign -1) likely to be active next.

    `when` limits this to one present state of the target.
    """

    source: int
    target: int
    sign: int
    when: Literal["always", "baseline", "active"] = "always"


@dataclass(frozen=True)
class Design:
    """sizes: regions in each network. hubs: further regions, each active when either of two networks is."""

    sizes: tuple[int, ...]
    modulations: tuple[Modulation, ...]
    hubs: tuple[tuple[int, int], ...] = ()
    strength: float = 0.4

    @property
    def labels(self) -> np.ndarray:
        """Each region's network; -1 for a hub."""
        return np.append(np.repeat(np.arange(len(self.sizes)), self.sizes), np.full(len(self.hubs), -1))

    @property
    def membership(self) -> np.ndarray:
        """Regions x networks."""
        member = self.labels[:, None] == np.arange(len(self.sizes))
        for row, pair in enumerate(self.hubs, start=sum(self.sizes)):
            member[row, list(pair)] = True
        return member

    def graph(self, when: Literal["baseline", "active"] | None = None) -> np.ndarray:
        """Source x target networks: the signs that hold in one state of the target, or their mean."""
        if when is None:
            return (self.graph("baseline") + self.graph("active")) / 2
        signs = np.zeros((len(self.sizes),) * 2)
        for modulation in self.modulations:
            if modulation.when in ("always", when):
                signs[modulation.source, modulation.target] = modulation.sign
        return signs

    def coactivation(self) -> np.ndarray:
        """Regions x regions: 1 where two share a network."""
        shared = (self.membership @ self.membership.T).astype(float)
        np.fill_diagonal(shared, 0)
        return shared

    def causal(self, when: Literal["baseline", "active"] | None = None) -> np.ndarray:
        """Source x target regions: `graph`, spread over the networks' regions."""
        signs = np.clip(self.membership @ self.graph(when) @ self.membership.T, -1, 1)
        np.fill_diagonal(signs, 0)
        return signs


_SIZES = (5, 4, 7, 6, 4, 5, 4)
_MODULATIONS = (
    Modulation(2, 5, 1),
    Modulation(0, 2, 1),
    Modulation(1, 3, 1),
    Modulation(6, 5, -1),
    Modulation(4, 5, -1),
)

MAIN = Design(_SIZES, _MODULATIONS)
"""Figures 2 and 4, with 50 subjects for training and 30 for tuning."""

HUBS = Design(_SIZES, _MODULATIONS, hubs=((1, 2), (0, 4), (1, 6), (2, 6), (3, 5)))
"""Figure 5B, with 65 subjects for training and 39 for tuning."""

STATE_SPECIFIC = Design(
    _SIZES,
    (
        Modulation(0, 1, 1, "baseline"),
        Modulation(0, 2, 1, "active"),
        Modulation(4, 3, -1, "baseline"),
        Modulation(5, 4, -1, "active"),
    ),
)
"""Figure 5C."""

HCP_SIZED = Design((13, 11, 19, 16, 11, 13, 11), _MODULATIONS)
"""The main design with the 94 regions of the paper's real data."""


def simulate(
    design: Design, subjects: int, rng: np.random.Generator, frames: int = 1200, noise_variance: float = 2.0
) -> np.ndarray:
    """Subjects x frames x regions: each region's state, 0 or 1, plus Gaussian noise.

    A network is active next with probability 0.5 + strength x the sum of its active sources' signs.
    """
    baseline = design.graph("baseline")
    active = design.graph("active")
    states = np.empty((subjects, frames, len(design.sizes)), dtype=bool)
    is_active = rng.random(states[:, 0].shape) < 0.5
    for frame in range(frames):
        states[:, frame] = is_active
        modulation = np.where(is_active, is_active @ active, is_active @ baseline)
        is_active = rng.random(is_active.shape) < 0.5 + design.strength * modulation
    values = rng.standard_normal((subjects, frames, len(design.labels)), dtype=np.float32)
    values *= np.float32(np.sqrt(noise_variance))
    values += states @ design.membership.T
    return values


def graph_scores(estimate: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """Sensitivity and specificity over the edges between networks. A wrong sign is a miss."""
    off_diagonal = ~np.eye(len(truth), dtype=bool)
    is_right = np.sign(estimate) == np.sign(truth)
    return float(is_right[off_diagonal & (truth != 0)].mean()), float(
        is_right[off_diagonal & (truth == 0)].mean()
    )
