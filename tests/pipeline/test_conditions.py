"""Conditions within a run: against a plain FIR fit and nilearn, under a null, and where a run lacks one."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import fluxconn
from fluxconn.core.data import Series
from fluxconn.pipeline.planning.study import survey
from fluxconn.signal.cleaning.denoise import Recording, denoise
from fluxconn.signal.cleaning.task import SPM_CAUTION, fir_regressors, task_regressors
from fluxconn.signal.conditions import BlockDesign, TrialDesign
from studies import autocorrelated, run_here

TR, FRAMES = 2.0, 200
EVENTS = pd.DataFrame(
    {"onset": 10.0 + 46 * np.arange(8), "duration": 30.0, "trial_type": ["low", "high", "high", "low"] * 2}
)
TIMES = np.arange(FRAMES) * TR


def during(events, kind, delay=0):
    chosen = events[events["trial_type"] == kind]
    since = TIMES[:, None] - delay - chosen["onset"].to_numpy()
    return ((since >= 0) & (since < chosen["duration"].to_numpy())).any(axis=1)


def evoked(events, kind="high"):
    """Early, and with an overshoot at each onset: unlike SPM's response."""
    drive = during(events, kind) + 1.5 * during(events.assign(duration=4.0), kind)
    return np.convolve(drive, stats.gamma.pdf(TIMES[:12], 4) * TR)[:FRAMES]


def people(rng, number, coupling=0.0, events=EVENTS):
    """Regions 0 to 2 respond in `high`. Regions 3 and 4 may be coupled during it."""
    runs = autocorrelated(rng, number, FRAMES, 5, rho=0.3)
    runs[:, :, :3] += 2 * evoked(events)[:, None]
    runs[:, :, 3:] += coupling * during(events, "high", 5)[:, None] * rng.normal(size=(number, FRAMES, 1))
    return list(runs)


def compare(runs, events=EVENTS, **settings):
    settings = {"covariates": ["condition"], "conditions": ["low", "high"], "permutations": 199} | settings
    return fluxconn.analyse("group_test", runs, tr=TR, events=events, **settings)


def test_a_conditions_network_is_that_of_a_plain_fir_fit():
    runs = people(np.random.default_rng(0), 12, coupling=1.0)
    runs[0][[20, 21, 77]] = np.nan
    design = np.zeros((FRAMES, 2, 24))
    for onset, kind in zip(EVENTS["onset"], EVENTS["trial_type"], strict=True):
        design[int(onset / TR) + np.arange(24), int(kind == "high"), np.arange(24)] = 1
    design = np.column_stack([design.reshape(FRAMES, -1), np.ones(FRAMES)])
    expected = []
    for values in runs:
        kept = ~np.isnan(values[:, 0])
        residuals = values - design @ np.linalg.lstsq(design[kept], values[kept])[0]
        for kind in ("low", "high"):
            network = np.corrcoef(residuals[kept & during(EVENTS, kind, 5)].T)
            expected.append(np.arctanh(network[np.triu_indices(5, 1)]))
    result = compare(runs)
    features, effects = result.tables["features"].data, result.tables["effects"].data
    assert list(features["condition"][:2]) == ["low", "high"]
    np.testing.assert_allclose(features.iloc[:, 5:], expected, atol=1e-9)
    np.testing.assert_allclose(effects["t"], stats.ttest_rel(expected[1::2], expected[::2]).statistic)
    assert (effects["contrast"][0], effects["t"].idxmax()) == ("high minus low", 9)
    assert effects["p_fwe"][9] <= 0.05
    assert "finite impulse response" in result.description


