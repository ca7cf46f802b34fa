"""Comparing conditions: false findings and power on real rest with an evoked response added.

    python validation/conditions.py SONG_FOLDER [STUDIES [ROW ...]]

Each study takes 12 regions at random, and 405 frames from a random start of each person's two rests. Six of
the regions respond in one condition, by one standard deviation of their noise on average. Under the null
their coupling does not change.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.io import loadmat

import fluxconn
from fluxconn.core.correlation import edges_of, standardise
from fluxconn.core.data import Series
from fluxconn.plugin.stats import Design, PermutationTest
from fluxconn.signal.cleaning.denoise import filtered
from fluxconn.signal.cleaning.task import condition_frames, task_regressors
from fluxconn.signal.conditions import BlockDesign, TrialDesign

FRAMES, TR, REGIONS, RESPONDING, DRAWS = 405, 1.0, 12, 6, 199
CONDITIONS = ["a", "b"]


def blocks(order: str) -> pd.DataFrame:
    """A letter is a block of 28 s, and a dash 15 s of rest. A capital is one event of 56 s."""
    rows, onset = [], 13.0
    for letter in order:
        duration = 15 if letter == "-" else 56 if letter.isupper() else 28
        if letter != "-":
            rows.append((onset, duration, letter.lower()))
        onset += duration
    return pd.DataFrame(rows, columns=["onset", "duration", "trial_type"])


DESIGNS = {
    "4 blocks of each": blocks("ba-ba-ab-ab-"),
    "one block twice as long": blocks("ba-ba-B-A-"),
    "6 blocks against 3": blocks("b-ab-b-ab-b-ab"),
    "blocks of 18 to 38 s": blocks("b-a-b-a-a-b-a-b").assign(duration=[18, 38, 30, 22, 34, 38, 18, 24]),
}


def trials() -> pd.DataFrame:
    """20 trials of each condition, of 2 s, starting 6 to 13 s apart."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.uniform(6, 13, 40)).round()
    return pd.DataFrame({"onset": onsets, "duration": 2.0, "trial_type": rng.permutation(CONDITIONS * 20)})


TRIALS = TrialDesign(trials(), CONDITIONS, FRAMES, np.arange(FRAMES), TR)


def response(events: pd.DataFrame, shape: str, rng: np.random.Generator) -> np.ndarray:
    """Frames x the regions that respond."""
    times = np.arange(FRAMES) * TR
    drive = np.zeros(FRAMES)
    for number, (onset, duration, _) in enumerate(events.query("trial_type == 'b'").to_numpy()):
        since = times - onset
        block = ((since >= 0) & (since < duration)).astype(float)
        if shape == "early, with an overshoot":
            block *= 1 + 1.5 * np.exp(-np.abs(since) / 3)
        elif shape == "late, and rising":
            block *= 0.5 + since / duration
        elif shape == "a tenth weaker in each block":
            block *= 1.15 - 0.1 * number
        drive += block
    peak = {"early, with an overshoot": 4, "late, and rising": 8}.get(shape, 6)
    shapes = peak + rng.normal(0, 0.5, RESPONDING)
    kernels = stats.gamma.pdf(times[:32, None], shapes) - stats.gamma.pdf(times[:32, None], 16) / 6
    kernels *= rng.uniform(0.5, 1.5, RESPONDING) / kernels.sum(axis=0)
    return np.column_stack([np.convolve(drive, kernel)[:FRAMES] for kernel in kernels.T])


def study(rests, events, shape, rng, people=27, coupling=0.0):
    """People x two runs x frames x regions. `coupling`: the variance that b adds to three regions."""
    regions = rng.choice(rests.shape[-1], REGIONS + 1, replace=False)
    during = condition_frames(events, ["b"], FRAMES, TR, 5)[:, None]
    runs = []
    for person in rng.choice(len(rests), people, replace=False):
        evoked = response(events, shape, rng)
        for rest in rests[person]:
            start = rng.integers(len(rest) - FRAMES)
            values = standardise(rest[start : start + FRAMES, regions])
            values[:, :RESPONDING] += evoked
            values[:, -4:-1] += np.sqrt(coupling) * during * values[::-1, -1:]
            runs.append(values[:, :-1])
    return np.reshape(runs, (people, 2, FRAMES, REGIONS))


