"""How the features were measured, in words."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Run
from fluxconn.core.measure import Measure
from fluxconn.core.references import citing
from fluxconn.core.wording import count, listing


def description(measure: Measure, has_series: bool, window_seconds: float, block_sizes: Sequence[int]) -> str:
    """window_seconds: 0 if there were no windows. block_sizes: in frames, each once and rising."""
    sentences = []
    if measure.takes != "series":
        estimation = citing(measure.estimator.describe(), measure.estimator.citations)
        sentences.append(estimation if has_series else "Networks were ready-made matrices.")
    if window_seconds:
        sentences.append(f"They were estimated in windows of {window_seconds:g} s.")
    sentences.append(citing(measure.describe(), measure.citations))
    if block_sizes:
        frames = block_sizes[0] if len(block_sizes) == 1 else f"{block_sizes[0]} to {block_sizes[-1]}"
        sentences.append(f"To make them comparable, runs were averaged over blocks of {frames} frames.")
    return " ".join(sentences)


def citations(measure: Measure) -> list[str]:
    of_estimator = () if measure.takes == "series" else measure.estimator.citations
    return [*of_estimator, *measure.citations]


def cautions(measure: Measure, runs: Sequence[Run], block_frames: int) -> list[str]:
    sentences = []
    median_frames = np.median([run.kept for run in runs])
    if 0 < block_frames < median_frames / 2:
        shortest = min(runs, key=lambda run: run.kept)
        sentences.append(
            f"To make them comparable, runs were cut into blocks of {block_frames} frames, against a median "
            f"length of {median_frames:g}. Leaving out the shortest ({shortest.label}) may gain power."
        )
    if measure.takes == "series" and measure.estimator.name != "pearson":
        sentences.append(f"`{measure.name}` measures the series, so `estimator` has no effect on it.")
    return [*sentences, *measure.cautions()]


def lacking(measure: Measure, has_series: bool, runs: Sequence[Run]) -> str:
    """A sentence on these runs, which have no feature at all. Empty if there are none."""
    if not runs:
        return ""
    labels = listing(run.label for run in runs)
    if measure._requirement():
        requirement = measure._requirement()
    elif measure.allows_nan and not measure._keeps_unit:
        return f"`{measure.name}` has no value for {count(len(runs), 'run')}: {labels}."
    else:
        requirement = "a window that is free of gaps" if has_series else "every edge"
    return f"`{measure.name}` needs {requirement}, which {count(len(runs), 'run')} did not have: {labels}."