def test_conditions_are_compared_within_their_run():
    runs = people(np.random.default_rng(8), 16, coupling=1.0)
    result = compare({(row // 2, "", "", row % 2): values for row, values in enumerate(runs)}, permutations=0)
    z = result.tables["features"].data.iloc[:, 5:].to_numpy()
    effects = result.tables["effects"].data
    np.testing.assert_allclose(effects["t"], stats.ttest_rel(z[1::2], z[::2]).statistic)
    assert effects["subjects"][0] == 8


def test_co_activation_does_not_pass_for_coupling():
    rng, studies = np.random.default_rng(1), 10
    p = [
        compare(people(rng, 10), permutations=99).tables["effects"].data["p_fwe"].min()
        for _ in range(studies)
    ]
    assert np.sum(np.array(p) <= 0.05) <= stats.binom.ppf(0.999, studies, 0.05)


@pytest.mark.parametrize(
    ("onsets", "durations"),
    [
        ([10, 90, 170, 260], [30, 30, 30, 30]),
        ([10.7, 91.3, 170.1, 261.9], [30, 30, 30, 30]),
        ([10, 70, 140, 200, 270, 330], [14, 30, 22, 16, 34, 20]),
        ([10, 90, 170], [30, 30, 60]),
    ],
    ids=["equal", "between frames", "unequal", "a double block"],
)
def test_fir_removes_a_response_that_spm_misses(onsets, durations):
    events = pd.DataFrame({"onset": onsets, "duration": durations, "trial_type": "task"})

    def step(seconds):
        return 1.6 * stats.gamma.cdf(seconds, 4) - 0.6 * stats.gamma.cdf(seconds, 9)

    since = TIMES[:, None] - np.array(onsets)
    response = (step(since) - step(since - np.array(durations))).sum(axis=1)

    def unexplained(kind):
        design = task_regressors(events, ["all"], FRAMES, TR, kind).assign(mean=1).to_numpy()
        return np.var(response - design @ np.linalg.lstsq(design, response)[0]) / np.var(response)

    assert unexplained("fir") < 0.005
    assert unexplained("spm") > 0.1


def test_fir_takes_events_outside_the_run():
    events = pd.DataFrame({"onset": [-8.0, 380, 1000], "duration": [30.0, 30, 1e9]})
    assert len(fir_regressors({"task": events}, FRAMES, TR)) == FRAMES


def test_blocks_are_stretches_that_no_window_crosses():
    kept = np.delete(np.arange(FRAMES), 12)
    design = BlockDesign(EVENTS, ["low", "high"], FRAMES, kept, TR)
    series = design.series(Series(np.random.default_rng(0).normal(size=(199, 3)), kept, TR), "low")
    assert [rows.stop - rows.start for rows in series.segments()] == [4, 10, 15, 15, 15]
    assert design.extents[0] == (60, 59, "")


def test_a_groups_change_is_an_interaction():
    rng = np.random.default_rng(2)
    runs = people(rng, 10) + people(rng, 10, coupling=1.5)
    groups = pd.DataFrame({"diagnosis": ["control"] * 10 + ["patient"] * 10})
    effects = compare(runs, covariates=["diagnosis*condition"], participants=groups).tables["effects"].data
    interaction = effects.query("covariate == 'diagnosis:condition'").set_index("feature")
    assert interaction["t"].idxmax() == "4 -- 5"
    assert interaction["p_fwe"]["4 -- 5"] <= 0.05


def test_other_methods_take_conditions():
    given = {"tr": TR, "events": EVENTS, "conditions": ["low", "high"], "permutations": 99}
    runs = people(np.random.default_rng(3), 14, coupling=1.5)
    predicted = fluxconn.analyse("predict", runs, target="condition", folds=3, repeats=1, **given)
    assert predicted.summary["auc"] > 0.9
    distances = fluxconn.analyse(
        "distance_regression", runs, covariates=["condition"], metrics="euclidean", **given
    )
    assert distances.tables["effects"].data["p_fwe"].min() <= 0.05


def test_betas_are_nilearns_least_squares_separate():
    from nilearn.glm.first_level import make_first_level_design_matrix, run_glm

    rng = np.random.default_rng(4)
    onsets = 6 + np.cumsum(rng.uniform(6, 20, 24))
    events = pd.DataFrame({"onset": onsets, "duration": 1.0, "trial_type": ["face", "house"] * 12})
    kept = np.delete(np.arange(FRAMES), [30, 111])
    values = rng.normal(100, 1, size=(len(kept), 4))
    betas = TrialDesign(events, ["face"], FRAMES, kept, TR).series(Series(values, kept, TR), "face")
    expected = []
    for trial in range(0, 24, 2):
        alone = events.assign(trial_type=events["trial_type"].mask(events.index == trial, "trial"))
        design = make_first_level_design_matrix(TIMES, alone, hrf_model="spm", drift_model=None)
        _, fits = run_glm(values, design.to_numpy()[kept], noise_model="ols")
        expected.append(fits[0.0].theta[design.columns.get_loc("trial")])
    np.testing.assert_allclose(betas.values, expected, atol=1e-7)


def test_beta_series_find_coupled_amplitudes_and_need_a_method_with_conditions():
    rng = np.random.default_rng(5)
    events = pd.DataFrame(
        {"onset": 4.0 + 16 * np.arange(24), "duration": 0.0, "trial_type": ["low", "high"] * 12}
    )
    responses = stats.gamma.pdf(TIMES[:, None] - events["onset"].to_numpy(), 6) * 15
    amplitudes = rng.normal(1, 1, size=(8, 24, 3))
    amplitudes[:, 1::2, 1] = amplitudes[:, 1::2, 0]
    runs = list(responses @ amplitudes + 0.5 * rng.normal(size=(8, FRAMES, 3)))
    effects = compare(runs, events, estimator="beta_series").tables["effects"].data
    assert list(effects["p_fwe"] <= 0.05) == [True, False, False]
    with pytest.raises(fluxconn.InputError, match="use `estimator: beta_series`"):
        compare(runs, events)
    with pytest.raises(fluxconn.InputError, match="only in a method that takes `conditions`"):
        fluxconn.analyse("dynamics", runs, tr=TR, estimator="beta_series")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"conditions": ["low", "hihg"]}, 'no run can give "hihg".*Did you mean "high"'),
        ({"conditions": ["low", "l*"]}, "matches some of the same events"),
        ({"conditions": []}, "name them in `conditions`"),
        ({"events": None}, "no events were found"),
        ({"events": EVENTS[:2]}, "FIR needs repeated blocks"),
        ({"events": EVENTS.assign(onset=1000 * EVENTS["onset"])}, "Are the onsets in seconds"),
        ({"participants": pd.DataFrame({"condition": list("abababab")})}, "could mean either"),
        ({"vary": {"conditions": [["low", "high"], ["high", "low"]]}}, "cannot differ in `conditions`"),
    ],
)
def test_what_cannot_be_compared_is_refused(settings, message):
    with pytest.raises(fluxconn.InputError, match=message):
        compare(people(np.random.default_rng(0), 8), **settings)


