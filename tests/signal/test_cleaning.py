"""The `clean` settings through planning and jobs, on tables and on images."""

import numpy as np
import pandas as pd
import pytest

from fluxconn.config.clean import Clean
from fluxconn.results.series import read_events, read_series
from image_studies import errors_of, outcome_of
from image_trees import (
    NAMES,
    TOY,
    confounds_table,
    fmriprep_run,
    save_volume,
    signals,
    toy_atlas,
    toy_data,
    write_table,
)

RUN = "sub-01_task-go_run-1"
EVENTS = pd.DataFrame({"onset": [20, 80, 140], "duration": 30, "trial_type": ["a", "b", "a"]})
TABLES = {
    "pattern": "sub-{subject}_{task}_{run}.tsv",
    "confounds": "motion/{subject}_{run}.tsv",
    "events": "events.tsv",
    "tr": 2,
}


@pytest.fixture
def tables(tmp_path):
    for run in (1, 2):
        write_table(tmp_path / f"data/sub-01_go_{run}.tsv", pd.DataFrame(signals(100, 4, run), columns=NAMES))
        write_table(tmp_path / f"data/motion/sub-01_{run}.tsv", confounds_table(100, run, jumps=[30]))
    write_table(tmp_path / "events.tsv", EVENTS)
    return tmp_path


def test_every_setting_changes_the_output(tmp_path):
    atlas = toy_atlas(tmp_path)
    for run in (1, 2):
        bold = fmriprep_run(
            tmp_path / "data",
            f"sub-01_task-go_run-{run}",
            toy_data(100, run),
            confounds=confounds_table(100, run, [30]),
        )
        save_volume(
            bold.with_name(bold.name.replace("preproc_bold", "brain_mask")),
            (np.indices(TOY.shape)[0] != 1).astype(np.uint8),
        )
    write_table(tmp_path / "data/task-go_events.tsv", EVENTS)
    changes = [
        {},
        *(
            {"min_coverage": 0.8},
            {"drop_first": 3},
            {"fd_threshold": 0.5},
            {"detrend": True},
            {"join_runs": True},
        ),
        *({"band": band} for band in ([0.01, 0.1], [0.02, 0.1], [0.01, 0.08], [0.01, None], [None, 0.1])),
        *({"confounds": name} for name in ("6p", "24p", "gsr", ["6p", "csf"], "rot_*")),
        *({"regress_task": "a"}, {"regress_task": {"GO": "all"}}, {"min_seconds": 201}),
        {"regress_task": "a", "task_response": "fir"},
        *({"keep_condition": "a"}, {"keep_condition": "a", "condition_delay": 4}),
    ]
    # That one needs files of its own, and has its own tests.
    assert {key for change in changes for key in change} == set(Clean.model_fields) - {"remove_components"}
    seen = set()
    for number, change in enumerate(changes):
        found = outcome_of(tmp_path, "bids", atlas, change or "none")
        assert found.parcellated == (["01", "01"] if number == 0 else [])
        (name, series), *_ = found.series.items()
        seen.add((series.to_csv(), found.records[name].excluded))
    assert len(seen) == len(changes)


def test_tables_are_cleaned_as_images_are(tables):
    clean = {
        "drop_first": 2,
        "fd_threshold": 0.5,
        "detrend": True,
        "band": [0.01, None],
        "confounds": "6p",
        "regress_task": "all",
    }
    from_table = outcome_of(tables, "tables", clean=clean, **TABLES).series[RUN]
    fmriprep_run(tables / "images", RUN, toy_data(100, 1), confounds=confounds_table(100, 1, jumps=[30]))
    from_image = outcome_of(
        tables, "bids", toy_atlas(tables), clean, root="images", events="events.tsv"
    ).series[RUN]
    assert len(from_table) == 97
    pd.testing.assert_frame_equal(from_table, from_image, atol=1e-3)


def test_exclusions_give_their_counts(tables):
    found = outcome_of(tables, "tables", clean={"fd_threshold": 0.5, "min_seconds": 200}, **TABLES)
    assert found.records[RUN].excluded == "198 s kept (99 frames), under clean.min_seconds (200)"
    found = outcome_of(tables, "tables", clean={"band": [0.009, 0.08], "confounds": "36p"}, **TABLES)
    assert (
        "100 frames kept, against 72 for the filter, 1 for mean and trend, and 36 regressors"
        in found.records[RUN].excluded
    )
    assert found.series[RUN].isna().all(axis=None) and not found.failures


@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_events_in_a_guessed_code_page_are_flagged(tables, encoding):
    (tables / "events.tsv").write_text(
        "onset\tduration\ttrial_type\n20\t30\t\u0448\u0443\u043c\n", encoding=encoding
    )
    warnings = " ".join(outcome_of(tables, "tables", **TABLES).records[RUN].warnings)
    assert ("events.tsv is not UTF-8" in warnings) == (encoding != "utf-8")


def test_mean_displacement_ignores_the_first_frame(tables):
    quality = outcome_of(tables, "tables", **TABLES).records[RUN].quality
    assert quality["mean_fd"] == pytest.approx(
        confounds_table(100, 1, jumps=[30])["framewise_displacement"][1:].mean()
    )


def test_joined_runs_keep_their_boundary_their_events_and_their_own_components(tables):
    for run in (1, 2):
        component = signals(100, 4, run)[:, 0] * (-1) ** run
        write_table(tables / f"data/motion/sub-01_{run}.tsv", pd.DataFrame({"a_comp_cor_00": component}))
    found = outcome_of(tables, "tables", clean={"join_runs": True, "confounds": "acompcor"}, **TABLES)
    stem = tables / "results" / found.planned["sub-01_task-go_run-1+2"].stem
    assert read_series(stem).segments() == [slice(0, 100), slice(100, 200)]
    assert list(read_events(stem)["onset"]) == [20, 80, 140, 220, 280, 340]
    assert np.nan_to_num(read_series(stem).values[:, 0]).std() < 1e-3


@pytest.mark.parametrize(
    ("clean", "settings", "message"),
    [
        ({"band": [0.08, 0.009]}, {}, "clean.band: got [0.08, 0.009]; give [low, high]"),
        ({"band": [0.3, None]}, {}, "hold nothing above 0.25 Hz"),
        ({"band": [0.01, 0.1]}, {"tr": None}, "clean.band: needs the TR"),
        ({"detrnd": True}, {}, 'Did you mean "detrend"'),
        ({"confounds": "25p"}, {}, "The presets: 6p"),
        ({"confounds": "6p"}, {"confounds": None}, "sub-01_go_1.tsv: cleaning needs"),
        ({"fd_threshold": 0.5}, {"confounds": None}, "no confounds file"),
        ({"keep_condition": "c"}, {}, 'events.tsv: has no condition "c"'),
        ({"keep_condition": {"stop": "a"}}, {}, 'no run has the task "stop"'),
        ({"regress_task": "all"}, {"events": None}, "clean.regress_task needs its events"),
        ({"condition_delay": 4}, {}, "does nothing without keep_condition"),
        ({"min_coverage": 0.5}, {}, "tables do not record"),
        ("none", {"events": "{task}.tsv"}, "names no file"),
        ("none", {"variant": "x"}, "variant applies to bids, hcp, xcpd only"),
    ],
)
def test_mistakes_are_named_before_any_job(tables, clean, settings, message):
    assert message in errors_of(tables, "tables", clean=clean, **TABLES | settings)
