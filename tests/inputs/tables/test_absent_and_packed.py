"""How tools say that a region, a frame or a run is absent; and files that hold more than one table."""

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import sym_matrix_to_vec
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.spatial.distance import squareform

from fluxconn.inputs.recognise import recognise
from fluxconn.inputs.tables import cohort
from fluxconn.results.series import read_record
from studies import run_here
from table_folders import DOWN, check, configure, matlab_cells, people, place, put, signal

MATRICES = {"format": "matrices"}


def correlations(seed, regions=8):
    return np.corrcoef(signal(seed, 100, regions).T)


def save_netcc(path, **blocks):
    size = len(blocks["CC"])
    lines = [f"# {size}  # Number of network ROIs", f"# {len(blocks)}  # Number of netcc matrices"]
    lines += ["# WITH_ROI_LABELS", "\t".join(f"{n + 1:03}" for n in range(size))]
    lines += ["\t".join(str(n + 1) for n in range(size))]
    for title, block in blocks.items():
        lines += [f"# {title}", *("\t".join(f"{value:12.4f}" for value in row) for row in block)]
    put(path, "\n".join(lines) + "\n")


@pytest.mark.parametrize(("fill", "diagonal"), [(0, 0), (0, 1), (-9999, -9999), (np.nan, 1)])
def test_a_region_that_a_tool_left_empty_is_missing(tmp_path, fill, diagonal):
    matrix = correlations(0)
    matrix[2] = matrix[:, 2] = fill
    matrix[2, 2] = diagonal
    save_netcc(tmp_path / "a_000.netcc", CC=matrix)
    checked = check(tmp_path, "{subject}_000.netcc", **MATRICES)
    assert np.isnan(checked.matrix("sub-a")).all(axis=0).tolist() == [region == 2 for region in range(8)]
    assert checked.runs["sub-a"].unusable == [2]


@pytest.mark.parametrize("diagonal", [0, 1])
def test_a_region_with_no_edge_in_a_thresholded_matrix_is_data(tmp_path, diagonal):
    matrix = correlations(0)
    matrix[matrix < np.median(matrix)] = 0
    matrix[2] = matrix[:, 2] = 0
    np.fill_diagonal(matrix, diagonal)
    put(tmp_path / "a.tsv", matrix)
    assert np.isfinite(check(tmp_path, "{subject}.tsv", **MATRICES).matrix("sub-a")).all()


def test_afnis_partial_correlations_get_a_diagonal_of_one(tmp_path):
    inverse = np.linalg.inv(correlations(0))
    partial = -inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    save_netcc(tmp_path / "a_000.netcc", CC=correlations(0), PC=partial)
    matrix = check(tmp_path, "{subject}_000.netcc", variable="PC", **MATRICES).matrix("sub-a")
    assert_allclose(matrix, partial + 2 * np.eye(8), atol=1e-4)


@pytest.mark.parametrize("fill", [0, np.nan, -9999, "no cell"])
@pytest.mark.parametrize("kind", ["tables", "matrices"])
def test_a_person_who_is_absent_is_named_and_stops_nobody(tmp_path, fill, kind):
    arrays = [signal(seed) if kind == "tables" else correlations(seed) for seed in range(3)]
    arrays[1] = np.empty((0, 0)) if fill == "no cell" else np.full_like(arrays[1], fill)
    savemat(tmp_path / "all.mat", {"runs": matlab_cells(arrays)})
    checked = check(tmp_path, "all.mat", format=kind, axes=["subject"], **DOWN)
    assert (checked.errors, list(checked.runs)) == ("", ["sub-1", "sub-3"])
    assert "sub-2: left out as absent" in checked.warnings


def test_an_absent_person_in_a_large_cohort_is_excluded_by_the_job(tmp_path, monkeypatch):
    monkeypatch.setattr(cohort, "_READ_WHOLE_BYTES", 0)
    for seed, subject in enumerate("abc"):
        put(tmp_path / f"{subject}.tsv", signal(seed) * (subject != "b"))
    run_here(configure(tmp_path, "{subject}.tsv", tr=2, **DOWN))
    stems = sorted(path.with_suffix("") for path in tmp_path.glob("results/**/sub-*.npz"))
    assert [read_record(stem).excluded for stem in stems] == ["", "no region's series varies", ""]


@pytest.mark.parametrize("fill", [np.nan, -9999, 0])
def test_a_frame_that_is_absent_is_censored_with_a_warning(tmp_path, fill):
    values = signal()
    values[:, 3] = np.nan
    values[7] = fill
    put(tmp_path / "a.tsv", values)
    checked = check(tmp_path, "{subject}.tsv", **DOWN)
    assert checked.series("sub-a").frames.tolist() == [frame for frame in range(60) if frame != 7]
    assert "count as censored" in checked.warnings


