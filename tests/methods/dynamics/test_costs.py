"""The plan for a large study, and the settings that are offered to lighten it."""

import numpy as np
import pandas as pd
import pytest

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run, RunId, numbered_regions, region_table
from fluxconn.methods.dynamics.method import Dynamics
from fluxconn.methods.dynamics.settings import DynamicsSettings


def planned(people, frames, regions, **settings):
    runs = [Run(RunId(f"{person:06}"), 2.0, frames, frames) for person in range(people)]
    atlas, groups = (
        region_table(numbered_regions(regions)),
        pd.DataFrame({"group": np.resize([*"ab"], people)}),
    )
    cohort = Cohort(runs, atlas, np.ones(regions, dtype=bool), groups, None, True, None)
    return Dynamics(DynamicsSettings(covariates=["group"], **settings), cohort, "", {})


def largest_megabytes(method):
    return max(method._costs().finish_megabytes, *(stage.megabytes for stage in method.stages()))


@pytest.mark.parametrize("model", ["kmeans", "hmm"])
def test_ten_times_the_people_need_little_more_memory(model):
    smaller, larger = (largest_megabytes(planned(people, 490, 400, model=model)) for people in (4000, 40_000))
    assert larger < min(1.5 * smaller, 8000)


def seconds(method):
    return sum(stage.units * stage.seconds for stage in method.stages())


def test_each_lighter_setting_takes_less_time_and_regional_states_little_memory():
    asked = {"edge_change_points": True, "surrogates": 999}
    method = planned(200, 300, 1000, **asked)
    changes = list(method._lighter_settings())
    assert changes[0] == {"edge_change_points": False} and {"estimator": "leida"} in changes
    lighter = [planned(200, 300, 1000, **asked | change) for change in changes]
    assert max(map(seconds, lighter)) < seconds(method)
    assert largest_megabytes(lighter[-1]) < 1000 < largest_megabytes(lighter[-2])
