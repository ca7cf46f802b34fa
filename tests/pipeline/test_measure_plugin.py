"""The documented measure gets tests, prediction, calibration and figures, from a file of its own."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import fluxconn
from fluxconn.pipeline.calibration.calibrate import Calibration
from fluxconn.pipeline.engine.analyse import complete, start
from network_cohorts import coupled, written
from studies import run_here

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text()
SOURCE = re.search(r"```python\n(# negative_edges.py\n.*?)```", PAGE, re.DOTALL)[1]
PEOPLE = pd.DataFrame({"group": list("ab" * 10)})
RUNS = coupled(np.random.default_rng(0), np.tile([0.0, 1.0], 10), regions=5)


def test_it_is_tested_used_to_predict_and_drawn(tmp_path):
    (tmp_path / "negative_edges.py").write_text(SOURCE)
    shared = {"measure": "negative_edges", "permutations": 99}
    analyses = {
        "test": {"method": "group_test", "covariates": ["group"]} | shared,
        "guess": {"method": "predict", "target": "group", "folds": 4, "repeats": 1} | shared,
    }
    run_here(written(tmp_path, RUNS, PEOPLE, analyses, plugins=["negative_edges.py"]))
    study = fluxconn.load(tmp_path / "results")
    assert study["test"].summary["verdict"] == study["guess"].summary["verdict"] == "found"
    assert "negative edges" in study["test"].summary["findings"][0].lower()
    assert {"effects", "people"} <= set(study["test"].summary["about"]["figures"])
    assert "weights" in study["guess"].summary["about"]["figures"]


def test_it_is_calibrated():
    exec(SOURCE, names := {})
    settings = {"measure": names["NegativeEdges"], "covariates": "group", "permutations": 99}
    method, _ = start("group_test", RUNS, participants=PEOPLE, settings=settings)
    complete(method)
    (record,) = Calibration(method, 20, np.inf).run()
    assert record["null"] == "relabelled" and record["false_findings"] <= 4
    assert record["smallest"] > 0
