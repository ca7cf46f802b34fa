"""What stands in for long tables and crowded figures of states in a large cohort."""

import re

import numpy as np
import pandas as pd

import fluxconn
from fluxconn.core.result import Result
from fluxconn.figures import changes
from fluxconn.findings import state_tables
from fluxconn.findings.states import draw_states
from fluxconn.measures.states import StatePath
from fluxconn.pipeline.engine.analyse import start
from studies import run_here, write_study


def cohort_of(people):
    return start("dynamics", np.random.default_rng(0).normal(size=(people, 40, 2)), 2.0)[0].cohort


def test_the_array_of_paths_holds_what_the_table_would_and_gives_the_same_figure(monkeypatch):
    cohort, rng = cohort_of(300), np.random.default_rng(1)
    kept = [np.flatnonzero(rng.random(40) < 0.8 * (number != 7)) for number in range(300)]
    paths = [
        StatePath.of(cohort.series(run), frames, rng.integers(3, size=len(frames)))
        for run, frames in zip(cohort.runs, kept, strict=True)
    ]
    as_table, as_array = Result(), Result()
    state_tables.add_path_tables(as_table, cohort, paths, 3)
    monkeypatch.setattr(state_tables, "MOST_PATH_ROWS", 1000)
    state_tables.add_path_tables(as_array, cohort, paths, 3)
    assert "state_paths" not in as_array.tables and "is in arrays.npz" in as_array.warnings[0]
    rows, frames = np.nonzero(as_array.arrays["state_paths"])
    table = as_table.tables["state_paths"].data
    assert as_array.tables["run_measures"].data["subject"][rows].tolist() == table["subject"].tolist()
    assert frames.tolist() == table["frame"].tolist()
    assert as_array.arrays["state_paths"][rows, frames].tolist() == table["state"].tolist()
    first, second = (next(draw_states(result, cohort)) for result in (as_table, as_array))
    pd.testing.assert_frame_equal(first.data, second.data)
    assert first.data["subject"].nunique() == 150
    assert first.caption == second.caption and "sample of 150 of the 299 runs" in first.caption


def test_a_program_that_reads_the_table_of_paths_gets_it_from_the_array(tmp_path, monkeypatch):
    analysis = {"method": "dynamics", "window": 30, "states": 2, "surrogates": 0, "change_points": False}
    tables = []
    for most_rows in (10_000, 10):
        monkeypatch.setattr(state_tables, "MOST_PATH_ROWS", most_rows)
        run_here(write_study(tmp_path, {"a": analysis}, subjects=3, tasks=("x", "y"), output=f"o{most_rows}"))
        tables.append(fluxconn.load(tmp_path / f"o{most_rows}")["a"].table("state_paths"))
    assert not (tmp_path / "o10/analyses/a/state_paths.tsv").exists()
    pd.testing.assert_frame_equal(*tables)
    assert re.search(r"Frame \d+ \S+ \d+ s \S+ state \d", (tmp_path / "o10/report.html").read_text())


def test_a_sample_of_change_points_keeps_the_smallest_subgroup():
    runs = [
        changes.ShownRun(run, int(number == 599), np.arange(40), np.array([10 + 20 * (number == 599)]), None)
        for number, run in enumerate(cohort_of(600).runs)
    ]
    figure = changes.change_points(runs, pd.DataFrame({"subgroup": [2], "frame": [30]}), "")
    drawn = [segment[0, 0] for segment in figure.figure.axes[0].collections[0].get_segments()]
    assert drawn == [10] * 200 + [30]
    assert "sample of 201 of the 600 participants" in figure.caption
