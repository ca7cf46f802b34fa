"""CPU time and peak memory of distance_regression on a large made-up cohort.

python validation/distance_memory.py [PEOPLE]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import fluxconn

rng = np.random.default_rng(0)


def cpu_seconds(people):
    series = rng.normal(size=(people, 60, 20))
    table = pd.DataFrame({"age": rng.normal(size=people), "sex": rng.choice(list("FM"), people)})
    settings = {"covariates": ["age", "sex"], "metrics": ["euclidean", "pearson"], "permutations": 500}
    started = time.process_time()
    fluxconn.analyse("distance_regression", series, participants=table, **settings)
    return time.process_time() - started


if __name__ == "__main__":
    cpu_seconds(100)  # Loads the kernels.
    seconds = cpu_seconds(int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
    print(f"{seconds:.1f} CPU s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB")
