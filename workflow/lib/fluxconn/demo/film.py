"""A simulated cohort that watches one film. Two hubs form between a fifth and a half of the way in."""

from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.papers.simulate.tan import simulate

SUBJECTS = 10
FRAMES = 1800
REGIONS = 30
TR = 1.5
DEGREE = 5
SCENES = 12
# In radians. Points that turn by it are evenly spread.
_GOLDEN_ANGLE = 2.4


def write(folder: Path) -> None:
    rng = np.random.default_rng(0)
    film = simulate(rng, FRAMES, REGIONS, DEGREE, subjects=SUBJECTS, noise=0.05, lag_one=0.4, even=True)
    names = [f"sim_{region + 1:02}" for region in range(REGIONS)]
    for number, hub in enumerate(film.design.hubs, start=1):
        names[hub] = f"planted_hub_{number}"
    names.append("no_shared_signal")
    for number, series in enumerate(film.data, start=1):
        table = pd.DataFrame(np.column_stack([series, rng.standard_normal(FRAMES)]), columns=names)
        table.to_csv(folder / f"sub-{number:02}_task-film.tsv", sep="\t", index=False, float_format="%.3f")

    # Made-up places, on a spiral over the upper part of an ellipsoid within the MNI brain.
    height = np.linspace(0, 0.95, len(names))
    turn = _GOLDEN_ANGLE * np.arange(len(names))
    radius = np.sqrt(1 - height**2)
    places = {"x": 56 * radius * np.cos(turn), "y": 72 * radius * np.sin(turn) - 18, "z": 66 * height}
    pd.DataFrame({"name": names, **places}).round().to_csv(folder / "regions.tsv", sep="\t", index=False)

    scene_seconds = FRAMES * TR / SCENES
    scenes = pd.DataFrame({"onset": scene_seconds * np.arange(SCENES), "duration": scene_seconds})
    scenes["trial_type"] = [f"scene {number + 1}" for number in range(SCENES)]
    scenes.to_csv(folder / "scenes.tsv", sep="\t", index=False)
