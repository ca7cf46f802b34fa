"""The logistic path beside glmnet's.

One region's onsets at the size of the `slr` paper's HCP study (350 people), over the whole grid of λ and ξ
with no early stop, and with glmnet at its default threshold. The breach is that of the optimality
conditions, at every sixth λ. The peer needs Rscript with glmnet (Debian: r-cran-glmnet).
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from harness import QUICK, calls_to, matrix_rate, skipped, table

from fluxconn.methods.slr.coupling import LAMBDAS, XI
from fluxconn.methods.slr.model import lambda_grid, penalty_factors
from fluxconn.papers.simulate import bolton
from fluxconn.solvers.binary_data import BinaryData, pack
from fluxconn.solvers.logistic_path import fit_paths

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from slr_reference import glmnet, optimality_gap, plain_regression

# Region 75 is in the network that receives the most modulations.
runs = bolton.simulate(bolton.HCP_SIZED, 6 if QUICK else 350, np.random.default_rng(0))
design, outcome = plain_regression(runs, 75)
factors = penalty_factors(np.array(XI), runs.shape[2])

seconds = []
for _ in range(6):
    start = time.process_time()
    data = BinaryData(pack(design), np.arange(design.shape[1]), outcome)
    lambdas = lambda_grid(data, factors, LAMBDAS)
    ours = fit_paths(data, factors, lambdas).coefficients
    seconds.append(time.process_time() - start)
# The first round loads or compiles the kernels.
results = {"fluxconn": (ours, float(np.median(seconds[1:])))}
probe = ["Rscript", "-e", "library(glmnet)"]
if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True, check=False).returncode:
    results["glmnet"] = glmnet(design, outcome, factors, lambdas, 1e-7)
else:
    skipped("glmnet")

dense, rows = design.astype(float), []
for name, (coefficients, cpu) in results.items():
    breach = max(
        optimality_gap(dense, outcome, coefficients[path, step], lambdas[step] * factors[path])
        for path in range(len(XI))
        for step in range(5, len(lambdas), 6)
    )
    ratio, difference = cpu / results["fluxconn"][1], np.abs(coefficients - ours).max()
    rows.append(
        {
            "Solver": name,
            "CPU s": cpu,
            "Times ours": ratio,
            "Largest difference": float(difference),
            "Largest breach": float(breach),
        }
    )
table(rows)
points = sum(
    len(own[1]) for own in calls_to(BinaryData, "evaluate", lambda: fit_paths(data, factors, lambdas))
)
share = results["fluxconn"][1] * matrix_rate(np.float32) / (4 * points * design.size)
print(f"The path takes {share:.2g} times as long as its gradients would as float32 matrix products.")
