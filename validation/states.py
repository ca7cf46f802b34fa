"""False findings and power of the tests of states, in `dynamics` and `sliding_window`.

    python validation/states.py designs | small | within | real | hmm

Needs ../shared/data. The designs are in tests/null_designs.py, and the results in docs/validation/states.md.
"""

import sys
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats
from scipy.io import loadmat

import fluxconn
from fluxconn.core.data import as_series
from fluxconn.findings.states import FoundStates
from fluxconn.measures.clustering import label_agreement
from fluxconn.measures.state_family import DEFAULT_KINDS, KINDS, StateMeasure
from fluxconn.pipeline.engine.analyse import start
from fluxconn.pipeline.engine.stages import run_units
from fluxconn.state_models import _within_runs
from fluxconn.state_models.hmm import GaussianHMM
from fluxconn.stats.controls import held_to
from fluxconn.stats.design import Design
from fluxconn.stats.engine import PermutationTest
from fluxconn.stats.surrogates import stationary_copies

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_cohorts import DATA, four_tasks
from null_designs import SCENARIOS, Scenario, censor, share_signal, switch
from studies import autocorrelated

DRAWS, NULL_STUDIES, PLANTED_STUDIES = 199, 100, 20
QUICK = {"surrogates": 0, "change_points": False}
ORDER_KINDS = ("transitions", "entropy")


def children(regions=10):
    runs = (np.loadtxt(path, delimiter=",").T for path in sorted(DATA.glob("cni-rest/sub-*/*.csv")))
    return [values[:, np.linspace(0, 89, regions).astype(int)] for values in runs if len(values) == 156]


def adults(tasks, regions=10, frames=156):
    """For each person who has all of these runs, a list of them."""
    columns = np.linspace(0, 199, regions).astype(int)
    files = [[folder / f"{task}.mat" for task in tasks] for folder in sorted(DATA.glob("song/sub-*"))]
    return [
        [loadmat(path)["ts"][:frames, columns].astype(float) for path in paths]
        for paths in files
        if all(path.exists() for path in paths)
    ]


def _two_visits(people, rng):
    """Which of a person's two rests is the one on the drug is drawn at random."""
    on_drug = rng.integers(2, size=people)
    rows = [(person, rest + 2 * (rest == on_drug[person])) for person in range(people) for rest in (0, 1)]
    table = pd.DataFrame(rows, columns=["person", "version"]).assign(exposed=False)
    return table.assign(drug=np.where(table["version"] >= 2, "on", "off"))


def _with_noise(values, person, version, rng):
    """On the drug, all regions take 40% of their variance from one stationary autoregression."""
    shared = stats.zscore(autocorrelated(rng, len(values), 1))
    return np.sqrt(0.6) * stats.zscore(values) + np.sqrt(0.4) * shared if version >= 2 else values


STATIC = {
    "static_spread": replace(
        SCENARIOS["static"],
        alter=lambda values, person, version, rng: share_signal(
            values, slice(3, 7), 0.8 * (person % 2) if version else 0.4
        ),
    ),
    "static_within": Scenario(_with_noise, _two_visits, versions=4, tested="drug", within=True),
    "static_within_real": Scenario(
        lambda values, person, version, rng: share_signal(values, slice(0, -1), 0.4 * (version >= 2)),
        _two_visits,
        versions=4,
        tested="drug",
        within=True,
    ),
}
DESIGNS = {
    name: SCENARIOS[name]
    for name in ("censored", "shorter", "few_short", "crossover", "site_ages", "coded_sites", "static")
} | STATIC


def run_stages(method, stages):
    for stage in stages:
        method._outputs[stage.name] = [arrays for _, arrays in run_units(method, stage, range(stage.units))]


