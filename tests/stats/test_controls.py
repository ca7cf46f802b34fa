"""A control confirms an effect only in the direction in which it was found."""

import numpy as np
import pandas as pd
import pytest

from fluxconn.stats.controls import Control
from fluxconn.stats.design import Design
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import Runner


@pytest.mark.parametrize("levels", [2, 3])
@pytest.mark.parametrize("confirms", [False, True])
def test_an_effect_that_is_reversed_in_the_control_does_not_pass(levels, confirms):
    rng, group = np.random.default_rng(0), np.arange(60) % levels
    design = Design(pd.DataFrame({"group": group.astype(str)}), np.arange(60), ["group"])
    values = 2 * group[:, None] + rng.normal(size=(60, 2))
    values[0] = np.nan
    control = Control("", lambda: values * [1, -1], values, 1, confirms=confirms)
    measured = Measured(
        values, Features(table=pd.DataFrame({"feature": ["a", "b"]}), subject=""), None, [control]
    )
    p_fwe = Runner(design, 199, lambda *labels: np.random.default_rng(1)).effects(measured).p_fwe[0]
    assert p_fwe[0] <= 0.05 and p_fwe[1] == 1
