"""Change points on real series. Needs ../shared/data.

python validation/cohort_changes.py task                     # the working-memory task, and halves of it
python validation/cohort_changes.py nulls [--cohorts 100]    # false points, and power
python validation/cohort_changes.py blind                    # why single runs and ccpd show nothing
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.io import loadmat

import fluxconn
from fluxconn.core.correlation import standardise
from fluxconn.core.data import as_series
from fluxconn.core.result import Result
from fluxconn.findings.cohort_changes import report_cohort_changes
from fluxconn.measures.change_points import confirm
from fluxconn.measures.cohort_changes import scan_cohort
from fluxconn.pipeline.engine.analyse import start

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_cohorts import DATA, at_block_edges, four_tasks, working_memory

TR = 0.72
BLOCK = 40


def points_of(runs, tr, rng):
    cohort = start("pooled_states", runs, tr)[0].cohort
    result = Result()
    report_cohort_changes(result, cohort, scan_cohort(cohort, rng), 10)
    return result.tables["cohort_change_points"].data


def describe(points, labels):
    kinds = points["kind"].value_counts().to_dict() if "kind" in points else ""
    return f"{len(points)} points, {at_block_edges(points, labels).sum()} at the edge of a block {kinds}"


def task(cohorts):
    rng = np.random.default_rng(0)
    runs, labels = working_memory()
    points = points_of(runs, TR, rng)
    print(points.assign(at_edge=at_block_edges(points, labels)).to_string())
    subjects = rng.permutation(sorted({key[0] for key in runs}))
    for chosen in (subjects, subjects[:30], subjects[30:], subjects[:12]):
        part = {key: values for key, values in runs.items() if key[0] in chosen}
        print(f"{len(chosen)} people: {describe(points_of(part, TR, rng), labels)}", flush=True)
    known = four_tasks(rng, roll=False)
    print("Four tasks:", points_of(known.series, known.tr, rng)[["frame", "kind"]].to_numpy().tolist())
    print("Their edges:", np.flatnonzero(np.diff(known.labels[0])) + 1)


def rest_cohort(rest, rng, people, regions=12, frames=240):
    """A stretch of each of some people's rest, from a random start, in some regions."""
    columns = rng.choice(rest[0].shape[1], regions, replace=False)
    chosen = [rest[person] for person in rng.choice(len(rest), people, replace=False)]
    starts = rng.integers(20, 600 - frames, people)
    return [standardise(run[at : at + frames, columns]) for run, at in zip(chosen, starts, strict=True)]


def in_blocks(frames):
    return np.arange(frames) // BLOCK % 2


def evoked(run, rng):
    """Half of the regions respond to blocks, with each person's own strength and delay, and an overshoot."""
    drive = in_blocks(len(run)) * (1 + 0.8 * (np.arange(len(run)) % BLOCK < 4))
    response = np.convolve(drive, stats.gamma.pdf(np.arange(25), rng.uniform(4, 6)))[: len(run)]
    return run + np.outer(response, rng.uniform(0.5, 1.5) * (np.arange(run.shape[1]) < run.shape[1] // 2))


def coupled(run, rng):
    """In blocks, half of the regions take a third of their variance from one more region's signal."""
    changed, half = run.copy(), run.shape[1] // 2
    inside = in_blocks(len(run)) == 1
    source = np.roll(run[:, -1], rng.integers(30, len(run) - 30))
    changed[inside, :half] = np.sqrt(2 / 3) * run[inside, :half] + np.sqrt(1 / 3) * source[inside, None]
    return changed


def censored(run, rng):
    """A fifth of the frames are lost, and the run ends early by up to a quarter."""
    lost = np.convolve(rng.random(len(run)) < 0.055, np.ones(4), "same") > 0
    return np.where(lost[:, None], np.nan, run)[: len(run) - rng.integers(len(run) // 4)]


def nulls(cohorts):
    rng = np.random.default_rng(1)
    rest = [loadmat(path)["ts"].astype(float) for path in sorted(DATA.glob("song/sub-*/rest1.mat"))]

    def report(name, make, tr, number):
        kinds = [set(points_of(make(), tr, rng)["kind"]) for _ in range(number)]
        activity, coupling = (
            sum(bool(found & {kind, "both"}) for found in kinds) for kind in ("activity", "coupling")
        )
        print(f"{name}: any {sum(map(bool, kinds))}, activity {activity}, coupling {coupling} of {number}")
        sys.stdout.flush()

    def from_rest(people, change, regions=12):
        return lambda: [change(run, rng) for run in rest_cohort(rest, rng, people, regions)]

    report("Working memory, turned", lambda: working_memory(rng)[0], TR, 2 * cohorts // 5)
    for people in (8, 12, 20):
        report(f"Rest, {people} people", from_rest(people, lambda run, _: run), 1, cohorts)
        report("  with a response", from_rest(people, evoked), 1, cohorts // 2)
        report("  with coupling", from_rest(people, coupled), 1, cohorts // 2)
    report("Rest, 20 people, censored and unequal", from_rest(20, censored), 1, cohorts)
    report("Rest, 10 people, 200 regions", from_rest(10, lambda run, _: run, 200), 1, cohorts // 2)


def blind(cohorts):
    runs, labels = working_memory()
    rng = np.random.default_rng(2)
    # The true edges as candidates, 7 frames late: no estimate could propose better ones.
    edges = {key: np.flatnonzero(np.diff(path)) + 8 for key, path in labels.items()}
    for name, turn in (("true edges", 0), ("edges 20 frames off", 20)):
        kept = [len(confirm(edges[key] + turn, as_series(runs[key]), rng)) for key in runs]
        print(f"One run at a time, given the {name}: a point in {np.count_nonzero(kept)} of {len(kept)} runs")
    for test in ("published", "surrogates"):
        for run in ("LR", "RL"):
            chosen = {key: values for key, values in runs.items() if key[3] == run}
            result = fluxconn.analyse("ccpd", chosen, tr=TR, test=test)
            points = pd.DataFrame({"frame": result.summary["shared_change_points"], "run": run})
            most = result.tables["votes"].data.nlargest(8, "share").to_numpy().tolist()
            print(f"ccpd, {test}, {run}: {describe(points, labels)}{points['frame'].tolist()}. Votes: {most}")


def main():
    studies = {study.__name__: study for study in (task, nulls, blind)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--cohorts", type=int, default=100)
    options = parser.parse_args()
    studies[options.study](options.cohorts)


if __name__ == "__main__":
    main()
