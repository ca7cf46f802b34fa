import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog

from fluxconn.solvers import clime
from fluxconn.solvers.clime import clime_path, symmetrise


def highs(matrix, column, level):
    """The optimal objective, or None where the programme is infeasible."""
    d = len(matrix)
    result = linprog(
        np.r_[np.ones(2 * d), np.zeros(d)],
        A_eq=np.hstack([matrix, -matrix, -np.eye(d)]),
        b_eq=np.eye(d)[column],
        bounds=[(0, None)] * (2 * d) + [(-level, level)] * d,
    )
    assert result.status in (0, 2)
    return result.fun if result.status == 0 else None


def assert_equals_highs(matrix, lambdas, columns=None):
    path = clime_path(matrix, lambdas)
    for solution, feasible, level in zip(path.columns, path.feasible, lambdas, strict=True):
        for j in columns or range(len(matrix)):
            expected = highs(matrix, j, level)
            assert feasible[j] == (expected is not None)
            if expected is None:
                assert not solution[:, j].any()
                continue
            assert np.abs(solution[:, j]).sum() == pytest.approx(expected, rel=1e-8, abs=1e-8)
            assert np.abs(matrix @ solution[:, j] - np.eye(len(matrix))[j]).max() <= level + 1e-9


def example(kind, d, rng):
    x, y = rng.normal(size=(2, 2 * d, d))
    twins = rng.integers(d * 2 // 3, size=d)
    return {
        "definite": x.T @ x / len(x),
        "indefinite": (x.T @ y + y.T @ x) / len(x),
        "non-symmetric": x.T @ (x + 2 * y) / len(x),
        "low rank": x[: d // 2].T @ x[: d // 2],
        "equicorrelated": 0.5 + 0.5 * np.eye(d),
        "signs": np.sign(x[:d]),
        "zeros and ones": (x[:d] > 0.5).astype(float),
        "repeated regions": (x.T @ x)[np.ix_(twins, twins)],
    }[kind]


TIED = ["equicorrelated", "signs", "zeros and ones", "repeated regions"]


@pytest.mark.parametrize("kind", ["definite", "indefinite", "non-symmetric", "low rank", *TIED])
def test_equals_highs(kind):
    matrix = example(kind, 30, np.random.default_rng(0))
    assert_equals_highs(matrix, [0.1, 0.5, 1.0, 0.01, 0.25], columns=[0, 7, 13, 29])


@pytest.mark.parametrize("kind", TIED)
def test_blands_rule_alone_reaches_the_optimum(kind, monkeypatch):
    monkeypatch.setattr(clime, "_PATIENCE", 0)
    assert_equals_highs(example(kind, 12, np.random.default_rng(1)), [0.5, 0.2])


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.integers(1, 6).flatmap(lambda d: arrays(np.int64, (d, d), elements=st.integers(-2, 2))),
    st.sampled_from([0.05, 0.2, 0.25, 1 / 3, 0.5, 0.75, 1.5]),
)
def test_small_integer_matrices_equal_highs(matrix, level):
    assert_equals_highs(matrix.astype(float), [level])


def test_tends_to_the_inverse():
    matrix = example("non-symmetric", 20, np.random.default_rng(2))
    np.testing.assert_allclose(clime_path(matrix, 1e-10).columns[0], np.linalg.inv(matrix), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter(scale):
    matrix = example("indefinite", 15, np.random.default_rng(3))
    np.testing.assert_allclose(
        clime_path(matrix * scale, 0.2).columns * scale, clime_path(matrix, 0.2).columns, atol=1e-9
    )


def test_reports_which_columns_are_infeasible():
    twins_and_a_blank = np.array([[1.0, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]])
    path = clime_path(twins_and_a_blank, [0.5, 0.49])
    assert path.feasible.tolist() == [[True, True, True, False], [False, False, True, False]]


@pytest.mark.parametrize(
    ("matrix", "level", "message"),
    [(np.ones((2, 3)), 0.1, "square"), ([[np.nan]], 0.1, "missing"), (np.eye(2), 0, "positive")],
)
def test_refuses_bad_arguments(matrix, level, message):
    with pytest.raises(ValueError, match=message):
        clime_path(matrix, level)


def test_symmetrise_keeps_the_smaller_entry():
    result = symmetrise(np.array([[1.0, -3, 2], [2, 1, 0], [-2, 5, 1]]))
    assert result.tolist() == [[1, 2, 2], [2, 1, 0], [2, 0, 1]]
