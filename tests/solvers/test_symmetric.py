"""The operations in place on symmetric matrices, against NumPy's on copies."""

import numpy as np
import pytest

from fluxconn.solvers.symmetric import ShiftedSystem, add_products


@pytest.mark.parametrize("size", [1, 5, 256, 531])
def test_products_and_shifted_solutions_equal_numpys(size):
    rng = np.random.default_rng(size)
    first, second = rng.normal(size=(7, size)), rng.normal(size=(size, 3)).T
    expected = first.T @ first + second.T @ second
    matrix = add_products(np.zeros((size, size)), [first, second, first])
    add_products(matrix, [first], sign=-1)
    np.testing.assert_allclose(matrix, expected, atol=1e-12)
    system, right = ShiftedSystem(matrix), rng.normal(size=(size, 2))
    for shift in (3.0, 0.1):
        assert not system.factorise(-1e6)
        assert system.factorise(shift)
        solution = np.linalg.solve(expected + shift * np.eye(size), right)
        np.testing.assert_allclose(system.solve(right), solution, atol=1e-8)
