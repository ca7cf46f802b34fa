"""The pseudo-F from coordinates is the one from their inner products."""

import numpy as np
import pandas as pd
import pytest

from fluxconn.stats.design import Design
from fluxconn.stats.distance import Coordinates, DistanceTest


@pytest.mark.parametrize("seed", range(4))
def test_coordinates_give_the_test_of_their_inner_products(seed):
    rng = np.random.default_rng(seed)
    people = np.repeat(np.arange(18), rng.integers(1, 4, 18))
    table = pd.DataFrame({"group": np.array(list("abc"))[people % 3], "dose": rng.normal(size=len(people))})
    design = Design(table, people, ["group", "dose"], blocks=people // 9 if seed % 2 else None)
    values = 3 + rng.normal(size=(len(people), 5))
    ours, plain = (
        DistanceTest([gram], design, 49, lambda *_: np.random.default_rng(1))
        for gram in (Coordinates(values), values @ values.T)
    )
    assert np.allclose(ours.observed, plain.observed) and np.allclose(ours.explained, plain.explained)
    assert np.allclose(ours.null(), plain.null())


def test_people_who_do_not_differ_give_no_statistic():
    design = Design(pd.DataFrame({"age": np.arange(9.0)}), np.arange(9), ["age"])
    test = DistanceTest([Coordinates(np.full((9, 2), 0.1))], design, 9, lambda *_: np.random.default_rng(0))
    assert np.isnan(test.observed).all() and not test.explained.any()
