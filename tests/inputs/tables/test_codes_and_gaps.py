"""Empty files, codes among measurements, and vectors of edges that hold their diagonal."""

import numpy as np
import pytest
from nilearn.connectome import ConnectivityMeasure, sym_matrix_to_vec
from numpy.testing import assert_allclose

from fluxconn.inputs.tables import cohort
from table_folders import DOWN, check, people, put, signal

MATRICES = {"format": "matrices"}


def correlations(seed, regions=8):
    return np.corrcoef(signal(seed, 100, regions).T)


@pytest.mark.parametrize("text", ["", "\n", '""\n', "# A B\n", "A\tB\tC\tD\tE\n", "\t\t\t\t\n" * 5])
@pytest.mark.parametrize("kind", ["tables", "matrices"])
def test_an_empty_table_stops_nobody_unless_all_are(tmp_path, monkeypatch, text, kind):
    monkeypatch.setattr(cohort, "_READ_WHOLE_BYTES", 0)
    put(tmp_path / "a.tsv", text)
    assert "a.tsv: its file" in check(tmp_path, "{subject}.tsv", format=kind, **DOWN).errors
    put(tmp_path / "b.tsv", signal() if kind == "tables" else correlations(0))
    put(tmp_path / "c.tsv", text)
    checked = check(tmp_path, "{subject}.tsv", format=kind, **DOWN)
    assert (checked.errors, list(checked.runs)) == ("", ["sub-b"])
    assert "sub-a, sub-c: left out as absent" in checked.warnings


def test_an_empty_array_file_is_absent_but_one_cut_short_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", signal())
    put(tmp_path / "b.npy", b"")
    assert "sub-b: left out as absent" in check(tmp_path, "{subject}.npy", **DOWN).warnings
    put(tmp_path / "b.npy", (tmp_path / "a.npy").read_bytes()[:300])
    assert "b.npy" in check(tmp_path, "{subject}.npy", **DOWN).errors


@pytest.mark.parametrize("fill", [999, -1, -9999])
def test_a_frame_filled_with_any_code_is_censored_beside_an_empty_region(tmp_path, fill):
    values = signal()
    values[7] = fill
    values[:, 0] = 0
    put(tmp_path / "a.tsv", values)
    checked = check(tmp_path, "{subject}.tsv", **DOWN)
    assert checked.series("sub-a").frames.tolist() == [frame for frame in range(60) if frame != 7]
    assert "count as censored" in checked.warnings


def test_a_lone_code_is_refused_unless_the_measurements_reach_it(tmp_path):
    values, matrix = signal(), correlations(0)
    values[7, 2] = matrix[1, 3] = matrix[3, 1] = -999
    put(tmp_path / "a.tsv", values)
    put(tmp_path / "a.txt", matrix)
    assert "row 8, column 3" in check(tmp_path, "{subject}.tsv", **DOWN).errors
    assert "row 2, column 4" in check(tmp_path, "{subject}.txt", **MATRICES).errors
    values = 500 * signal()
    values[7, 2] = -999
    put(tmp_path / "a.tsv", values)
    assert_allclose(check(tmp_path, "{subject}.tsv", **DOWN).series("sub-a").values, values)


def test_zeros_that_stay_data_are_named(tmp_path):
    values, matrix = signal(), correlations(0)
    values[30:, 2] = 0
    put(tmp_path / "a.tsv", values)
    put(tmp_path / "a.txt", np.where(matrix > np.median(matrix), matrix, 0))
    assert "used as data (by position: 3)" in check(tmp_path, "{subject}.tsv", **DOWN).warnings
    assert "as in thresholded matrices" in check(tmp_path, "{subject}.txt", **MATRICES).warnings


@pytest.mark.parametrize("fill", [0, np.nan])
def test_an_absent_region_does_not_hide_a_vectors_diagonal(tmp_path, fill):
    matrix = correlations(0)
    matrix[2] = matrix[:, 2] = fill
    put(tmp_path / "a.tsv", sym_matrix_to_vec(matrix)[None])
    matrix[2] = matrix[:, 2] = np.nan
    checked = check(tmp_path, "{subject}.tsv", edge_order="upper_by_column", **MATRICES)
    assert_allclose(checked.matrix("sub-a"), matrix)


@pytest.mark.parametrize("kind", ["covariance", "tangent"])
def test_a_diagonal_that_varies_is_asked_about(tmp_path, kind):
    series = [signal(seed, 100, 12) for seed in range(6)]
    for subject, vector in enumerate(ConnectivityMeasure(kind=kind, vectorize=True).fit_transform(series)):
        put(tmp_path / f"{subject}.tsv", vector[None])
    settings = {"edge_order": "upper_by_column", **MATRICES}
    assert "input.edge_diagonal" in check(tmp_path, "{subject}.tsv", **settings).warnings
    checked = check(tmp_path, "{subject}.tsv", edge_diagonal=True, **settings)
    assert len(checked.names) == 12
    assert "input.edge_diagonal" not in checked.warnings


def test_a_vector_of_fishers_z_is_doubted_only_in_the_wrong_order(tmp_path):
    upper = np.triu_indices(21, 1)
    blocks = np.corrcoef(np.repeat(signal(0, 100, 3), 7, axis=1).T + 0.3 * signal(9, 100, 21).T)
    put(tmp_path / "a.tsv", np.arctanh(blocks[upper])[None])
    put(tmp_path / "a.txt", np.arctanh(correlations(0, 21)[upper])[None])
    settings = {"fisher_z": True, **MATRICES}
    wrong = check(tmp_path, "{subject}.tsv", edge_order="upper_by_column", **settings)
    assert "valid correlation matrix under input.edge_order: upper_by_row" in wrong.warnings
    assert check(tmp_path, "{subject}.txt", edge_order="upper_by_row", **settings).warnings == ""


def test_more_ways_to_give_no_answer(tmp_path):
    for subject in range(8):
        put(tmp_path / f"s/s{subject}.tsv", signal(subject))
    ids = [f"s{subject}" for subject in range(8)]
    table = people(
        tmp_path, subject=ids, age=[*range(20, 27), "not tested"], sex=["Not provided", *"MFMFMFM"]
    )
    analyses = {"t": {"method": "group_test", "covariates": ["age", "sex"]}}
    warnings = check(tmp_path, "s/{subject}.tsv", analyses, participants=table, **DOWN).warnings
    assert "no value for age: s7" in warnings
    assert '"Not provided" (for s0) is used as a category' in warnings


def test_a_displacement_in_metres_is_doubted(tmp_path):
    put(tmp_path / "a.tsv", signal())
    put(tmp_path / "fd.txt", np.abs(signal(1, 60, 1)) / 10_000, header="framewise_displacement")
    top = {"clean": {"fd_threshold": 0.5}}
    checked = check(tmp_path, "{subject}.tsv", top=top, tr=2, confounds="fd.txt", **DOWN)
    assert "Is the framewise displacement in mm?" in checked.warnings


def test_motion_that_is_all_zeros_is_doubted(tmp_path):
    put(tmp_path / "a.tsv", signal())
    np.savetxt(tmp_path / "rp_a.txt", np.zeros((60, 6)))
    top = {"clean": {"fd_threshold": 0.5}}
    checked = check(tmp_path, "{subject}.tsv", top=top, tr=2, motion="rp_{subject}.txt", **DOWN)
    assert "the head does not move at all" in checked.warnings