class Pool:
    """Every run that a study could take, measured once."""

    def __init__(self, method, scenario, people, tr, effect, rng):
        self.scenario, self.people = scenario, len(people)
        runs = scenario.pool([runs * 2 for runs in people], rng, effect=effect or "network")
        # Only those that some study takes: the exposed have the planted effect, if there is one.
        studies = (scenario.study(self.people, rng, bool(effect))[0] for _ in range(60))
        keys = sorted({key for study in studies for key in study})
        self.rows = {key: row for row, key in enumerate(keys)}
        names = [(f"{p:04}", f"{v}{e}") if scenario.within else (f"{p:04}{v}{e}",) for p, v, e in keys]
        data = {name: runs[key] for name, key in zip(names, keys, strict=True)}
        settings = QUICK | {"measures": KINDS, "window": 30}
        instance, _ = start(method, data, tr, settings=settings)
        run_stages(instance, [*instance.path_stages(), instance.control_stage()])
        found = FoundStates(
            cohort=instance.cohort, paths=instance.paths, patterns=instance.model_arrays["states"]
        )
        self.measured, self.planted = instance.measured(found), bool(effect)

    def count(self, studies, families, rng, people=None):
        """For each family: in how many studies `p_fwe` passed, and in how many `p_fwe_alone` did."""
        whole, scenario = self.measured, self.scenario
        kind_of = np.array([StateMeasure.named(name).kind for name in whole.features.names])
        counts = np.zeros((len(families), 2), dtype=int)
        for _ in range(studies):
            keys, table = scenario.study(self.people, rng, self.planted)
            taken = table["person"].isin(rng.permutation(self.people)[:people]).to_numpy()
            rows, table = np.array([self.rows[key] for key in keys])[taken], table[taken]
            covariates = table[[scenario.tested, *scenario.adjust]].astype(
                dict.fromkeys(scenario.adjust, str)
            )
            design = Design(covariates, table["person"].to_numpy(), [scenario.tested], scenario.adjust)
            for count, kinds in zip(counts, families, strict=True):
                count += self._passes(design, rows, np.isin(kind_of, kinds), kinds != ["occupancy"], rng)
        return [f"{controlled}/{studies} ({alone})" for controlled, alone in counts]

    def _passes(self, design, rows, columns, static_control, rng):
        """As the runner decides, but a control is not tested once nothing is left to pass it."""
        whole, cells = self.measured, np.ix_(rows, columns)

        def tested(features):
            return PermutationTest(features[cells], design, DRAWS, lambda *labels: rng).run()

        effects = tested(whole.tested)
        alone = (effects.p_fwe <= 0.05).any()
        for control in whole.controls if static_control else whole.controls[1:]:
            if (effects.p_fwe <= 0.05).any():
                asked = replace(control, signs=control.signs[rows]).called_for(design)
                if asked.any():
                    features, second = control.features(), tested(control.features())
                    effects = held_to(
                        effects, whole.tested[cells], control, features[cells], second, asked[:, None]
                    )
        return (effects.p_fwe <= 0.05).any(), alone


def cohorts():
    return {False: ([[run] for run in children()], 2.5), True: (adults(["rest1", "rest2"])[:26], 1.0)}


def designs(*chosen):
    print("method, design, false findings, the same for transitions and entropy, longer visits found,")
    print("the same for transitions and entropy, more time found")
    series = cohorts()
    for name in chosen or DESIGNS:
        for method in ("sliding_window", "dynamics"):
            scenario, rng = DESIGNS[name], np.random.default_rng(list(f"{method} {name}".encode()))
            null = Pool(method, scenario, *series[scenario.within], None, rng)
            counts = null.count(NULL_STUDIES, [DEFAULT_KINDS, ORDER_KINDS], rng)
            if not name.startswith("static"):
                longer = Pool(method, scenario, *series[scenario.within], "dwell", rng)
                counts += longer.count(PLANTED_STUDIES, [DEFAULT_KINDS, ORDER_KINDS], rng)
                more = Pool(method, scenario, *series[scenario.within], "occupancy", rng)
                counts += more.count(PLANTED_STUDIES, [DEFAULT_KINDS], rng)
            print("", f"`{method}`", name, *counts, "", sep=" | ", flush=True)


def small():
    print("people, false findings, the same for occupancy alone, longer visits found, more time found alone")
    rng = np.random.default_rng(0)
    null, longer, more = (
        Pool("dynamics", SCENARIOS["crossover"], *cohorts()[True], effect, rng)
        for effect in (None, "dwell", "occupancy")
    )
    for people in (8, 12, 20):
        counts = null.count(NULL_STUDIES, [DEFAULT_KINDS, ["occupancy"]], rng, people)
        counts += longer.count(PLANTED_STUDIES, [DEFAULT_KINDS], rng, people)
        counts += more.count(PLANTED_STUDIES, [["occupancy"]], rng, people)
        print("", people, *counts, "", sep=" | ", flush=True)


def stationary_like(values, rng):
    """A band-passed Gaussian run with this one's correlations."""
    band = signal.butter(4, [0.01, 0.08], "band", fs=0.4, output="sos")
    noise = signal.sosfiltfilt(band, rng.normal(size=(len(values) + 200, values.shape[1])), axis=0)[100:-100]
    return noise @ np.linalg.cholesky(np.corrcoef(values.T)).T


