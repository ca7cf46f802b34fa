"""What pooled_states finds where the truth is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

import fluxconn
import known_cohorts
from fluxconn.core.data import Run, RunId, as_series
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.learning import learn
from fluxconn.papers.simulate import kundu_scores as scores
from fluxconn.papers.simulate.kundu_designs import recurring, stationary
from null_designs import switch

QUICK = {"permutations": 0, "held_out": False, "subgroups": 1}


def fit(runs, states=None, owners=None, seed=0):
    frames = Frames.stack(map(as_series, runs), range(len(runs)) if owners is None else owners)
    return frames, *learn(frames, np.random.default_rng(seed), 64, states)


def agreement(labels, truth):
    truth = np.concatenate(truth)
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


@pytest.fixture(scope="module")
def lifelike():
    return known_cohorts.lifelike(np.random.default_rng(1))


def test_the_lifelike_cohort_defeats_clustering_of_windows(lifelike):
    windows = np.array([np.corrcoef(part.T).ravel() for run in lifelike.series for part in np.split(run, 12)])
    labels = KMeans(3, n_init=3, random_state=0).fit_predict(windows).repeat(40)
    assert agreement(labels, lifelike.labels) < 0.1


def test_finds_the_lifelike_states_and_their_number(lifelike):
    frames, model, paths, evidence = fit(lifelike.series)
    assert len(model.states) == 3 and evidence.changes and paths.converged
    assert agreement(paths.labels, lifelike.labels) > 0.8
    assert adjusted_mutual_info_score(frames.subject, paths.labels) < 0.05


def test_censoring_and_several_runs_a_person(lifelike):
    rng, runs, truth = np.random.default_rng(2), [], []
    for series, labels in zip(lifelike.series, lifelike.labels, strict=True):
        kept = np.convolve(rng.random(len(series)) < 0.04, np.ones(4), "same") == 0
        runs += np.split(np.where(kept[:, None], series, np.nan), [130, 330])
        truth.append(labels[kept])
    assert agreement(fit(runs, 3, np.repeat(range(12), 3))[2].labels, truth) > 0.7


def test_a_task_that_fills_a_run_is_a_state(lifelike):
    pairs = list(zip(lifelike.series, lifelike.labels, strict=True))
    runs = [series[labels == task] for series, labels in pairs for task in range(3)]
    _, model, paths, _ = fit(runs, owners=np.repeat(range(12), 3))
    assert len(model.states) == 3 and agreement(paths.labels, [np.sort(own) for _, own in pairs]) > 0.9


def test_groups_keep_their_difference_in_occupancy():
    cohort = known_cohorts.lifelike(np.random.default_rng(3), 16, plans=((6, 2), (2, 6)), length=60)
    frames, _, paths, _ = fit(cohort.series, 2)
    shares = frames.occupancy(paths.labels, 2)[:, 0]
    assert abs(shares[::2].mean() - shares[1::2].mean()) == pytest.approx(0.5, abs=0.08)


def test_stationary_cohorts_have_one_state():
    """Half are censored and in runs of unequal length. At the test's level, 2 of 12 has a chance of 0.006."""
    found = []
    for seed, memory in enumerate(["autoregressive", "slow_networks", "band_passed"] * 4):
        rng = np.random.default_rng(seed)
        runs, owners = stationary(rng, 8, 10, (150, 300), memory=memory).series, None
        if seed % 2:
            runs = [np.where(rng.random((len(run), 1)) < 0.1, np.nan, run) for run in runs]
            runs, owners = [part for run in runs for part in np.split(run, [80])], np.repeat(range(8), 2)
        found.append(len(fit(runs, owners=owners, seed=seed)[1].states))
    assert found.count(1) >= 11


def test_one_state_says_how_large_a_change_it_could_have_seen(lifelike):
    rng = np.random.default_rng(4)
    still = np.array(lifelike.stationary(rng).series)
    result = fluxconn.analyse("pooled_states", still, tr=1.5, **QUICK)
    visible = result.summary["detectable_change"]
    assert result.summary["states"] == 1 and not result.summary["change_detected"]
    assert "no change was detected" in result.findings[0] and f"{visible:.2g}" in result.findings[0]
    assert "constant" not in " ".join(result.findings)
    assert fit(known_cohorts.with_change(still, visible, rng))[3].changes
    assert not fit(known_cohorts.with_change(still, visible / 3, rng))[3].changes


def test_states_that_are_asked_for_in_noise_come_with_a_warning():
    result = fluxconn.analyse(
        "pooled_states", np.random.default_rng(5).normal(size=(5, 99, 3)), states=3, **QUICK
    )
    assert result.summary["states"] == 3 and any("may divide noise" in text for text in result.warnings)


def test_networks_and_change_points_in_runs_of_unequal_length():
    truth = recurring(np.random.default_rng(11), 14, 20, (180, 300), states=3, changes=3, individuality=0.2)
    result = fluxconn.analyse("pooled_states", truth.series, permutations=0, subgroups=1)
    table, (first, second) = result.tables["change_points"].data, np.triu_indices(20, 1)
    points = [table["frame"][table["subject"] == str(subject + 1)].to_numpy() for subject in range(14)]
    sensitivity, false = scores.change_point_scores(points, truth.change_points)
    assert result.summary["states"] == 3 and sensitivity >= 0.9 and false <= 0.5
    for subject in range(3):
        ours = result.networks(Run(RunId(str(subject + 1)), np.nan, 0, 0)).dense()[:, first, second]
        plain = scores.plain_estimates(truth.series[subject]).values()
        errors = [scores.squared_error(own, truth.correlations(subject)) for own in (ours, *plain)]
        assert errors[0] < min(errors[1:]) / 2
    found = result.summary["held_out"]
    assert 0 < found["cohort static"] < found["static"] < found["sliding window"] < found["pooled states"]


@pytest.mark.parametrize(("shape", "states"), [((4, 24, 40), None), ((4, 24, 40), 2), ((3, 20, 3), None)])
def test_more_regions_than_frames_and_a_singular_cohort(shape, states):
    values = np.random.default_rng(5).normal(size=shape)
    values[:, :, 1] = values[:, :, 0]
    result = fluxconn.analyse("pooled_states", values, states=states, permutations=19)
    assert result.summary["states"] == (states or 1)
    assert np.linalg.eigvalsh(result.networks(Run(RunId("1"), np.nan, 0, 0)).states).min() > 0


@pytest.mark.skipif(not known_cohorts.AVAILABLE, reason="needs the real cohorts in ../shared/data")
@pytest.mark.parametrize(("cohort", "least"), [(known_cohorts.four_tasks, 0.6), (known_cohorts.spliced, 0.9)])
def test_real_tasks(cohort, least):
    known = cohort(np.random.default_rng(0))
    frames, _, paths, evidence = fit(known.series, len(known.names))
    assert evidence.changes and agreement(paths.labels, known.labels) >= least
    assert adjusted_mutual_info_score(frames.subject, paths.labels) < 0.05


def test_brief_visits_are_found_although_the_search_starts_from_long_ones():
    """Half of the people have visits of 10 frames, and so 16 switches. Three rounds of tuning find 6 or 7."""
    rng = np.random.default_rng(6)
    noise = lfilter([1], [1, -0.5], rng.normal(size=(40, 160, 8)), axis=1)
    runs = [switch(run, rng, 0.5, visit, visit) for run, visit in zip(noise, [10, 40] * 20, strict=True)]
    switches = np.count_nonzero(np.diff(fit(runs, 2)[2].labels.reshape(40, 160)), axis=1)
    assert switches[::2].mean() > 9 and switches[1::2].mean() < 5
