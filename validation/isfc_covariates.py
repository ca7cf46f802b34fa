"""False findings and power of isfc's test of covariates on real series, for docs/validation/isfc.md.

    python validation/isfc_covariates.py --song FOLDER --propofol FOLDER [--studies 200] [--only REGEX]

The first folder holds sub-*/{sitcomep2,rest1}.mat (Song, Shim and Rosenberg 2023), and the second
sub-*_ses-*_task-story.npy (Kandeepan et al. 2020).
"""

import argparse
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

from fluxconn.methods.isfc import comparison
from fluxconn.methods.isfc.agreement import edge_products, run_agreement
from fluxconn.methods.stimulus_locked.covariance import standardise
from fluxconn.stats.design import Design
from fluxconn.stats.runner import Runner

FRAMES, REGIONS, PERMUTATIONS = 300, 20, 249
PLANTED = 0.5
"""The share of a run's variance that its own rest takes over. It lowers correlations with others by 29%."""


@cache
def song(task):
    paths = sorted(options.song.glob(f"sub-*/{task}.mat"))
    return np.array([loadmat(path)["ts"] for path in paths], np.float32)


@cache
def propofol():
    """Runs x frames x the regions that all have, NaN where censored; and each run's subject and session."""
    paths = sorted(options.propofol.glob("*_task-story.npy"))
    data = np.array([np.load(path) for path in paths], float)
    data = data[:, :, ~np.isnan(data).any(axis=(0, 1))]
    data[(data == 0).all(axis=2)] = np.nan
    return data, *np.array([re.match(r"sub-(\w+?)_ses-(\w+?)_", path.name).groups() for path in paths]).T


def finds(rng, data, covariate, person=None, stimulus=None, features="regions"):
    """Whether any family-wise p is 0.05 or less."""
    person = np.arange(len(data)) if person is None else person
    stimulus = np.zeros(len(data)) if stimulus is None else stimulus
    data = standardise(data)
    by_region = np.empty((len(data), data.shape[2]))
    for label in np.unique(stimulus):
        rows = stimulus == label
        by_region[rows] = run_agreement(data[rows], pd.factorize(person[rows])[0])
    values = by_region if features == "regions" else run_agreement(data, person, edge_products)
    regions = pd.DataFrame({"name": np.arange(data.shape[2]).astype(str)})
    design = Design(pd.DataFrame({"x": covariate}), person, ["x"])
    runner = Runner(design, PERMUTATIONS, lambda *labels: rng)
    local = comparison.local_features(values, regions, features)
    return comparison.compare(runner, by_region.mean(axis=1), local).p() <= 0.05


def film_sample(rng, dose, planted_regions=REGIONS):
    """A viewer for each dose, from 0 to 1, of the planted effect. The scene and the regions are random."""
    viewers = rng.choice(len(song("sitcomep2")), len(dose), replace=False)
    regions = rng.choice(200, REGIONS, replace=False)

    def piece(task):
        start = rng.integers(song(task).shape[1] - FRAMES)
        return standardise(song(task)[:, start : start + FRAMES, regions][viewers])

    share = PLANTED * dose[:, None, None] * (np.arange(REGIONS) < planted_regions)
    return np.sqrt(1 - share) * piece("sitcomep2") + np.sqrt(share) * piece("rest1")


def censor(rng, data, rows, kind):
    """A fifth of the frames: in bursts of five, or the same ones in all, where the response is strongest."""
    if kind == "bursts":
        lost = np.repeat(rng.random((len(data), FRAMES // 5)) < 0.2, 5, axis=1)
    else:
        response = (data.mean(axis=0) ** 2).mean(axis=1)
        lost = response > np.quantile(response, 0.8)
    data[rows[:, None] & lost] = np.nan


def groups(rng, effect, sizes, censoring=None, planted_regions=REGIONS, apart=False, features="regions"):
    """apart: the groups are told to have had different stimuli, so each is its own reference."""
    second = np.repeat([False, True], sizes)
    data = film_sample(rng, effect * second, planted_regions)
    if censoring:
        censor(rng, data, second, censoring)
    stimulus = second if apart else None
    return finds(rng, data, np.where(second, "b", "a"), stimulus=stimulus, features=features)


def within(rng, effect, people, censoring=None):
    """Nobody saw the film twice, so two viewers stand for one person's sessions."""
    second = np.tile([False, True], people)
    data = film_sample(rng, effect * second)
    if censoring:
        censor(rng, data, second, censoring)
    return finds(rng, data, np.where(second, "b", "a"), np.repeat(np.arange(people), 2))


def trait(rng, effect, people):
    score = rng.random(people)
    return finds(rng, film_sample(rng, effect * score), score)


def sedated_gaps(rng, number):
    """Runs x frames: the censored frames of runs that were recorded under sedation."""
    data, _, session = propofol()
    return rng.choice(np.isnan(data[np.isin(session, ["light", "deep"]), :, 0]), number)


def awake_twice(rng):
    """Each awake run against itself with a sedated run's gaps, so that censoring is all that differs."""
    data, _, session = propofol()
    awake = data[session == "awake"]
    censored = np.where(sedated_gaps(rng, len(awake))[:, :, None], np.nan, awake)
    labels = np.repeat(["awake", "censored"], len(awake))
    return finds(rng, np.concatenate([awake, censored]), labels, np.tile(np.arange(len(awake)), 2))


def shuffled_sessions(rng):
    """Each person's series change sessions at random, and then also get that session's own gaps."""
    data, subject, session = propofol()
    order = np.arange(len(data))
    for name in np.unique(subject):
        order[subject == name] = rng.permutation(order[subject == name])
    return finds(rng, np.where(np.isnan(data), np.nan, data[order]), session, subject)


DESIGNS = {
    "4 against 4": partial(groups, sizes=(4, 4)),
    "6 against 6": partial(groups, sizes=(6, 6)),
    "10 against 10": partial(groups, sizes=(10, 10)),
    "20 against 6": partial(groups, sizes=(20, 6)),
    "13 against 13, one group censored in bursts": partial(groups, sizes=(13, 13), censoring="bursts"),
    "13 against 13, one group loses the strongest scenes": partial(
        groups, sizes=(13, 13), censoring="scenes"
    ),
    "13 against 13, the effect in 3 regions": partial(groups, sizes=(13, 13), planted_regions=3),
    "13 against 13, on edges": partial(groups, sizes=(13, 13), features="edges"),
    "16 against 10, as two stimuli": partial(groups, sizes=(16, 10), apart=True),
    "8 people, two sessions": partial(within, people=8),
    "12 people, one session censored in bursts": partial(within, people=12, censoring="bursts"),
    "a trait in 12 people": partial(trait, people=12),
    "a trait in 27 people": partial(trait, people=27),
}
CENSORING_ALONE = {"propofol: awake twice": awake_twice, "propofol: shuffled sessions": shuffled_sessions}


def count(study, studies, *arguments):
    return f"{sum(study(np.random.default_rng(seed), *arguments) for seed in range(studies))}/{studies}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--song", type=Path, required=True)
    parser.add_argument("--propofol", type=Path, required=True)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    print("design\tfalse findings\tplanted effects found")
    for name, study in DESIGNS.items():
        if re.search(options.only, name):
            false, power = count(study, options.studies, 0), count(study, options.studies // 4, 1)
            print(name, false, power, sep="\t", flush=True)
    for name, study in CENSORING_ALONE.items():
        if re.search(options.only, name):
            print(name, count(study, options.studies), sep="\t", flush=True)
