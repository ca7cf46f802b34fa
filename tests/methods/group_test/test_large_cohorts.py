"""A large cohort's features are streamed, and its exports are compact. Neither changes a number."""

import json

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.core.exports import RowTable
from fluxconn.methods._features import results, tiles
from fluxconn.results import compact, networks
from fluxconn.stats import engine, work
from fluxconn.stats.feature_table import BlockedTable
from studies import run_here, write_study

TEST = {"method": "group_test", "covariates": ["age", "sex"], "permutations": 1200}


@pytest.fixture(scope="module")
def held_whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    run_here(write_study(folder, {"test": TEST}, subjects=14))
    return folder / "results"


def test_a_streamed_and_compact_study_has_the_numbers_of_one_held_whole(held_whole, tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "BLOCK_VALUES", 50)
    monkeypatch.setattr(tiles, "_FEWEST_GROUPS", 4)
    monkeypatch.setattr(engine, "CACHED_VALUES", 0)
    monkeypatch.setattr(work, "CACHED_VALUES", 0)
    monkeypatch.setattr(results, "COMPACT_FROM_RUNS", 14)
    monkeypatch.setattr(compact, "_PART_VALUES", 60)
    # Each of these would hold the whole table.
    monkeypatch.setattr(BlockedTable, "__array__", None)
    monkeypatch.setattr(RowTable, "data", property())
    run_here(write_study(tmp_path, {"test": TEST | {"shards": 3}}, subjects=14))
    streamed, whole = (fluxconn.load(folder)["test"] for folder in (tmp_path / "results", held_whole))
    for name in ("effects", "overall", "components", "features"):
        pd.testing.assert_frame_equal(streamed.table(name), whole.table(name))

    folder = tmp_path / "results/analyses/test"
    assert not [*folder.glob("features.tsv"), *folder.glob("connectomes/*_relmat.tsv")]
    assert "analyses/test/features/ in the output folder" in (tmp_path / "results/report.html").read_text()
    index = pd.read_csv(folder / "connectomes/index.tsv", sep="\t", dtype={"subject": str})
    assert index["file"].nunique() == 3
    assert json.loads((folder / "connectomes/index.json").read_text())["Nodes"] == list("ABCDE")
    for run in index.itertuples():
        series = pd.read_csv(tmp_path / f"data/sub-{run.subject}_rest.tsv", sep="\t")
        with np.load(folder / "connectomes" / run.file) as part:
            expected = series.corr().to_numpy()[np.triu_indices(5, 1)]
            np.testing.assert_allclose(part["edges"][run.row], expected, atol=1e-6)
            np.testing.assert_allclose(part["diagonals"][run.row], 1)


def test_text_can_be_asked_for_in_a_cohort_of_any_size(held_whole, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "COMPACT_FROM_RUNS", 2)
    run_here(write_study(tmp_path, {"test": {"method": "group_test", "export": "text"}}, subjects=14))
    folder = tmp_path / "results/analyses/test"
    assert len(list(folder.glob("connectomes/*_relmat.tsv"))) == 14
    assert (folder / "features.tsv").read_bytes() == (held_whole / "analyses/test/features.tsv").read_bytes()


def test_networks_of_many_runs_share_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(networks, "COMPACT_FROM_RUNS", 2)
    monkeypatch.setattr(networks, "_RUNS_IN_PART", 11)
    plugin = tmp_path / "halves.py"
    plugin.write_text(
        "import numpy as np\n"
        "from fluxconn.plugin import EdgeNetworks, Method, Result, Settings\n"
        "class Halves(Method[Settings]):\n"
        "    name = 'halves'\n"
        "    def finish(self):\n"
        "        return Result(['Done.'], networks=self.halves)\n"
        "    def halves(self, run):\n"
        "        halves = np.split(self.cohort.series(run).values, 2)\n"
        "        edges = [np.corrcoef(half.T)[np.triu_indices(5, 1)] for half in halves]\n"
        "        if run.id.subject != '03':\n"
        "            return EdgeNetworks(np.array([15, 45]), np.array(edges))\n"
    )
    run_here(write_study(tmp_path, {"halves": {"method": "halves"}}, subjects=12, plugins=["halves.py"]))
    analysis = fluxconn.load(tmp_path / "results")["halves"]
    assert len(list(tmp_path.glob("results/analyses/halves/networks/*"))) == 2
    for subject in ("01", "02", "11", "12"):
        series = pd.read_csv(tmp_path / f"data/sub-{subject}_rest.tsv", sep="\t")
        np.testing.assert_allclose(analysis.networks(subject), [series[:30].corr(), series[30:].corr()])
    with pytest.raises(KeyError, match="no time-varying networks for 03"):
        analysis.networks("03")
