"""False-positive rates and power of every group test, in designs that have given false findings.

    python validation/designs.py --cni FOLDER --song FOLDER [--methods NAME ...] [--designs NAME ...]

Prints a line for each method and design as it ends. To measure release dd29878, put its workflow/lib on
PYTHONPATH. The designs are in tests/null_designs.py, and the results in docs/validation.md.
"""

import argparse
import sys
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.io import loadmat

import fluxconn
from fluxconn.plugin import InputError, Run, RunId

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from null_designs import SCENARIOS, as_input

RELEASED = find_spec("fluxconn.cohort") is not None
DRAWS = 199
POPULATION = {"subgroups": 1}
# Each method's settings and number of regions.
METHODS = {
    "group_test": ({"threshold_free": False}, 20),
    "sliding_window": ({"window": 30, "surrogates": 0, "change_points": False}, 10),
    "dynamics": ({"window": 30, "surrogates": 0, "change_points": False}, 10),
    "slr": ({"networks": 2, "lambdas": 5, "xi": [0.5]}, 10),
    "distance_regression": ({"models": ["3m_bantor", "mdmr"]}, 20),
    "pooled_states": (POPULATION | {"held_out": False} | ({} if RELEASED else {"states": 4}), 8),
    "idpac": (POPULATION, 8),
    "idpmac": (POPULATION, 8),
    "predict": ({"permutations": 19, "repeats": 1, "folds": 3}, 10),
}
OF_STATES = ("sliding_window", "dynamics", "pooled_states")
WHOLE = ("predict", "distance_regression") if RELEASED else ("predict",)
"""These are run whole for each study. The others are fitted once, to every version of every run."""


def real_series(options, within):
    """Each person's runs, and the TR: 100 children, or 26 adults' first 156 frames of two rests."""
    if within:
        folders = [own for own in sorted(options.song.glob("sub-*")) if len(list(own.glob("rest?.mat"))) == 2]
        return [
            [loadmat(own / f"rest{n}.mat")["ts"][:156].astype(float) for n in (1, 2)] for own in folders[:26]
        ], 1.0
    runs = (np.loadtxt(path, delimiter=",").T for path in sorted(options.cni.glob("sub-*/*.csv")))
    return [[values[:, :90]] for values in runs if len(values) == 156], 2.5


def design_settings(method, scenario):
    if method == "predict":
        return {"target": scenario.tested, "adjust": scenario.adjust}
    if not RELEASED:
        return {"covariates": [scenario.tested], "adjust": scenario.adjust}
    if method == "slr" and scenario.adjust:
        raise InputError("slr took no covariates")
    return (
        {"group": scenario.tested} if method == "slr" else {"covariates": [scenario.tested, *scenario.adjust]}
    )


def whole(method, scenario, runs, tr, keys, table, rng):
    data, participants = as_input(runs, keys, table, scenario)
    settings = {"permutations": DRAWS * (1 + RELEASED * len(scenario.adjust))} | METHODS[method][0]
    settings |= design_settings(method, scenario)
    if RELEASED and scenario.within:
        result = released_crossover(method, data, participants, tr, settings, rng)
    else:
        result = fluxconn.analyse(
            method, data, tr=tr, participants=participants, seed=int(rng.integers(2**31)), **settings
        )
    if method == "predict":
        return {method: result.summary["p_perm"]}
    effects = result.tables["effects"].data
    return effects[effects["covariate"] == scenario.tested].groupby("model")["p_fwe"].min().to_dict()


