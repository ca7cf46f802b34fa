"""Motion in other units, masks in files of arrays, and the components of tedana and ICA-AROMA."""

import glob

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from fluxconn.files.search import Search
from fluxconn.results.series import read_record
from table_folders import DOWN, check, matlab_cells, put, signal

FRAMES = 200
FMRIPREP = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
EARLY = ["X", "Y", "Z", "RotX", "RotY", "RotZ"]
WITH_UNITS = [f"{name}_{'degrees' if 'rot' in name else 'mm'}" for name in FMRIPREP]
CENSOR = {"clean": {"fd_threshold": 0.5}}


def study(folder, top=None, values=None, subjects="a", **settings):
    for seed, subject in enumerate(subjects):
        put(folder / f"{subject}_series.tsv", signal(seed, FRAMES) if values is None else values)
    return check(folder, "{subject}_series.tsv", top=top, tr=1, **DOWN, **settings)


def steps_in_degrees(turn=0.01):
    steps = np.random.default_rng(0).normal(size=(FRAMES, 6)) * np.repeat([0.02, turn], 3)
    steps[0] = 0
    return steps


def save_motion(folder, header, steps, separator="\t"):
    columns = np.hstack([np.cumsum(steps, axis=0), steps])[:, : len(header)]
    lines = ["\t".join(header) if "\t" in separator else separator.join(header)]
    lines += [separator[1:] + separator.join(f"{value:.6f}" for value in row) for row in columns]
    put(folder / "a_motion.tsv", "\n".join(lines))


@pytest.mark.parametrize("setting", ["confounds", "motion"])
@pytest.mark.parametrize(
    ("header", "separator"),
    [
        ([*EARLY, *(f"{name}Dt" for name in EARLY)], "\t"),
        ([*EARLY, *(f"{name}Dt" for name in EARLY)], "\t\t\t"),
        ([*WITH_UNITS, *(f"{name}_dt" for name in WITH_UNITS)], " "),
    ],
)
def test_abcds_motion_is_in_degrees(tmp_path, setting, header, separator):
    steps = steps_in_degrees()
    save_motion(tmp_path, header, steps, separator)
    checked = study(tmp_path, CENSOR, **{setting: "{subject}_motion.tsv"})
    assert checked.warnings == ""
    assert len(checked.cleaned("sub-a", tmp_path / "stored").frames) == FRAMES
    displacement = np.abs(steps[1:]) @ np.repeat([1, 50 * np.pi / 180], 3)
    assert read_record(tmp_path / "stored").quality["mean_fd"] == pytest.approx(displacement.mean(), rel=1e-3)


def test_degrees_that_no_header_shows_get_a_warning_and_a_setting(tmp_path):
    save_motion(tmp_path, FMRIPREP, steps_in_degrees(0.004))
    assert "turns far more than it shifts" in study(tmp_path, confounds="{subject}_motion.tsv").warnings
    assert study(tmp_path, confounds="{subject}_motion.tsv", motion_format="hcp").warnings == ""
    save_motion(tmp_path, FMRIPREP, steps_in_degrees(0.1))
    assert "has the head turn by" in study(tmp_path, CENSOR, confounds="{subject}_motion.tsv").errors


def test_a_displacement_in_another_unit_than_its_translations_gets_a_warning(tmp_path):
    steps = steps_in_degrees()
    table = pd.DataFrame(np.cumsum(steps, axis=0) * np.repeat([1, np.pi / 180], 3), columns=FMRIPREP)
    table["framewise_displacement"] = np.abs(steps) @ np.repeat([1, 50], 3)
    table.to_csv(tmp_path / "a_motion.tsv", sep="\t", index=False)
    assert "far larger than their translations" in study(tmp_path, confounds="{subject}_motion.tsv").warnings


def test_check_refuses_cleaning_that_would_leave_no_run(tmp_path):
    save_motion(tmp_path, EARLY, steps_in_degrees(0.0002))
    errors = study(tmp_path, {"clean": {"fd_threshold": 1e-4}}, confounds="{subject}_motion.tsv").errors
    assert "would exclude every run. sub-a: only 1 frame kept" in errors


def test_a_cause_that_many_runs_share_is_said_once(tmp_path):
    errors = study(tmp_path, CENSOR, subjects="abcdefgh").errors
    assert errors.count("no confounds file or motion file") == 1
    assert "a_series.tsv" in errors and "7 other runs" in errors


