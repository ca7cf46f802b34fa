"""The features in words."""

import numpy as np

from fluxconn.methods._features.measure import WINDOW_SECONDS, Measurer
from fluxconn.plugin.text import listing

_GRAPH = (
    "Rubinov M, Sporns O (2010). Complex network measures of brain connectivity: uses and interpretations. "
    "NeuroImage 52:1059-1069.",
    "Clauset A, Newman MEJ, Moore C (2004). Finding community structure in very large networks. "
    "Physical Review E 70:066111.",
)
_NOUNS = {"edge": "edge", "region": "region", "pair": "network mean", "graph": "graph measure"}


def noun(measurer: Measurer) -> str:
    """One feature."""
    return _NOUNS[measurer.kind]


def subject(measurer: Measurer) -> str:
    """All of the features."""
    subjects = {
        "strength": "regional strength",
        "graph": "the graph's organisation",
        "variability": "the variability of connectivity",
    }
    return subjects.get(measurer.settings.measure, "connectivity")


def unit(measurer: Measurer) -> str:
    """For an axis."""
    scale = "Fisher's z" if measurer.estimator.correlation else measurer.estimator.name
    units = {"graph": "Graph measure", "variability": f"SD over time ({measurer.estimator.name})"}
    return units.get(measurer.settings.measure, f"Connectivity ({scale})")


def description(measurer: Measurer, block_frames: int) -> str:
    settings, estimator = measurer.settings, measurer.estimator
    densities = listing((f"{100 * density:g}%" for density in settings.densities), 50)
    scale = ", as Fisher's z" if estimator.correlation else ""
    measures = {
        "edges": f"Each edge was a feature{scale}.",
        "networks": f"The features were the mean edge within each network and between each two{scale}.",
        "strength": f"The features were each region's mean edge{scale}.",
        "graph": "Binary graphs held the strongest spanning tree and then the most positive edges, at "
        f"densities of {densities}. The features were path length, clustering, global efficiency and "
        "modularity (by greedy merging), at each density and averaged over them.",
        "variability": f"The features were each {measurer.kind}'s standard deviation over time, from the "
        "mean absolute difference of estimates that shared no frame. An estimator of one network was applied "
        f"in {WINDOW_SECONDS:g} s windows.",
    }
    blocks = f" To make them comparable, runs were averaged over blocks of {block_frames} frames."
    opening = estimator.describe() if measurer.cohort.has_series else "Networks were ready-made matrices."
    return f"{opening} {measures[settings.measure]}{blocks * bool(block_frames)}"


def citations(measurer: Measurer) -> list[str]:
    return [*measurer.estimator.citations, *(_GRAPH if measurer.kind == "graph" else ())]


def cautions(measurer: Measurer, block_frames: int) -> list[str]:
    runs, settings, sentences = measurer.cohort.runs, measurer.settings, []
    usual = np.median([run.kept for run in runs])
    if 0 < block_frames < usual / 2:
        shortest = min(runs, key=lambda run: run.kept)
        sentences.append(
            f"To make them comparable, runs were cut into blocks of {block_frames} frames, against a median "
            f"length of {usual:g}. Leaving out the shortest ({shortest.id}) may gain power."
        )
    if measurer.kind == "pair" and (loose := int((measurer.cohort.regions["network"] == "").sum())):
        sentences.append(f"{loose} of the regions have no network, and are in no mean.")
    regions = len(measurer.cohort.regions)
    if measurer.kind == "graph" and settings.densities[0] < 2 / (regions - 1):
        sentences.append(
            f"With {regions} regions, a connected graph has a density of at least {2 / (regions - 1):.2f}, "
            "which stands in for the lower `densities`."
        )
    return sentences
