"""Results that earlier releases stored must open whole. Never regenerate the format and release folders.

release-1 holds a study that dd29878 ran, with its documented plugin, and the configs that it ships.
format-1 was stored from the series in tests/data/tiny, by distance_regression and by a plugin with each
form of network; format-2 from two of them, with the forms that it adds. format-3 has the compact forms.
Figures and reports were left out, as `fluxconn.load` does not read them.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist, squareform

import fluxconn
from fluxconn.core.errors import Problems
from fluxconn.pipeline.planning.config import read_config
from studies import run_here

DATA = Path(__file__).parents[1] / "data"
SERIES = {f"0{n}": pd.read_csv(DATA / f"tiny/sub-0{n}.tsv", sep="\t") for n in range(1, 7)}


def test_format_1():
    study = fluxconn.load(DATA / "format-1")
    assert list(study) == ["distances", "forms"]
    assert study.runs["subject"].tolist() == list(SERIES)
    assert study.provenance["config"]["input"]["tr"] == 2
    for subject, series in SERIES.items():
        np.testing.assert_allclose(study.timeseries(subject), series)

    distances = study["distances"]
    edges = [series.corr().to_numpy()[np.triu_indices(4, 1)] for series in SERIES.values()]
    np.testing.assert_allclose(distances.arrays["distances_euclidean"], squareform(pdist(edges)), rtol=1e-6)
    assert distances.table("effects")[["covariate", "df"]].to_numpy().tolist() == [["age", 8]]
    assert distances.table("scans")["subject"].tolist() == list(SERIES)
    assert distances.regions["name"].tolist() == list("ABCD")
    assert distances.summary["settings"]["permutations"] == 99

    for subject in ("01", "02", "03"):  # Stored as edges, as states and as windows.
        halves = [SERIES[subject][:20].corr(), SERIES[subject][20:].corr()]
        np.testing.assert_allclose(study["forms"].networks(subject), halves)
        assert study["forms"].network_frames(subject).tolist() == [10, 30]


def test_format_2():
    study = fluxconn.load(DATA / "format-2")
    assert study.provenance["format_version"] == 2
    assert list(study) == ["cofluctuation", "jackknife", "dcc", "pearson"]
    series = SERIES["02"]
    np.testing.assert_allclose(study.timeseries("02"), series)
    z = ((series - series.mean()) / series.std(ddof=0)).to_numpy()
    np.testing.assert_allclose(study["cofluctuation"].networks("02")[3], np.outer(z[3], z[3]))
    np.testing.assert_allclose(
        study["jackknife"].networks("02")[3], 40 * series.corr() - 39 * series.drop(3).corr(), atol=1e-9
    )
    np.testing.assert_allclose(study["pearson"].networks("02")[1], series[5:25].corr(), atol=1e-6)
    assert study["pearson"].network_frames("02").tolist() == [10, 15, 20, 25, 30]
    with np.load(DATA / "format-2/analyses/dcc/networks/run1.npz") as stored:
        x, (a, b) = stored["values"], stored["weights"]
    q = (1 - a) * x.T @ x / 40 + a * np.outer(x[0], x[0])
    assert 0 < a < 1 - b
    np.testing.assert_allclose(study["dcc"].networks("02")[1], q / np.sqrt(np.outer(*[q.diagonal()] * 2)))


def test_format_3():
    study = fluxconn.load(DATA / "format-3")
    assert study.provenance["format_version"] == 3
    features = study["edges"].table("features")
    assert features["subject"].tolist() == list(SERIES)
    assert features.shape == (6, 4 + 6)
    for row, (subject, series) in enumerate(SERIES.items()):
        edges = series.corr().to_numpy()[np.triu_indices(4, 1)]
        np.testing.assert_allclose(features.iloc[row, 4:].to_numpy(float), np.arctanh(edges))
        np.testing.assert_allclose(study["pearson"].networks(subject)[1], series[5:25].corr(), atol=1e-6)
    assert [path.name for path in DATA.glob("format-3/analyses/pearson/networks/*")] == ["part-0001.npz"]


def test_a_later_format_is_refused(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "results")
    (folder / "provenance.json").write_text(json.dumps({"format_version": 999}))
    with pytest.raises(fluxconn.InputError, match="from a later fluxconn"):
        fluxconn.load(folder)


RELEASE = DATA / "release-1"


def test_every_file_of_release_1_opens():
    study = fluxconn.load(RELEASE / "results")
    assert list(study) == ["windows", "states", "hubs"]
    series = pd.read_csv(RELEASE / "data/sub-02.tsv", sep="\t")
    np.testing.assert_allclose(study.timeseries("02"), series)
    np.testing.assert_allclose(study["windows"].networks("02")[1], series[4:16].corr(), atol=1e-12)
    assert study["states"].networks("02").shape == (80, 4, 4)
    for name, analysis in study.items():
        assert analysis.summary["findings"]
        tables = sorted(RELEASE.glob(f"results/analyses/{name}/*.tsv"))
        assert tables
        for path in tables:
            assert analysis.table(path.stem).shape == pd.read_csv(path, sep="\t").shape
    assert study["states"].arrays


def kinds(columns):
    """Some columns come once for each state, and the number of states is itself a result."""
    return {re.sub(r"\d+", "N", column) for column in columns}


def test_release_1s_config_and_plugin_run_on_its_folder_and_keep_every_output(tmp_path):
    folder = shutil.copytree(RELEASE, tmp_path / "study")
    # The plugin that the release documents. Linters leave it alone under this name.
    (folder / "strength.py.txt").rename(folder / "strength.py")
    run_here(folder / "config.yaml")
    before, after = fluxconn.load(RELEASE / "results"), fluxconn.load(folder / "results")
    assert list(after.runs)[: before.runs.shape[1]] == list(before.runs)
    assert set(after.provenance) >= set(before.provenance)
    for name, old in before.items():
        new = after[name]
        assert set(old.summary) - set(new.summary) == set()
        assert set(old.summary["settings"]) - set(new.summary["settings"]) == set()
        assert set(old.arrays) - set(new.arrays) == set()
        assert set(old.summary["about"]["files"]) - set(new.summary["about"]["files"]) == set()
        for table in old.summary["about"]["tables"]:
            assert kinds(old.table(table)) - kinds(new.table(table)) == set()
    pd.testing.assert_frame_equal(after["hubs"].table("strength"), before["hubs"].table("strength"))
    np.testing.assert_allclose(after["windows"].networks("02"), before["windows"].networks("02"), atol=1e-6)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_the_configs_that_release_1_ships_are_understood(path, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(re.sub(r"(?<=[ \[{])[~/](?=[\w/])", "", path.read_text()))
    for _ in range(5):
        read_config(config, problems := Problems())
        for absent in re.findall(r": (/[^:;]*) does not exist", "\n".join(problems.errors)):
            assert Path(absent).is_relative_to(tmp_path)
            Path(absent).mkdir(parents=True, exist_ok=True)
    assert problems.errors == []
