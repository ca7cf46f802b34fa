"""The Gaussian hidden Markov model, against hmmlearn and a known truth."""

import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM as Reference

import fluxconn
from fluxconn.measures.clustering import label_agreement
from fluxconn.state_models.hmm import GaussianHMM, Sequences


def switching(rng, frames, regions=4):
    """Three states. The first two differ in covariance alone, and the third in its mean."""
    labels = np.cumsum((rng.random(frames) < 0.04) * rng.integers(1, 3, frames)) % 3
    values = rng.normal(size=(frames, regions))
    values[:, 1] = 0.4 * values[:, 1] + np.array([0.9, -0.9, 0])[labels] * values[:, 0]
    values[labels == 2, 2] += 2.5
    return values, labels


@pytest.mark.parametrize("seed", range(3))
def test_each_step_and_the_path_are_hmmlearns(seed):
    rng = np.random.default_rng(seed)
    lengths = np.array([1, *rng.integers(2, 150, size=5)])
    rows = np.vstack([switching(rng, length)[0] for length in lengths])
    sequences = Sequences(rows, lengths)
    start = sequences.random_start(3, bool(seed % 2), rng)
    priors = {"startprob_prior": 2, "transmat_prior": 2, "covars_prior": sequences.pooled_covariance}
    reference = Reference(3, "full", covars_weight=5, n_iter=6, tol=-np.inf, init_params="", **priors)
    reference.startprob_, reference.transmat_ = start.initial, start.transitions
    reference.means_, reference.covars_ = start.means, start.covariances
    reference.fit(rows, lengths)
    chain = start
    for _ in range(6):
        chain = sequences.maximise(*sequences.expect(chain)[:2])
    for name, wanted in zip(vars(chain), ("startprob_", "transmat_", "means_", "covars_"), strict=True):
        np.testing.assert_allclose(getattr(chain, name), getattr(reference, wanted), atol=1e-7)
    assert sequences.expect(chain)[2] == pytest.approx(reference.score(rows, lengths))
    paths = [GaussianHMM().decode(run, vars(chain)) for run in np.split(rows, lengths.cumsum()[:-1])]
    np.testing.assert_array_equal(np.concatenate(paths), reference.predict(rows, lengths))


def test_states_of_mean_and_of_covariance_are_recovered_from_censored_runs():
    rng = np.random.default_rng(0)
    series, truth = zip(*(switching(rng, frames) for frames in (400, 300, 500, 400)), strict=True)
    for values in series:
        values[rng.random(len(values)) < 0.03] = np.nan
    settings = {"model": {"name": "hmm", "starts": 4}, "surrogates": 19, "change_points": False}
    result = fluxconn.analyse("dynamics", series, tr=2, estimator="activity", states=3, **settings)
    kept = np.concatenate(
        [labels[np.isfinite(values[:, 0])] for values, labels in zip(series, truth, strict=True)]
    )
    assert label_agreement(kept, result.tables["state_paths"].data["state"].to_numpy() - 1) > 0.9
    np.testing.assert_allclose(np.sort(result.arrays["state_covariances"][:, 0, 1]), [-1, 0, 1], atol=0.3)
    assert result.tables["state_stability"].data["stability"].min() > 0.7
    assert result.summary["verdict"] == "found"
