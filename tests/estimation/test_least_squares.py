"""The worked examples of Overbye's ECEN 615 lecture 16, on both of the routines that wls uses."""

import numpy as np
import pytest
from scipy import sparse, stats

from gridloop.estimation.wls.least_squares import LeastSquares, Unobservable, fails_chi_square
from gridloop.estimation.wls.reduced_solver import solve_with_prior


def by_augmented_matrix(H, z):
    return LeastSquares(sparse.csr_array(H)).solve(z)[0]


def by_readings(H, z):
    return solve_with_prior(H, np.ones(len(z)), z, np.ones(len(z), bool), np.full(H.shape[1], 1e6))[
        0
    ]


both = pytest.mark.parametrize("solve", [by_augmented_matrix, by_readings])


@both
def test_the_parabola(solve):
    H = np.vander(np.arange(5.0), 3, increasing=True)
    assert solve(H, np.array([0.0, 2, 4, 5, 4])) == pytest.approx([-0.2, 3.1, -0.5], abs=1e-3)


@both
def test_the_line_and_its_pseudoinverse(solve):
    H = np.array([[1.0, 1], [2, 1], [6, 1]])
    assert solve(H, np.array([1.0, 4, 4])) == pytest.approx([0.429, 1.714], abs=1e-3)
    inverse = np.column_stack([solve(H, unit) for unit in np.eye(3)])
    printed = [[-0.143, -0.071, 0.214], [0.762, 0.548, -0.310]]
    np.testing.assert_allclose(inverse, printed, atol=1e-3)
    assert 1 / np.linalg.svdvals(inverse) == pytest.approx([0.988, 6.559], abs=1e-3)


@both
def test_two_buses_with_an_angle_reference(solve):
    H = np.array([[10.0, -10], [-10, 10], [1, 0]])
    assert solve(H, np.array([2.2, -2, 0])) == pytest.approx([0, -0.21], abs=1e-4)


def test_two_buses_without_one_are_unobservable():
    with pytest.raises(Unobservable):
        by_augmented_matrix(np.array([[10.0, -10], [-10, 10]]), np.array([2.2, -2]))


def test_a_constraint_holds_exactly():
    H, C = sparse.csr_array([[10.0, -10], [-10, 10]]), sparse.csr_array([[1.0, 0]])
    assert LeastSquares(H, C=C).solve(np.array([2.2, -2]))[0] == pytest.approx(
        [0, -0.21], abs=1e-14
    )


def test_it_solves_what_the_normal_equations_cannot():
    H = np.array([[1, 1], [1e-9, 0], [0, 1e-9]])
    assert np.linalg.matrix_rank(H.T @ H) == 1
    assert by_augmented_matrix(H, H @ [1.0, 2.0]) == pytest.approx([1, 2], abs=1e-5)


def test_residuals_and_covariances_match_the_textbook_formulas():
    rng = np.random.default_rng(0)
    H, z, variance = rng.normal(size=(7, 4)), rng.normal(size=7), rng.uniform(1, 4, 4)
    P = np.linalg.inv(H.T @ H + np.diag(1 / variance))
    S = np.eye(7) - H @ P @ H.T
    _, covariance, objective, w, T = solve_with_prior(H, np.ones(7), z, np.ones(7, bool), variance)
    problem = LeastSquares(sparse.csr_array(H), 1 / variance)
    np.testing.assert_allclose(covariance, P, atol=1e-9)
    assert objective == pytest.approx(z @ S @ z)
    assert w @ T == pytest.approx(S @ z) == problem.solve(z)[1]
    assert (T**2).sum(axis=0) == pytest.approx(np.diag(S))
    assert problem.residual_variance(np.arange(7)) == pytest.approx(np.diag(S))


@pytest.mark.parametrize("freedom", [1, 10, 500])
def test_the_chi_square_test_is_at_99_percent(freedom):
    edge = stats.chi2.ppf(0.99, freedom)
    assert fails_chi_square(1.01 * edge, freedom)
    assert not fails_chi_square(0.99 * edge, freedom)
