"""Estimators

One run of 1,200 frames x 94 regions, in CPU time on one thread, the least of three. fluxconn makes every
frame's edges in single precision, a batch at a time, as the pipeline does; the peers return one array in
double precision. Windows have 83 frames, and the derivatives are averaged over 7. Phases are unfiltered, as
the peers' are. Comet fits DCC for each pair, so that row has 300 frames x 4 regions, and one trial.
"Agreement" is the least correlation over time between an edge of ours and the faster peer's. "Of the limit"
is the time to write the edges to memory once, as a share of ours.
"""

import contextlib
import io
import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import QUICK, cpu_seconds, memory_rate, peer_python, table

VALUES = np.random.default_rng(0).normal(size=(300, 30) if QUICK else (1200, 94))
# Independent regions would be shrunk to nothing, and the peers do not take the mean off before a phase.
VALUES += np.roll(VALUES, 1, axis=1) / 2
VALUES -= VALUES.mean(axis=0)
SETTINGS = {
    "window": {"window": 83},
    "window, tapered": {"window": 83, "taper": "hamming"},
    "phase": {"band": None},
    "leida": {"band": None},
    "cofluctuation": {},
    "derivatives": {"window": 7},
    "jackknife": {},
    "dcc": {},
    "pearson": {},
    "partial": {},
    "tangent": {},
    "activity": {},
}
SHOWN_EDGES = 20


def values_for(name):
    if name != "dcc":
        return VALUES
    shared = 1.5 * np.sin(np.arange(300) / 25)[:, None] ** np.arange(1, 5)
    return VALUES[:300, :4] + VALUES[:300, 4:5] * shared


def peers():
    """In the peers' own environment: for each estimator and peer, the seconds and a few edges."""
    os.environ["TEMPLATEFLOW_AUTOUPDATE"] = "0"
    from comet import connectivity as comet
    from teneto.timeseries import derive_temporalnetwork

    def teneto(method, **options):
        options |= {"method": method, "dimord": "time,node", "report": False}
        return lambda values: derive_temporalnetwork(values, dict(options))

    def of_comet(kind, **options):
        return lambda values: kind(values, **options).estimate()

    works = {
        ("window", "Comet"): of_comet(comet.SlidingWindow, windowsize=83),
        ("window", "teneto"): teneto("slidingwindow", windowsize=83),
        ("window, tapered", "Comet"): of_comet(comet.SlidingWindow, windowsize=83, shape="hamming"),
        ("phase", "Comet"): of_comet(comet.PhaseSynchronization),
        ("leida", "Comet"): of_comet(comet.LeiDA),
        ("cofluctuation", "Comet"): of_comet(comet.EdgeConnectivity),
        ("derivatives", "Comet"): of_comet(comet.TemporalDerivatives, windowsize=7),
        ("derivatives", "teneto"): teneto("mtd", windowsize=7),
        ("jackknife", "Comet"): of_comet(comet.Jackknife),
        ("jackknife", "teneto"): teneto("jackknife"),
        ("dcc", "Comet"): of_comet(comet.DCC, num_cores=1, progress_bar=False),
        ("pearson", "Comet"): of_comet(comet.Static_Pearson),
        ("partial", "Comet"): of_comet(comet.Static_Partial, shrinkage="LedoitWolf"),
    }
    found = {}
    for (name, who), work in works.items():
        with contextlib.redirect_stdout(io.StringIO()):
            seconds, result = cpu_seconds(partial(work, values_for(name)), 1 if name == "dcc" else 3)
        if name != "cofluctuation":
            result = result[np.triu_indices(len(result), 1)].T
        found.setdefault(name, {})[who] = seconds, result[..., :SHOWN_EDGES]
    return found


def ours(name):
    from dataclasses import replace
    from types import SimpleNamespace

    from fluxconn.estimators._choice import ESTIMATORS
    from fluxconn.plugin import Run, RunId, Series
    from fluxconn.plugin.arrays import edges_of
    from fluxconn.plugin.estimators import estimate_run, run_network

    values = values_for(name)
    estimator = ESTIMATORS.find(name.split(",")[0])(**SETTINGS[name])
    series, run = Series(values, np.arange(len(values)), 1.0), Run(RunId("1"), 1.0, 0, 0)
    cohort = SimpleNamespace(has_series=True, series=lambda _: series)
    if name in ("pearson", "partial", "tangent"):
        seconds, network = cpu_seconds(lambda: run_network(estimator, cohort, run), 4)
        return seconds, edges_of(network)
    seconds, _ = cpu_seconds(lambda: sum(map(len, estimate_run(estimator, cohort, run).batches())), 4)
    return seconds, replace(estimate_run(estimator, cohort, run), regional=False).features()


def main():
    theirs = {}
    if python := peer_python("teneto"):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(
                [python, __file__, "--peers", path := Path(folder, "found"), *sys.argv[1:]], check=True
            )
            theirs = pickle.loads(path.read_bytes())
    rows = []
    for name in SETTINGS:
        seconds, edges = ours(name)
        row = {"Estimator": f"`{name}`", "fluxconn (ms)": 1e3 * seconds}
        row |= {f"{who} (ms)": 1e3 * own[0] for who, own in theirs.get(name, {}).items()}
        if name in theirs:
            fastest, found = min(theirs[name].values(), key=lambda own: own[0])
            pairs = zip(*(np.atleast_2d(own[..., :SHOWN_EDGES].T) for own in (edges, found)), strict=True)
            row |= {
                "Ratio": fastest / seconds,
                "Agreement": min(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs),
            }
        if edges.ndim == 2 and name not in ("leida", "activity", "dcc"):
            row["Of the limit"] = f"{edges.nbytes / memory_rate() / seconds:.0%}"
        rows.append(row)
    table(rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peers"]:
        Path(sys.argv[2]).write_bytes(pickle.dumps(peers()))
    else:
        main()