@pytest.mark.parametrize("dashes", ["-", "---", "\u2013"])
def test_a_row_of_dashes_under_the_header_moves_no_frame(tmp_path, dashes):
    put(tmp_path / "a.tsv", signal(), header="A\tB\tC\tD\tE\n" + "\t".join([dashes] * 5), encoding="utf-8")
    checked = check(tmp_path, "{subject}.tsv")
    assert checked.series("sub-a").frames.tolist() == list(range(60))
    assert "row of dashes" in checked.warnings


def test_conns_file_of_a_condition_keeps_only_its_frames(tmp_path):
    values = signal(0, 200)
    values[:, 1] = np.repeat([0.8, -0.8], 100) * values[:, 0] + 0.6 * values[:, 1]
    for subject, weights in ((1, np.repeat([1.0, 0], 100)), (2, np.zeros(200))):
        variables = {
            "data": matlab_cells([*values.T[:, :, None], weights[:, None]]),
            "names": matlab_cells([*(f"atlas.{letter}" for letter in "ABCDE"), "Effect of pre"]),
            "xyz": matlab_cells([*np.ones((5, 1, 3)), np.full((1, 3), np.nan)]),
            "conditionweights": matlab_cells([weights[:, None]] * 5),
        }
        savemat(
            tmp_path / f"ROI_Subject00{subject}_Condition001.mat",
            variables | {"conditionname": "pre", "crop": 0},
        )
    checked = check(tmp_path, "ROI_Subject{subject}_Condition001.mat")
    assert_allclose(checked.series("sub-001").values, values[:100])
    assert "sub-002: left out as absent" in checked.warnings


@pytest.mark.parametrize("style", ["plain", "1DRformat"])
def test_3droistats_gives_one_statistic_of_each_region(tmp_path, style):
    means, sigmas = signal(), 5 + signal(1)
    lines = ["File\tSub-brick" if style == "plain" else "name\t\t"]
    lines[0] += "".join(f"\tMean_{n}  \tNZMean_{n}\tSigma_{n}" for n in range(1, 6))
    for frame, row in enumerate(np.dstack([means, means / 0.9, sigmas]).reshape(60, -1)):
        name = f"rest.nii\t{frame}[?]" if style == "plain" else f"rest.nii_{frame}[?]\t\t"
        lines.append(name + "".join(f"\t{value:f}" for value in row))
    put(tmp_path / "a.1D", "\n".join(lines) + "\n")
    checked = check(tmp_path, "{subject}.1D")
    assert_allclose(checked.series("sub-a").values, means, atol=1e-6)
    assert "Mean, NZMean, Sigma, of which Mean was read" in checked.warnings
    assert_allclose(
        check(tmp_path, "{subject}.1D", variable="NZMean").series("sub-a").values, means / 0.9, atol=1e-6
    )


@pytest.mark.parametrize(
    ("folders", "regions"),
    [
        (["FunImgARCovs", "Results/ROISignals_FunImgARCWF"], "Results/ROISignals_FunImgARCWF"),
        (
            ["Results/FunVolu/ROISignals_FunVoluWCF", "Results/ROISignals_SurfLHSurfRHVolu_FunSurfWCF"],
            "Results/ROISignals_SurfLHSurfRHVolu_FunSurfWCF",
        ),
    ],
)
def test_init_takes_dparsfs_regions_and_not_its_other_signals(tmp_path, folders, regions):
    for folder in folders:
        for subject in (1, 2):
            savemat(
                place(tmp_path / folder / f"ROISignals_Sub{subject}.mat"), {"ROISignals": signal(subject)}
            )
    assert recognise(tmp_path).settings["pattern"] == f"{regions}/ROISignals_{{subject}}.mat"


@pytest.mark.parametrize(
    ("order", "flatten"),
    [
        ("upper_by_row", lambda matrix: squareform(matrix, checks=False)),
        (
            "upper_by_column",
            lambda matrix: np.array([matrix[a, b] for b in range(len(matrix)) for a in range(b)]),
        ),
        ("lower_by_row", lambda matrix: sym_matrix_to_vec(matrix, discard_diagonal=True)),
        ("lower_by_row", sym_matrix_to_vec),
        ("full", np.ravel),
    ],
)
def test_vectors_of_edges_come_back_as_their_matrices(tmp_path, order, flatten):
    matrices = [correlations(seed, 7) for seed in range(3)]
    vectors = np.array([flatten(matrix) for matrix in matrices])
    put(tmp_path / "2.txt", vectors[1:2], delimiter="  ")
    np.save(tmp_path / "2.npy", vectors[1])
    savemat(tmp_path / "2.mat", {"edges": vectors[1][:, None]})
    np.save(place(tmp_path / "all/columns.npy"), vectors.T)
    rows = "".join(f"s{n + 1}," + ",".join(map(str, vector)) + "\n" for n, vector in enumerate(vectors))
    put(tmp_path / "all/rows.csv", rows)
    for pattern in ("{subject}.txt", "{subject}.npy", "{subject}.mat", "all/columns.npy", "all/rows.csv"):
        axes = ["edge", "subject"] if "columns" in pattern else []
        checked = check(tmp_path, pattern, edge_order=order, axes=axes, **MATRICES)
        assert_allclose(checked.matrix("sub-s2" if "csv" in pattern else "sub-2"), matrices[1])
        assert checked.warnings == ""
    # Three subjects could as well be the edges of three regions.
    errors = check(tmp_path, "all/columns.npy", edge_order=order, **MATRICES).errors
    assert ("either could count the edges" in errors) == (order != "full")


