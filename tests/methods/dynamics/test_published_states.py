"""`states_from` with a table, however it was saved; and the study that it was made for."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.io import savemat

import fluxconn
from fluxconn.core.correlation import edges_of, matrices_from_edges
from fluxconn.measures.published_states import read_published_states
from fluxconn.methods.dynamics import paths
from fluxconn.pipeline.engine.analyse import complete, start
from studies import SHARED, autocorrelated, needs_shared

REGIONS = ["Amygdala_L", "Insula_R", "PCC", "V1", "M1"]
STATES = pd.DataFrame(np.random.default_rng(0).uniform(-0.4, 0.4, (3, 5)).round(4), columns=REGIONS)
NAMED = STATES.set_axis(["visual", "salience", "default"])
EVERY = np.ones(5, dtype=bool)
QUICK = {"tr": 2, "regions": REGIONS, "surrogates": 0, "change_points": False}
SERIES = autocorrelated(np.random.default_rng(1), 2, 60, 5)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("bare.tsv", lambda path: STATES.to_csv(path, sep="\t", header=False, index=False)),
        ("shuffled.csv", lambda path: NAMED[REGIONS[::-1]].to_csv(path)),
        ("numbered.csv", lambda path: STATES.set_axis([1, 2, 3]).to_csv(path, index_label="state")),
        ("pandas.csv", lambda path: pd.DataFrame(STATES.to_numpy()).to_csv(path)),
        ("german.csv", lambda path: NAMED.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig")),
        ("spaces.csv", lambda path: NAMED.rename(columns=lambda name: name.replace("_", " ")).to_csv(path)),
        ("total.csv", lambda path: pd.concat([NAMED, NAMED.sum().to_frame("Total").T]).to_csv(path)),
        ("sideways.tsv", lambda path: NAMED.T.to_csv(path, sep="\t")),
        ("excel.xlsx", lambda path: NAMED.to_excel(path)),
        ("numpy.npy", lambda path: np.save(path, STATES.to_numpy())),
        ("matlab.mat", lambda path: savemat(path, {"V": STATES.to_numpy(), "K": 3})),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(name, save, tmp_path):
    save(tmp_path / name)
    table = read_published_states(tmp_path / name, REGIONS, EVERY, True)
    np.testing.assert_allclose(table.patterns, STATES)
    assert table.names in (None, list(NAMED.index)) and not table.warnings


def test_edges_are_read_by_order_by_name_or_as_whole_matrices_without_a_lost_region(tmp_path):
    edges = np.random.default_rng(0).uniform(-1, 1, (3, 10))
    matrices, usable = matrices_from_edges(edges), np.array([1, 1, 0, 1, 1], dtype=bool)
    names = [f"{REGIONS[b]}-{REGIONS[a]}" for a, b in zip(*np.triu_indices(5, 1), strict=True)]
    np.savetxt(tmp_path / "edges.txt", edges)
    np.savetxt(tmp_path / "matrices.txt", matrices.reshape(3, -1))
    pd.DataFrame(edges, columns=names)[names[::-1]].to_csv(tmp_path / "named.csv", index=False)
    for file in tmp_path.iterdir():
        table = read_published_states(file, list(np.array(REGIONS)[usable]), usable, False)
        np.testing.assert_allclose(table.patterns, edges_of(matrices[:, usable][:, :, usable]))


def test_each_window_goes_to_the_nearest_state_in_the_tables_order(tmp_path):
    edges = np.random.default_rng(0).uniform(0, 0.4, (3, 10))
    pd.DataFrame(edges, index=NAMED.index).to_csv(tmp_path / "states.csv", header=False)
    result = fluxconn.analyse("dynamics", SERIES, window=20, states_from=tmp_path / "states.csv", **QUICK)
    windows = [edges_of(np.corrcoef(run[first : first + 10].T)) for run in SERIES for first in range(51)]
    nearest = np.linalg.norm(np.array(windows)[:, None] - edges, axis=2).argmin(axis=1)
    assert result.tables["state_paths"].data["state"].tolist() == (nearest + 1).tolist()
    assert result.summary["state_names"] == list(NAMED.index)


def test_the_settings_shown_are_those_that_ran(tmp_path):
    np.save(tmp_path / "caps.npy", STATES.to_numpy())
    settings = {"estimator": "activity", "states_from": tmp_path / "caps.npy", "surrogates": 0}
    method, _ = start("dynamics", SERIES, 2, settings=settings | {"change_points": False})
    complete(method)
    shown = method._settings_that_ran()
    assert shown["states"] == 3 and shown["surrogates"] == 0 and not {"model", "seed_threshold"} & set(shown)


def test_a_large_cohort_is_matched_with_a_table_in_a_stated_sample(tmp_path, monkeypatch):
    np.save(tmp_path / "caps.npy", STATES.to_numpy())
    series = autocorrelated(np.random.default_rng(2), 6, 60, 5)
    settings = QUICK | {"estimator": "activity", "states_from": tmp_path / "caps.npy"}
    sample = fluxconn.analyse("dynamics", series[[1, 4]], **settings)
    for limit, value in {
        "_MOST_PEOPLE_WITH_OWN_STATES": 5,
        "_FEW_VALUES": 1,
        "_PEOPLE_FOR_MEAN_ROWS": 2,
    }.items():
        monkeypatch.setattr(paths, limit, value)
    result = fluxconn.analyse("dynamics", series, **settings)
    names = result.tables["state_names"]
    np.testing.assert_allclose(names.data["match"], sample.tables["state_names"].data["match"])
    assert "2 evenly spaced participants" in names.caption and "own_states" not in result.arrays
    assert any("it would hold 90 values" in warning for warning in result.warnings)


def test_patterns_in_other_units_are_compared_by_direction(tmp_path):
    patterns = STATES.to_numpy() * [[5], [20], [80]]
    np.save(tmp_path / "caps.npy", patterns)
    result = fluxconn.analyse(
        "dynamics", SERIES, estimator="activity", states_from=tmp_path / "caps.npy", **QUICK
    )
    z = np.vstack([(run - run.mean(axis=0)) / run.std(axis=0) for run in SERIES])
    cosines = z @ patterns.T / np.linalg.norm(patterns, axis=1)
    assert result.tables["state_paths"].data["state"].tolist() == (cosines.argmax(axis=1) + 1).tolist()


@pytest.mark.parametrize(
    ("table", "settings", "cause"),
    [
        (STATES.iloc[:, :4], {}, "has no column for M1"),
        (STATES, {"estimator": "window"}, "a column for each edge, of which the data have 10"),
        (STATES.mask(STATES.iloc[1, 2] == STATES), {}, "state 2 has a missing"),
        (STATES.iloc[[0, 1, 0]], {}, "the same state twice"),
        (STATES.iloc[:1], {}, "has 1 state"),
        (STATES, {"remove_person_mean": True}, "leave `remove_person_mean` out"),
        (STATES, {"model": "hmm"}, "leave `model` out"),
        (STATES, {"measures": "dwell_4"}, "There are 3"),
        (pd.DataFrame(np.arange(20).reshape(2, 10) / 9 + 0.1), {"estimator": "window"}, "Fisher's z"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, settings, cause, tmp_path):
    table.to_csv(tmp_path / "states.csv", index=False)
    settings = {"estimator": "activity", "states_from": tmp_path / "states.csv"} | settings
    with pytest.raises(fluxconn.InputError, match=cause):
        fluxconn.analyse("dynamics", SERIES, **QUICK | settings)


@needs_shared
def test_psilocybin_gets_its_published_answer():
    config = yaml.safe_load((Path(__file__).parents[3] / "config/studies/psilocybin.yaml").read_text())
    folder = SHARED / "psilocybin"
    design = pd.read_csv(folder / "design.tsv", sep="\t").assign(
        subject=lambda table: table["participant_id"].str[4:]
    )
    data = {
        (row.subject, row.task): np.load(folder / f"sub-{row.subject}_task-{row.task}.npy")
        for row in design.itertuples()
    }

    def analysed(name):
        settings = config["analyses"][name] | {
            "states_from": folder / "published_states.tsv",
            "permutations": 999,
        }
        participants = design.set_index(["subject", "task"])
        method, levels = settings.pop("method"), config["levels"]
        return fluxconn.analyse(method, data, tr=3, participants=participants, levels=levels, **settings)

    drug = analysed("psilocybin")
    paths, authors = drug.tables["state_paths"].data, np.loadtxt(folder / "published_labels.tsv")
    rows = paths["subject"].astype(int) - 1 + 9 * paths["session"].str.endswith("post")
    assert (authors[rows, paths["frame"]] == paths["state"]).mean() >= 0.9
    assert (drug.finding.verdict, drug.finding.feature) == ("found", "occupancy_7")
    assert "fell" in drug.findings[0] and "static connectivity could explain it" in drug.findings[0]
    assert analysed("placebo").finding.verdict == "no_evidence"
    assert "is not established" in analysed("interaction").findings[0]
