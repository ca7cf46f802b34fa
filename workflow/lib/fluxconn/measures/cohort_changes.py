"""The change points of a whole cohort, whose runs share a clock.

At each frame, each person's window after it is compared with their window before it: the regions' means
for activity, and their correlations for coupling. One person's difference is mostly noise. The cohort has a
change point where the people's differences agree, by sign flips with a maximum over frames.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edges_of, standardise
from fluxconn.core.data import Arrays, Run, Series
from fluxconn.core.finding import LEVEL
from fluxconn.measures.timelines import Slot, slots
from fluxconn.signal.prewhiten import prewhiten
from fluxconn.stats.agreement import agreement, sign_flips
from fluxconn.stats.permutation import max_statistic_p

Kind = Literal["activity", "coupling"]
KINDS: tuple[Kind, ...] = get_args(Kind)

DRAWS = 999

FEWEST_PEOPLE = 7
"""Six people have 32 distinct sign flips, and the two kinds together could then never reach `LEVEL`."""

# The BOLD signal takes about 10 s to follow a step. A correlation needs more frames than a mean does.
_WINDOW_SECONDS = {"activity": 10.0, "coupling": 20.0}
_FEWEST_WINDOW_FRAMES = {"activity": 3, "coupling": 15}
_ASSUMED_TR = 2.0
# Whitening by a correlation matrix that is shrunk this far to the identity keeps the global signal from
# hiding a change in a few regions, and at most doubles the variance of any other component.
_SHRINKAGE = 0.5
# These two bound the cost. Beyond them, similar regions are averaged, and people are flipped in groups.
MOST_SIGNALS = 60
_MOST_FLIPPED_GROUPS = 64
# One job holds a clock's runs. So many people show a change of a few hundredths of a standard deviation.
_MOST_PEOPLE = 2000


@dataclass(frozen=True)
class Clock:
    """Runs of one session, task, number and TR, at most one for each person.

    is_sample: there were more, of which these are a random sample.
    """

    slot: Slot
    runs: Sequence[Run]
    is_sample: bool = False

    @property
    def tr(self) -> float:
        return self.runs[0].tr

    def window(self, kind: Kind) -> int:
        """The frames on each side of a point."""
        tr = self.tr if self.tr > 0 else _ASSUMED_TR
        return max(round(_WINDOW_SECONDS[kind] / tr), _FEWEST_WINDOW_FRAMES[kind])


def shared_clocks(cohort: Cohort) -> list[Clock]:
    """The clocks that enough unrelated people share."""
    runs_by_key: dict[tuple[Slot, str], list[Run]] = {}
    for run, slot in zip(cohort.runs, slots(cohort), strict=True):
        runs_by_key.setdefault((slot, f"{run.tr:.3g}"), []).append(run)
    group_of = _flipped_groups(cohort)
    return [
        Clock(slot, _sampled(runs), len(runs) > _MOST_PEOPLE)
        for (slot, _), runs in sorted(runs_by_key.items())
        if len({group_of[run.id.subject] for run in runs}) >= FEWEST_PEOPLE
    ]


def scan_costs(cohort: Cohort) -> tuple[float, float]:
    """The seconds and the megabytes of `scan_cohort`."""
    regions = len(cohort.regions)
    signals = min(regions, MOST_SIGNALS)
    seconds, megabytes = 0.5, 50.0
    for clock in shared_clocks(cohort):
        runs, frames = len(clock.runs), max(run.frames for run in clock.runs)
        reading = runs * (3e-3 + 4e-8 * frames * regions + 5e-11 * frames * regions**2)
        seconds += reading + frames * (1e-3 + 4e-9 * runs * signals**2)
        # Some copies of the signals, and the correlations in each of the windows that await their pair.
        values = runs * signals * (7 * frames + signals * (clock.window("coupling") / 2 + 3))
        megabytes = max(megabytes, 50 + 4e-6 * values)
    return seconds, megabytes


def scan_cohort(cohort: Cohort, rng: np.random.Generator) -> Arrays:
    """The test at every frame of every shared clock, as the columns of one table.

    clock: a place in `shared_clocks`. kind: a place in `KINDS`.
    frame: the first frame of the later window. subjects: those with both windows.
    change: the root mean square of the shared change, in standard deviations (activity) or r (coupling).
    p_fwe: corrected over frames, clocks and the two kinds.
    """
    group_of = _flipped_groups(cohort)
    # A person has the same sign in all their runs, which need not be independent.
    signs = sign_flips(max(group_of.values()) + 1, DRAWS, rng)
    largest = np.full((len(KINDS), DRAWS), -np.inf)
    rows = []
    for clock_number, clock in enumerate(shared_clocks(cohort)):
        runs = _signals(clock.runs, lambda run: cohort.series(run, prepared=False))
        groups = np.array([group_of[run.id.subject] for run in clock.runs])
        for kind_number, kind in enumerate(KINDS):
            prepared = _whitened(runs) if kind == "activity" else _without_response(runs)
            for frame, usable, differences in window_differences(prepared, kind, clock.window(kind)):
                if len(set(groups[usable])) < FEWEST_PEOPLE:
                    continue
                members = groups[usable] == np.arange(signs.shape[1])[:, None]
                products, change = _products(differences, members, kind)
                statistics = agreement(products, signs)
                np.maximum(largest[kind_number], statistics[1:], out=largest[kind_number])
                rows.append((clock_number, kind_number, frame, usable.sum(), change, statistics[0]))
    table = np.reshape(rows, (-1, 6))
    clocks, kinds, frames, subjects = table[:, :4].T.astype(int)
    p_fwe = np.ones(len(table))
    for kind_number, maxima in enumerate(largest):
        of_kind = kinds == kind_number
        p_fwe[of_kind] = np.minimum(len(KINDS) * max_statistic_p(table[of_kind, 5], maxima), 1)
    return {
        "clock": clocks,
        "kind": kinds,
        "frame": frames,
        "subjects": subjects,
        "change": table[:, 4],
        "p_fwe": p_fwe,
    }


def change_points(scan: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Columns frame, kind, p_fwe and subjects, from one clock's rows of `scan_cohort`, with kinds by name.

    A change of coupling within a window of one of activity is the same point, whose kind is "both".
    """
    activity, coupling = (_peaks(scan[scan["kind"] == kind], clock.window(kind)) for kind in KINDS)
    points = {point.frame: ["activity", point.p_fwe, point.subjects] for point in activity.itertuples()}
    for point in coupling.itertuples():
        distances = np.abs(activity["frame"].to_numpy() - point.frame)
        if len(distances) and distances.min() <= clock.window("activity"):
            nearest = activity.iloc[distances.argmin()]
            points[nearest["frame"]] = ["both", min(nearest["p_fwe"], point.p_fwe), nearest["subjects"]]
        else:
            points[point.frame] = ["coupling", point.p_fwe, point.subjects]
    rows = [(frame, *point) for frame, point in sorted(points.items())]
    return pd.DataFrame(rows, columns=["frame", "kind", "p_fwe", "subjects"])