def test_a_vector_of_edges_asks_for_its_order_once_and_doubts_a_wrong_one(tmp_path):
    for seed in range(5):
        blocks = np.corrcoef(np.repeat(signal(seed, 100, 3), 7, axis=1).T + 0.3 * signal(9, 100, 21).T)
        put(tmp_path / f"{seed}.txt", squareform(blocks, checks=False)[None])
    assert check(tmp_path, "{subject}.txt", **MATRICES).errors.count("210 is the triangle of 21 regions") == 1
    warnings = check(tmp_path, "{subject}.txt", edge_order="upper_by_column", **MATRICES).warnings
    assert "valid correlation matrix under input.edge_order: upper_by_row" in warnings


def test_streamline_counts_are_tested_as_they_are(tmp_path):
    counts = np.triu(np.random.default_rng(0).poisson(200, (8, 5, 5)), 1)
    for subject, matrix in enumerate(counts):
        put(tmp_path / f"s{subject}.csv", matrix + matrix.T, fmt="%d", delimiter=",")
    table = people(tmp_path, subject=[f"s{subject}" for subject in range(8)], group="abababab")
    analyses = {"t": {"method": "group_test", "covariates": ["group"], "permutations": 99}}
    checked = check(tmp_path, "{subject}.csv", analyses, participants=table, **MATRICES)
    assert "are analysed as they are" in checked.warnings
    run_here(tmp_path / "config.yaml")
    effects = pd.read_csv(tmp_path / "results/analyses/t/effects.tsv", sep="\t").set_index("feature")
    assert effects["estimate"]["1 -- 2"] == pytest.approx(
        counts[1::2, 0, 1].mean() - counts[::2, 0, 1].mean()
    )


LENGTHS = [60, 60, 40, 70]


@pytest.mark.parametrize(
    "settings",
    [{"run_frames": LENGTHS}, *({"run_frames_from": name} for name in ("T", "indices", "lengths.txt"))],
)
def test_subjects_that_lie_end_to_end_are_told_apart_by_their_lengths(tmp_path, settings):
    runs = [signal(seed, frames) for seed, frames in enumerate(LENGTHS)]
    stops = np.cumsum(LENGTHS)
    indices = np.column_stack([stops - LENGTHS, stops])
    savemat(tmp_path / "all.mat", {"X": np.vstack(runs), "T": np.c_[LENGTHS], "indices": indices})
    put(tmp_path / "lengths.txt", "60\n60\n40\n70\n")
    table = people(tmp_path, subject=[1, 2, 3, 4], age=[20, 30, 40, 50])
    checked = check(tmp_path, "all.mat", variable="X", participants=table, **settings)
    assert [source.frames for source in checked.runs.values()] == LENGTHS
    assert_allclose(checked.series("sub-3").values, runs[2])
    assert "numbered by their place" in checked.warnings


def test_cells_of_lengths_give_each_subject_several_runs(tmp_path):
    runs = [signal(seed, frames) for seed, frames in enumerate(LENGTHS)]
    cells = matlab_cells([np.vstack(runs[:3]), runs[3]])
    savemat(tmp_path / "all.mat", {"X": np.vstack(runs), "C": cells, "T": matlab_cells([LENGTHS[:3], [70]])})
    for settings in ({"variable": "X"}, {"variable": "C", "axes": ["subject"]}):
        checked = check(tmp_path, "all.mat", run_frames_from="T", **DOWN, **settings)
        assert list(checked.runs) == ["sub-1_run-1", "sub-1_run-2", "sub-1_run-3", "sub-2_run-1"]
        assert_allclose(checked.series("sub-1_run-3").values, runs[2])
    assert "give their lengths as input.run_frames" in check(tmp_path, "all.mat", variable="X").errors
    assert "input.run_frames_from: T" in check(tmp_path, "{subject}.mat", variable="X", **DOWN).warnings
    assert "do not divide" in check(tmp_path, "all.mat", variable="X", run_frames=[60, 70]).errors