def within():
    """States are learnt from 30 runs. Studies of 12 or 60 are then drawn from other runs, measured once."""
    print("estimator and model, truth, studies of 12 runs that found change, the same of 60")
    real, rng = children(), np.random.default_rng(0)
    for settings in ({"window": 30}, {"estimator": "leida"}, {"estimator": "activity", "model": "hmm"}):
        for changing, number in ((False, 500), (True, 100)):
            runs = [stationary_like(real[run % len(real)], rng) for run in range(number)]
            runs = [switch(values, rng, 0.5, 40, 40) if changing else values for values in runs]
            runs = [censor(values, rng, 0.01) for values in runs]
            method, _ = start("dynamics", runs[:30], 2.5, settings=QUICK | settings)
            run_stages(method, method.path_stages())
            fitted, covariances = method.fitted_states, method.model_arrays.get("covariances")
            values = []
            for run in runs[30:]:
                series = replace(as_series(run), tr=2.5)
                versions = series, *islice(stationary_copies(series, rng), 4)
                rows = [method._rows(method.cohort.runs[0], version) for version in versions]
                values.append([_within_runs.resemblance(each, fitted, covariances) for each in rows])
            counts, studies = [], 50 if changing else 400
            for size in (12, 60):
                draws = (rng.choice(len(values), size, replace=False) for _ in range(studies))
                halves = np.arange(size) % 2
                p = [_within_runs.within_run_p([values[run] for run in draw], halves, rng) for draw in draws]
                counts.append(f"{np.sum(np.array(p) <= 0.05)}/{studies}")
            print("", settings, "changing" if changing else "stationary", *counts, "", sep=" | ", flush=True)


def real():
    """The verdicts on real cohorts, in 40 regions."""
    rng = np.random.default_rng(0)
    tasks = four_tasks(rng)
    tasks = replace(tasks, series=[values[:, ::4] for values in tasks.series])
    kinds = ["rest1", "gradCPTface", "sitcomep2"]
    three = {
        (p, "", kind): run
        for p, runs in enumerate(adults(kinds, 40, 150))
        for kind, run in zip(kinds, runs, strict=True)
    }
    rests = {
        (p, rest): run
        for p, runs in enumerate(adults(["rest1", "rest2"], 40, 600))
        for rest, run in enumerate(runs)
    }
    studies = {
        "four tasks in one run": ("dynamics", tasks.series, 1.5, {"estimator": "tangent"}),
        "the same, phase-randomised": (
            "dynamics",
            tasks.stationary(rng).series,
            1.5,
            {"estimator": "tangent"},
        ),
        "three tasks in a run each": ("dynamics", three, 1, {"estimator": "tangent", "states": 3}),
        "two rests": ("dynamics", rests, 1, {}),
        "children's rest, means kept": ("sliding_window", children(40), 2.5, {"window": 100}),
    }
    for name, (method, data, tr, settings) in studies.items():
        instance, _ = start(method, data, tr, settings=settings | {"change_points": False})
        run_stages(instance, [stage for stage in instance.stages() if stage.name != "surrogates"])
        result = fluxconn.plugin.Result()
        instance.report_states(result)
        print(
            f"{name}: {result.finding.verdict}. {result.finding.sentence}",
            result.summary["states_explained_by"],
            flush=True,
        )


def hmm():
    """Four tasks, 25 components, four states: each library from its own starts."""
    from hmmlearn.hmm import GaussianHMM as Reference

    runs = [stats.zscore(values) for values in four_tasks(np.random.default_rng(0)).series]
    model, began = GaussianHMM(), time.process_time()
    fitted = model.fit(runs, 4, np.random.default_rng(0))
    seconds, projected = time.process_time() - began, [model.project(run, fitted) for run in runs]
    rows, lengths = np.vstack(projected), [len(run) for run in runs]
    ours = Reference(4, "full")
    ours.startprob_, ours.transmat_ = fitted["initial"], fitted["transitions"]
    ours.means_, ours.covars_ = fitted["means"], fitted["covariances"]
    labels = np.concatenate([model.decode(run, fitted) for run in projected])
    print(f"fluxconn: {ours.score(rows, lengths) / len(rows):.3f} nats a frame, in {seconds:.1f} s")
    print(
        "hmmlearn's path from those parameters agrees in "
        f"{label_agreement(labels, ours.predict(rows, lengths)):.1%}"
    )
    for seed in range(3):
        began = time.process_time()
        theirs = Reference(4, "full", n_iter=100, tol=0.1, random_state=seed).fit(rows, lengths)
        print(
            f"hmmlearn: {theirs.score(rows, lengths) / len(rows):.3f}, in {time.process_time() - began:.1f} s"
        )


if __name__ == "__main__":
    {study.__name__: study for study in (designs, small, within, real, hmm)}[sys.argv[1]](*sys.argv[2:])
