"""False findings and power of the tests of covariates in pooled_states, idpac and idpmac.

    python validation/population_designs.py [METHOD ...] [--designs NAME ...] [--learn-from PEOPLE]

Needs ../shared/data. The designs are in tests/null_designs.py. Each method is fitted once, to every version
of every run, and each study tests some of those runs.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.stats.design import Design
from fluxconn.stats.distance import Coordinates, DistanceTest
from fluxconn.stats.measured import Measured
from fluxconn.stats.runner import Runner

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_cohorts import DATA
from null_designs import SCENARIOS

DRAWS, NULL_STUDIES, PLANTED_STUDIES, REGIONS = 199, 200, 30, 8


def real_series(within):
    """Each person's runs, and the TR: 100 children, or 26 adults' first 156 frames of two rests."""
    if within:
        columns = np.linspace(0, 199, REGIONS).astype(int)
        folders = sorted(DATA.glob("song/sub-*"))[:26]
        return [
            [loadmat(each / f"rest{n}.mat")["ts"][:156, columns].astype(float) for n in (1, 2)]
            for each in folders
        ], 1.0
    runs = (np.loadtxt(path, delimiter=",").T for path in sorted(DATA.glob("cni-rest/sub-*/*.csv")))
    return [
        [values[:, np.linspace(0, 89, REGIONS).astype(int)]] for values in runs if len(values) == 156
    ], 2.5


def fit_pool(name, scenario, runs, tr, learn_from):
    """Runs x runs inner products for the test of the networks, and the states' measures if there are any."""
    keys = sorted(runs)
    ids = [(f"{p:04}", f"{v}{e}") if scenario.within else (f"{p:04}{v}{e}",) for p, v, e in keys]
    index = pd.MultiIndex.from_tuples(ids) if scenario.within else [subject for (subject,) in ids]
    # With the version as its covariate, the method sees whether the frames go with what is tested.
    labels = [str(e if scenario.versions == 1 or scenario.within else v) for _, v, e in keys]
    data, settings = [runs[key] for key in keys], {"covariates": ["pool"], "permutations": 19, "subgroups": 1}
    if name == "pooled_states":
        settings |= {"states": 4, "held_out": False, "learn_from": learn_from}
    else:
        data = [np.pad(run, ((0, 156 - len(run)), (0, 0)), constant_values=np.nan) for run in data]
    method, _ = start(
        name, dict(zip(ids, data, strict=True)), tr, pd.DataFrame({"pool": labels}, index), settings=settings
    )
    measured = complete(method).tests[0].measured if name == "pooled_states" else None
    if scenario.within or name == "pooled_states":
        gram = method.run_gram() if scenario.within else method.blind_gram()
        return gram.values @ gram.values.T if isinstance(gram, Coordinates) else gram, measured
    return sum(method.fit_blind(shard)["gram"] for shard in range(len(method.shards()))), None


def study(gram, measured, rows, design, rng):
    """Whether each test finds something: of the networks, of the states, and of those without controls."""
    networks = DistanceTest([gram[np.ix_(rows, rows)]], design, DRAWS, lambda *_: rng).run()[1].min() <= 0.05
    if measured is None:
        return [networks]
    runner, chosen = Runner(design, DRAWS, lambda *_: rng), Measured(measured.tested[rows], measured.features)
    if not (runner.effects(chosen).p_fwe <= 0.05).any():
        return [networks, False, False]
    controls = [
        replace(control, features=lambda whole=control.features: whole()[rows], signs=control.signs[rows])
        for control in measured.controls
    ]
    return [networks, (runner.effects(replace(chosen, controls=controls)).p_fwe <= 0.05).any(), True]


def measure(name, design_name, people, tr, learn_from):
    scenario, rng = SCENARIOS[design_name], np.random.default_rng(list(f"{name} {design_name}".encode()))
    plans = [("network", {"null": NULL_STUDIES, "network": PLANTED_STUDIES})]
    if name == "pooled_states" and design_name != "static":
        plans += [(effect, {effect: PLANTED_STUDIES}) for effect in ("dwell", "occupancy")]
    for effect, sizes in plans:
        runs = scenario.pool(people, rng, effect=effect)
        gram, measured = fit_pool(name, scenario, runs, tr, learn_from)
        row_of = {key: row for row, key in enumerate(sorted(runs))}
        for planted, studies in sizes.items():
            found = []
            for _ in range(studies):
                keys, table = scenario.study(len(people), rng, planted != "null")
                columns = table[[scenario.tested, *scenario.adjust]].astype(
                    dict.fromkeys(scenario.adjust, str)
                )
                design = Design(columns, table["person"].to_numpy(), [scenario.tested], scenario.adjust)
                found.append(study(gram, measured, np.array([row_of[key] for key in keys]), design, rng))
            print(name, design_name, planted, *np.sum(found, axis=0), f"of {studies}", sep="\t", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="*", default=["pooled_states", "idpac", "idpmac"])
    parser.add_argument("--designs", nargs="+", choices=list(SCENARIOS), default=list(SCENARIOS))
    parser.add_argument("--learn-from", type=int, help="the setting of pooled_states")
    options = parser.parse_args()
    series = {within: real_series(within) for within in (False, True)}
    print("method", "design", "planted", "networks", "states", "states alone", sep="\t")
    for name in options.methods:
        for design_name in options.designs:
            if design_name != "static" or name == "pooled_states":
                measure(name, design_name, *series[SCENARIOS[design_name].within], options.learn_from)
