"""A table that is read in blocks gives the numbers of the same table held whole."""

import numpy as np
import pandas as pd

from fluxconn.stats import engine, feature_table
from fluxconn.stats.design import Design
from fluxconn.stats.feature_table import BlockedTable, block_bounds
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.runner import Runner


def test_blocks_and_chunks_change_no_result(monkeypatch):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"group": list("abc" * 10), "age": rng.normal(size=30)})
    values = rng.normal(size=(30, 40)) + np.outer(people["age"], np.arange(40) < 3)
    values[:4, 7], values[:, 20] = np.nan, 1
    design = Design(people, np.arange(30), ["group", "age"], blocks=np.repeat(["x", "y"], 15))
    features = Features(table=pd.DataFrame({"feature": range(40)}), subject="it")
    runner = Runner(design, 99, lambda label, block: np.random.default_rng([len(label), block]), "site")
    whole = runner.test(Measured(values, features, overall=True))

    monkeypatch.setattr(engine, "CACHED_VALUES", 0)
    monkeypatch.setattr(feature_table, "_CHUNK_VALUES", 200)
    monkeypatch.setattr(BlockedTable, "__array__", None)
    bounds = block_bounds(40, 3)
    table = BlockedTable(lambda number: values[:, bounds[number] : bounds[number + 1]], 30, bounds)
    blocked = runner.test(Measured(table, features, overall=True))
    for name in ("table", "contrasts", "overall", "sites"):
        pd.testing.assert_frame_equal(getattr(blocked, name), getattr(whole, name))
    np.testing.assert_array_equal(table[:, 7], values[:, 7])