def written(folder, runs, events, **top):
    for subject, (values, table) in enumerate(zip(runs, events, strict=True), 1):
        np.save(folder / f"{subject:02}.npy", values)
        table.to_csv(folder / f"{subject:02}_events.tsv", sep="\t", index=False)
    tables = {"format": "tables", "root": ".", "pattern": "{subject}.npy", "layout": "time_by_region"}
    config = {"input": tables | {"tr": TR, "events": "{subject}_events.tsv"}, **top}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder / "config.yaml"


def test_a_run_that_lacks_a_condition_is_named_at_check_and_costs_only_itself(tmp_path):
    runs = people(np.random.default_rng(6), 10, coupling=1.0)
    events = [EVENTS] * 8 + [
        EVENTS.query("trial_type == 'low'"),
        EVENTS[[True, True, False, True, True, False, False, True]],
    ]
    load = {
        "method": "group_test",
        "covariates": ["condition"],
        "conditions": ["low", "high"],
        "permutations": 0,
    }
    config = written(tmp_path, runs, events, analyses={"load": load}, levels={"condition": ["high", "low"]})
    said = " ".join(survey(config).analyses["load"].threats)
    assert '"high" of 1 run (sub-09): there is no such event' in said
    assert '"high" of 1 run (sub-10): removing the evoked response leaves it under 10 degrees' in said
    run_here(config)
    stored = fluxconn.load(tmp_path / "results")["load"]
    complete = compare(runs[:8], permutations=0).tables["effects"].data
    np.testing.assert_allclose(stored.table("effects")["estimate"], -complete["estimate"])
    assert len(stored.table("features")) == 18
    connectomes = tmp_path / "results/analyses/load/connectomes"
    assert (connectomes / "sub-01_stat-pearsoncorrelation_desc-high_relmat.tsv").exists()


def test_a_filters_ringing_is_no_coupling_in_the_first_condition(tmp_path):
    runs = np.random.default_rng(9).normal(size=(6, FRAMES, 4))
    runs[:, 0] += 8
    load = {
        "method": "group_test",
        "covariates": ["condition"],
        "conditions": ["low", "high"],
        "permutations": 0,
    }
    run_here(written(tmp_path, runs, [EVENTS] * 6, analyses={"load": load}, clean={"band": [0.008, None]}))
    assert abs(fluxconn.load(tmp_path / "results")["load"].table("effects")["estimate"].mean()) < 0.1
    filtered = [
        denoise([Recording(values, TR, np.ones(FRAMES, bool))], band=(0.008, None))[0].values
        for values in runs
    ]
    assert compare(filtered, permutations=0).tables["effects"].data["estimate"].mean() < -0.3


def test_a_filtered_response_is_removed_whole():
    kept = np.delete(np.arange(FRAMES), [50, 51])
    noise = np.random.default_rng(10).normal(size=(FRAMES, 3))
    design = BlockDesign(EVENTS, ["low", "high"], FRAMES, kept, TR, detrend=True, band=(0.008, 0.1))
    plain, responding = (
        denoise([Recording(values, TR, np.isin(np.arange(FRAMES), kept))], True, design.band)[0]
        for values in (noise, noise + 5 * evoked(EVENTS)[:, None])
    )
    np.testing.assert_allclose(
        design.series(responding, "low").values, design.series(plain, "low").values, atol=0.02
    )


def test_cleaning_offers_fir_and_warns_of_spm(tmp_path):
    runs = [np.random.default_rng(7).normal(size=(FRAMES, 2)) + 5 * evoked(EVENTS)[:, None]]
    correlations = {}
    for response in ("spm", "fir"):
        clean = {"regress_task": "all", "task_response": response}
        config = written(tmp_path, runs, [EVENTS], clean=clean, analyses={"r": {"method": "group_test"}})
        assert any(SPM_CAUTION in warning for warning in survey(config).cohorts[""].warnings) == (
            response == "spm"
        )
        run_here(config)
        correlations[response] = np.tanh(
            fluxconn.load(tmp_path / "results")["r"].table("features").iloc[0, -1]
        )
    assert abs(correlations["fir"]) < 0.2 < 0.5 < correlations["spm"]
