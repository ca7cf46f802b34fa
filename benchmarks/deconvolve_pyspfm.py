"""Deconvolution beside pySPFM's.

94 regions x 1,200 frames of simulated blocks, and pySPFM 2.0.3's block model. Each tool assumes its own
haemodynamic response, so both responses are simulated. Recovery is the mean correlation with the true
activity, at the one shift of up to three frames that suits the tool best. Times are CPU seconds, after a
first call that compiles. pySPFM's default criterion, BIC, is slow and treats regions one by one, so it is
timed on two regions and scaled up.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import QUICK, calls_to, memory_rate, peer_python, table
from scipy.signal import lfilter
from scipy.stats import gamma

from fluxconn.signal.deconvolve import deconvolve, inverse_response
from fluxconn.solvers import total_activation

TR, FRAMES, REGIONS = 0.72, 1200, 4 if QUICK else 94
PYTHON = peer_python("pyspfm")

PEER = """
import sys, time
import numpy as np
from pySPFM import SparseDeconvolution
path, tr, criterion, debias = sys.argv[1:]
signals = np.load(path)
model = SparseDeconvolution(tr=float(tr), block_model=True, criterion=criterion, debias=debias == "True")
if criterion != "bic":
    SparseDeconvolution(**model.get_params() | {"debias": False, "max_iter": 2}).fit(signals)
start = time.process_time()
estimate = model.fit(signals).coef_
print(time.process_time() - start)
np.save(path, estimate if model.debias else estimate.cumsum(axis=0))
"""


def pyspfm(signals, criterion, debias):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "signals.npy"
        np.save(path, signals)
        printed = subprocess.check_output([PYTHON, "-c", PEER, path, str(TR), criterion, str(debias)])
        return np.load(path), float(printed.split()[-1]) * REGIONS / signals.shape[1]


def fluxconn(signals):
    deconvolve(signals, TR)
    start = time.process_time()
    activity = deconvolve(signals, TR).activity
    return activity, time.process_time() - start


def recovery(estimate, truth):
    estimate, truth = estimate[-1100:-3], truth[-1103:, : estimate.shape[1]]
    return max(
        np.mean([np.corrcoef(a, b)[0, 1] for a, b in zip(estimate.T, truth[shift:][:1097].T, strict=True)])
        for shift in range(7)
    )


rng = np.random.default_rng(0)
# Blocks and rests last 15 s on average. The noise has half the signal's standard deviation.
truth = (np.cumsum(rng.random((FRAMES, REGIONS)) < TR / 15, axis=0) % 2).astype(float)
seconds = np.arange(0, 32, TR)
responses = {
    "balloon": lfilter([1], inverse_response(TR), truth, axis=0),
    "SPM": lfilter(gamma.pdf(seconds, 6) - gamma.pdf(seconds, 16) / 6, [1], truth, axis=0),
}
rows = {}
for response, clean in responses.items():
    signals = clean / clean.std(axis=0) + 0.5 * rng.standard_normal(clean.shape)
    results = {"fluxconn": fluxconn(signals)}
    results |= (
        {}
        if not PYTHON
        else {
            "pySPFM, BIC (its default)": pyspfm(signals[:, :2], "bic", True),
            "pySPFM, MAD": pyspfm(signals, "mad", True),
            "pySPFM, MAD, no debiasing": pyspfm(signals, "mad", False),
        }
    )
    for tool, (estimate, cpu) in results.items():
        ratio = cpu / results["fluxconn"][1]
        row = rows.setdefault(tool, {"Tool": tool, "CPU s": cpu, "Times ours": ratio})
        row[f"Recovery, {response}"] = float(recovery(estimate, truth))
table(rows.values())
factors = [own[2] for own in calls_to(total_activation, "_factor", lambda: deconvolve(signals, TR))]
limit = 7 * sum(own.nbytes for own in factors) / memory_rate() / results["fluxconn"][1]
print(f"The seven passes over each step's factor would take {limit:.0%} of our time at the rate of memory.")
