"""Each table's TR and censored frames."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fluxconn
from fluxconn.inputs.tables.faults import blanked_frames
from fluxconn.results.series import read_record
from studies import run_here
from table_folders import DOWN, Checked, check, configure, people, put, signal

SUBJECTS, TRS = ["NYU_1", "NYU_2", "UM_3"], [2, 2, 1.5]
CENSORED = [0, 17, 18, 59]
KEPT = np.setdiff1d(np.arange(60), CENSORED)
MASK = np.isin(np.arange(60), CENSORED).astype(int)


@pytest.fixture
def sites(tmp_path):
    for seed, subject in enumerate(SUBJECTS):
        put(tmp_path / f"{subject}.txt", signal(seed))
    people(tmp_path, subject=SUBJECTS, site=["ny", "ny", "um"], TR=TRS, partly=["", "", 1.5])
    return tmp_path


@pytest.mark.parametrize(
    "how",
    [
        {"tr_column": "TR"},
        {"tr_column": "partly", "tr": 2},
        {"tr_column": "site", "tr_values": {"NY": 2, "um": 1.5}},
        {"tr_column": "subject", "tr_values": {"NYU_*": 2, "UM_3": 1.5}},
    ],
)
def test_each_run_has_its_own_tr(sites, how):
    found = check(sites, "{subject}.txt", participants="people.tsv", **DOWN, **how)
    assert (found.trs, found.errors, found.warnings) == (TRS, "", "")


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"tr_column": "partly"}, "no TR for sub-NYU_1, sub-NYU_2"),
        ({"tr_column": "site"}, "input.tr_values"),
        ({"tr_column": "scanner"}, 'input.tr_column: no column "scanner"'),
        ({"tr_column": "site", "tr_values": {"ny": 2}}, 'no TR for the site "um"'),
        ({"tr": "TR"}, "tr_column"),
    ],
)
def test_a_tr_is_never_made_up(sites, how, cause):
    assert cause in check(sites, "{subject}.txt", participants="people.tsv", **DOWN, **how).errors


def test_a_sidecar_wins_and_an_unused_column_is_pointed_out(sites):
    found = check(sites, "{subject}.txt", participants="people.tsv", tr=2, **DOWN)
    assert "input.tr_column: TR" in found.warnings
    put(sites / "UM_3.json", json.dumps({"RepetitionTime": 1.5}))
    put(sites / "NYU_1.json", json.dumps({"RepetitionTime": 2000}))
    found = check(sites, "{subject}.txt", tr=2, **DOWN)
    assert found.trs == TRS
    assert "though input.tr gives 2 s" in found.warnings
    assert "not plausible" in found.warnings
    found = check(sites, "{subject}.txt", **DOWN)
    assert np.isnan(found.trs).all()
    assert "none for sub-NYU_1, sub-NYU_2" in found.warnings


def test_the_tr_is_inherited_or_read_from_a_column_of_times(tmp_path):
    put(tmp_path / "task-rest_bold.json", '{"RepetitionTime": 0.8}')
    put(tmp_path / "sub-1/func/sub-1_task-rest_ts.csv", signal(), delimiter=",")
    times = pd.Index(np.arange(60) * 0.72, name="time")
    pd.DataFrame(signal(1), times).iloc[KEPT].to_csv(tmp_path / "sub-1/func/sub-1_task-film_ts.csv")
    assert check(tmp_path, "**/{bids}_ts.csv", **DOWN).trs == [0.72, 0.8]


MASKS = {
    "AFNI's": ("one_keeps", "\n".join(map(str, 1 - MASK))),
    "one row": ("one_keeps", ",".join(map(str, 1.0 - MASK))),
    "XCP-D's": ("one_censors", "framewise_displacement\n" + "\n".join(map(str, MASK))),
    "indexed words": ("one_censors", pd.Series(MASK == 1, name="bad").to_csv()),
    "FSL's spikes": (
        "one_censors",
        pd.DataFrame(np.eye(60)[:, CENSORED]).to_csv(sep=" ", header=False, index=False),
    ),
    "fMRIPrep's confounds": (
        "one_censors",
        pd.DataFrame(np.eye(60)[:, CENSORED])
        .add_prefix("motion_outlier0")
        .assign(framewise_displacement=0.3)
        .to_csv(sep="\t", index=False),
    ),
    "among other columns": (
        "one_censors",
        pd.DataFrame({"bad": MASK, "s": range(60), "by": "me"}).to_csv(index=False),
    ),
    "from 0": ("numbers_from_0", "0,17,18,59"),
    "from 1": ("numbers_from_1", "frame\n1\n18\n19\n60\n"),
}


@pytest.mark.parametrize(("kind", "text"), MASKS.values(), ids=MASKS)
def test_every_kind_of_mask_censors_the_same_frames(tmp_path, kind, text):
    put(tmp_path / "1.txt", signal())
    put(tmp_path / "1.1D", text)
    found = check(tmp_path, "{subject}.txt", censor="{subject}.1D", censor_format=kind, **DOWN)
    assert found.runs["sub-1"].details["censored"] == CENSORED


def test_censored_frames_leave_gaps_whether_their_rows_were_kept_or_deleted(tmp_path):
    put(tmp_path / "1.txt", signal())
    put(tmp_path / "2.txt", signal()[KEPT])
    put(tmp_path / "mask.1D", MASK, fmt="%d")
    run_here(
        configure(tmp_path, "{subject}.txt", censor="mask.1D", censor_format="one_censors", tr=2, **DOWN)
    )
    study = fluxconn.load(tmp_path / "results")
    for subject in "12":
        assert list(study.timeseries(subject).index) == list(KEPT)
        assert_allclose(study.timeseries(subject), signal()[KEPT], rtol=1e-6)


def test_one_mask_serves_runs_that_lie_end_to_end(tmp_path):
    put(tmp_path / "1.txt", signal())
    put(tmp_path / "1.1D", MASK, fmt="%d")
    found = check(
        tmp_path, "{subject}.txt", censor="{subject}.1D", censor_format="one_censors", run_frames=30, **DOWN
    )
    assert [run.details["censored"] for run in found.runs.values()] == [[0, 17, 18], [29]]


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        (None, "1\n" * 60, "go together"),
        ("one_keeps", "1\n" * 59, "has 59 frames"),
        ("one_keeps", "3\n17\n", "neither 0 nor 1"),
        ("numbers_from_1", "0\n17\n", "no frame number from 1"),
        ("numbers_from_0", "60\n", "beyond the run's 60"),
        ("numbers_from_0", "0\n1\n" * 30, "is a mask"),
        ("one_censors", MASKS["AFNI's"][1], "the right way round"),
    ],
)
def test_a_mask_that_does_not_fit_is_named(tmp_path, kind, text, cause):
    put(tmp_path / "1.txt", signal())
    put(tmp_path / "1.1D", text)
    found = check(tmp_path, "{subject}.txt", censor="{subject}.1D", censor_format=kind, **DOWN)
    assert cause in found.errors + found.warnings


@pytest.mark.parametrize("level", [0, 9000])
def test_frames_that_another_tool_blanked_are_censored(tmp_path, level):
    values = signal() - signal()[KEPT].mean(axis=0)
    values[CENSORED] = 1e-13
    put(tmp_path / "1.netts", (values + level).T)
    found = check(tmp_path, "{subject}.netts")
    assert list(found.series("sub-1").frames) == list(KEPT)
    assert "count as censored" in found.warnings


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.integers(0, 999), st.integers(2, 12), st.sampled_from(["smooth", "rounded", "binary", "sparse"]))
def test_no_frame_of_real_values_is_taken_for_blank(seed, regions, kind):
    values = signal(seed, 400, regions)
    kinds = {"rounded": np.round(8 * values), "binary": 1.0 * (values > 0), "sparse": values * (values > 1.5)}
    assert not blanked_frames(kinds.get(kind, values)).any()


def test_motion_files_give_tables_a_mean_displacement(tmp_path):
    for subject in (1, 2):
        put(tmp_path / f"{subject}/rest.txt", signal(subject))
        put(tmp_path / f"{subject}/rp_rest.txt", np.outer(np.arange(60), [0.1 * subject, 0, 0, 0.002, 0, 0]))
    run_here(configure(tmp_path, "{subject}/rest.txt", motion="{subject}/rp_rest.txt", tr=2, **DOWN))
    stems = [run.stem for run in Checked(tmp_path / "config.yaml").cohort.runs]
    assert_allclose(
        [read_record(tmp_path / "results" / stem).quality["mean_fd"] for stem in stems], [0.2, 0.3]
    )


def test_images_take_their_trs_from_a_column_and_a_mask_too(sites):
    for subject in SUBJECTS:
        nib.save(
            nib.Nifti1Image(100 + signal(0, 60, 8).T.reshape(2, 2, 2, 60), np.eye(4)),
            sites / f"{subject}.nii",
        )
    put(sites / "mask.1D", MASK, fmt="%d")
    how = {"format": "images", "space": "MNI", "participants": "people.tsv", "tr_column": "TR"}
    how |= {"censor": "mask.1D", "censor_format": "one_censors"}
    top = {"atlas": {"spheres": {"a": [0, 0, 0], "b": [1, 1, 1]}, "radius": 0.5}, "clean": "none"}
    found = Checked(configure(sites, "{subject}.nii", top=top, **how))
    assert (found.errors, found.trs) == ("", TRS)
    assert found.runs["sub-UM_3"].details["censored"] == CENSORED
    assert "copies of one file" in found.warnings
