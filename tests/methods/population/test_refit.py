import numpy as np
import pytest
from scipy.stats import false_discovery_control, norm

from fluxconn.core.correlation import edges_of, to_partial
from fluxconn.core.data import Series, as_series
from fluxconn.methods._population import refit
from fluxconn.papers.simulate import kundu_scores as scores
from fluxconn.papers.simulate.kundu import simulate
from fluxconn.pipeline.engine.analyse import complete, start


def pool(runs, points):
    own = [refit.run_segments(as_series(run), np.array(points, dtype=int)) for run in runs]
    stacked = (np.concatenate([one[key] for one in own]) for key in ("spans", "edges", "sizes"))
    return refit.Segments(np.repeat(np.arange(len(runs)), len(points) + 1), *stacked)


def test_segments_follow_points_gaps_and_joins():
    frames = np.r_[0:20, 25:60]
    values = np.random.default_rng(0).standard_normal((len(frames), 3))
    own = refit.run_segments(Series(values, frames, 1.0, joins=(45,)), np.array([25]))
    assert own["spans"].tolist() == [[0, 19], [25, 44], [45, 59]]
    assert np.bincount(own["labels"]).tolist() == [20, 20, 15]


@pytest.mark.parametrize(("spread", "most"), [(0, 0.25), (0.05, 0.8), (0.5, 1.02)])
def test_pooling_helps_where_people_are_alike_and_does_no_harm_elsewhere(spread, most):
    rng = np.random.default_rng(0)
    roots = np.eye(12) + 0.2 * rng.standard_normal((12, 12)) + spread * rng.standard_normal((15, 12, 12))
    roots /= np.linalg.norm(roots, axis=1, keepdims=True)
    truth = edges_of(roots.swapaxes(1, 2) @ roots)
    segments = pool(rng.standard_normal((15, 100, 12)) @ roots, [])
    pooled = np.array([segments.pooled(person)[0] for person in range(15)])
    assert scores.squared_error(pooled, truth) < most * scores.squared_error(segments.edges, truth)


def test_changed_edges_are_benjamini_and_hochbergs():
    jump = np.random.default_rng(0).standard_normal(60) * np.linspace(0.1, 0.5, 60)
    expected = false_discovery_control(2 * norm.sf(10 * np.abs(jump))) <= 0.05
    assert expected.any()
    np.testing.assert_array_equal(refit.changed_edges(jump, 100), expected)


def test_false_discovery_rate_and_power_with_censoring_and_people_who_differ():
    rng, flags = np.random.default_rng(0), []
    for _ in range(20):
        runs = rng.standard_normal((12, 200, 10))
        runs[:, :, 5:] = runs[:, :, 5:] @ (np.eye(5) + 0.15 * rng.standard_normal((12, 5, 5)))
        runs[:, 100:, :5] += 0.65 * rng.standard_normal((12, 100, 1))
        runs[rng.random((12, 200)) < 0.1] = np.nan
        jumps = pool(runs, [100]).jumps(np.arange(1, 24, 2))
        flags += [refit.changed_edges(*jumps.pooled(person)) for person in range(12)]
    flags, moving = np.array(flags), edges_of(np.outer(*[np.arange(10) < 5] * 2))
    assert flags[:, ~moving].sum() / flags.sum() < 0.06
    assert flags[:, moving].mean() > 0.9


def test_idpmac_beats_its_own_frames_and_a_window_and_is_sparse():
    truth = simulate(np.random.default_rng(2), 16, 8, 200, density=0.4)
    settings = {"covariates": list(truth.covariates), "permutations": 0, "edge_change_points": True}
    method, _ = start("idpmac", truth.series, participants=truth.covariates, settings=settings)
    result, errors, zeros = complete(method), [], []
    for person, run in enumerate(method.cohort.runs):
        matrices, window = result.networks(run).dense(), scores.plain_estimates(truth.series[person])
        estimates = (edges_of(matrices), method._by_frame(person), window["sliding window"])
        errors.append([scores.squared_error(own, truth.correlations(person)) for own in estimates])
        zeros.append(np.abs(edges_of(to_partial(matrices))) < 0.01)
    refitted, by_frame, windowed = np.mean(errors, axis=0)
    assert refitted < 0.7 * min(by_frame, windowed)
    assert np.mean(zeros) > 0.3
    assert len(result.tables["edge_change_points"].data) > 5 * len(result.tables["change_points"].data)
