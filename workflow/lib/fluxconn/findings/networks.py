"""Whether the effects that were found gather in one network. Private."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fluxconn.core.finding import LEVEL
from fluxconn.core.wording import count, p_text
from fluxconn.stats.permutation import max_statistic_p

_SHUFFLES = 999


def over_represented(term: str, rows: pd.DataFrame, regions: pd.DataFrame, noun: str) -> Iterator[str]:
    """A sentence on the network that has the most beyond its share, if chance does not explain that.

    rows: the term's tested rows of the table of effects, with `region_a`, `region_b` and `p_fwe`.
    Edges that share a region pass together, so the null shuffles the networks among regions, not among edges.
    """
    regions = regions.drop_duplicates("name")
    network, networks = pd.factorize(regions["network"].where(regions["network"] != ""))
    if len(networks) < 2 or not {"region_a", "region_b"} <= set(rows):
        return
    ends = np.array([pd.Index(regions["name"]).get_indexer(rows[end]) for end in ("region_a", "region_b")])
    ends[1] = np.where(ends[1] < 0, ends[0], ends[1])
    passed = ends[:, (rows["p_fwe"] <= LEVEL).to_numpy()]
    if passed.shape[1] < 2 or (ends < 0).any():
        return
    # A region that every feature has, such as a seed, says nothing about where the effects lie.
    for region in np.unique(ends[:, 0]):
        if (ends == region).any(axis=0).all():
            network[region] = -1
    movable, rng = np.flatnonzero(network >= 0), np.random.default_rng(0)
    counts = [_touching(network, passed, len(networks))]
    for _ in range(_SHUFFLES):
        shuffled = network.copy()
        shuffled[movable] = rng.permutation(network[movable])
        counts.append(_touching(shuffled, passed, len(networks)))
    spread = np.std(counts, axis=0)
    z = (counts - np.mean(counts, axis=0)) / np.where(spread > 0, spread, np.inf)
    best = int(z[0].argmax())
    p = max_statistic_p(z[0, [best]], z[1:].max(axis=1)).item()
    share = _touching(network, ends, len(networks))[best] / ends.shape[1]
    if p <= LEVEL and counts[0][best] > share * passed.shape[1]:
        yield (
            f"Of the {count(passed.shape[1], noun)} found for {term}, {counts[0][best]:,} "
            f"({counts[0][best] / passed.shape[1]:.0%}) involve the {networks[best]} network, against "
            f"{share:.0%} of all {noun}s (p = {p_text(p)}, with the networks shuffled among the regions)."
        )


def _touching(network: np.ndarray, ends: np.ndarray, networks: int) -> np.ndarray:
    """For each network, how many of these features have a region in it. -1 is no network."""
    first, second = network[ends]
    return np.bincount(np.r_[first, second[second != first]] + 1, minlength=networks + 1)[1:]
