"""A user's model of states gets all that the built-in ones get, and a faulty one gets a clear error."""

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.pipeline.calibration.calibrate import Calibration
from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.plugin import StateModel
from fluxconn.state_models import _rows
from studies import run_here, write_study

MIXTURE = '''
import numpy as np
from sklearn.mixture import GaussianMixture

from fluxconn.plugin import StateModel


class Mixture(StateModel):
    """A Gaussian mixture with equal spreads."""

    name = "mixture"

    def fit(self, runs, states, rng):
        model = GaussianMixture(states, covariance_type="spherical", random_state=int(rng.integers(2**31)))
        return {"means": model.fit(np.vstack(runs)).means_}

    def decode(self, rows, fitted):
        return ((rows[:, None] - fitted["means"]) ** 2).sum(axis=2).argmin(axis=1)
'''
QUICK = {"estimator": "activity", "states": 2, "surrogates": 0, "change_points": False}
SERIES = np.random.default_rng(0).normal(size=(3, 40, 4))


class Sign(StateModel):
    name = "sign"

    def fit(self, runs, states, rng):
        return {}

    def decode(self, rows, fitted):
        return rows[:, 0] > 0


def test_a_plugin_gets_every_table_control_and_figure_and_can_be_applied_again(tmp_path):
    (tmp_path / "mixture.py").write_text(MIXTURE)
    analysis = QUICK | {"method": "dynamics", "model": "mixture"}
    tested = analysis | {"covariates": ["sex"], "permutations": 99, "surrogates": 19}
    run_here(
        write_study(
            tmp_path, {"again": analysis | {"states_from": "mine"}, "mine": tested}, plugins=["mixture.py"]
        )
    )
    folder = tmp_path / "results/analyses/mine"
    tables = "effects run_measures state_evidence state_measures state_names state_stability transitions"
    figures = "effects state_evidence state_measures state_measures_by_sex state_paths states"
    assert set(tables.split()) <= {path.stem for path in folder.glob("*.tsv")}
    assert set(figures.split()) <= {path.stem for path in folder.glob("figures/*.png")}
    mine = fluxconn.load(tmp_path / "results")["mine"]
    assert (mine.table("effects")["p_fwe"] >= mine.table("effects")["p_fwe_alone"]).all()
    assert {"within_run_p", "seed_agreement", "runs_that_switch"} <= mine.summary.keys()
    again = fluxconn.load(tmp_path / "results")["again"]
    pd.testing.assert_frame_equal(again.table("state_paths"), mine.table("state_paths"))


def test_a_plugins_tests_are_calibrated():
    series = np.random.default_rng(0).normal(size=(16, 60, 3))
    settings = QUICK | {"model": Sign, "covariates": ["group"], "permutations": 99}
    method, _ = start("dynamics", series, 2, pd.DataFrame({"group": list("ab" * 8)}), settings=settings)
    complete(method)
    (record,) = Calibration(method, 10, np.inf).run()
    assert (record["test"], record["studies"]) == ("covariates against the states", 10)
    assert record["false_findings"] <= 2 and record["smallest"] is not None


def test_a_model_gets_unbroken_stretches_of_the_estimators_rows_and_keeps_its_numbering():
    seen = []

    class Watching(Sign):
        def fit(self, runs, states, rng):
            seen.append(runs)
            return {}

        def decode(self, rows, fitted):
            assert len(rows) in (10, 29, 40)
            return super().decode(rows, fitted)

    series = SERIES.copy()
    series[0, 10] = np.nan
    result = fluxconn.analyse("dynamics", series, model=Watching, remove_person_mean=False, **QUICK)
    z = (series - np.nanmean(series, axis=1, keepdims=True)) / np.nanstd(series, axis=1, keepdims=True)
    for given, wanted in zip(seen[0], [z[0, :10], z[0, 11:], z[1], z[2]], strict=True):
        np.testing.assert_allclose(given, wanted, atol=1e-5)
    first_region = z[:, :, 0][np.isfinite(z[:, :, 0])]
    assert result.tables["state_paths"].data["state"].tolist() == (1 + (first_region > 0)).tolist()


def test_a_large_cohort_is_learnt_from_a_bounded_sample_and_decoded_whole(monkeypatch):
    monkeypatch.setattr(_rows, "_SAMPLED_PATTERNS", 400)
    series = np.random.default_rng(0).normal(size=(12, 150, 3))
    result = fluxconn.analyse("dynamics", series, model=Sign, **QUICK)
    assert "400 successive time points of 4 participants" in result.description
    assert len(result.tables["state_paths"].data) == 12 * 150


@pytest.mark.parametrize(
    ("decode", "cause"),
    [
        (lambda rows: np.zeros((len(rows), 2)), r"gave the shape \(40, 2\)"),
        (lambda rows: np.zeros(len(rows) - 1), r"gave the shape \(39,\)"),
        (lambda rows: np.full(len(rows), np.nan), "gave NaN"),
        (lambda rows: np.full(len(rows), 2), "gave the state 2 .* from 0 to 1"),
        (lambda rows: np.full(len(rows), -1), "gave the state -1"),
        (lambda rows: np.full(len(rows), 0.5), "gave the state 0.5"),
        (lambda rows: None, "gave NoneType"),
        (lambda rows: 1 / 0, r"raised ZeroDivisionError at line \d+"),
    ],
)
def test_a_faulty_decode_is_named_with_its_run_and_cause(decode, cause):
    class Faulty(Sign):
        def decode(self, rows, fitted):
            return decode(rows)

    with pytest.raises(
        fluxconn.InputError, match=rf'model "sign" \(test_plugin_models.py\), on sub-1, {cause}'
    ):
        fluxconn.analyse("dynamics", SERIES, model=Faulty, **QUICK)


@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        (lambda: np.zeros(3), "gave ndarray from `fit`, not a dict"),
        (lambda: {"model": object()}, 'gave object as "model"'),
        (lambda: {"means": [np.nan]}, 'gave NaN in "means"'),
        (lambda: {}["means"], "raised KeyError"),
    ],
)
def test_a_faulty_fit_is_named_with_its_cause(fit, cause):
    class Faulty(Sign):
        def fit(self, runs, states, rng):
            return fit()

    with pytest.raises(fluxconn.InputError, match=f'"sign" .* on the sample of 3 runs, {cause}'):
        fluxconn.analyse("dynamics", SERIES, model=Faulty, **QUICK)


def test_a_state_that_is_never_used_and_a_fit_that_depends_on_the_seed_are_reported():
    class Fickle(Sign):
        def fit(self, runs, states, rng):
            return {"axis": rng.normal(size=4)}

        def decode(self, rows, fitted):
            return rows @ fitted["axis"] > 0

    result = fluxconn.analyse("dynamics", SERIES, model=Fickle, **QUICK | {"states": 3})
    assert result.summary["state_names"][2] == "never visited"
    assert result.summary["seed_agreement"] < 0.9
    assert "Another seed gave other states" in result.warnings[0]
    assert "No run was ever in state 3." in result.warnings
