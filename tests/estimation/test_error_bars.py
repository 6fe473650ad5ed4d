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
