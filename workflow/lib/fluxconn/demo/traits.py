"""A simulated cohort with two sessions, in which one network's strength follows `score` and nothing else."""

from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.files.atomic import write_text
from fluxconn.files.tsv import write_tsv
from fluxconn.papers.simulate.autoregression import autoregress

_SUBJECTS = 30
_FRAMES = 200
_NETWORKS = 4
_REGIONS_IN_NETWORK = 5


def write(folder: Path) -> None:
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {
            "participant_id": [f"sub-sim{number + 1:02}" for number in range(_SUBJECTS)],
            "score": rng.normal(100, 15, _SUBJECTS).round(),
            "age": rng.integers(20, 60, _SUBJECTS),
            "sex": rng.choice(["F", "M"], _SUBJECTS),
        }
    )
    names = [f"{letter}{number + 1}" for letter in "ABCD" for number in range(_REGIONS_IN_NETWORK)]
    for subject, score in zip(people["participant_id"], people["score"], strict=True):
        loadings = np.kron(np.eye(_NETWORKS), np.ones(_REGIONS_IN_NETWORK)) + rng.normal(
            0, 0.15, (_NETWORKS, len(names))
        )
        loadings[0] *= np.exp((score - 100) / 40)
        for session in (1, 2):
            values = rng.normal(size=(_FRAMES, _NETWORKS)) @ loadings + rng.normal(size=(_FRAMES, len(names)))
            values = autoregress(values, 0.5)
            write_tsv(folder / f"{subject}_ses-{session}.tsv", pd.DataFrame(values.round(4), columns=names))
    write_tsv(folder / "participants.tsv", people)
    write_text(folder / "README", "Simulated by fluxconn's demo. These are not real people.\n")