def window_differences(
    runs: Sequence[Series], kind: Kind, window: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each frame; which runs can be compared there; and those runs x features, after minus before.

    A run is compared where it kept over half of each window, and has no join in them.
    """
    values, observed = _on_one_axis(runs)
    if len(observed) < 2 * window:
        return
    allowed = np.ones_like(observed)
    for number, run in enumerate(runs):
        for join in run.joins:
            allowed[max(join - window + 1, 0) : join + window, number] = False
    filled = 2 * sliding_window_view(observed, window, axis=0).sum(axis=2) > window
    summarise = _means if kind == "activity" else _correlations
    earlier = {}
    for start in range(len(filled)):
        earlier[start] = summarise(values[start : start + window], observed[start : start + window])
        if start >= window:
            usable = allowed[start] & filled[start] & filled[start - window]
            yield start, usable, (earlier[start] - earlier.pop(start - window))[usable]


def _products(differences: np.ndarray, members: np.ndarray, kind: Kind) -> tuple[np.ndarray, float]:
    """The inner products between the groups' summed differences, and the size of the shared change.

    differences: people x features. members: groups x people.
    """
    people, features = differences.shape
    sizes = members.sum(axis=1)
    sums = (members.astype(np.float32) @ differences).astype(float)
    products = sums @ sums.T
    if kind == "coupling":
        # Removing the cohort's mean correlates two people's series by -1 / (people - 1), and so their
        # products by the square of that. Left in, it would pass for agreement in a small cohort.
        lengths = np.sqrt(sizes * products.diagonal())
        products -= np.outer(lengths, lengths) / (people - 1) ** 2
    mean_product = (products.sum() - products.trace()) / (people**2 - sizes @ sizes)
    return products, float(np.sqrt(max(mean_product, 0) / features))


def _peaks(scan: pd.DataFrame, window: int) -> pd.DataFrame:
    """The significant rows whose change is the largest within a window on either side.

    The first and last frames tested are never peaks: the change may be larger beyond them, as it is where
    the signal settles at the start of a scan.
    """
    frames, change = scan["frame"].to_numpy(), scan["change"].to_numpy()
    starts = np.searchsorted(frames, frames - window)
    stops = np.searchsorted(frames, frames + window, side="right")
    significant = np.flatnonzero(scan["p_fwe"] <= LEVEL)
    peaks = [
        row
        for row in significant
        if 0 < row < len(frames) - 1 and starts[row] + change[starts[row] : stops[row]].argmax() == row
    ]
    return scan.iloc[peaks]


def _sampled(runs: Sequence[Run]) -> list[Run]:
    """The same for any seed. Evenly spaced people could all be in a few of the `_flipped_groups`."""
    places = np.random.default_rng(0).permutation(len(runs))[:_MOST_PEOPLE]
    return [runs[place] for place in np.sort(places)]


def _flipped_groups(cohort: Cohort) -> dict[str, int]:
    """For each subject, the group whose sign is flipped together. Relatives are in one group."""
    families = np.arange(len(cohort.subjects)) if cohort.families is None else cohort.families
    return dict(zip(cohort.subjects, (families % _MOST_FLIPPED_GROUPS).tolist(), strict=True))


def _signals(runs: Sequence[Run], load: Callable[[Run], Series]) -> list[Series]:
    """The standardised runs. Beyond `MOST_SIGNALS` regions, the most correlated are averaged (Ward)."""
    weights = np.eye(load(runs[0]).values.shape[1])
    if len(weights) > MOST_SIGNALS:
        from scipy.cluster import hierarchy

        correlations = sum(np.corrcoef(load(run).values, rowvar=False) for run in runs) / len(runs)
        distances = np.sqrt(np.maximum(1 - edges_of(np.asarray(correlations)), 0))
        clusters = hierarchy.cut_tree(hierarchy.ward(distances), MOST_SIGNALS)
        weights = 1.0 * (clusters == np.arange(MOST_SIGNALS))
    signals = []
    for series in map(load, runs):
        values = standardise(standardise(series.values) @ weights).astype(np.float32)
        signals.append(replace(series, values=values))
    return signals


def _on_one_axis(runs: Sequence[Series]) -> tuple[np.ndarray, np.ndarray]:
    """Frames x runs x signals, with 0 where a frame was not kept; and frames x runs, true where it was."""
    frames = max(run.frames[-1] for run in runs) + 1
    values = np.zeros((frames, len(runs), runs[0].values.shape[1]), dtype=np.float32)
    observed = np.zeros(values.shape[:2], dtype=bool)
    for number, run in enumerate(runs):
        values[run.frames, number] = run.values
        observed[run.frames, number] = True
    return values, observed


def _whitened(runs: Sequence[Series]) -> list[Series]:
    correlations = np.mean([run.values.T @ run.values / len(run.values) for run in runs], axis=0)
    variances, axes = np.linalg.eigh(correlations)
    whitener = axes / np.sqrt((1 - _SHRINKAGE) * variances + _SHRINKAGE)
    return [replace(run, values=run.values @ whitener) for run in runs]


def _without_response(runs: Sequence[Series]) -> list[Series]:
    """The runs less the shared response, and prewhitened, so that co-activation is not read as coupling.

    People respond with different strengths, so the cohort's mean is fitted to each person's each signal.
    """
    values, observed = _on_one_axis(runs)
    response = values.sum(axis=1) / np.maximum(observed.sum(axis=1, keepdims=True), 1)
    residuals = []
    for run in runs:
        expected = response[run.frames]
        strength = (run.values * expected).sum(axis=0) / ((expected**2).sum(axis=0) + 1e-20)
        # A higher order would magnify what a band-pass filter leaves at the ends of a run.
        errors = prewhiten(run.values - strength * expected, run.segments(), most=1)[0]
        residuals.append(replace(run, values=errors.astype(np.float32)))
    return residuals


def _means(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Runs x signals, from a window's frames x runs x signals."""
    return values.sum(axis=0) / np.maximum(observed.sum(axis=0, dtype=np.float32), 1)[:, None]


def _correlations(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Runs x edges, from a window's frames x runs x signals."""
    centred = (values - _means(values, observed)) * observed[:, :, None]
    centred /= np.sqrt(np.einsum("trs,trs->rs", centred, centred) + np.float32(1e-20))
    return edges_of(centred.transpose(1, 2, 0) @ centred.transpose(1, 0, 2))
