"""What pooled_states loses, and whether its test holds, when the states come from a sample of the people.

    python validation/sampled_states.py accuracy
    python validation/sampled_states.py tests [--studies 60] [--designs NAME ...]

`accuracy` needs ../shared/data for its last cohort. In `tests` every study is simulated and fitted afresh.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score

import fluxconn

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import known_cohorts
from null_designs import EFFECTS, censor, share_signal

QUICK = {"held_out": False, "subgroups": 1}
LARGE, SAMPLES = 800, (800, 500, 100, 25)
DESIGNS = ("equal", "unequal", "static", "dwell", "occupancy")
PEOPLE, SAMPLED, FRAMES, REGIONS = 60, 20, 160, 8


def with_activity(rng, people):
    """Three states whose means differ by about 0.5 standard deviations, in autocorrelated noise."""
    means = 0.4 * rng.normal(size=(3, 20))
    labels = [rng.permutation(np.arange(6) % 3).repeat(40) for _ in range(people)]
    series = [means[path] + lfilter([1], [1, -0.5], rng.normal(size=(240, 20)), axis=0) for path in labels]
    return known_cohorts.Known(series, labels, list("abc"), 2.0)


def accuracy():
    rng = np.random.default_rng(0)
    cohorts = {
        "coupling": (lambda: known_cohorts.lifelike(rng, LARGE, length=40, change=0.2), SAMPLES),
        "activity": (lambda: with_activity(rng, LARGE), SAMPLES),
        "spliced": (lambda: known_cohorts.spliced(rng), (27, 14)),
    }
    print("cohort", "learnt from", "states", "ARI", "in the sample", "outside it", sep="\t")
    for name, (make, sizes) in cohorts.items():
        cohort = make()
        truth = np.array(cohort.labels)
        for size in sizes:
            result = fluxconn.analyse(
                "pooled_states", cohort.series, learn_from=size, permutations=0, **QUICK
            )
            found = result.tables["state_paths"].data["state"].to_numpy().reshape(truth.shape)
            groups = [np.ones(len(truth), dtype=bool)]
            if "fitted_subjects" in result.tables:
                fitted = result.tables["fitted_subjects"].data["subject"].astype(int) - 1
                inside = np.isin(np.arange(len(truth)), fitted)
                groups += [inside, ~inside]
            scores = [
                f"{adjusted_rand_score(truth[rows].ravel(), found[rows].ravel()):.3f}" for rows in groups
            ]
            print(name, size, result.summary["states"], *scores, sep="\t", flush=True)


def study(design, rng):
    """Everyone has a network of their own and two states. The second of each two people is a patient."""
    runs = []
    for person in range(PEOPLE):
        patient = person % 2
        mixing = np.eye(REGIONS) + 0.15 * rng.normal(size=(REGIONS, REGIONS))
        values = lfilter([1], [1, -0.4], rng.normal(size=(FRAMES, REGIONS)) @ mixing, axis=0)
        # Only a third of the patients have the effect, so that power is short of 1 and a loss would show.
        affected = design in ("dwell", "occupancy") and person % 6 == 1
        values = EFFECTS["dwell" if design == "dwell" else "occupancy"][affected](values, rng, 0.5)
        if design == "static":
            values = share_signal(values, slice(3, 7), 0.4 * patient)
        if design == "unequal" and patient:
            values = censor(values[: 3 * FRAMES // 4], rng, 0.1)
        runs.append(values)
    return runs


def tests(designs, studies):
    people = pd.DataFrame({"group": np.resize(["control", "patient"], PEOPLE)})
    settings = QUICK | {"covariates": ["group"], "states": 2, "permutations": 199}
    print("design", "learnt from", "studies", "states", "states alone", "networks", sep="\t")
    for design in designs:
        has_effect = design in ("dwell", "occupancy")
        for size in (SAMPLED, PEOPLE) if has_effect else (SAMPLED,):
            found = []
            for seed in range(studies // 2 if has_effect else studies):
                runs = study(design, np.random.default_rng([DESIGNS.index(design), seed]))
                result = fluxconn.analyse(
                    "pooled_states", runs, tr=2, participants=people, seed=seed, learn_from=size, **settings
                )
                effects, networks = result.tables["effects"].data, result.tables["covariates"].data
                found.append([*effects[["p_fwe", "p_fwe_alone"]].min(), networks["p_fwe"].item()])
            print(design, size, len(found), *np.sum(np.array(found) <= 0.05, axis=0), sep="\t", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["accuracy", "tests"])
    parser.add_argument("--studies", type=int, default=60)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    options = parser.parse_args()
    accuracy() if options.what == "accuracy" else tests(options.designs, options.studies)