@pytest.mark.parametrize("name", ["a_mask.mat", "a_mask.hdf5"])
def test_dcans_mask_is_taken_at_the_chosen_threshold(tmp_path, name):
    displacement = np.random.default_rng(0).exponential(0.1, FRAMES)
    masks = {step / 100: displacement > step / 100 for step in range(51)}
    structs = [
        {"skip": 5, "FD_threshold": level, "frame_removal": mask[:, None]} for level, mask in masks.items()
    ]
    savemat(tmp_path / "a_mask.mat", {"motion_data": matlab_cells(structs)})
    with h5py.File(tmp_path / "a_mask.hdf5", "w") as file:
        for level, mask in masks.items():
            file.create_dataset(f"/dcan_motion/fd_{level}/binary_mask", data=mask, dtype="float")
            file.create_dataset(f"/dcan_motion/fd_{level}/threshold", data=level, dtype="float")
    settings = {"censor": name, "censor_format": "one_censors"}
    assert "from 0 to 0.5 mm. Set input.censor_threshold" in study(tmp_path, **settings).errors
    kept = study(tmp_path, censor_threshold=0.2, **settings).cleaned("sub-a", tmp_path / "stored").frames
    assert kept.tolist() == np.flatnonzero(displacement <= 0.2).tolist()


def test_a_mask_may_be_a_logical_vector_in_a_mat_file(tmp_path):
    savemat(tmp_path / "tmask.mat", {"tmask": np.arange(FRAMES) % 50 > 0})
    checked = study(tmp_path, censor="tmask.mat", censor_format="one_keeps")
    assert checked.runs["sub-a"].details["censored"] == [0, 50, 100, 150]


def mixed_signals():
    """Components 3 and 4 are noise, and the third shares variance with the first."""
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(FRAMES, 4))
    mixing[:, 2] += mixing[:, 0]
    return mixing, 100 + rng.normal(size=(FRAMES, 5)) + mixing @ rng.normal(size=(4, 5))


@pytest.mark.parametrize("tool", ["tedana", "aroma", "fix"])
@pytest.mark.parametrize("how", ["nonaggressive", "aggressive"])
def test_noise_components_are_removed_as_by_the_normal_equations(tmp_path, tool, how):
    mixing, values = mixed_signals()
    put(tmp_path / "a_desc-ICA_mixing.tsv", mixing, header="ICA_00\tICA_01\tICA_02\tICA_03")
    verdicts = "ICA_02\t9.5\trejected\nICA_00\t80.1\taccepted\nICA_03\t7\trejected\nICA_01\t5\tignored\n"
    put(tmp_path / "a_desc-tedana_metrics.tsv", "Component\tkappa\tclassification\n" + verdicts)
    put(tmp_path / "a/melodic.ica/melodic_mix", mixing, delimiter="  ")
    put(tmp_path / "a/classified_motion_ICs.txt", "3,4")
    put(
        tmp_path / "a/fix4melview_thr20.txt",
        "filtered_func_data.ica\n1, Signal, False\n3, Noise, True\n[3, 4]\n",
    )
    settings = {
        "components": "{subject}_desc-ICA_mixing.tsv" if tool == "tedana" else "{subject}/*/melodic_mix"
    }
    if tool == "fix":
        settings["noise_components"] = "{subject}/fix4melview*.txt"
    checked = study(tmp_path, {"clean": {"remove_components": how}}, values, **settings)

    design = np.column_stack([mixing if how == "nonaggressive" else mixing[:, 2:], np.ones(FRAMES)])
    coefficients = np.linalg.inv(design.T @ design) @ design.T @ values
    expected = values - (mixing[:, 2:] - mixing[:, 2:].mean(axis=0)) @ coefficients[-3:-1]
    np.testing.assert_allclose(checked.cleaned("sub-a", tmp_path / "stored").values, expected, atol=1e-8)
    assert read_record(tmp_path / "stored").quality["freedom"]["regressors"] == 2


def test_components_that_would_do_nothing_or_too_much_are_named(tmp_path):
    mixing, values = mixed_signals()
    put(tmp_path / "mix.txt", mixing, header="ICA_00\tICA_01\tICA_02\tICA_03")
    assert "does nothing without clean.remove_components" in study(tmp_path, components="mix.txt").errors
    top = {"clean": {"remove_components": "nonaggressive"}}
    assert "Set input.noise_components" in study(tmp_path, top, components="mix.txt").errors
    top = {"clean": {"confounds": ["ICA_02"]}}
    assert "remove_components: nonaggressive" in study(tmp_path, top, values, confounds="mix.txt").warnings


@pytest.mark.parametrize(
    "wildcard", ["a*.txt", "*_1*", "**/a_1.txt", "s*/**/*.txt", "s1/f/../a*", "x[[]1]*", "no/*"]
)
def test_the_search_finds_what_glob_does(tmp_path, wildcard):
    for name in ("a_1.txt", "a_10.txt", ".a_1.txt", "x[1].txt", "s1/a_1.txt", "s1/f/a_1.txt", "s2/b.txt"):
        put(tmp_path / name, "1")
    for written in (wildcard, f"{tmp_path}/{wildcard}"):
        expected = glob.glob(written, root_dir=tmp_path, recursive=True)  # noqa: PTH207
        assert Search(tmp_path).matching(written) == sorted(expected)
