"""Prediction and reliability

The first table is default prediction with each of five sites left out, for 436 people x 200 regions x 200
frames. fluxconn's times hold 999 permutations and the model that is stored. That of `fluxconn run` is of all
its processes, from the files to the report. The peer is nilearn's tangent space with scikit-learn's
`RidgeClassifierCV`, with no permutation, reading or imports. Its time is five times that of one fold. The
floor is one eigendecomposition in double precision for each run and fold.

The second table is of `fluxconn.analyse` on 400 people x 200 frames x 20 regions, and then on ten times the
people or the frames. People outnumber the features in all. `predict` has `repeats: 1`, and `reliability` two
runs of each person. `isfc` tests each window against every lag, and ten times the frames give ten times as
many of both. Each cell is one timing, and one of under a second can be off by a third.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import QUICK, ROOT, command_seconds, cpu_seconds, peer, simulated, table, using, write_study

import fluxconn

PEOPLE, REGIONS = (40, 20) if QUICK else (436, 200)
SITES = 5
EACH_SITE = {"target": "group", "site": "site", "folds": "site"}
START = {"people": 20 if QUICK else 400, "frames": 200}
GROWING_REGIONS = 20
GROWING = {
    "`predict`": ("predict", {"target": "age", "repeats": 1}),
    "`reliability`": ("reliability", {}),
    "`isfc`, `window: 0`": ("isfc", {"window": 0}),
    "`isfc`": ("isfc", {}),
}


def nilearn_fold(connectome, runs, people):
    from sklearn.linear_model import RidgeClassifierCV

    is_test = (people["site"] == "0").to_numpy()
    tangent = connectome.ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    model = RidgeClassifierCV(np.logspace(-3, 4, 8))
    model.fit(tangent.fit_transform(list(runs[~is_test])), people["group"][~is_test])
    return model.decision_function(tangent.transform(list(runs[is_test])))


def whole_command(series, people):
    """The lesser of two runs, since a machine's first fills its caches."""
    times = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            analyses = {"learn": {"method": "predict", **EACH_SITE}}
            config = write_study(Path(folder), series, analyses, people, extension="npy")
            command = [sys.executable, "-m", "fluxconn", "run", config, "--cores", 1]
            times.append(command_seconds(command, env=using(ROOT))[0])
    return min(times)


def beside_nilearn():
    series, people = simulated(PEOPLE, 1, 200, REGIONS)
    runs, people = np.array(series)[:, 0], people.assign(site=(np.arange(PEOPLE) % SITES).astype(str))
    network = np.corrcoef(runs[0].T)
    floor = PEOPLE * SITES * cpu_seconds(lambda: np.linalg.eigh(network), 30)[0]
    theirs = None
    if connectome := peer("nilearn.connectome"):
        theirs = SITES * cpu_seconds(lambda: nilearn_fold(connectome, runs, people), 1)[0]

    def analysis(**settings):
        settings |= EACH_SITE
        return cpu_seconds(
            lambda: fluxconn.analyse("predict", runs, tr=2, participants=people, **settings), 1
        )[0]

    times = {
        "`fluxconn run`": whole_command(series, people),
        "`fluxconn.analyse`": analysis(),
        "`fluxconn.analyse`, `reference: training`": analysis(reference="training"),
    }
    for name, ours in times.items():
        yield {
            "What": name,
            "fluxconn (s)": ours,
            "nilearn (s)": theirs,
            "Ratio": theirs and theirs / ours,
            "Floor (s)": floor,
            "Over the floor": ours / floor,
        }


def seconds(method, settings, people, frames):
    visits = 2 if method == "reliability" else 1
    series, participants = simulated(people, visits, frames, GROWING_REGIONS)
    data = {(person, visit): run for person, runs in enumerate(series) for visit, run in enumerate(runs)}
    return cpu_seconds(
        lambda: fluxconn.analyse(method, data, tr=2, participants=participants, **settings), 2
    )[0]


def growth():
    for name, (method, settings) in GROWING.items():
        seconds(method, settings, 20, 200)  # Imports.
        start = seconds(method, settings, **START)
        row = {"Method": name, "CPU s at the start": start}
        for size, number in START.items():
            row[f"Ten times the {size}"] = (
                f"x {seconds(method, settings, **START | {size: 10 * number}) / start:.1f}"
            )
        yield row


if __name__ == "__main__":
    table(beside_nilearn())
    table(growth())