def fitted_once(method, scenario, runs, tr):
    """A function that tests a study on the rows that the method, given the whole pool, handed to its test."""
    keys = sorted(runs)
    names = [(f"{p:04}", f"{v}{e}") if scenario.within else (f"{p:04}{v}{e}", "") for p, v, e in keys]
    label = [
        str(planted if scenario.versions == 1 or scenario.within else version) for _, version, planted in keys
    ]
    index = pd.MultiIndex.from_tuples(names) if scenario.within else [name for name, _ in names]
    if RELEASED and scenario.within:
        raise InputError("a covariate had one value for each subject")
    longest, data = max(map(len, runs.values())), [runs[key] for key in keys]
    if method.startswith("idp"):  # These need one time axis.
        data = [np.pad(own, ((0, longest - len(own)), (0, 0)), constant_values=np.nan) for own in data]
    settings = design_settings(method, scenario) | ({} if RELEASED else {"adjust": []})
    settings |= {"group": "pool"} if "group" in settings else {"covariates": ["pool"]}
    participants, data = pd.DataFrame({"pool": label}, index), dict(zip(names, data, strict=True))
    with released_tests(method) if RELEASED else engine_tests(method) as test:
        settings |= METHODS[method][0] | {"permutations": 19}
        result = fluxconn.analyse(method, data, tr=tr, participants=participants, **settings)
    place = {key: row for row, key in enumerate(keys)}
    return lambda keys, table, rng: test(result, np.array([place[key] for key in keys]), table, scenario, rng)


@contextmanager
def engine_tests(method):
    from fluxconn.pipeline.engine.columns import gather
    from fluxconn.plugin import Needs
    from fluxconn.plugin.stats import Design, DistanceTest, PermutationTest
    from fluxconn.stats.controls import ControlledTest
    from fluxconn.stats.recording import recorded

    def test(result, rows, table, scenario, rng):
        runs = [Run(RunId(str(person)), 1, 0, 0) for person in table["person"]]
        needs = Needs(covariates=[scenario.tested], adjust=scenario.adjust)
        columns = gather(needs, runs, table, lambda name, labels: table[name].tolist())[0]
        design = Design(
            pd.DataFrame(columns.values), table["person"].to_numpy(), needs.covariates, needs.adjust
        )
        if method == "distance_regression":
            return distance_p(result, rows, design, rng)
        found = {}
        if grams:
            found[method] = (
                DistanceTest([grams[0][np.ix_(rows, rows)]], design, DRAWS, lambda *_: rng).run()[1].min()
            )
        if controlled:
            controls = [
                replace(own, features=lambda own=own: own.features()[rows], signs=own.signs[rows])
                for own in controlled[0].controls
            ]
            test = ControlledTest(controlled[0].features[rows], controls, design, DRAWS)
            alone, effects, _ = test.run(lambda *_: rng)
            name = method + ", states" * bool(grams)
            found |= {
                name: np.fmin.reduce(effects.p_fwe[0]),
                f"{name}, alone": np.fmin.reduce(alone.p_fwe[0]),
            }
        elif tables:
            features = np.hstack(tables)[rows] if method == "slr" else tables[0][rows]
            found[method] = np.nanmin(PermutationTest(features, design, DRAWS, lambda *_: rng).run().p_fwe)
        return found

    with recorded() as made:
        yield test
    controlled = [own for own in made if isinstance(own, ControlledTest)]
    made = [own for own in made if own not in controlled and own._design.terms == ["pool"]]
    grams = [own._grams[0] for own in made if isinstance(own, DistanceTest)]
    tables = list(
        {own._features.tobytes(): own._features for own in made if isinstance(own, PermutationTest)}.values()
    )


def distance_p(result, rows, design, rng):
    """distance_regression's tests, on some of the scans between which it has measured distances."""
    from fluxconn.methods.distance_regression import distances, mdmr, permuting
    from fluxconn.methods.distance_regression.design import TaskDesign
    from fluxconn.methods.distance_regression.settings import DistanceSettings
    from fluxconn.plugin.stats import p_from_draws
    from fluxconn.solvers.pair_reml import pair_means

    task, metrics = TaskDesign("", rows, design), result.summary["metrics"]
    matrices = [result.arrays[f"distances_{metric}"][np.ix_(rows, rows)].astype(float) for metric in metrics]
    test = permuting.Permutations(
        task,
        DistanceSettings(models=["3m_bantor", "mdmr"], permutations=DRAWS),
        [pair_means(matrix, task.counts) for matrix in matrices],
        [mdmr.gower(distances.unlogged(*own)) for own in zip(metrics, matrices, strict=True)],
        lambda *_: rng,
    )
    found, observed = {}, test.observed()
    for model, null in test.null(0).items():
        both = permuting.sizes([task], model, observed[model].ravel(), null.reshape(2, DRAWS, -1))
        found[model] = p_from_draws(both[0, 0], both[:, 1:])[1].min()
    return found


