"""Well-formed data whose contents are a mistake, and data that only look like one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fluxconn.cli import main
from fluxconn.config.input import ParticipantsFile
from fluxconn.core.data import RunId, region_table
from fluxconn.inputs.people.covariates import covariate
from fluxconn.inputs.people.read import read_participants
from fluxconn.inputs.people.review import doubts
from fluxconn.inputs.regions import with_sides_from_names
from fluxconn.inputs.tables import faults
from studies import SHARED, needs_shared
from table_folders import DOWN, check, configure, people, put, signal

AGES = [21, 34, 28, 45, 50, 39, 23, 31, 42, 26]
NAMES = ["precuneus", "cuneus", "putamen", "amygdala", "thalamus", "insula"]


def doubted(folder, cells, name="x", **settings):
    runs = [RunId(str(row)) for row in range(len(cells))]
    people(folder, subject=range(len(cells)), **{name: cells})
    table = read_participants(ParticipantsFile(file=folder / "people.tsv", **settings), runs)
    return "\n".join(doubts(table, name, covariate(table, name, runs), runs))


@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ([*AGES, 999], "999 (for 10)"),
        ([*AGES, 888, 999], "888 (for 10)"),
        ([*AGES, -1], "-1 (for 10)"),
        ([*AGES, 340], "340 (for 10)"),
        ([age + 70 for age in AGES] + [0], "0 (for 10)"),
        ([1, 2] * 4 + [-9], "-9 (for 8)"),
        ([0, 1] * 4 + [9], "9 (for 8)"),
        (["a", "b"] * 4 + ["Unknown"], '"Unknown" (for 8)'),
        (["control", "patient"] * 4 + ["contorl"], '"contorl" (1'),
        (["control", "patient", "controls"] * 3, '"controls" (3'),
        (["M", "F", "Male"] * 3, '"Male" (3'),
        (["non-smoker", "smoker", "non smoker"] * 3, '"non smoker" (3'),
    ],
)
def test_a_likely_mistake_in_a_covariate_is_named(tmp_path, cells, named):
    assert named in doubted(tmp_path, cells)


@pytest.mark.parametrize(
    "cells",
    [
        [*AGES, 77, 9],
        [-1, 1] * 4,
        [-1, 0, 1] * 3,
        [0, 10, 20] * 3,
        [0, 0, 0, 1, 2, 3, 5, 9, 14],
        ["male", "female"] * 6 + ["other"],
        ["typical"] * 9 + ["atypical", "ADHD-C", "ADHD-I", "ADHD-I"],
        ["Site A"] * 9 + ["Site B", "UCLA_1", "UCLA_2", "UCLA_2"],
        ["A+", "A-", "AB+"] * 3,
    ],
)
def test_sound_covariates_pass_in_silence(tmp_path, cells):
    assert doubted(tmp_path, cells) == ""


def test_codes_can_be_declared_for_one_column(tmp_path):
    assert doubted(tmp_path, [*AGES, 999], missing={"x": 999}) == ""


def test_check_shows_covariates_and_lists_runs_only_on_request(tmp_path, capsys):
    for subject in range(10):
        put(tmp_path / f"{subject}.txt", signal(subject, 60 + subject))
    table = people(tmp_path, subject=range(10), age=[999, *AGES[1:]], sex=[*"FMFMFMFMF", "n/a"])
    analyses = {"a": {"method": "distance_regression", "covariates": ["age", "sex"]}}
    config = str(configure(tmp_path, "{subject}.txt", analyses, participants=table, tr=2, **DOWN))
    assert main(["check", config]) == 0
    shown = capsys.readouterr().out
    for fact in ("60 to 69 frames", "from 23 to 999", "F (5), M (4); missing for 1", "participants.missing"):
        assert fact in shown
    assert "7.txt" not in shown
    assert main(["check", config, "--runs"]) == 0
    assert "7.txt" in capsys.readouterr().out


def test_regions_runs_and_people_that_were_entered_twice(tmp_path):
    values = signal()
    values[:, 3] = 5 - 2 * values[:, 1]
    put(tmp_path / "01_rest.txt", values)
    put(tmp_path / "02_rest.txt", signal(2))
    put(tmp_path / "2_Rest.txt", signal(2), fmt="%.4f")
    warnings = check(tmp_path, "{subject}_{task}.txt", **DOWN).warnings
    assert "(sub-01_task-rest): 2 and 4." in warnings
    assert "the same numbers" in warnings
    assert 'subjects "2" and "02"' in warnings or 'subjects "02" and "2"' in warnings
    assert "tasks" in warnings
    assert "same series" not in check(tmp_path, "{subject}_{task}.txt", keep_regions="1-3", **DOWN).warnings


def test_a_confound_among_the_regions(tmp_path):
    put(tmp_path / "1.txt", signal(), header="A\tglobal_signal\tB\tC\tD")
    assert "global_signal are used as regions" in check(tmp_path, "{subject}.txt").warnings
    found = check(tmp_path, "{subject}.txt", drop_regions="global*")
    assert_allclose(found.series("sub-1").values, signal()[:, [0, 2, 3, 4]])


def test_rows_that_were_pasted_twice(tmp_path):
    put(tmp_path / "1.txt", signal()[[*range(40), *range(30, 60)]])
    put(tmp_path / "2.txt", 1.0 * (signal(2) > 0))
    assert check(tmp_path, "{subject}.txt", **DOWN).warnings.startswith("sub-1: Some frames are exact copies")


def test_a_last_region_with_only_a_name_is_no_note(tmp_path):
    rows = ["name,network", *(f"{name},Default" for name in NAMES[:5]), "insula,", "Source: our own lab"]
    assert named(tmp_path, "\n".join(rows)) == (NAMES, "")


def test_a_thousand_different_runs_are_not_copies():
    marks = {seed: faults.mark_of(faults.standardised(signal(seed, 30, 4))[0]) for seed in range(1000)}
    assert faults.copied_runs(marks | {"copy": marks[77]}) == [(77, "copy")]


@needs_shared
def test_real_series_and_covariates_raise_no_doubt():
    for path in [*sorted(SHARED.glob("cni-rest/*/*.csv"))[:15]]:
        values = np.loadtxt(path, delimiter=",").T
        scores, places = faults.standardised(values)
        assert not (
            faults.blanked_frames(values).any()
            or faults.copied_regions(scores, places)
            or faults.equal_runs(scores)
        )


def named(folder, table, header="", **settings):
    """The name that each column of the file got, and what was said."""
    put(folder / "1.txt", signal(0, 60, 6) / 100 + np.arange(6), header=header)
    put(folder / "regions.csv", table if isinstance(table, str | bytes) else table.to_csv(index=False))
    found = check(folder, "{subject}.txt", regions="regions.csv", **DOWN, **settings)
    if found.errors:
        return None, found.errors
    return [found.names[row] for row in np.argsort(found.series("sub-1").values.mean(axis=0))], found.warnings


def table(index, names=NAMES):
    return pd.DataFrame({"index": index, "name": names}).sort_values("name")


LABELS = [2001, 2002, 2101, 3455, 4001, 4002]
ABIDE = "\t".join(f"#{label}" for label in LABELS)
TABLES = {
    "sorted, with places": (table(range(1, 7)), "", "sorted by that"),
    "sorted, with the atlas's values": (table(LABELS), "", "sorted by that"),
    "with a row for the background": (table(range(7), ["Background", *NAMES]), "", "sorted by that"),
    "joined on the header's values": (table(LABELS), ABIDE, ""),
    "on AFNI's": (table(LABELS), ABIDE.replace("#", "Mean_"), ""),
    "on a script's": (table(LABELS), ABIDE.replace("#", "ROI_"), ""),
    "of a larger atlas": (table([*LABELS, 5], [*NAMES, "pons"]), ABIDE, "no run has: pons"),
    "whose index only counts": (table(range(1, 7)).sort_index(), ABIDE, ""),
    "joined on names in another case": (table(LABELS), "\t".join(NAMES).upper(), ""),
}


@pytest.mark.parametrize(("regions", "header", "said"), TABLES.values(), ids=TABLES)
def test_each_column_gets_its_own_name(tmp_path, regions, header, said):
    names, warnings = named(tmp_path, regions, header)
    assert names == NAMES
    assert said in warnings if said else not warnings


def test_a_table_of_regions_that_is_out_of_step(tmp_path):
    names, error = named(tmp_path, table([2001, 2002, 2101, 4001, 4002, 5001]), ABIDE)
    assert (names, "3455" in error, "5001" in error) == (None, True, True)
    assert "sorted by name" in named(tmp_path, table(LABELS)[["name"]])[1]
    assert "a header but no regions" in named(tmp_path, "name,hemisphere\n")[1]
    sides = pd.DataFrame({"name": [f"{name}_L" for name in NAMES], "hemisphere": list("LLRLLL")})
    assert "contradicts the name for putamen_L" in named(tmp_path, sides)[1]


def test_a_small_l_is_left_unless_others_are_medial():
    def sides(*names):
        return list(with_sides_from_names(region_table(names))["hemisphere"])

    assert sides("insula_l", "insula_r") == ["L", "R"]
    assert sides("VIS_l", "VIS_m", "R_MTG_l") == ["", "", "R"]


def test_pairs_of_one_name_are_told_apart_by_hemisphere(tmp_path):
    pairs = pd.DataFrame({"name": np.repeat(NAMES[:3], 2), "hemisphere": ["left", "R"] * 3})
    expected = [f"{name}_{side}" for name in NAMES[:3] for side in "LR"]
    assert named(tmp_path, pairs)[0] == expected
    assert named(tmp_path, pairs, "\t".join(pairs["name"]))[0] == expected


@pytest.mark.parametrize(
    ("page", "words"),
    [
        ("cp1251", "островок таламус клин скорлупа миндалина предклинье"),
        ("gbk", "岛叶 丘脑 楔叶 壳核 杏仁核 楔前叶"),
        ("cp932", "島皮質 視床 楔部 被殻 扁桃体 楔前部"),
        ("cp949", "섬엽 시상 쐐기 조가비핵 편도체 쐐기앞"),
        ("cp1252", "île thalamus cunéus noyau amygdale précunéus"),
    ],
)
def test_labels_in_other_code_pages(tmp_path, page, words):
    saved = "\n".join(["name", *words.split()]).encode(page)
    names, warning = named(tmp_path, saved)
    assert (names, "input.encoding" in warning) == (words.split(), True)
    assert named(tmp_path, saved, encoding=page) == (words.split(), "")


def test_a_label_that_a_run_lacks_is_a_missing_region(tmp_path):
    for subject, kept in {"1": [0, 1, 2, 4], "2": [0, 2, 3, 4]}.items():
        put(
            tmp_path / f"{subject}.1D",
            signal(int(subject))[:, kept],
            header="\t".join(f"Mean_{n + 1}" for n in kept),
        )
    found = check(tmp_path, "{subject}.1D")
    assert found.names == [f"Mean_{n}" for n in range(1, 6)]
    assert_allclose(found.series("sub-2").values, signal(2) * [1, np.nan, 1, 1, 1])


def test_fishers_z_is_not_taken_for_r_nor_r_for_z(tmp_path):
    r = np.corrcoef((signal() + 2 * signal(1, 60, 1)).T)

    def said(diagonal, edges=np.arctanh(r - np.eye(5)), **settings):  # noqa: B008
        np.save(tmp_path / "1.npy", np.where(np.eye(5), diagonal, edges))
        found = check(tmp_path, "{subject}.npy", format="matrices", **settings)
        return found.errors, found.warnings

    assert "input.fisher_z" in said(np.inf)[0]
    assert all("Fisher's z" in said(diagonal)[1] for diagonal in (0, np.nan, 7.25))
    assert "remove input.fisher_z" in said(1, r, fisher_z=True)[1]
    assert said(np.inf, fisher_z=False) == said(np.inf, fisher_z=True) == said(1, r) == ("", "")


def test_sessions_and_scans_files_give_covariates(tmp_path):
    for s in (1, 2):
        put(
            tmp_path / f"sub-{s}/sub-{s}_sessions.tsv",
            f"session_id\tage\tdose\nses-02\t{s}1\t5\nses-01\t{s}0\t0\n",
        )
        for visit in (1, 2):
            scan = f"func/sub-{s}_ses-0{visit}_task-rest"
            rows = [
                "filename\tsleepy",
                "anat/T1w.nii\t9",
                *(f"{scan}_run-0{r}_bold.nii.gz\t{s}{visit}{r}" for r in (2, 1)),
            ]
            put(tmp_path / f"sub-{s}/ses-0{visit}/sub-{s}_ses-0{visit}_scans.tsv", "\n".join(rows))
            for run in (1, 2):
                put(
                    tmp_path / f"derivatives/rois/sub-{s}/ses-0{visit}/{scan}_run-{run}_ts.txt",
                    signal([s, visit, run]),
                )
    where = {"root": "derivatives/rois", **DOWN}
    table = check(tmp_path, "**/{bids}_ts.txt", **where).cohort.participants
    runs = [RunId(s, visit, "rest", run) for s in "12" for visit in ("01", "02") for run in "12"]
    assert covariate(table, "age", runs) == [10, 10, 11, 11, 20, 20, 21, 21]
    assert covariate(table, "sleepy", runs) == [111, 112, 121, 122, 211, 212, 221, 222]
    both = check(
        tmp_path, "**/{bids}_ts.txt", participants=people(tmp_path, id=[1, 2], age=[10, 20]), **where
    )
    table = both.cohort.participants
    assert (covariate(table, "age", runs)[2], covariate(table, "sessions.age", runs)[2]) == (10, 11)
    assert "sessions.age" in table.notes("age", runs)[0]
