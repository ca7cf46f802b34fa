"""False-positive rates of distance_regression.

    python validation/distance_regression.py CNI_FOLDER [COVARIATE_SETS]

CNI_FOLDER holds sub-*/timeseries_aal.csv from the 2019 CNI challenge. The first table uses its real
connectomes with random covariates. In the second, a null covariate is correlated with one that is real:
the score of each connectome on the cohort's second principal component, plus as much noise.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import fluxconn
from fluxconn.methods.distance_regression.pair_permutation import PairPermutation
from fluxconn.solvers.pair_blocks import PairColumn, blocks
from fluxconn.stats.conditional import ConditionalPermutation
from fluxconn.stats.permutation import Exchangeability, min_p_stepdown, p_values

LEVELS = (0.05, 0.01, 0.001)


def without_person_effects(matrix):
    counts = np.ones(len(matrix), dtype=int)
    column = PairColumn(matrix, counts)
    return np.vstack([column.centred(block, scan_effects=True)[0] for block in blocks(counts)])


def differences(values):
    return np.abs(values - values[:, None])


def p_of_each_metric(distances, columns, tested, rng):
    """The published p, and the permutation p as the method draws it.

    99 draws decide the levels 0.05 and 0.01. Only a t above them all can be above all of 999, for 0.001.
    """
    people, others = len(columns), np.delete(columns, tested, axis=1)
    shuffle = ConditionalPermutation(Exchangeability(people), columns[:, [tested]], others, rng)
    test = PairPermutation(distances, [differences(columns[:, tested])], [differences(z) for z in others.T])
    t = np.abs(test.t(np.vstack([np.arange(people), shuffle.draw(rng, 99)])[None])[:, :, 0])
    p = p_values(t[0], t[1:])
    if p.min() <= 0.01:
        more = np.abs(test.t(shuffle.draw(rng, 900)[None])[:, :, 0])
        p[(p <= 0.01) & (more < t[0]).all(axis=0)] = 0.001
    # With one scan a person this t is the published model's.
    published = 2 * stats.t.sf(t[0], people * (people - 3) / 2 - columns.shape[1])
    return published, p, min_p_stepdown(t[0], t[1:]).min()


def semi_partialled_p(distances, x, z, rng):
    x, z = (without_person_effects(differences(values)) for values in (x, z))
    test = PairPermutation(distances, [x - z * np.vdot(x, z) / np.vdot(z, z)], [z])
    t = np.abs(test.t(np.vstack([np.arange(len(x)), Exchangeability(len(x)).draw(rng, 99)])[None])[:, :, 0])
    return p_values(t[0], t[1:])


def random_covariates(distances, metrics, sets, rng):
    """A normal, a binary and a skewed covariate, each tested in turn given the other two."""
    people, found = len(distances[0]), {"published": [], "permutation": [], "corrected": []}
    for number in range(sets):
        columns = np.column_stack(
            [rng.normal(size=people), rng.random(people) < 0.4, rng.exponential(size=people)]
        )
        for own, p in zip(found.values(), p_of_each_metric(distances, columns, number % 3, rng), strict=True):
            own.append(p)
    rates = {
        (name, level): [
            *(np.array(found[name]) <= level).mean(axis=0),
            (np.array(found[name]) <= level).mean(),
        ]
        for name in ("published", "permutation")
        for level in LEVELS
    }
    print(pd.DataFrame(rates, index=[*metrics, "all"]).round(4))
    print(
        f"{sets} tests for each metric. Standard errors:",
        *(f"{np.sqrt(a * (1 - a) / sets):.4f}" for a in LEVELS),
    )
    print(f"Any metric at a corrected 0.05: {np.mean(np.array(found['corrected']) <= 0.05):.4f}\n")


def confounded(distances, scores, sets, rng):
    rows = {}
    for kind in ("number", "category"):
        found = []
        for _ in range(sets):
            z = scores / scores.std() + rng.normal(size=len(scores))
            x = z / z.std() + rng.normal(size=len(z))
            columns = np.column_stack([x if kind == "number" else x > 0, z])
            published, p, _ = p_of_each_metric(distances, columns, 0, rng)
            found.append([published, semi_partialled_p(distances, *columns.T, rng), p])
        rows[kind] = (np.array(found) <= 0.05).mean(axis=(0, 2))
    print(pd.DataFrame(rows, index=["published", "double semi-partialling", "permutation"]).T.round(3))
    print(f"At 0.05, over all metrics; {sets} sets for each row.")


if __name__ == "__main__":
    series = [
        np.loadtxt(path, delimiter=",").T
        for path in sorted(Path(sys.argv[1]).glob("sub-*/timeseries_aal.csv"))
    ]
    sets, rng = int(sys.argv[2]) if sys.argv[2:] else 4000, np.random.default_rng(0)
    result = fluxconn.analyse("distance_regression", series)
    metrics = result.summary["metrics"]
    distances = [result.arrays[f"distances_{metric}"] * (1 - np.eye(len(series))) for metric in metrics]
    edges = np.array([np.corrcoef(values.T).ravel() for values in series])
    confounded(
        distances, np.linalg.svd(edges - edges.mean(axis=0), full_matrices=False)[0][:, 1], sets // 10, rng
    )
    random_covariates(distances, metrics, sets, rng)
