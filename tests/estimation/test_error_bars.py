import numpy as np

from gridloop.estimation.shared.error_bars import ErrorBars


def test_a_large_feeders_variances_follow_the_exact_ones_through_drift_and_a_jump():
    rng = np.random.default_rng(0)
    G = np.minimum.outer(np.linspace(0.01, 1, 3000), np.linspace(0, 1, 100)).astype(np.float32)
    bars, prior = ErrorBars(G, np.zeros(3000)), np.ones(100)
    for step in range(80):
        prior *= np.exp(0.05 * rng.standard_normal(100))
        prior[:20] *= 400 if step == 50 else 1
        exact = G**2 @ prior
        np.testing.assert_allclose(bars.of(np.diag(prior), 1.0) ** 2, exact, rtol=0.03)


def test_a_passing_estimate_follows_the_proxies_and_takes_no_turn():
    G = np.minimum.outer(np.linspace(0.01, 1, 3000), np.linspace(0, 1, 100)).astype(np.float32)
    asked, left_alone = (ErrorBars(G, np.zeros(3000)) for _ in range(2))
    P, later = np.eye(100), np.diag(np.linspace(0.8, 1.2, 100))
    first = asked.of(P, 1.0)
    left_alone.of(P, 1.0)
    np.testing.assert_allclose(asked.of(9 * P, 1.0, passing=True), 3 * first, rtol=1e-5)
    np.testing.assert_array_equal(asked.of(later, 1.0), left_alone.of(later, 1.0))
