import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate, stats

from bayesego.surrogates.gp.priors import compile_priors, draw_prior, log_prior, parse_prior


def test_a_mixture_prior_is_drawn_and_weighed_as_scipy_does():
    given = [("gamma", 2, 30, 2), ("lognormal", 0.5, 0.4), ("loguniform", 2, 9)]
    table = compile_priors([parse_prior("prior", given), 1.0])[0]
    parts = [stats.gamma(2, scale=1 / 30), stats.lognorm(0.4, scale=0.5), stats.loguniform(2, 9)]

    def mixture(method, u):
        return np.dot([0.5, 0.25, 0.25], [getattr(part, method)(u) for part in parts])

    for u in (0.01, 0.4, 3.0, 10.0):
        assert_allclose(log_prior(table, u), np.log(u * mixture("pdf", u)))
    mass = integrate.quad(
        lambda t: np.exp(log_prior(table, np.exp(t))), -20, 5, points=np.log([2, 9])
    )
    assert_allclose(mass[0], 1.0)
    rng = np.random.default_rng(0)
    draws = [draw_prior(table, rng) for _ in range(4000)]
    assert stats.kstest(draws, lambda u: mixture("cdf", u)).pvalue > 0.001
