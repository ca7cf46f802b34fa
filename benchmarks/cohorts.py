"""The simulated cohort of the benchmarks of size. It works under the earlier release too."""

import json

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run, RunId, numbered_regions, region_table
from fluxconn.pipeline.engine.registry import find_method
from fluxconn.pipeline.engine.vary.combinations import configured

STATES, SOURCES, STAY = 3, 6, 0.97
FOUR_METHODS = {
    "group_test": {"method": "group_test", "covariates": ["age"]},
    "predict": {"method": "predict", "target": "age"},
    "dynamics": {"method": "dynamics", "covariates": ["group"]},
    "pooled_states": {"method": "pooled_states", "covariates": ["group"]},
}


def participants(people):
    rng = np.random.default_rng(1)
    return pd.DataFrame({"age": rng.uniform(20, 60, people).round(), "group": np.resize(["a", "b"], people)})


def runs_with_states(people, frames, regions):
    """Each person's frames x regions. They move between three networks, and carry their age and group.

    Age couples the first five regions. Group b spends more time in the first state.
    """
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(STATES, SOURCES, regions))
    for age, group in participants(people).itertuples(index=False):
        visits = np.cumsum(rng.random(frames) > STAY)
        shares = [0.4, 0.3, 0.3] if group == "b" else None
        path = rng.choice(STATES, visits[-1] + 1, p=shares)[visits]
        sources, personal = rng.normal(size=(frames, SOURCES)), 0.5 * rng.normal(size=(SOURCES, regions))
        values = sources @ personal + 3 * rng.normal(size=(frames, regions))
        for state in range(STATES):
            values[path == state] += sources[path == state] @ loadings[state]
        values[:, :5] += age / 30 * rng.normal(size=(frames, 1))
        yield lfilter([1], [1, -0.5], values, axis=0).astype(np.float32)


def write_cohort(folder, people, frames, regions, analyses):
    """Returns the config's path."""
    (folder / "data").mkdir(parents=True, exist_ok=True)
    for person, values in enumerate(runs_with_states(people, frames, regions)):
        np.save(folder / "data" / f"{person}.npy", values)
    participants(people).to_csv(folder / "people.csv", index_label="subject")
    source = {"format": "tables", "root": "data", "pattern": "{subject}.npy", "layout": "time_by_region"}
    config = {"input": source | {"tr": 2, "participants": "people.csv"}, "analyses": analyses}
    (folder / "config.yaml").write_text(json.dumps(config))
    return folder / "config.yaml"


def without_data(people, frames, regions, analysis):
    """The analysis's method on a cohort of this size, which can be planned but not run."""
    runs = [Run(RunId(f"{person:06}"), 2.0, frames, frames) for person in range(people)]
    named = [*analysis.get("covariates", ()), *filter(None, [analysis.get("target")])]
    atlas, covariates = region_table(numbered_regions(regions)), participants(people)[named]
    cohort = Cohort(runs, atlas, np.ones(regions, dtype=bool), covariates, None, True, None)
    settings = {name: value for name, value in analysis.items() if name != "method"}
    kind, settings = configured(find_method(analysis["method"]), settings)
    return kind(settings, cohort, "", {})
