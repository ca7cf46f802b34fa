"""False-positive rates and power of group tests, in designs that have given false findings.

    python validation/designs.py --cni FOLDER --song FOLDER [--methods NAME ...] [--designs NAME ...]

Prints a line for each method and design as it ends. The designs are in tests/null_designs.py, and the results
in docs/validation.md.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.io import loadmat

import fluxconn
from fluxconn.methods.distance_regression import distances, mdmr, permuting
from fluxconn.methods.distance_regression.design import TaskDesign
from fluxconn.methods.distance_regression.settings import DistanceSettings
from fluxconn.plugin.stats import Design, PermutationTest, p_from_draws
from fluxconn.stats.runner import Runner

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from null_designs import SCENARIOS, as_input

DRAWS = 199
# Each method's settings and number of regions.
METHODS = {
    "group_test": ({"threshold_free": False}, 20),
    "slr": ({"networks": 2, "lambdas": 5, "xi": [0.5]}, 10),
    "distance_regression": ({"models": ["3m_bantor", "mdmr"]}, 20),
    "predict": ({"permutations": 19, "repeats": 1, "folds": 3}, 10),
}
DESIGNS = [name for name in SCENARIOS if name != "static"]


def real_series(options, within):
    """Each person's runs, and the TR: 100 children, or 26 adults' first 156 frames of two rests."""
    if within:
        folders = [
            path for path in sorted(options.song.glob("sub-*")) if len(list(path.glob("rest?.mat"))) == 2
        ]
        rests = [[loadmat(path / f"rest{n}.mat")["ts"] for n in (1, 2)] for path in folders[:26]]
        return [[rest[:156].astype(float) for rest in person] for person in rests], 1.0
    runs = (np.loadtxt(path, delimiter=",").T for path in sorted(options.cni.glob("sub-*/*.csv")))
    return [[values[:, :90]] for values in runs if len(values) == 156], 2.5


def predicted(scenario, runs, tr, keys, table, rng):
    """`predict` is run whole for each study."""
    data, participants = as_input(runs, keys, table, scenario)
    settings = METHODS["predict"][0] | {"target": scenario.tested, "adjust": scenario.adjust}
    seed = int(rng.integers(2**31))
    result = fluxconn.analyse("predict", data, tr=tr, participants=participants, seed=seed, **settings)
    return {"predict": result.finding.p}


def fitted_once(method, scenario, runs, tr):
    """A function that tests a study on the rows that the method, given the whole pool, handed to its test."""
    keys = sorted(runs)
    names = [(f"{p:04}", f"{v}{e}") if scenario.within else (f"{p:04}{v}{e}", "") for p, v, e in keys]
    by_planting = scenario.versions == 1 or scenario.within
    label = [str(planted if by_planting else version) for _, version, planted in keys]
    index = pd.MultiIndex.from_tuples(names) if scenario.within else [name for name, _ in names]
    data = {name: runs[key] for name, key in zip(names, keys, strict=True)}
    settings = METHODS[method][0] | {"covariates": ["pool"], "permutations": 19}
    with mock.patch.object(Runner, "part", autospec=True, side_effect=Runner.part) as parts:
        result = fluxconn.analyse(
            method, data, tr=tr, participants=pd.DataFrame({"pool": label}, index), **settings
        )
    place = {key: row for row, key in enumerate(keys)}

    def test(keys, table, rng):
        rows = np.array([place[key] for key in keys])
        columns = table[[scenario.tested, *scenario.adjust]].astype(dict.fromkeys(scenario.adjust, str))
        design = Design(columns, table["person"].to_numpy(), [scenario.tested], scenario.adjust)
        if method == "distance_regression":
            return distance_p(result, rows, design, rng)
        tables = [call.args[1] for call in parts.call_args_list] or [result.tests[0].measured.values]
        effects = PermutationTest(np.hstack(tables)[rows], design, DRAWS, lambda *_: rng).run()
        return {method: np.nanmin(effects.p_fwe)}

    return test


def distance_p(result, rows, design, rng):
    """distance_regression's tests, on some of the scans between which it has measured distances."""
    task, metrics = TaskDesign("", rows, design), result.summary["metrics"]
    matrices = [result.arrays[f"distances_{metric}"][np.ix_(rows, rows)].astype(float) for metric in metrics]
    test = permuting.Permutations(
        task,
        DistanceSettings(models=["3m_bantor", "mdmr"], permutations=DRAWS),
        matrices,
        [mdmr.gower(distances.unlogged(*pair)) for pair in zip(metrics, matrices, strict=True)],
        lambda *_: rng,
    )
    least_p, observed = {}, test.observed()
    for model, null in test.null(0).items():
        both = permuting.sizes([task], model, observed[model].ravel(), null.reshape(2, DRAWS, -1))
        least_p[model] = p_from_draws(both[0, 0], both[:, 1:])[1].min()
    return least_p


def measure(method, name, series, options):
    """For each of the method's models, its findings in the null studies and in the planted ones."""
    scenario, rng = SCENARIOS[name], np.random.default_rng(list(f"{method} {name}".encode()))
    people, tr = series[scenario.within]
    regions = np.linspace(0, people[0][0].shape[1] - 1, METHODS[method][1]).astype(int)
    runs = scenario.pool([[values[:, regions] for values in person] for person in people], rng)
    test = (
        partial(predicted, scenario, runs, tr)
        if method == "predict"
        else fitted_once(method, scenario, runs, tr)
    )
    counts = {}
    for planted, studies in enumerate([options.studies, options.planted]):
        p = pd.DataFrame(test(*scenario.study(len(people), rng, planted), rng) for _ in range(studies))
        for model, hits in (p <= 0.05).sum().items():
            counts.setdefault(model, []).append(f"{hits}/{studies}")
    return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cni", type=Path, required=True, help="the CNI 2019 children's AAL series")
    parser.add_argument("--song", type=Path, required=True, help="the Song et al. 2023 Schaefer series")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--studies", type=int, default=400, help="null studies; default: 400")
    parser.add_argument("--planted", type=int, default=50, help="studies with an effect; default: 50")
    options = parser.parse_args()
    series = {within: real_series(options, within) for within in (False, True)}
    print("method", "design", "false findings", "planted effects found", sep="\t")
    for method in options.methods:
        for name in options.designs:
            for model, counts in measure(method, name, series, options).items():
                print(model, name, *counts, sep="\t", flush=True)