def least_p(runs, events, removal, rng, censored=0.0):
    people = len(runs)
    band = (0.008, 0.1) if removal == "fir, band-passed" else None
    design = BlockDesign(events, CONDITIONS, FRAMES, np.arange(FRAMES), TR, band=band)
    if band:
        by_frame = np.moveaxis(runs, 2, 0)
        cleaned = filtered(by_frame.reshape(FRAMES, -1), design.kept, TR, False, band)
        runs = np.moveaxis(cleaned.reshape(by_frame.shape), 0, 2)
    if removal == "spm":
        model = task_regressors(events, CONDITIONS, FRAMES, TR).assign(mean=1).to_numpy()
        residuals = runs - model @ (np.linalg.pinv(model) @ runs)
        frames = [condition_frames(events, [name], FRAMES, TR, 5) for name in CONDITIONS]
        parts = [values[rows] for values in residuals.reshape(-1, FRAMES, REGIONS) for rows in frames]
    elif removal == "beta_series":
        wholes = [Series(values, design.kept, TR) for values in runs.reshape(-1, FRAMES, REGIONS)]
        parts = [TRIALS.series(whole, name).values for whole in wholes for name in CONDITIONS]
    else:
        parts = []
        for values in runs.reshape(-1, FRAMES, REGIONS):
            if censored:
                during = condition_frames(events, ["b"], FRAMES, TR, 5)
                kept = np.flatnonzero(rng.random(FRAMES) > np.where(during, censored, censored / 4))
                design = BlockDesign(events, CONDITIONS, FRAMES, kept, TR)
            whole = Series(values[design.kept], design.kept, TR)
            parts += [design.series(whole, name).values for name in CONDITIONS]
    features = np.arctanh([edges_of(np.corrcoef(part.T)) for part in parts])
    table = pd.DataFrame({"condition": CONDITIONS * (2 * people)})
    model = Design(
        table, np.repeat(np.arange(people), 4).astype(str), ["condition"], scans=np.arange(4 * people) // 2
    )
    seed = rng.integers(2**32)
    test = PermutationTest(
        features, model, DRAWS, lambda *labels: np.random.default_rng([seed, *str(labels).encode()])
    )
    return np.nanmin(test.merge([test.block(unit) for unit in range(test.blocks(DRAWS))]).p_fwe)


def least_p_of_partial(runs, events):
    data = {
        (f"{person:02}", "", "", str(run)): runs[person, run] for person, run in np.ndindex(runs.shape[:2])
    }
    settings = {
        "covariates": ["condition"],
        "conditions": CONDITIONS,
        "estimator": "partial",
        "permutations": DRAWS,
    }
    result = fluxconn.analyse("group_test", data, tr=TR, events=events, threshold_free=False, **settings)
    return result.tables["effects"].data["p_fwe"].min()


def main(folder: Path, studies: int, only: list[int]) -> None:
    files = sorted(folder.rglob("*rest1*.mat"))
    rests = np.array(
        [[loadmat(str(file).replace("rest1", rest))["ts"] for rest in ("rest1", "rest2")] for file in files]
    )
    rests = rests[..., np.isfinite(rests).all(axis=(0, 1, 2))]
    usual, overshoot = "4 blocks of each", "early, with an overshoot"
    shapes = ["close to SPM's", overshoot, "late, and rising", "a tenth weaker in each block"]
    rows = [(usual, shape, removal, {}) for shape in shapes[:3] for removal in ("spm", "fir")]
    rows += [(usual, shapes[3], "fir", {})]
    rows += [(design, overshoot, "fir", {}) for design in list(DESIGNS)[1:]]
    rows += [
        (usual, overshoot, "fir", options) for options in ({"people": 10}, {"people": 12, "censored": 0.2})
    ]
    rows += [(usual, overshoot, "fir", {"coupling": 0.2, "people": people}) for people in (27, 10)]
    rows += [("6 blocks against 3", overshoot, "fir, partial", {})]
    rows += [("trials", shape, "beta_series", {}) for shape in shapes[:2]]
    rows += [("trials", shapes[0], "beta_series", {"coupling": 1.0})]
    rows += [(usual, overshoot, "fir, band-passed", {})]
    print("| Design | Response | Removed | Also | Studies with a finding |\n|---|---|---|---|---|")
    for number, (design, shape, removal, options) in enumerate(rows):
        if only and number not in only:
            continue
        rng, events = np.random.default_rng(number), DESIGNS.get(design, TRIALS.events)
        sampling = {name: value for name, value in options.items() if name != "censored"}
        is_slow = "partial" in removal or "censored" in options
        count = studies // 5 if is_slow or removal == "spm" else studies
        findings = 0
        for _ in range(count):
            runs = study(rests, events, shape, rng, **sampling)
            if "partial" in removal:
                findings += least_p_of_partial(runs, events) <= 0.05
            else:
                findings += least_p(runs, events, removal, rng, options.get("censored", 0)) <= 0.05
        print(f"| {design} | {shape} | {removal} | {options or ''} | {findings} of {count} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 100, list(map(int, sys.argv[3:])))
