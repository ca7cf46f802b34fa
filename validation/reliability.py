"""reliability on the two rests in DATA/song: against pingouin, on short runs, and with people mismatched.

python validation/reliability.py DATA
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

import fluxconn

FOLDERS = sorted(Path(sys.argv[1], "song").glob("sub-*"))
RESTS = np.array([[loadmat(folder / f"rest{run}.mat")["ts"] for run in (1, 2)] for folder in FOLDERS], float)
COMPARED_REGIONS = 6


def reliability(rests, **settings):
    """rests: people x 2 x frames x regions."""
    runs = {(person, visit): run for person, pair in enumerate(rests) for visit, run in enumerate(pair)}
    return fluxconn.analyse("reliability", runs, tr=1, **settings)


def show(name, result):
    print(
        f"{name}: median ICC {result.summary['median_icc']:.2f}, identified "
        f"{result.summary['identified']:.0%}"
    )


def against_pingouin():
    try:
        import pingouin
    except ImportError:
        print("pingouin is not installed, so it was skipped.")
        return
    pingouin.options.clear()
    pingouin.options["round"] = None
    rests, upper = RESTS[..., :COMPARED_REGIONS], np.triu_indices(COMPARED_REGIONS, 1)
    edges = np.array([[np.arctanh(np.corrcoef(run.T)[upper]) for run in pair] for pair in rests])
    theirs = []
    for edge in edges.transpose(2, 0, 1):
        table = pd.DataFrame(edge).stack().rename_axis(["person", "visit"]).reset_index(name="z")
        forms = pingouin.intraclass_corr(table, "person", "visit", "z")[:3]
        theirs.append(np.column_stack([forms["ICC"], forms.iloc[:, -1].tolist()]))
    for number, form in enumerate(("one_way", "agreement", "consistency")):
        ours = reliability(rests, icc=form).tables["icc"].data[["icc", "ci_low", "ci_high"]].to_numpy()
        print(f"{form}: differs from pingouin by {np.abs(ours - np.array(theirs)[:, number]).max():.0e}")


if __name__ == "__main__":
    against_pingouin()
    show("Whole runs", reliability(RESTS))
    for estimator in ("pearson", "tangent"):
        show(f"60 frames, {estimator}", reliability(RESTS[:, :, :60], estimator=estimator))
    mismatched = np.stack([RESTS[:, 0], np.roll(RESTS[:, 1], 1, axis=0)], axis=1)
    show("Each first rest with the next person's second", reliability(mismatched))
