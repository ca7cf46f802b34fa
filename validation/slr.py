"""The figures in docs/validation/slr.md.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python validation/slr.py STUDY [--song DIR] [--keep DIR]

STUDY is deconvolution, simulations, groups, cutoff, hcp or song. DIR holds the data of Song, Shim
and Rosenberg (2023) as sub-*/rest1.mat and rest2.mat, which groups, cutoff and song need.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from scipy.io import loadmat
from scipy.signal import lfilter

from fluxconn.demo import hcp as hcp_demo
from fluxconn.methods.slr import model, networks
from fluxconn.methods.slr.groups import two_groups
from fluxconn.methods.slr.resampling import subject_estimates
from fluxconn.methods.slr.transitions import Transitions, state_pairs
from fluxconn.papers.simulate import bolton
from fluxconn.plugin.stats import Design, p_against
from fluxconn.signal.deconvolve import LAMBDA_BOUNDS, deconvolve, inverse_response
from fluxconn.stats.runner import Runner

rng = np.random.default_rng(0)
QUICKER = {"xi": [0.25, 0.5, 0.75], "lambdas": 30, "permutations": 999}


def deconvolution():
    """Correlation with blocks of 15 s on average, under white noise of half their standard deviation."""
    print("TR\tsignal\tlambda unbounded\tlambda bounded")
    for tr in (0.1, 0.3, 0.72, 1, 2, 3):
        truth = np.cumsum(rng.random((1200, 64)) < tr / 15, axis=0) % 2
        signal = lfilter([1], inverse_response(tr), truth, axis=0) + 0.25 * rng.standard_normal(truth.shape)
        results = [deconvolve(signal, tr, bounds=bounds) for bounds in ((1e-6, 100), LAMBDA_BOUNDS)]
        rows = results[0].rows
        estimates = [signal[rows], *(result.activity for result in results)]
        scores = [np.corrcoef(estimate.T, truth[rows].T).diagonal(64).mean() for estimate in estimates]
        print(tr, *(f"{score:.2f}" for score in scores), sep="\t")


def simulations():
    """The training set's fit, as in the paper."""
    for name, design, training, replicates in (
        ("main", bolton.MAIN, 50, 10),
        ("hubs", bolton.HUBS, 65, 3),
        ("state-specific", bolton.STATE_SPECIFIC, 50, 5),
    ):
        rows, plain = [], design.labels >= 0
        for _ in range(replicates):
            runs = bolton.simulate(design, training * 8 // 5, rng)
            fit = model.fit(runs[:training], runs[training:])
            found, tree = fit.training, networks.ward_tree(fit.training.coactivation)
            cutoff = networks.cutoff(networks.null_heights(found.coactivation, 499, rng))
            row = {
                "co-activation": networks.similarity(found.coactivation, design.coactivation()),
                "causal": networks.similarity(found.causal, design.causal()),
                "purity": networks.purity(networks.cut(tree, 7)[plain], design.labels[plain]),
                "networks above the cut-off": networks.count_above(tree, cutoff),
                "median lambda": np.median(fit.chosen_lambda),
            }
            if design is bolton.STATE_SPECIFIC:
                graphs = networks.state_graphs(found, design.labels)
                truth = np.array([design.graph("baseline"), design.graph("active")])
                row["true edges found, of 4"] = (np.sign(graphs) == truth)[truth != 0].sum()
                row["edges in the wrong state"] = np.count_nonzero(graphs[::-1][truth != 0])
                row["other false edges"] = np.count_nonzero(graphs[:, ~truth.any(axis=0)])
                row["weight, wrong state / right"] = np.abs(graphs[::-1] / np.where(truth, graphs, 1))[
                    truth != 0
                ].max()
            else:
                graph = networks.directed_graph(found, design.labels)
                row["exact graph"] = float((np.sign(graph) == design.graph()).all())
            rows.append(row)
        print(f"{name}, {replicates} replicates")
        print(pd.DataFrame(rows).agg(["mean", "min", "max"]).T.round(3).to_string(), flush=True)


def song_activity(regions):
    """Each subject's two deconvolved rest runs."""
    return [
        [deconvolve(loadmat(folder / f"rest{run}.mat")["ts"][:, regions], 1.0).activity for run in (1, 2)]
        for folder in sorted(options.song.glob("sub-*"))
    ]


def group_test(pairs, regions, second, families=None):
    """Family-wise and single p-values, targets x views x kinds x sources."""
    design = Design(
        pd.DataFrame({"group": second * 1.0}), np.arange(len(pairs)), ["group"], families=families
    )
    transitions, seed = Transitions(pairs, regions), rng.integers(2**32)
    runner = Runner(design, 199, lambda label, block: np.random.default_rng([seed, len(label), block]))

    def tested(region):
        weighted, _ = two_groups(subject_estimates(transitions, region), second)
        part = runner.part(weighted.reshape(len(weighted), -1))
        return part | {name: part[name].reshape(-1, *weighted.shape[1:]) for name in ("p", "strength")}

    tests = [tested(region) for region in range(regions)]
    strength, p = (np.array([test[key][0] for test in tests]) for key in ("strength", "p"))
    return p_against(strength, np.max([test["strongest"][..., 0] for test in tests], axis=0)), p


def groups():
    song = song_activity(np.r_[0:3, 100:103])
    one_run = [state_pairs(runs[0]) for runs in song]
    two_runs = [np.concatenate([state_pairs(run) for run in runs]) for runs in song]

    def simulated(strengths):
        designs = [bolton.Design((2, 2, 2), (bolton.Modulation(0, 1, 1),), strength=s) for s in strengths]
        return [state_pairs(bolton.simulate(design, 1, rng, 400, 0.3)[0]) for design in designs]

    def real(short):
        second = rng.permutation(len(song)) < 9
        return group_test(
            [(one_run if short and s else two_runs)[i] for i, s in enumerate(second)], 6, second
        )

    def relatives(declared):
        families = np.arange(30) // 3
        pairs = simulated(rng.uniform(-0.4, 0.4, 10)[families])
        return group_test(pairs, 6, families < 5, families if declared else None)

    def elsewhere():
        second = np.arange(30) < 10
        # Regions 4 and 5 are the same in both groups; only couplings onto them are counted.
        return [p[4:] for p in group_test(simulated(np.where(second, 0.4, 0)), 6, second)]

    print("null\treplicates\tfamily-wise rate\tsingle-test rate")
    for name, replicate, number in (
        ("real rest, 9 against 18 at random", lambda: real(False), 400),
        ("the same, the 9 with half the frames", lambda: real(True), 400),
        ("simulated families, declared", lambda: relatives(True), 200),
        ("simulated families, not declared", lambda: relatives(False), 100),
        ("simulated, a difference in other regions", elsewhere, 200),
    ):
        family_wise, single = map(np.array, zip(*(replicate() for _ in range(number)), strict=True))
        rate = (family_wise.reshape(number, -1).min(axis=1) <= 0.05).mean()
        print(f"{name}\t{number}\t{rate:.3f}\t{(single <= 0.05).mean():.3f}", flush=True)


def cutoff():
    """Real series, each region from a different subject, so that there are no networks."""
    song, splits = np.array(song_activity(np.arange(0, 200, 20)))[:, 0], []
    for _ in range(200):
        offsets = rng.choice(len(song), 10, replace=False)
        runs = [
            np.column_stack([song[(i + k) % len(song), :, r] for r, k in enumerate(offsets)])
            for i in range(len(song))
        ]
        found = model.fit(runs[:17], runs[17:], xi=(0.25, 0.5, 0.75), lambdas=16).pooled.coactivation
        height = networks.cutoff(networks.null_heights(found, 99, rng))
        splits.append(networks.count_above(networks.ward_tree(found), height) > 1)
    print(f"More than one network in {sum(splits)} of {len(splits)} cohorts")


def run_pipeline(folder, files, **settings):
    analyses = {"coupling": {"method": "slr", "deconvolve": True, **settings}}
    config = folder / "config.yaml"
    config.write_text(yaml.safe_dump({"input": {"format": "tables", **files}, "analyses": analyses}))
    subprocess.run([Path(sys.executable).with_name("fluxconn"), "run", config, "--cores", "1"], check=True)
    results = folder / "results/analyses/coupling"
    summary = json.loads((results / "summary.json").read_text())
    for key in (
        "subjects",
        "frames_per_parameter",
        "validation",
        "networks",
        "causal_coactivation_correlation",
    ):
        print(key, summary[key], sep="\t")
    return pd.read_csv(results / "coactivation.tsv", sep="\t", index_col=0).to_numpy()


def hcp():
    hcp_demo.write(options.keep / "data")
    files = {"root": "data", "pattern": "sub-{subject}_task-{task}.mat", "regions": "data/regions.tsv"}
    matrix = run_pipeline(options.keep, {**files, "layout": "region_by_time", "tr": 0.72})
    regions = np.arange(94)
    homologue = regions ^ 1
    others = (regions[:, None] != regions) & (regions[:, None] != homologue)
    print(f"homologue co-activates\t{(matrix[homologue, regions] > 0).sum()} of 94")
    print(f"homologue is the strongest source\t{(matrix.argmax(axis=0) == homologue).sum()} of 94")
    print(
        f"mean, homologues and others\t{matrix[homologue, regions].mean():.3f}\t{matrix[others].mean():.3f}"
    )


def song():
    files = {"root": str(options.song.resolve()), "pattern": "sub-{subject}/rest{run}.mat"}
    run_pipeline(options.keep, {**files, "layout": "time_by_region", "tr": 1}, **QUICKER)


STUDIES = {study.__name__: study for study in (deconvolution, simulations, groups, cutoff, hcp, song)}
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study", choices=STUDIES)
parser.add_argument("--song", type=Path)
parser.add_argument("--keep", type=Path, help="a folder in which to keep the results of hcp or song")
options = parser.parse_args()
if options.study in ("groups", "cutoff", "song") and not options.song:
    parser.error(f"{options.study} needs --song")
with tempfile.TemporaryDirectory() as scratch:
    options.keep = options.keep or Path(scratch)
    options.keep.mkdir(parents=True, exist_ok=True)
    STUDIES[options.study]()
