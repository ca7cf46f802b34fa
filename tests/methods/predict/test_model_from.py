"""A stored model on new people and sites."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import fluxconn
from fluxconn.files.atomic import write_arrays
from fluxconn.methods.predict.ridge import PENALTIES
from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.pipeline.planning.study import survey
from network_cohorts import coupled, written
from studies import run_here

RNG = np.random.default_rng(0)
STRENGTH = RNG.uniform(0.1, 1.3, 72)
RUNS = coupled(RNG, STRENGTH)
PEOPLE = pd.DataFrame(
    {
        "trait": STRENGTH + RNG.normal(0, 0.1, 72),
        "dx": np.where(STRENGTH > 0.7, "ill", "well"),
        "age": RNG.normal(30, 5, 72),
        "sex": RNG.choice(["F", "M"], 72),
        "site": list("xy" * 24 + "z" * 24),
    }
)
OLD, NEW = range(48), range(48, 72)
QUICK = {"folds": 2, "repeats": 1, "permutations": 0}


def cohort(rows, runs=RUNS, ids=None):
    ids = [f"p{row:02}" for row in ids or rows]
    return dict(zip(ids, (runs[row] for row in rows), strict=True)), PEOPLE.iloc[list(rows)].set_axis(ids)


def train(folder, runs=RUNS, **settings):
    """Stores what `model_from` reads, without the cost of figures."""
    data, people = cohort(OLD, runs)
    method, warnings = start("predict", data, tr=2, participants=people, settings=QUICK | settings)
    write_arrays(folder / "arrays.npz", complete(method, warnings).arrays.items())
    summary = {"method": "predict", "settings": method.settings.model_dump(mode="json")}
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder


def apply(folder, rows=NEW, runs=RUNS, ids=None, **settings):
    data, people = cohort(rows, runs, ids)
    return fluxconn.analyse("predict", data, tr=2, participants=people, model_from=folder, **settings)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return train(tmp_path_factory.mktemp("model"), target="dx", site="site")


def test_predictions_equal_scikit_learns_with_the_nuisance_as_it_was_learnt(tmp_path):
    train(tmp_path, target="trait", estimator="pearson", adjust=["age", "age^2", "sex"])
    edges = np.array([np.arctanh(np.corrcoef(run.T)[np.triu_indices(run.shape[1], 1)]) for run in RUNS])
    design = np.column_stack([np.ones(72), PEOPLE["age"], PEOPLE["age"] ** 2, PEOPLE["sex"] == "M"])
    trait = PEOPLE["trait"].to_numpy()
    x, y = (values - design @ np.linalg.lstsq(design[:48], values[:48])[0] for values in (edges, trait))
    penalties = PENALTIES * np.sum(x[:48] ** 2) / 48
    candidates = [
        Ridge(penalty).fit(x[:48], y[:48]).predict(x[48:]) + trait[:48].mean() for penalty in penalties
    ]
    predicted = apply(tmp_path, target="trait").tables["predictions"].data["predicted"].to_numpy()
    assert np.abs(candidates - predicted).max(axis=1).min() < 1e-8
    alone = apply(tmp_path, [50])
    assert alone.tables["predictions"].data["predicted"][0] == pytest.approx(predicted[2])
    assert (alone.summary["verdict"], "r" in alone.summary) == ("descriptive", False)


def test_a_new_site_is_centred_and_scored(model):
    stronger = coupled(np.random.default_rng(1), STRENGTH + 0.6)
    result = apply(model, runs=stronger, target="dx")
    assert (result.summary["verdict"], result.summary["subjects"]) == ("found", 24)
    assert min(result.summary["sensitivity"], result.summary["specificity"]) > 0.6
    assert "unlabelled data" in result.description
    assert (
        apply(model, runs=coupled(np.random.default_rng(3), STRENGTH[::-1]), target="dx").summary["verdict"]
        == "no_evidence"
    )


def test_people_it_was_trained_on_are_left_out_even_under_another_name(model):
    for ids in (None, range(100, 128)):
        result = apply(model, range(44, 72), ids=ids, target="dx")
        assert result.summary["subjects"] == 24
        assert any(
            "Left out 4 participants whom the model was trained on" in text for text in result.warnings
        )
    with pytest.raises(fluxconn.InputError, match="trained on every subject here"):
        apply(model, OLD, target="dx")


def test_a_second_scan_is_told_from_a_stranger_with_the_same_id(tmp_path):
    rng = np.random.default_rng(2)
    mixings = rng.normal(size=(72, 14, 14))
    first, second = (list(rng.normal(size=(72, 100, 14)) @ mixings) for _ in range(2))
    train(tmp_path, first, target="trait")
    assert apply(tmp_path, range(36, 72), second, target="trait").summary["subjects"] == 24
    strangers = apply(tmp_path, NEW, second, ids=range(24), target="trait")
    assert strangers.summary["subjects"] == 24
    assert "24 participants have the ID of someone" in strangers.warnings[0]


def test_other_regions_are_refused_and_another_order_is_noticed(model):
    with pytest.raises(fluxconn.InputError, match=r"trained on 8 regions, which differ from the 7 here"):
        apply(model, runs=[run[:, :7] for run in RUNS])
    assert "mean network here is unlike" in apply(model, runs=[run[:, ::-1] for run in RUNS]).warnings[0]
    assert not any("unlike" in text for text in apply(model).warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"estimator": "pearson"}, "the model's estimator was"),
        ({"measure": "strength"}, "trained with another `measure`"),
        ({"adjust": ["age"]}, "trained with another `adjust`"),
        ({"folds": 3}, "leave `folds` out"),
        ({"target": "sex"}, "holds F, M, but the model knows only ill, well"),
    ],
)
def test_what_contradicts_the_model_is_refused(model, settings, message):
    with pytest.raises(fluxconn.InputError, match=message):
        apply(model, **settings)


def test_a_damaged_model_is_named(model, tmp_path):
    shutil.copytree(model, tmp_path / "copy")
    with np.load(model / "arrays.npz") as stored:
        write_arrays(
            tmp_path / "copy/arrays.npz", [item for item in stored.items() if "basis" not in item[0]]
        )
    with pytest.raises(fluxconn.InputError, match=r"arrays\.npz is damaged"):
        apply(tmp_path / "copy")


def test_one_config_learns_and_applies(tmp_path):
    learn = {"method": "predict", "target": "dx", "site": "site", "include": {"old": 'site != "z"'}, **QUICK}
    use = {"method": "predict", "target": "dx", "model_from": "learn", "include": {"new": 'site == "z"'}}
    config = written(tmp_path, RUNS, PEOPLE, {"learn": learn, "use": use})
    assert survey(config).errors == []
    run_here(config)
    summary = fluxconn.load(tmp_path / "results")["use"].summary
    assert (summary["subjects"], summary["verdict"], summary["auc"] > 0.85) == (24, "found", True)
