"""Studies with few distinct permutations: exact p-values, and a correction that keeps its power."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fluxconn.plugin.stats import Design, PermutationTest, p_from_draws
from fluxconn.stats.permutation import Exchangeability
from fluxconn.stats.rearrangements import distinct_orders


def streams(label, number):
    return np.random.default_rng([len(label), number])


def paired(differences, permutations):
    person, later = np.divmod(np.arange(2 * len(differences)), 2)
    design = Design(pd.DataFrame({"later": 1.0 * later}), person, ["later"])
    return PermutationTest(differences[person] * later[:, None], design, permutations, streams).run()


def every_flip(differences):
    """Flips x features of the size of the paired t. The first flip is the data."""
    signs = np.array(list(product([1, -1], repeat=len(differences))))
    return np.abs(stats.ttest_1samp(signs[..., None] * differences, 0, axis=1).statistic)


def test_paired_p_values_are_those_of_every_sign_flip_and_the_step_down_maximum():
    differences = np.random.default_rng(0).normal(size=(9, 7)) + np.linspace(0, 2, 7)
    effects, t = paired(differences, 9999), every_flip(differences)
    np.testing.assert_allclose(effects.p[0], (t >= t[0] - 1e-9).mean(axis=0))
    strongest_first = np.argsort(-t[0])
    steps = [
        (t[:, strongest_first[step:]].max(axis=1) >= t[0, test] - 1e-9).mean()
        for step, test in enumerate(strongest_first)
    ]
    np.testing.assert_allclose(effects.p_fwe[0, strongest_first], np.maximum.accumulate(steps))
    assert effects.least_p == 2 / 512 and effects.sampling[0].exact


def test_two_small_groups_get_scipys_exact_p():
    values = np.random.default_rng(1).normal(size=(5, 1)) + np.array([[0], [0], [1], [1], [1]])
    design = Design(pd.DataFrame({"group": list("aabbb")}), np.arange(5), ["group"])
    exact = stats.permutation_test(
        (values[:2, 0], values[2:, 0]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    assert PermutationTest(values, design, 9999, streams).run().p.item() == pytest.approx(exact.pvalue)


@pytest.mark.parametrize("people", [8, 9])
@pytest.mark.parametrize("permutations", [499, 9999])
def test_a_huge_effect_among_45_is_found_whatever_the_number_of_draws(people, permutations):
    for rng in map(np.random.default_rng, range(3)):
        differences = rng.normal(size=(people, 45))
        differences[:, 0] += 8
        assert paired(differences, permutations).p_fwe[0, 0] <= 0.05


def test_the_correction_of_other_statistics_keeps_its_power_and_its_level():
    def least_p(differences):
        t = every_flip(differences)
        return p_from_draws(t[0], t[None, 1:])[1]

    rng = np.random.default_rng(2)
    assert least_p(rng.normal(size=(8, 45)) + 8 * (np.arange(45) == 0))[0] <= 0.05
    false = sum(least_p(rng.normal(size=(8, 20))).min() <= 0.05 for _ in range(100))
    assert false <= 10


def test_listing_orders_finds_all_that_random_draws_of_families_reach():
    allowed = Exchangeability(8, np.array([0, 0, 1, 1, 2, 2, 3, 4]), np.array([0, 0, 0, 0, 0, 0, 1, 1]))
    kinds = np.array([0, 1, 1, 1, 2, 0, 3, 4])
    listed = distinct_orders(kinds, allowed.steps(), 1000)
    drawn = np.unique(kinds[allowed.draw(np.random.default_rng(0), 5000)], axis=0)
    np.testing.assert_array_equal(np.unique(kinds[listed], axis=0), drawn)
    assert len(listed) == len(drawn) and distinct_orders(kinds, allowed.steps(), len(drawn) - 1) is None
