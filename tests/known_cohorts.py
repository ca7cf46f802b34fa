"""Cohorts in which each frame's task is known: three built from ../shared/data, and a simulated one.

Four tasks: Gonzalez-Castillo et al. 2015, PNAS 112:8762. Spliced: Song, Shim and Rosenberg 2023, eLife 85487.
Working memory: Taghia et al. 2018, Nature Communications 9:2505, from the Human Connectome Project.
"""

from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.io import loadmat

from fluxconn.core.correlation import standardise
from fluxconn.stats.surrogates import phase_randomised

DATA = Path(__file__).parents[2] / "shared" / "data"
AVAILABLE = (DATA / "multitask").is_dir() and (DATA / "song").is_dir()
HAS_NBACK = (DATA / "nback").is_dir()


@dataclass(frozen=True, eq=False)
class Known:
    """series: frames x regions for each person. labels: each frame's place in `names`, or -1 for none."""

    series: list[np.ndarray]
    labels: list[np.ndarray]
    names: list[str]
    tr: float

    def events(self, person):
        rows, frame = [], 0
        for label, block in groupby(self.labels[person]):
            length = len(list(block))
            if label >= 0:
                rows.append((frame * self.tr, length * self.tr, self.names[label]))
            frame += length
        return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])

    def stationary(self, rng):
        """A copy in which each run keeps its spectra and cross-spectra, and nothing changes."""
        return replace(self, series=[next(phase_randomised(run, rng)) for run in self.series])

    def write(self, folder, analyses=None):
        """Write the runs, their events and a config, whose path is returned."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for person, run in enumerate(self.series):
            np.save(folder / f"sub-{person + 1:02}.npy", run.astype(np.float32))
            self.events(person).to_csv(folder / f"sub-{person + 1:02}_events.tsv", sep="\t", index=False)
        config = {
            "input": {
                "format": "tables",
                "root": ".",
                "pattern": "sub-{subject}.npy",
                "events": "sub-{subject}_events.tsv",
                "layout": "time_by_region",
                "tr": self.tr,
            },
            "analyses": analyses or {"states": {"method": "pooled_states"}},
        }
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        return folder / "config.yaml"


def four_tasks(rng, roll=True):
    """10 people x 1,017 frames x 157 regions. Each run is rolled at random, so that no clock is shared."""
    tr, events = 1.5, pd.read_csv(DATA / "multitask" / "events.tsv", sep="\t")
    runs = [np.loadtxt(path).T for path in sorted((DATA / "multitask").glob("*.netts"))]
    names, times = list(dict.fromkeys(events["trial_type"])), np.arange(len(runs[0])) * tr
    labels = np.full(len(times), -1)
    for onset, duration, name in events.itertuples(index=False):
        labels[(times >= onset) & (times < onset + duration)] = names.index(name)
    shifts = rng.integers(len(times), size=len(runs)) * roll
    return Known(
        [np.roll(run, shift, axis=0) for run, shift in zip(runs, shifts, strict=True)],
        [np.roll(labels, shift) for shift in shifts],
        names,
        tr,
    )


def spliced(rng, tasks=("rest1", "gradCPTface", "sitcomep2"), starts=(0, 0, 0), blocks=3, length=100):
    """27 people x 900 frames x 200 regions: adjacent blocks of each task, joined in a random order.

    starts: where each task's blocks begin, after its first 20 frames are dropped.
    blocks: how many of each task; or a row of such numbers for each person, used in turn.
    """
    series, labels = [], []
    plans = np.atleast_2d(blocks) * np.ones(len(tasks), dtype=int)
    for person, folder in enumerate(sorted((DATA / "song").glob("sub-*"))):
        pieces, plan = [], plans[person % len(plans)]
        for task, start, number in zip(tasks, starts, plan, strict=True):
            run = standardise(loadmat(folder / f"{task}.mat")["ts"][20:].astype(float))
            pieces += np.split(run[start : start + number * length], number)
        order = rng.permutation(len(pieces))
        series.append(np.vstack([pieces[piece] for piece in order]))
        labels.append(np.repeat(np.repeat(np.arange(len(tasks)), plan)[order], length))
    return Known(series, labels, list(tasks), 1.0)


def working_memory(rng=None):
    """61 people x 2 runs x 405 frames x 11 regions, and each frame's condition, keyed as `analyse` takes.

    With `rng`, each run is rolled at random, so that no clock is shared.
    """
    runs, labels = {}, {}
    for path in sorted((DATA / "nback").glob("*.npy")):
        values, events = np.load(path), pd.read_csv(str(path).replace(".npy", "_events.tsv"), sep="\t")
        blocks = np.searchsorted(np.rint(events["onset"] / 0.72), np.arange(len(values)), side="right") - 1
        conditions = events["trial_type"].map(["fixation", "0back", "2back"].index).to_numpy()[blocks]
        shift = 0 if rng is None else rng.integers(len(values))
        key = (path.stem[4:7], "", "", path.stem[-2:])
        runs[key], labels[key] = np.roll(values, shift, axis=0), np.roll(conditions, shift)
    return runs, labels


def at_block_edges(points, labels):
    """Which rows of a table of points lie from 3 frames before to 14 after the edge of a block."""
    flags = []
    for point in points.itertuples():
        usual = np.median([path for key, path in labels.items() if key[3] == point.run], axis=0)
        lags = point.frame - (np.flatnonzero(np.diff(usual)) + 1)
        flags.append(((lags >= -3) & (lags <= 14)).any())
    return np.array(flags)


def lifelike(rng, people=12, regions=40, plans=((2, 2, 2),), length=80, change=0.25):
    """Simulated, with what makes the real cohorts hard. No state is anybody's strongest component.

    People differ twice as much as states do. A global signal holds about half of the variance, and all
    regions have bursts. Only periods of 7 to 60 s are kept. `plans` is as `blocks` in `spliced`.
    """
    from scipy.linalg import expm
    from scipy.signal import butter, sosfiltfilt

    def mixing(size):
        step = rng.normal(size=(regions, regions)) * size / np.sqrt(2 * regions)
        return expm(step + step.T)

    tr, states = 1.5, len(plans[0])
    band = butter(4, [1 / 60, 1 / 7], "bandpass", fs=1 / tr, output="sos")
    networks = rng.normal(size=(regions, regions)) / np.sqrt(np.arange(1, regions + 1))[:, None]
    shared = [mixing(change) for _ in range(states)]
    series, labels = [], []
    for person in range(people):
        own = mixing(2 * change) @ networks
        path = np.repeat(rng.permutation(np.repeat(np.arange(states), plans[person % len(plans)])), length)
        sources = rng.normal(size=(len(path), regions))
        for state in range(states):
            sources[path == state] = sources[path == state] @ shared[state]
        everywhere = np.outer(rng.normal(size=len(path)), rng.uniform(1, 2.5, regions))
        noise = 0.3 * rng.normal(size=sources.shape)
        bursts = 1 + 2 * (rng.random((len(path), 1)) < 0.02)
        series.append(sosfiltfilt(band, bursts * (sources @ own + everywhere + noise), axis=0))
        labels.append(path)
    return Known(series, labels, [f"task{state + 1}" for state in range(states)], tr)


def with_change(runs, size, rng, regions=slice(None), visit=100):
    """The runs, in two alternating states whose correlations among `regions` differ by `size` (RMS)."""
    runs = [standardise(run) for run in runs]
    spread, axes = np.linalg.eigh(np.mean([np.cov(run[:, regions].T) for run in runs], axis=0))
    root = (axes * np.sqrt(spread)) @ axes.T
    step = rng.normal(size=root.shape)
    step += step.T
    step *= size / 4 / np.sqrt(np.mean((root @ step @ root)[np.triu_indices(len(root), 1)] ** 2))
    mixing = np.linalg.solve(root, step @ root)
    for run in runs:
        side = (np.arange(len(run)) + rng.integers(2 * visit)) // visit % 2 * 2 - 1
        run[:, regions] += side[:, None] * (run[:, regions] @ mixing)
    return runs
