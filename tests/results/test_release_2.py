"""What was written against release bc12e54, or stored by it, still works. Never regenerate its folder.

tests/data/release-2 holds a study that the release ran, with two plugins, the configs that the release ships,
and the names and signatures of its `fluxconn.plugin`. Figures and the report were left out.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.core.errors import Problems
from fluxconn.pipeline.planning.config import read_config
from plugin_names import breaks, offered_names
from studies import run_here

RELEASE = Path(__file__).parents[1] / "data" / "release-2"


def test_every_name_of_the_plugin_interface_keeps_its_signature():
    before, after = json.loads((RELEASE / "plugin_names.json").read_text()), offered_names()
    assert len([name for name in before if not re.search(r"\b[A-Z]\w*\.", name)]) == 126
    assert sorted(before.keys() - after.keys()) == []
    called = [name for name, parameters in before.items() if parameters is not None]
    assert [f"{name}: {fault}" for name in called for fault in breaks(before[name], after[name] or [])] == []


@pytest.mark.parametrize(
    ("after", "is_break"),
    [
        (["a", "b=1", "new=2", "*", "c=None"], False),
        (["a=0", "b=1", "c=None"], False),
        (["b=1", "*", "c=None"], True),
        (["a", "b=2", "*", "c=None"], True),
        (["a", "*", "b=1", "c=None"], True),
        (["a", "new=2", "b=1", "*", "c=None"], True),
        (["a", "b=1", "*", "c=None", "new"], True),
        (["a", "b=1"], True),
    ],
)
def test_a_break_is_told_from_an_extension(after, is_break):
    assert bool(breaks(["a", "b=1", "*", "c=None"], after)) == is_break


def test_every_stored_file_opens():
    study = fluxconn.load(RELEASE / "results")
    assert list(study) == ["edges", "guess", "products", "film", "hubs"]
    series = pd.read_csv(RELEASE / "data/sub-02.tsv", sep="\t").to_numpy()
    np.testing.assert_allclose(study.timeseries("02"), series)
    z = (series - series.mean(axis=0)) / series.std(axis=0)
    edges = np.triu_indices(4, 1)
    stored = study["products"].networks("02")[3]
    np.testing.assert_allclose(stored[edges], np.outer(z[3], z[3])[edges], rtol=1e-6)
    for name, analysis in study.items():
        folder = RELEASE / "results/analyses" / name
        assert analysis.summary["findings"]
        assert bool(analysis.arrays) == (folder / "arrays.npz").exists()
        tables = sorted(folder.glob("*.tsv"))
        assert tables
        for path in tables:
            assert analysis.table(path.stem).shape == pd.read_csv(path, sep="\t").shape


def test_its_config_and_plugins_rerun_in_its_folder_and_keep_every_output(tmp_path):
    folder = shutil.copytree(RELEASE, tmp_path / "study")
    # Linters leave the plugins alone under this name.
    (folder / "plugins.py.txt").rename(folder / "plugins.py")
    run_here(folder / "config.yaml")
    before, after = fluxconn.load(RELEASE / "results"), fluxconn.load(folder / "results")
    assert set(before.runs) - set(after.runs) == set()
    assert set(before.provenance) - set(after.provenance) == set()
    for name, old in before.items():
        new = after[name]
        assert set(old.summary) - set(new.summary) == set()
        assert set(old.summary["settings"]) - set(new.summary["settings"]) == set()
        assert set(old.arrays) - set(new.arrays) == set()
        assert set(old.summary["about"]["files"]) - set(new.summary["about"]["files"]) == set()
        for table in old.summary["about"]["tables"]:
            assert set(old.table(table)) - set(new.table(table)) == set()
    pd.testing.assert_frame_equal(after["hubs"].table("strength"), before["hubs"].table("strength"))
    for name in ("hubs", "edges"):
        old, new = before[name].table("effects"), after[name].table("effects")
        np.testing.assert_allclose(new[["estimate", "t"]], old[["estimate", "t"]], rtol=1e-5)
    np.testing.assert_allclose(after["products"].networks("02"), before["products"].networks("02"), atol=1e-6)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("configs/*.yaml")), ids=lambda path: path.stem)
def test_the_configs_that_it_ships_are_understood(path, tmp_path):
    """Their absolute paths are made relative, and the folders that they name are made as they are missed."""
    config = tmp_path / "config.yaml"
    config.write_text(re.sub(r"(?<=[ \[{])[~/](?=[\w/])", "", path.read_text()))
    for _ in range(5):
        problems = Problems()
        read_config(config, problems)
        for absent in re.findall(r": (/[^:;]*) does not exist", "\n".join(problems.errors)):
            assert Path(absent).is_relative_to(tmp_path)
            Path(absent).mkdir(parents=True, exist_ok=True)
    assert problems.errors == []
