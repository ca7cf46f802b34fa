"""A simulated cohort of four groups whose networks change with a block task, scanned twice."""

from pathlib import Path

import numpy as np
import pandas as pd

from fluxconn.papers.simulate.autoregression import autoregress
from fluxconn.papers.simulate.kundu import draw_frames, random_graph, random_precision

SUBJECTS = 24
REGIONS = 10
FRAMES = 170
TR = 2.0
BLOCKS = ((20, 42), (70, 95), (118, 148))


def write(folder: Path) -> None:
    """Each group has one network at rest and one in the task. After training, regions 1 to 3 share more."""
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    groups = np.arange(SUBJECTS) * 4 // SUBJECTS
    precisions = np.array(
        [random_precision(rng, random_graph(rng, "small_world", REGIONS, 0.4), "shift") for _ in range(8)]
    ).reshape(4, 2, REGIONS, REGIONS)
    names = [f"simulated_{number + 1}" for number in range(REGIONS)]
    subjects = [f"sim{number + 1:02}" for number in range(SUBJECTS)]
    training_loadings = 0.6 * (np.arange(REGIONS) < 3)
    for subject, group in zip(subjects, groups, strict=True):
        for session in ("pre", "post"):
            points = np.ravel(BLOCKS) + rng.integers(1, 4)
            rest_or_task = np.arange(len(points) + 1) % 2
            values = draw_frames(rng, precisions[group, rest_or_task], points, FRAMES)
            training_effect = training_loadings * rng.normal(size=(FRAMES, 1))
            if session == "post":
                values += training_effect
            table = pd.DataFrame(autoregress(values, 0.4), columns=names)
            table.to_csv(
                folder / f"sub-{subject}_ses-{session}.tsv", sep="\t", index=False, float_format="%.4f"
            )
    participants = {
        "participant_id": subjects,
        "diagnosis": np.where(groups // 2, "patient", "control"),
        "sex": np.where(groups % 2, "M", "F"),
        "age": rng.integers(20, 70, SUBJECTS),
    }
    pd.DataFrame(participants).to_csv(folder / "participants.tsv", sep="\t", index=False)
    events = [(start * TR, (stop - start) * TR, "task") for start, stop in BLOCKS]
    pd.DataFrame(events, columns=["onset", "duration", "trial_type"]).to_csv(
        folder / "events.tsv", sep="\t", index=False
    )
