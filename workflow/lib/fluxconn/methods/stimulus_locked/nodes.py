"""The nodes of the network: regions, or the means of groups of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fluxconn.methods._viewers.films import Film
from fluxconn.methods.stimulus_locked.covariance import standardise

SECONDS_PER_NODE = 60
"""The stimulus that each node takes, on a real film: see docs/validation/stimulus_locked.md."""


def number(regions: pd.DataFrame, nodes: str | int) -> int:
    """How many nodes the setting `nodes` gives."""
    if isinstance(nodes, int):
        return nodes
    return len(regions) if nodes == "regions" else int(network_labels(regions).max()) + 1


def network_labels(regions: pd.DataFrame) -> np.ndarray:
    """Each region's network, from 0; -1 for none."""
    return pd.factorize(regions["network"].where(regions["network"] != ""))[0]


def labels_of(films: Sequence[Film], regions: pd.DataFrame, nodes: str | int) -> np.ndarray:
    """Each region's node. A number of nodes are Ward's clusters of the viewers' mean series."""
    if not isinstance(nodes, int):
        return np.arange(len(regions)) if nodes == "regions" else network_labels(regions)
    from scipy.cluster.hierarchy import cut_tree, linkage

    mean = np.vstack([np.nansum(film.data, axis=0) / len(film.data) for film in films])
    return cut_tree(linkage(standardise(mean[None])[0].T, "ward"), nodes)[:, 0]


def averaged(film: Film, labels: np.ndarray) -> Film:
    """The film with a standardised mean series for each node. labels: each region's node."""
    if np.array_equal(labels, np.arange(len(labels))):
        return film
    membership = labels[:, None] == np.arange(labels.max() + 1)
    return replace(film, data=standardise(film.data @ membership))


def table(regions: pd.DataFrame, labels: np.ndarray, nodes: str | int) -> pd.DataFrame:
    """A table of the nodes, like that of the regions. A group has no one place in the brain."""
    if nodes == "regions":
        return regions
    in_node = labels >= 0
    commonest = regions["network"][in_node].groupby(labels[in_node]).agg(lambda networks: networks.mode()[0])
    names = (
        commonest if nodes == "networks" else [f"C{k + 1} {name}".strip() for k, name in commonest.items()]
    )
    return pd.DataFrame(
        {"name": names, "hemisphere": "", "network": commonest, "x": np.nan, "y": np.nan, "z": np.nan}
    )
