"""Prediction and reliability

The first table is default prediction with each of five sites left out, for 436 people x 200 regions x 200
frames. fluxconn's time is that of `fluxconn.analyse`, and holds 999 permutations and the model that is
stored. The peer is nilearn's tangent space with scikit-learn's `RidgeClassifierCV`, with no permutation. Its
time is five times that of one fold. The floor is one eigendecomposition in double precision for each run and
fold.

The second table has 200 frames, default settings but for `repeats: 1`, and for `reliability` two runs of each
person. People outnumber the features in both sizes.
"""

import numpy as np
import pandas as pd
from harness import QUICK, cpu_seconds, peer, simulated, table

import fluxconn

PEOPLE, REGIONS = (40, 20) if QUICK else (436, 200)
SITES = 5
GROWING_REGIONS = 20


def nilearn_fold(connectome, runs, people):
    from sklearn.linear_model import RidgeClassifierCV

    is_test = (people["site"] == "0").to_numpy()
    tangent = connectome.ConnectivityMeasure(kind="tangent", vectorize=True, discard_diagonal=True)
    model = RidgeClassifierCV(np.logspace(-3, 4, 8))
    model.fit(tangent.fit_transform(list(runs[~is_test])), people["group"][~is_test])
    return model.decision_function(tangent.transform(list(runs[is_test])))


def beside_nilearn():
    series, people = simulated(PEOPLE, 1, 200, REGIONS)
    runs, people = np.array(series)[:, 0], people.assign(site=(np.arange(PEOPLE) % SITES).astype(str))
    network = np.corrcoef(runs[0].T)
    floor = PEOPLE * SITES * cpu_seconds(lambda: np.linalg.eigh(network), 30)[0]
    theirs = None
    if connectome := peer("nilearn.connectome"):
        theirs = SITES * cpu_seconds(lambda: nilearn_fold(connectome, runs, people), 1)[0]
    for reference in ("cohort", "training"):
        settings = {"target": "group", "site": "site", "folds": "site", "reference": reference}
        ours, _ = cpu_seconds(
            lambda s=settings: fluxconn.analyse("predict", runs, tr=2, participants=people, **s), 1
        )
        yield {
            "`reference`": f"`{reference}`",
            "fluxconn (s)": ours,
            "nilearn (s)": theirs,
            "Ratio": theirs and theirs / ours,
            "Floor (s)": floor,
            "Over the floor": ours / floor,
        }


def seconds(method: str, number: int) -> float:
    series, people = simulated(number, 2, 200, GROWING_REGIONS)
    if method == "predict":
        data, settings = np.array(series)[:, 0], {"participants": people, "target": "age", "repeats": 1}
    else:
        data = {(person, visit): run for person, runs in enumerate(series) for visit, run in enumerate(runs)}
        settings = {}
    return cpu_seconds(lambda: fluxconn.analyse(method, data, tr=2, **settings), 1)[0]


def growth():
    sizes = (20, 200) if QUICK else (400, 4000)
    for method in ("predict", "reliability"):
        seconds(method, 20)  # Imports.
        times = pd.Series({f"{number:,} people (s)": seconds(method, number) for number in sizes})
        yield {"Method": f"`{method}`", **times.to_dict(), "Ratio": float(times.iloc[1] / times.iloc[0])}


if __name__ == "__main__":
    table(beside_nilearn())
    table(growth())
