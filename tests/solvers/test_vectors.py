"""The SIMD values, and what is written with them alone, against numpy."""

import numba
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from fluxconn.solvers.cholesky import solve_positive
from fluxconn.solvers.gap_products import gap_products
from fluxconn.solvers.lanes import (
    above,
    if_above,
    larger,
    largest,
    lowest_bit,
    read,
    root,
    smaller,
    total,
    two_to,
    write,
)


@numba.njit
def everything(values, out):
    a, b = read(values, (0, 1)), read(values, (1, 1))
    for row, own in enumerate(
        (2 - a * b / 3 + a, larger(a, b), smaller(a, 0), if_above(a, b, 1, b), root(a * a))
    ):
        write(out, (row, 0), own)
    return total(a), largest(a), above(a, b), lowest_bit(above(a, b))


@pytest.mark.parametrize(("kind", "lanes"), [(np.float32, 16), (np.float64, 8)])
def test_each_operation_equals_numpys(kind, lanes):
    values, out = np.random.default_rng(3).normal(size=(2, 20)).astype(kind), np.full((5, 17), 7, kind)
    numbers, (a, b) = everything(values, out), values[:, 1 : lanes + 1]
    expected = [2 - a * b / 3 + a, np.maximum(a, b), np.minimum(a, 0), np.where(a > b, 1, b), np.abs(a)]
    assert np.allclose(out[:, :lanes], expected, rtol=1e-6) and (out[:, lanes:] == 7).all()
    found = np.flatnonzero(a > b)
    assert numbers == pytest.approx((a.sum(), a.max(), (2**found).sum(), found[0]), rel=1e-5)


def test_powers_of_two_have_six_digits():
    @numba.njit
    def raised(powers):
        for start in range(0, len(powers), 16):
            write(powers, start, two_to(read(powers, start)))

    powers = np.linspace(-126, 127, 160_000, dtype=np.float32)
    expected = np.exp2(powers, dtype=float)
    raised(powers)
    assert np.abs(powers / expected - 1).max() < 1e-6


def test_a_positive_system_is_solved_and_another_refused():
    rng = np.random.default_rng(0)
    factor, vector, solve = rng.normal(size=(7, 7)), rng.normal(size=7), numba.njit(solve_positive.function)
    matrix = factor @ factor.T
    expected = np.linalg.solve(matrix[:5, :5], vector[:5])
    assert solve(np.tril(matrix), vector, 5) and np.allclose(vector[:5], expected)
    assert not solve(np.array([[1.0, 2], [2, 1]]), np.ones(2), 2)


@pytest.mark.parametrize(("draws", "people", "columns"), [(1, 2, 1), (37, 60, 7), (90, 900, 4)])
def test_gap_products(draws, people, columns):
    rng = np.random.default_rng(1)
    values, against = rng.normal(size=(draws, people)), rng.normal(size=(people * (people - 1) // 2, columns))
    found = gap_products(values, against)
    assert np.allclose(found, [pdist(own[:, None]) @ against for own in values])
    assert np.array_equal(gap_products(values[-1:], against), found[-1:])