@contextmanager
def released_tests(method):
    """The same for release dd29878, whose methods each had a test of their own."""
    permutation = import_module("fluxconn.inference.permutation")
    module, name = {
        "sliding_window": ("methods.sliding_window.results", "linear_test"),
        "slr": ("methods.slr.resampling", "compare_groups"),
    }.get(method, ("population.method", "covariate_test"))
    module = import_module(f"fluxconn.{module}")
    own = getattr(module, name)

    def test(result, rows, table, scenario, rng):
        return {method: least_p(rows, table, scenario, rng)}

    def least_p(rows, table, scenario, rng):
        inputs, covariates = (
            [call.args[0] for call in spy.call_args_list],
            table[[scenario.tested, *scenario.adjust]],
        )
        orders = permutation.Exchangeability(len(rows)).draw(rng, 999 if name == "linear_test" else DRAWS)
        if name == "linear_test":
            return np.nanmin(own(inputs[0][rows], covariates, orders).p_fwe[0])
        if name == "covariate_test":
            return own(inputs[0][np.ix_(rows, rows)], covariates, orders)["p_fwe"][0]
        found = [own(region[rows], table["exposed"].to_numpy(), orders) for region in inputs]
        maxima = np.max([region["null_maxima"] for region in found], axis=0)
        return permutation.max_statistic_p(np.abs([region["t"] for region in found]), maxima).min()

    with mock.patch.object(module, name, wraps=own) as spy:
        yield test


def released_crossover(method, data, participants, tr, settings, rng):
    """That release's `analyse` took one row for each subject, though its pipeline took one for each run."""
    with mock.patch.object(
        import_module("fluxconn.engine.analyse"),
        "_columns",
        lambda runs, _, names: participants.loc[[run.id[:2] for run in runs], list(names)].reset_index(
            drop=True
        ),
    ):
        return fluxconn.analyse(
            method, data, tr=tr, participants=participants, seed=int(rng.integers(2**31)), **settings
        )


def measure(method, name, series, options):
    scenario, rng = SCENARIOS[name], np.random.default_rng(list(f"{method} {name}".encode()))
    people, tr = series[scenario.within]
    regions = np.linspace(0, people[0][0].shape[1] - 1, METHODS[method][1]).astype(int)
    people = [[values[:, regions] for values in own] for own in people]
    found = {}

    def count(effect, sizes):
        runs = scenario.pool(people, rng, effect=effect)
        arguments = method, scenario, runs, tr
        test = partial(whole, *arguments) if method in WHOLE else fitted_once(*arguments)
        for planted, studies in sizes:
            p = pd.DataFrame(test(*scenario.study(len(people), rng, planted), rng) for _ in range(studies))
            for model, hits in (p <= 0.05).sum().items():
                found.setdefault(model, []).append(f"{hits}/{studies}")

    count("network", enumerate([options.studies, options.planted]))
    for effect in ("dwell", "occupancy") if method in OF_STATES and name != "static" else ():
        count(effect, [(1, options.planted)])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cni", type=Path, required=True, help="the CNI 2019 children's AAL series")
    parser.add_argument("--song", type=Path, required=True, help="the Song et al. 2023 Schaefer series")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument("--designs", nargs="+", choices=list(SCENARIOS), default=list(SCENARIOS))
    parser.add_argument("--studies", type=int, default=400, help="null studies; default: 400")
    parser.add_argument("--planted", type=int, default=50, help="studies with an effect; default: 50")
    options = parser.parse_args()
    series = {within: real_series(options, within) for within in (False, True)}
    print("method", "design", "false findings", "found: network", "dwell", "occupancy", sep="\t")
    for method in options.methods:
        for name in options.designs:
            if name == "static" and method not in OF_STATES:
                continue
            try:
                lines = measure(method, name, series, options)
            except InputError as error:
                lines = {method: ["refused", " ".join(error.problems)]}
            for model, counts in lines.items():
                print(model, name, *counts, sep="\t", flush=True)
