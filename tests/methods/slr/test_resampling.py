import numpy as np
import pandas as pd
from scipy.stats import ttest_ind

from fluxconn.methods.slr import model, subjects
from fluxconn.methods.slr.coupling import probability_differences, views
from fluxconn.methods.slr.groups import two_groups
from fluxconn.methods.slr.resampling import (
    bootstrap_region,
    subject_estimates,
)
from fluxconn.methods.slr.transitions import Transitions
from fluxconn.papers.simulate import bolton
from fluxconn.plugin.stats import Design, p_against
from fluxconn.solvers.logistic_path import fit_weighted
from fluxconn.stats.runner import Runner


def cohort(people, rng, strength=0.2, frames=300):
    design = bolton.Design((2, 1, 1), (bolton.Modulation(1, 0, 1),), strength=strength)
    return list(bolton.simulate(design, people, rng, frames, noise_variance=0.3))


def compare_groups(estimates, second, rng):
    design = Design(pd.DataFrame({"group": second * 1.0}), np.arange(len(second)), ["group"])
    weighted, means = two_groups(estimates, second)
    result = Runner(design, 99, lambda *labels: rng).part(weighted.reshape(len(weighted), -1))
    result |= {name: result[name].reshape(-1, *weighted.shape[1:]) for name in ("t", "p", "strength")}
    return result | means | {"p_fwe": p_against(result["strength"], result["strongest"][..., 0])}


def test_the_statistic_is_welchs():
    values, second = np.random.default_rng(0).standard_normal((12, 5)) + 3, np.arange(12) >= 4
    weighted, result = two_groups(values, second)
    np.testing.assert_array_equal(np.sign(result["welch"]), np.sign(result["second"] - result["first"]))
    welch = ttest_ind(weighted[second], weighted[~second], equal_var=False)
    np.testing.assert_allclose(result["welch"], welch.statistic)


def test_false_positive_rate_when_the_smaller_group_is_noisier():
    rng, second, rejections = np.random.default_rng(0), np.arange(24) < 6, 0
    for _ in range(200):
        values = rng.standard_normal((24, 100)) * np.where(second, 2, 1)[:, None]
        rejections += compare_groups(values, second, rng)["p_fwe"].min() <= 0.05
    assert 2 <= rejections <= 19


def test_one_step_estimates_are_close_to_a_full_fit_of_each_group():
    rng = np.random.default_rng(0)
    transitions = Transitions.of(cohort(30, rng, 0.1) + cohort(30, rng, 0.3))
    estimates = subject_estimates(transitions, 0)
    for chosen in (np.arange(60) < 30, np.arange(60) >= 30):
        fits = [fit_weighted(transitions.regression(0, state, chosen), np.zeros(6))[0][0] for state in (0, 1)]
        np.testing.assert_allclose(
            estimates[chosen].mean(axis=0), views(probability_differences(np.array(fits))), atol=0.006
        )


def test_false_positive_rate_with_unequal_groups_and_subjects_who_differ():
    rng, second, family_wise, single = np.random.default_rng(0), np.arange(16) >= 5, [], []
    for _ in range(200):
        runs = [cohort(1, rng, rng.uniform(0, 0.4), rng.integers(60, 120))[0] for _ in second]
        result = compare_groups(subject_estimates(Transitions.of(runs), 0), second, rng)
        family_wise.append(result["p_fwe"].min() <= 0.05)
        single.append(result["p"] <= 0.05)
    assert 2 <= sum(family_wise) <= 20
    assert 0.015 < np.mean(single) < 0.07


def test_true_couplings_are_selected_in_every_resample():
    rng = np.random.default_rng(0)
    transitions = Transitions.of(cohort(30, rng))
    fit = model.fit_region(transitions, 0, np.repeat([0, 1], [20, 10]), xi=[0.5], lambdas=15)
    weights = subjects.bootstrap_weights(np.arange(30), 80, rng)
    selected = bootstrap_region(transitions, 0, fit, weights)["selected"][0]
    # Region 1 shares region 0's network, region 2 modulates it, and region 3 has nothing to do with it.
    assert selected[[0, 1], [0, 1]].min() == 1
    assert selected[:, 2].max() < 1
