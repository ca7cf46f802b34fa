"""Names for states, from the networks that they involve."""

import numpy as np
import pandas as pd

from fluxconn.core.correlation import edges_of

# A pattern is global if this share of its regions or edges has one sign.
_ONE_SIGN = 0.95
# A second network is named beside the leading one if it reaches this share of its value.
_RUNNER_UP = 0.75


def name_states(
    patterns: np.ndarray, shares: np.ndarray, regions: pd.DataFrame, of_phases: bool = False
) -> list[str]:
    """A name for each state, as in "Default+, Visual-". Without networks, regions are named instead.

    patterns: states x regions, or states x regions x regions. A state with NaN in it was never visited.
    shares: each state's share of the time. of_phases: regions of one sign are in phase, as in LEiDA.
    """
    groups, members = _groups(regions)
    if patterns.ndim == 2:
        return [_name_pattern(pattern, groups, members, of_phases) for pattern in patterns]
    if len(patterns) == 1:
        return ["the mean network"]
    # The strongest edges are much the same in every state, so a state is named by what sets it apart.
    mean = np.average(np.nan_to_num(patterns), axis=0, weights=shares)
    return [_name_network(pattern - mean, groups, members) for pattern in patterns]


def _groups(regions: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    """The networks, or else the regions, and groups x regions that flags each one's members."""
    networks = regions["network"].fillna("").to_numpy(dtype=str)
    names = [name for name in dict.fromkeys(networks.tolist()) if name]
    if len(names) > 1:
        return names, (networks == np.array(names)[:, None]).astype(float)
    names = [f"region {name}" if str(name).isdigit() else str(name) for name in regions["name"]]
    return names, np.eye(len(regions))


def _name_pattern(pattern: np.ndarray, groups: list[str], members: np.ndarray, of_phases: bool) -> str:
    if np.isnan(pattern).any():
        return "never visited"
    if np.mean(pattern < 0) >= _ONE_SIGN:
        return "global coherence" if of_phases else "low everywhere"
    if np.mean(pattern > 0) >= _ONE_SIGN:
        return "global coherence" if of_phases else "high everywhere"
    means = members @ pattern / members.sum(axis=1)
    # Where no network's mean has a sign, the networks with the most regions of that sign stand for it.
    highs = means if means.max() > 0 else members @ pattern.clip(min=0) / members.sum(axis=1)
    lows = -means if means.min() < 0 else members @ (-pattern).clip(min=0) / members.sum(axis=1)
    high_names = [f"{groups[place]}+" for place in _leaders(highs)]
    low_names = [f"{groups[place]}-" for place in _leaders(lows)[:1]]
    return ", ".join(high_names + low_names) or "flat"


def _name_network(departure: np.ndarray, groups: list[str], members: np.ndarray) -> str:
    edges = edges_of(departure)
    if np.isnan(edges).any():
        return "never visited"
    if np.mean(edges > 0) >= _ONE_SIGN:
        return "stronger overall"
    if np.mean(edges < 0) >= _ONE_SIGN:
        return "weaker overall"
    off_diagonal = ~np.eye(len(departure), dtype=bool)
    edge_counts = members @ off_diagonal @ members.T
    means = members @ np.where(off_diagonal, departure, 0) @ members.T / np.maximum(edge_counts, 1)
    first, second = np.triu_indices(len(groups))
    parts = []
    for sign, word in ((1, "stronger"), (-1, "weaker")):
        for place in _leaders(sign * means[first, second])[:1]:
            one, other = groups[first[place]], groups[second[place]]
            parts.append(f"within {one} {word}" if one == other else f"{one} to {other} {word}")
    return ", ".join(parts) or "the mean network"


def _leaders(values: np.ndarray) -> list[int]:
    """The places of the greatest value and of a close second, if they are above 0."""
    order = np.argsort(-values, kind="stable")[:2]
    return [int(place) for place in order if values[place] > 0 and values[place] >= _RUNNER_UP * values.max()]
