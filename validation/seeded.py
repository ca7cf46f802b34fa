"""Records every built-in method's seeded numbers on a small made-up cohort, and compares two records.

python validation/seeded.py record FOLDER [CASE ...]     run the cases, and save them
python validation/seeded.py check FOLDER [CASE ...]      run the cases, and list what differs from FOLDER
python validation/seeded.py compare FOLDER OTHER [CASE ...]

A CASE is a method, such as `slr`, or one of its cases, such as `slr.plain`. To record an earlier release,
run this file with that release's Python. The exit status is 1 if a recorded value changed or is gone.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import fluxconn

PEOPLE, FRAMES, REGIONS = 16, 160, 8
# Sums taken in another order differ by about this much in single precision.
RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE = 1e-5, 1e-8

TESTED = {"covariates": ["age", "group"], "permutations": 199}
ADJUSTED = {"covariates": ["group"], "adjust": ["age"], "blocks": "site", "permutations": 199}
PAIRED = {"covariates": ["session"], "permutations": 199}
STATES = {"states": 3, "surrogates": 19}
PREDICTED = {"folds": 3, "repeats": 2, "permutations": 19}
LOCKED = {"degree": 2, "grid": 4, "draws": 99}
WINDOW = {"name": "window", "window": 40}

# The name of each case, its kind of cohort (see `cohort`), and its settings.
CASES = {
    "ccpd.plain": ("whole", {"resamples": 10, "candidates": 20, "surrogates": 19}),
    "csd.plain": ("whole", {"bands": 3}),
    "csd.censored": ("censored", {"bands": 3}),
    "dcr.plain": ("whole", {"shortest": 40}),
    "distance_regression.covariates": ("whole", TESTED),
    "distance_regression.censored": ("censored", ADJUSTED),
    "distance_regression.models": ("whole", TESTED | {"models": ["f_test", "f_test_sle", "mdmr"]}),
    "distance_regression.paired": ("sessions", PAIRED | {"covariates": ["session", "age"]}),
    "distance_regression.mixed": ("sessions", PAIRED | {"models": ["mixed_mdmr"], "metrics": ["euclidean"]}),
    "dynamics.plain": ("whole", STATES | {"estimator": "leida"}),
    "dynamics.covariates": ("whole", STATES | TESTED | {"estimator": "phase"}),
    "dynamics.censored": ("censored", STATES | ADJUSTED | {"estimator": "activity"}),
    "dynamics.paired": ("sessions", STATES | PAIRED | {"estimator": "leida"}),
    "glasso.plain": ("whole", {}),
    "group_test.plain": ("whole", {"permutations": 199}),
    "group_test.covariates": ("whole", TESTED),
    "group_test.censored": ("censored", ADJUSTED | {"estimator": "partial"}),
    "group_test.paired": ("sessions", PAIRED | {"estimator": "tangent"}),
    "group_test.graph": ("censored", TESTED | {"measure": "graph", "densities": [0.3]}),
    "group_test.networks": ("whole", TESTED | {"measure": "networks"}),
    "group_test.variability": ("whole", TESTED | {"measure": "variability", "estimator": WINDOW}),
    "group_test.vary": ("whole", TESTED | {"vary": {"measure": ["edges", "strength"]}}),
    "idpac.plain": ("whole", {}),
    "idpac.covariates": ("whole", TESTED | {"subgroups": 2}),
    "idpmac.plain": ("whole", {}),
    "idpmac.covariates": ("whole", TESTED | {"subgroups": 2}),
    "isfc.plain": ("whole", {}),
    "isfc.windows": ("whole", {"window": 60}),
    "isfc.censored": ("censored", {"window": 60}),
    "mar.plain": ("whole", {"permutations": 199}),
    "mar.censored": ("censored", {"permutations": 199}),
    "pooled_states.plain": ("whole", {}),
    "pooled_states.covariates": ("censored", TESTED | {"states": 2}),
    "ppa.plain": ("whole", {}),
    "predict.number": ("whole", PREDICTED | {"target": "age"}),
    "predict.class": ("censored", PREDICTED | {"target": "group", "adjust": ["age"], "site": "site"}),
    "predict.cpm": ("whole", PREDICTED | {"target": "age", "model": "cpm", "threshold": 0.2}),
    "single.plain": ("whole", {"width": 10, "sparsity": 0.1, "smoothness": 1}),
    "sliding_window.plain": ("censored", STATES | {"window": 40}),
    "sliding_window.covariates": ("whole", STATES | TESTED | {"window": 40}),
    "slr.plain": ("censored", {"lambdas": 12, "permutations": 199}),
    "slr.group": ("whole", {"deconvolve": True, "lambdas": 12, "bootstraps": 40, "group": "group",
                            "permutations": 199}),
    "slr.covariates": ("whole", TESTED | {"lambdas": 12}),
    "stimulus_locked.plain": ("whole", LOCKED | {"connected": True}),
    "stimulus_locked.censored": ("censored", LOCKED | {"components": 2, "isolated": 2, "clique": 3}),
}  # fmt: skip


def made_up_run(rng, stimulus, group):
    """Autocorrelated noise and a shared stimulus. Which regions are coupled changes half-way."""
    values = rng.normal(size=(FRAMES, REGIONS)) + stimulus
    half = FRAMES // 2
    values[:half, :4] += 1.5 * rng.normal(size=(half, 1))
    values[half:, 4:] += 1.5 * rng.normal(size=(half, 1))
    values[1:, 7] += 0.5 * values[:-1, 0]
    if group == "b":
        values[:, 1] += 0.8 * values[:, 6]
    return lfilter([1], [1, -0.4], values, axis=0)


def cohort(kind):
    """The runs and participants: `whole`, `censored` in bursts, or with two `sessions` for each person."""
    rng = np.random.default_rng(0)
    subjects = [f"{number:02}" for number in range(1, PEOPLE + 1)]
    participants = pd.DataFrame(
        {
            "age": rng.uniform(20, 60, PEOPLE).round(),
            "group": list("ab") * (PEOPLE // 2),
            "site": np.repeat(["north", "south"], PEOPLE // 2),
        },
        index=subjects,
    )
    stimulus = 0.7 * rng.normal(size=(FRAMES, REGIONS))
    stimulus[:, :3] += 0.7 * rng.normal(size=(FRAMES, 1))
    runs = {}
    for subject, group in participants["group"].items():
        for session in ("1", "2") if kind == "sessions" else (None,):
            values = made_up_run(rng, stimulus, group)
            if kind == "censored":
                for start in rng.choice(FRAMES - 3, 3 if group == "b" else 1):
                    values[start : start + 3] = np.nan
            runs[(subject, session) if session else subject] = values
    return runs, participants


def flattened(name, value):
    """Each leaf of nested mappings, as its path and an array of numbers or text."""
    if isinstance(value, pd.DataFrame):
        value = {column: value[column].to_numpy() for column in value}
    elif isinstance(value, list | tuple) and any(isinstance(item, dict | list | tuple) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, dict):
        for key, item in value.items():
            yield from flattened(f"{name}/{key}", item)
        return
    array = np.asarray(value)
    yield name, array.astype(float) if array.dtype.kind in "biuf" else array.astype(str)


def run_case(case):
    kind, settings = CASES[case]
    runs, participants = cohort(kind)
    regions = pd.DataFrame({"name": list("ABCDEFGH"), "network": ["front"] * 4 + ["back"] * 4})
    method = case.split(".")[0]
    result = fluxconn.analyse(
        method, runs, tr=2, participants=participants, regions=regions, seed=5, **settings
    )
    parts = {
        # The typed finding repeats the tables and the text.
        "summary": {key: value for key, value in result.summary.items() if key != "finding"},
        "tables": {name: table.data for name, table in result.tables.items()},
        "arrays": dict(result.arrays),
        "text": {"findings": result.findings, "warnings": result.warnings, "methods": result.description},
    }
    return dict(leaf for name, part in parts.items() for leaf in flattened(name, part))


def read_case(folder, case):
    with np.load(folder / f"{case}.npz") as stored:
        return dict(stored)


def difference(before, after):
    """How two arrays differ, in words. Empty if they do not."""
    if before.shape != after.shape:
        return f"shape {before.shape} -> {after.shape}"
    if before.dtype.kind == after.dtype.kind == "f":
        same = np.isclose(before, after, RELATIVE_TOLERANCE, ABSOLUTE_TOLERANCE, equal_nan=True)
    else:
        same = before.astype(str) == after.astype(str)
    if np.all(same):
        return ""
    changed = np.flatnonzero(~same)
    first = changed[0]
    return f"{len(changed)} of {before.size} differ, such as {before.flat[first]} -> {after.flat[first]}"


def report(case, before, after, show_text):
    """Prints what differs. Returns whether every recorded value, text apart, is still there and equal."""
    faults = []
    for name in before:
        if not name.startswith("text/"):
            fault = difference(before[name], after[name]) if name in after else "gone"
            if fault:
                faults.append(f"  {name}: {fault}")
    added = [name for name in after if name not in before]
    print(f"{case}: {'DIFFERS' if faults else 'same'}", *faults, sep="\n")
    if added:
        print("  added:", ", ".join(added))
    if show_text:
        for name in ("text/findings", "text/warnings", "text/methods"):
            old, new = np.atleast_1d(before[name]), np.atleast_1d(after[name])
            print(*(f"  - {sentence}\n" for sentence in old if sentence not in new), sep="", end="")
            print(*(f"  + {sentence}\n" for sentence in new if sentence not in old), sep="", end="")
    return not faults


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["record", "check", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--text", action="store_true", help="also show the sentences that changed")
    arguments = parser.parse_args()
    wanted = arguments.cases
    other = Path(wanted.pop(0)) if arguments.action == "compare" else None
    methods = {case: case.split(".")[0] for case in CASES}
    if unknown := set(wanted) - set(CASES) - set(methods.values()):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    all_same = True
    for case in CASES:
        if wanted and case not in wanted and methods[case] not in wanted:
            continue
        started = time.process_time()
        try:
            values = read_case(other, case) if other else run_case(case)
        except fluxconn.InputError as error:
            print(f"{case}: REFUSED: {error}")
            all_same = False
            continue
        if arguments.action == "record":
            arguments.folder.mkdir(parents=True, exist_ok=True)
            np.savez_compressed(arguments.folder / f"{case}.npz", **values)
            print(f"{case}: {len(values)} values, {time.process_time() - started:.1f} CPU s", flush=True)
        else:
            all_same &= report(case, read_case(arguments.folder, case), values, arguments.text)
    return 0 if all_same else 1


if __name__ == "__main__":
    sys.exit(main())
