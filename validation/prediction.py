"""predict on real series: the autism study in DATA/abide, and planted and null traits in DATA/cni-rest.

python validation/prediction.py DATA autism              each site left out, under several settings
python validation/prediction.py DATA peer                the time and AUC, beside nilearn with scikit-learn
python validation/prediction.py DATA tests [STUDIES]     false findings and power
python validation/prediction.py DATA intervals [STUDIES] how often an interval covers the model's true score
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import fluxconn
from fluxconn.files.atomic import write_arrays

DATA = Path(sys.argv[1]).resolve()
EACH_SITE = {"target": "diagnosis", "site": "site", "folds": "site"}


@cache
def abide(screened=True):
    """Each person's series, and their table. If `screened`, the sample is config/studies/autism.yaml's."""
    paths = {int(path.name.split("_")[-3]): path for path in (DATA / "abide/series").glob("*.npy")}
    table = pd.read_csv(DATA / "abide/phenotypes.csv", index_col="SUB_ID").loc[sorted(paths)]
    passed = (table[["qc_rater_1", "qc_anat_rater_3", "qc_func_rater_3"]] == "OK").all(axis=1)
    passed &= table[["qc_anat_rater_2", "qc_func_rater_2"]].isin(["OK", "maybe"]).all(axis=1)
    if screened:
        table = table[passed & (table["func_mean_fd"] <= 0.2)]
    series = {person: np.load(paths[person]).astype(float) for person in table.index}
    table = table[[np.ptp(values, axis=0).all() for values in series.values()]]
    diagnosis = table["DX_GROUP"].map({1: "patient", 2: "control"})
    people = pd.DataFrame({"diagnosis": diagnosis, "site": table["SITE_ID"], "age": table["AGE_AT_SCAN"]})
    return series, people.assign(mean_fd=table["func_mean_fd"], sex=table["SEX"])


def on_abide(people, **settings):
    series = {str(person): abide(screened=False)[0][person] for person in people.index}
    return fluxconn.analyse("predict", series, tr=2, participants=people, **settings)


def stored(result, folder, **settings):
    """The two files that `model_from` reads."""
    write_arrays(Path(folder, "arrays.npz"), result.arrays.items())
    Path(folder, "summary.json").write_text(json.dumps({"method": "predict", "settings": settings}))
    return folder


def autism():
    people = abide()[1]
    shuffled = people.groupby("site")["diagnosis"].transform(np.random.default_rng(0).permutation)
    rows = {
        "Defaults": (people, {}),
        "Adjusted": (people, {"adjust": ["age", "sex", "mean_fd"]}),
        "Reference from training": (people, {"reference": "training"}),
        "Ledoit and Wolf alone": (people, {"estimator": {"name": "tangent", "effective_frames": False}}),
        "Pearson": (people, {"estimator": "pearson"}),
        "Shuffled": (people.assign(diagnosis=shuffled), {}),
        "Age": (people, {"target": "age"}),
    }
    for name, (table, settings) in rows.items():
        result = on_abide(table, **(EACH_SITE | {"reference": "cohort"} | settings))
        keys = ("auc", "auc_within", "accuracy", "r", "r_within", "p_perm")
        print(name, {key: round(result.summary[key], 4) for key in keys if key in result.summary}, flush=True)
    learning, is_new = {"target": "diagnosis", "site": "site"}, people["site"].isin(["UM_1", "USM"])
    trained = on_abide(people[~is_new], folds=2, repeats=1, permutations=0, **learning)
    with tempfile.TemporaryDirectory() as folder:
        result = on_abide(people[is_new], model_from=stored(trained, folder, **learning), **learning)
    print(*result.findings, result.description, *result.warnings, sep="\n")


def peer():
    """The five largest sites. Both sides read files. Ours is the whole command, with its test and report."""
    from nilearn.connectome import ConnectivityMeasure
    from sklearn.linear_model import RidgeClassifierCV

    series, people = abide(screened=False)
    people = people[people["site"].isin(people["site"].value_counts().index[:5])]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for person in people.index:
            np.save(folder / f"{person}.npy", series[person].astype(np.float32))
        people.to_csv(folder / "people.csv", index_label="subject")
        source = {"format": "tables", "root": ".", "pattern": "{subject}.npy", "layout": "time_by_region"}
        config = {"input": source | {"tr": 2, "participants": "people.csv"}}
        config["analyses"] = {"learn": {"method": "predict", **EACH_SITE}}
        (folder / "config.yaml").write_text(json.dumps(config))
        command = [sys.executable, "-m", "fluxconn", "run", "config.yaml", "--cores", "1"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        auc = fluxconn.load(folder / "results")["learn"].summary["auc"]
        print(f"{len(people)} people. fluxconn run: {seconds:.1f} s, AUC {auc:.3f}", flush=True)
        start = time.process_time()
        on_abide(people, **EACH_SITE)
        print(f"fluxconn.analyse: {time.process_time() - start:.1f} s", flush=True)
        start = time.process_time()
        runs = [np.load(folder / f"{person}.npy").astype(float) for person in people.index]
    ill, scores = (people["diagnosis"] == "patient").to_numpy(), np.empty(len(people))
    for site in people["site"].unique():
        test = (people["site"] == site).to_numpy()
        tangent = ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
        training = tangent.fit_transform([runs[row] for row in np.flatnonzero(~test)])
        model = RidgeClassifierCV(np.logspace(-3, 4, 8)).fit(training, ill[~test])
        scores[test] = model.decision_function(tangent.transform([runs[row] for row in np.flatnonzero(test)]))
    print(f"nilearn: {time.process_time() - start:.1f} s, AUC {roc_auc_score(ill, scores):.3f}")


@cache
def children():
    paths = sorted((DATA / "cni-rest").glob("sub-*/timeseries_aal.csv"))
    runs = (np.loadtxt(path, delimiter=",").T for path in paths)
    return [(run - run.mean(axis=0)) / run.std(axis=0) for run in runs]


def planted(rng, people, effect):
    """Three sites that differ in coupling, length and censoring. In patients, six regions share a signal."""
    regions, site = rng.choice(116, 17, replace=False), np.arange(people) % 3
    ill, runs = np.arange(people) // 3 % 2 == 1, []
    if people >= 60:  # The groups are unevenly spread over the sites.
        ill = rng.random(people) < 0.3 + 0.2 * site
    for row, child in enumerate(rng.choice(len(children()), people, replace=False)):
        run = children()[child][:, regions]
        run[:, :6] += effect * ill[row] * np.roll(run[:, 16:], 40, axis=0)
        run = (run + 0.4 * site[row] * run[:, :1])[: 156 - 30 * site[row], :16]
        runs.append(np.where(rng.random((len(run), 1)) < 0.1 * site[row], np.nan, run))
    return runs, pd.DataFrame({"diagnosis": np.where(ill, "patient", "control"), "site": site.astype(str)})


def tests(studies=100):
    """With the default estimator and model, one repeat and 99 permutations."""
    quick = {"target": "diagnosis", "site": "site", "permutations": 99}

    def cross_validated(rng, effect, people, **settings):
        runs, table = planted(rng, people, effect)
        seed = int(rng.integers(2**31))
        return fluxconn.analyse("predict", runs, tr=2.5, participants=table, seed=seed, **quick, **settings)

    def applied(rng, effect):
        runs, table = planted(rng, 60, effect)
        old, new = (
            {row: runs[row] for row in table.index[flags]}
            for flags in (table["site"] != "2", table["site"] == "2")
        )
        trained = fluxconn.analyse("predict", old, tr=2.5, participants=table, folds=2, repeats=1, **quick)
        with tempfile.TemporaryDirectory() as folder:
            model = stored(trained, folder, **quick)
            return fluxconn.analyse("predict", new, tr=2.5, participants=table, model_from=model, **quick)

    rows = {
        "12 people, 5 folds": lambda rng, effect: cross_validated(rng, effect, 12, folds=5, repeats=1),
        "20 people, 5 folds": lambda rng, effect: cross_validated(rng, effect, 20, folds=5, repeats=1),
        "60 people, each site left out": lambda rng, effect: cross_validated(rng, effect, 60, folds="site"),
        "40 people's model on 20 at a new site": applied,
    }
    for name, study in rows.items():
        for effect, number in ((0, int(studies)), (0.7, int(studies) // 4)):
            results = (study(np.random.default_rng([1, seed]), effect) for seed in range(number))
            found = sum(result.summary["verdict"] == "found" for result in results)
            print(f"{name}, effect {effect}: {found} of {number}", flush=True)


def intervals(studies=100):
    """A trait is planted in 190 real edges. Of 399 people, 80 make a study, and the rest give the truth."""
    series, people = abide()
    correlations = np.array([np.corrcoef(series[person].T) for person in people.index])
    for signal in (0, 0.8):
        covered = {"r": [], "auc": []}
        for seed in range(int(studies)):
            rng = np.random.default_rng([2, seed])
            regions, order = rng.choice(200, 20, replace=False), rng.permutation(len(people))
            matrices = correlations[np.ix_(order, regions, regions)]
            edges = np.arctanh(matrices[:, *np.triu_indices(20, 1)])
            carried = edges @ rng.normal(size=190)
            trait = signal * carried / carried.std() + np.sqrt(1 - signal**2) * rng.normal(size=len(order))
            for name, target in (("r", trait), ("auc", 1.0 * (trait > np.median(trait)))):
                result = fluxconn.analyse(
                    "predict",
                    matrices[:80],
                    matrices=True,
                    participants=pd.DataFrame({"trait": target[:80]}),
                    target="trait",
                    repeats=1,
                    permutations=0,
                )
                scores = edges[80:] @ result.arrays["model_weights"][:, 0]
                truth = (
                    np.corrcoef(scores, target[80:])[0, 1]
                    if name == "r"
                    else roc_auc_score(target[80:], scores)
                )
                covered[name].append(
                    (result.summary[f"{name}_low"] <= truth <= result.summary[f"{name}_high"], truth)
                )
        for name, outcomes in covered.items():
            share, truth = np.mean(outcomes, axis=0)
            print(f"{name}, truly {truth:.2f} on average: covered in {share:.0%} of {studies}", flush=True)


if __name__ == "__main__":
    {"autism": autism, "peer": peer, "tests": tests, "intervals": intervals}[sys.argv[2]](*sys.argv[3:])
