"""The one policy for runs that differ in their length or their censoring.

Unequal frames do harm in two ways, and each has its remedy.

- They bias a run's own value, such as a partial correlation or a graph measure. The value is then averaged
  over `equal_blocks`. That uses nearly every frame, so it is done whenever `runs_differ`.
- They change a network's noise, and so its distance from other runs' networks. Averaging would leave a long
  run the less noisy, so every run is cut to one block by `thinned_rows`. That discards frames, so it is done
  only if `frames_follow_design`, or if the user asks.
"""

import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run
from fluxconn.stats.controls import association
from fluxconn.stats.design import Design

# Beyond this many blocks a run's mean gains little, and costs that many times as long.
_MOST_BLOCKS = 8
# Frames that go with a covariate less clearly than a finding must could not make one by themselves.
_LINK_LEVEL = 0.05
# Losing more than half of the windows would add more noise than unequal gaps add bias.
_LEAST_WINDOW_SHARE = 0.5


def runs_differ(runs: Sequence[Run]) -> bool:
    """Whether they differ in their length or in their number of kept frames."""
    return len({(run.kept, run.frames) for run in runs}) > 1


def frames_follow_design(design: Design, runs: Sequence[Run]) -> bool:
    """Whether the runs' length, or their number of kept frames, goes with a term that is tested.

    runs: one for each of the design's rows.
    """
    lengths = np.array([(run.kept, run.frames) for run in runs], dtype=float)
    p_values = (p for column in lengths.T for p in association(design, column[:, None]).values())
    return runs_differ(runs) and any(p <= _LINK_LEVEL for p in p_values)


def thinned_rows(
    cohort: Cohort, rng: Callable[[], np.random.Generator], groups: Sequence[Hashable] | None = None
) -> list[np.ndarray]:
    """For each run, the rows of its unprepared series to keep, so that all runs have equal frames.

    rng: gives the random stream afresh.
    groups: a label for each run, if runs are compared only within groups, such as tasks.
    """
    labels = [None] * len(cohort.runs) if groups is None else list(groups)
    rows: dict[int, np.ndarray] = {}
    for group in dict.fromkeys(labels):
        members = [position for position, label in enumerate(labels) if label == group]
        kept = [cohort.series(cohort.runs[position], prepared=False).frames for position in members]
        rows.update(zip(members, equal_frames(kept, rng()), strict=True))
    return [rows[position] for position in range(len(labels))]


def thinning_caution(frames: int) -> str:
    """What to tell the user where `frames_follow_design`. frames: the fewest that a run was left with."""
    return (
        "The number of frames goes with a covariate, and would itself make networks differ. So, for the "
        f"tests, runs were cut and thinned to equal frames, as few as {frames:,}. `clean.min_seconds` can "
        "leave out the shortest runs."
    )


def equal_frames(kept: Sequence[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """From each run's frame numbers to the rows that it should keep, so that all runs look alike.

    Every run is cut to the shortest span. It then loses frames where other runs have their gaps, until it
    has as few as the run with fewest. Cutting alone would not do: a filtered series holds more information
    in frames that are spread out than in as many that are adjacent.
    """
    span = min(_span(frames) for frames in kept)
    masks = np.array([np.isin(np.arange(span), frames - frames[0]) for frames in kept])
    fewest = masks.sum(axis=1).min()
    runs_with_gaps = np.flatnonzero(~masks.all(axis=1))
    rows = []
    for original in masks:
        thinned = original.copy()
        for other in rng.permutation(runs_with_gaps):
            excess = thinned.sum() - fewest
            if not excess:
                break
            in_gaps = np.flatnonzero(thinned & ~masks[other])
            from_random_start = np.roll(in_gaps, rng.integers(len(in_gaps) + 1))
            thinned[from_random_start[:excess]] = False
        rows.append(np.flatnonzero(thinned[original]))
    return rows


def equal_blocks(kept: Sequence[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
    """From each run's frame numbers to its blocks x rows, which cover the run.

    All blocks have as many rows and the same span, and gaps like the other runs'.
    """
    span = min(_span(frames) for frames in kept)
    fewest = min(map(len, kept))
    candidates = []
    for frames in kept:
        starts = frames[0] + _block_starts(_span(frames) - span, len(frames) / fewest)
        candidates.append([np.arange(*np.searchsorted(frames, [start, start + span])) for start in starts])
    # One badly censored stretch of a long run should not thin everyone.
    size = min(max(map(len, run_blocks)) for run_blocks in candidates)
    chosen = [
        (run, rows) for run, run_blocks in enumerate(candidates) for rows in run_blocks if len(rows) >= size
    ]
    thinned = equal_frames([kept[run][rows] for run, rows in chosen], rng)
    blocks: list[list[np.ndarray]] = [[] for _ in kept]
    for (run, rows), remaining in zip(chosen, thinned, strict=True):
        blocks[run].append(rows[remaining])
    return [np.array(run_blocks) for run_blocks in blocks]


def adjacent_blocks(kept: Sequence[np.ndarray], size: int | None = None) -> list[np.ndarray]:
    """As `equal_blocks`, but of successive rows, for estimates that new gaps would cost their windows.

    size: the rows in each. Left out: those of the shortest run. A run with fewer gets no block.
    """
    size = size or min(map(len, kept))
    blocks = []
    for frames in kept:
        starts = _block_starts(len(frames) - size, len(frames) / size if len(frames) >= size else 0)
        blocks.append(starts[:, None] + np.arange(size))
    return blocks


def window_blocks(
    kept: Sequence[np.ndarray], spans: Sequence[int], rng: np.random.Generator
) -> list[np.ndarray]:
    """Blocks for a measure of windows, which last `spans` frames in each run.

    They are `equal_blocks`, unless taking on the worst run's gaps would cost the others too many of their
    windows. Then they are `adjacent_blocks`, which are equal in length alone.
    """

    def mean_windows(blocks: list[np.ndarray]) -> float:
        by_run = zip(kept, spans, blocks, strict=True)
        return float(np.mean([_window_count(frames[rows[0]], span) for frames, span, rows in by_run]))

    equal, adjacent = equal_blocks(kept, rng), adjacent_blocks(kept)
    return equal if mean_windows(equal) >= _LEAST_WINDOW_SHARE * mean_windows(adjacent) else adjacent


def _window_count(frames: np.ndarray, span: int) -> int:
    """How many windows fit in these frames without overlapping or crossing a gap."""
    stretches = np.split(frames, np.flatnonzero(np.diff(frames) > 1) + 1)
    return sum(len(stretch) // span for stretch in stretches)


def _span(frames: np.ndarray) -> int:
    return int(frames[-1] - frames[0] + 1)


def _block_starts(last: int, blocks_to_cover: float) -> np.ndarray:
    return np.linspace(0, last, min(math.ceil(blocks_to_cover), _MOST_BLOCKS)).round().astype(int)
