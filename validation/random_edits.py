"""Edits a small study at random, and after each step compares what it stores with a run in an empty folder.

python validation/random_edits.py [--steps N] [--seed N] [--built-in]

A step is one to three edits: of runs, subjects, covariates, settings, the seed, the analyses' names, plugins,
their helpers and data files, or damage to a stored file. It stops at the first difference.
"""

import argparse
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from edited_study import check_series

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--built-in", action="store_true", help="add group_test, and dynamics with states_from"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        changes = check_series(folder, options.seed, options.steps, options.built_in)
    print(f"No difference in {options.steps} steps, of which {changes} changed a stored number.")
