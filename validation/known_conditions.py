"""pooled_states on real cohorts in which each frame's task is known. Needs ../shared/data.

python validation/known_conditions.py STUDY [--replicates N]
python validation/known_conditions.py write FOLDER    # both cohorts, for `fluxconn compare`
"""

import argparse
import sys
import time
from collections import Counter
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

import fluxconn
from fluxconn.core.correlation import standardise
from fluxconn.core.data import as_series
from fluxconn.methods.pooled_states.coupling import find_coupling_states
from fluxconn.methods.pooled_states.frames import Components, Frames
from fluxconn.methods.pooled_states.learning import learn
from fluxconn.methods.pooled_states.model import apply
from fluxconn.methods.pooled_states.sensitivity import VISIT, detectable_change

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_cohorts import DATA, Known, four_tasks, lifelike, spliced, with_change, working_memory

COHORTS = {"four tasks": four_tasks, "spliced": spliced}


def unseen(rng):
    """The other rest run, and later parts of the attention task and the film."""
    return spliced(rng, ("rest2", "gradCPTface", "sitcomep2"), (200, 190, int(rng.integers(300, 1100))))


def people(known, chosen):
    return replace(known, series=known.series[chosen], labels=known.labels[chosen])


def censored(known, rng):
    """About a quarter of the frames are lost, in stretches of four or more."""
    lost = [np.convolve(rng.random(len(run)) < 0.07, np.ones(4), "same") > 0 for run in known.series]
    series = [np.where(own[:, None], np.nan, run) for run, own in zip(known.series, lost, strict=True)]
    return replace(known, series=series)


def stack(known, runs=1):
    """The frames, with each person's cut into this many runs, and the task of each."""
    pieces = [as_series(piece) for run in known.series for piece in np.array_split(run, runs)]
    truth = np.concatenate(known.labels)[~np.isnan(np.vstack(known.series)[:, 0])]
    return Frames.stack(pieces, np.repeat(range(len(known.series)), runs)), truth


def scores(frames, truth, labels):
    ari = adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])
    return f"ARI {ari:.3f}, person {adjusted_mutual_info_score(frames.subject, labels):.3f}"


def fit(name, known, rng, given=True, runs=1):
    frames, truth = stack(known, runs)
    model, paths, _ = learn(frames, rng, 64, len(known.names) if given else None)
    number = f"{len(model.states)} {'given' if given else 'chosen'}"
    print(f"{name}: {number}, {scores(frames, truth, paths.labels)}", flush=True)
    return model, paths


def accuracy(replicates):
    for name, build in (COHORTS | {"spliced, unseen runs": unseen}).items():
        for seed in range(101, 101 + replicates):
            known = build(rng := np.random.default_rng(seed))
            fit(name, known, rng)
            fit(name, known, rng, given=False)


def nulls(replicates):
    for name, runs in (("four tasks", 1), ("spliced", 1), ("four tasks", 4)):
        known, changes = COHORTS[name](rng := np.random.default_rng(201)), 0
        for _ in range(replicates):
            copy = known.stationary(rng)
            frames = stack(censored(copy, rng) if runs > 1 else copy, runs)[0]
            changes += learn(frames, rng, 64, 1)[2].changes
        kind = "censored, in 4 runs" if runs > 1 else "whole"
        print(f"{name}, {kind}: change detected in {changes} of {replicates} copies", flush=True)


def memory(replicates):
    """The working-memory task, with each run turned at random, and stationary surrogates of it."""
    for seed in range(601, 601 + replicates):
        runs, labels = working_memory(rng := np.random.default_rng(seed))
        # Conditions are scored 7 frames late, for the haemodynamic delay.
        known = Known(list(runs.values()), [np.roll(path, 7) for path in labels.values()], [""] * 3, 0.72)
        order = rng.permutation(61)
        for chosen, states in ((order, 3), (order, None), (order[:30], 3), (order[30:], 3)):
            places = np.sort(np.r_[2 * chosen, 2 * chosen + 1])
            subjects = np.arange(len(places)) // 2
            frames = Frames.stack([as_series(known.series[place]) for place in places], subjects)
            model, paths, _ = learn(frames, rng, 64, states)
            truth = np.concatenate([known.labels[place] for place in places])
            number = f"{len(model.states)} {'given' if states else 'chosen'}"
            print(f"{len(chosen)} people, {number}: {scores(frames, truth, paths.labels)}", flush=True)


def memory_nulls(replicates):
    """Stationary surrogates of 20 people's working-memory runs, whole and censored."""
    runs = list(working_memory(rng := np.random.default_rng(701))[0].values())
    for name, spoil in (("whole", lambda known: known), ("censored", lambda known: censored(known, rng))):
        states = []
        for _ in range(replicates):
            chosen = [runs[2 * person + run] for person in rng.choice(61, 20, False) for run in (0, 1)]
            surrogate = spoil(Known(chosen, [], [], 0.72).stationary(rng))
            frames = Frames.stack(map(as_series, surrogate.series), np.repeat(range(20), 2))
            states.append(len(learn(frames, rng, 64)[0].states))
        print(f"{name}: one state in {states.count(1)} of {replicates}", flush=True)


def rests(replicates):
    """Two rests of each person: what the search finds with each person's mean removed, and in the end."""
    rng = np.random.default_rng(801)
    first, second = (
        [loadmat(path)["ts"].astype(float) for path in sorted(DATA.glob(f"song/sub-*/{name}.mat"))]
        for name in ("rest1", "rest2")
    )
    real = [run for pair in zip(first, second, strict=True) for run in pair]
    cohorts = {
        "real": real,
        "strangers paired": [
            run for pair in zip(first, second[1:] + second[:1], strict=True) for run in pair
        ],
        "stationary surrogates": Known(real, [], [], 1).stationary(rng).series,
    }
    for name, runs in cohorts.items():
        frames = Frames.stack(map(as_series, runs), np.arange(len(runs)) // 2)
        space = Components.of(frames, 64)
        labels = find_coupling_states(space.project(frames), space.variances, rng, 3).search.labels
        shares = frames.runs_apart().occupancy(labels, labels.max() + 1)
        retest = [np.corrcoef(state[::2], state[1::2])[0, 1] for state in shares.T]
        model, _, evidence = learn(frames, rng, 64)
        print(
            f"{name}: of 3 states, {np.sum(shares.max(axis=1) < 1)} runs switch, retest r "
            f"{np.round(retest, 2)}. In the end {len(model.states)} states, within-run p "
            f"{evidence.within_run_p:.2g}",
            flush=True,
        )


def kinds(replicates):
    """Two states, of activity or of coupling, planted in 12 regions of real rest: what is said to differ?"""
    rng = np.random.default_rng(901)
    rest = [loadmat(path)["ts"].astype(float) for path in sorted(DATA.glob("song/sub-*/rest1.mat"))]

    def with_levels(runs):
        pattern = rng.choice([-0.3, 0.3], runs[0].shape[1])
        sides = ((np.arange(len(run)) + rng.integers(80)) // 40 % 2 * 2 - 1 for run in runs)
        return [standardise(run) + np.outer(side, pattern) for run, side in zip(runs, sides, strict=True)]

    plantings = {
        "nothing": lambda runs: runs,
        "activity": with_levels,
        "coupling": lambda runs: with_change(runs, 0.3, rng, visit=40),
    }
    for (name, plant), size in product(plantings.items(), (8, 20)):
        said = Counter()
        for _ in range(replicates):
            regions, start = rng.choice(200, 12, replace=False), rng.integers(20, 360)
            runs = plant(
                [rest[person][start : start + 240, regions] for person in rng.choice(27, size, False)]
            )
            result = fluxconn.analyse(
                "pooled_states", runs, tr=1, permutations=0, held_out=False, subgroups=1
            )
            said[" and ".join(result.summary["states_differ_in"]) or "one state"] += 1
        print(f"{name} planted in {size} people: {dict(said)}", flush=True)


def reach(replicates):
    """Plant, by other code, the change that a stationary cohort is said to show; and one among 10 regions."""
    known = four_tasks(rng := np.random.default_rng(301))
    frames = stack(known.stationary(rng))[0]
    detectable = detectable_change(frames, learn(frames, rng, 64, 1)[2], 64, rng)
    for size, regions in ((detectable, slice(None)), (0.3, slice(10))):
        seen = 0
        for _ in range(replicates):
            runs = with_change(known.stationary(rng).series, size, rng, regions, visit=VISIT)
            seen += learn(stack(replace(known, series=runs))[0], rng, 64, 1)[2].changes
        print(f"{size:.3f} in {regions.stop or 'all'} regions: seen {seen} of {replicates} times", flush=True)


def hard(replicates):
    for seed in range(401, 401 + replicates):
        rng = np.random.default_rng(seed)
        known, four = unseen(rng), four_tasks(rng)
        for regions in (10, 30):
            chosen = rng.choice(200, regions, replace=False)
            fit(f"{regions} regions", replace(known, series=[run[:, chosen] for run in known.series]), rng)
        fit("runs of 150 frames", spliced(rng, blocks=1, length=50), rng)
        fit("four tasks, a quarter censored", censored(four, rng), rng)
        fit("four tasks, in 4 runs", four, rng, runs=4)
        model, _ = fit("14 people", people(known, slice(14)), rng)
        frames, truth = stack(people(spliced(rng), slice(14, None)))
        print(f"applied to other people and runs: {scores(frames, truth, apply(model, frames).labels)}")
        known = spliced(rng, blocks=((5, 2, 2), (1, 2, 6)))
        labels, (frames, truth) = fit("unequal groups", known, rng)[1].labels, stack(known)
        order = linear_sum_assignment(np.eye(3)[truth].T @ np.eye(3)[labels], maximize=True)[1]
        shares = frames.occupancy(labels, 3)[:, order[0]]
        print(
            f"share of rest: {shares[::2].mean():.3f} (5/9) and {shares[1::2].mean():.3f} (1/9)", flush=True
        )


def growth(replicates):
    """The CPU time of one search, on simulated people."""
    for number in (10, 10, 100, 1000):  # The first loads the compiled kernels.
        known = lifelike(rng := np.random.default_rng(501), number, 24, ((1, 1, 1),), change=0.45)
        start = time.process_time()
        fit(f"{number} people", known, rng, given=False)
        print(f"  {time.process_time() - start:.1f} s", flush=True)


def main():
    studies = {
        study.__name__: study
        for study in (accuracy, nulls, memory, memory_nulls, rests, kinds, reach, hard, growth)
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=[*studies, "write"])
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--replicates", type=int, default=4)
    options = parser.parse_args()
    if options.study != "write":
        studies[options.study](options.replicates)
        return
    for name, build in COHORTS.items():
        folder = (options.folder or parser.error("write needs FOLDER")) / name.replace(" ", "_")
        print(build(np.random.default_rng(101)).write(folder))


if __name__ == "__main__":
    main()
