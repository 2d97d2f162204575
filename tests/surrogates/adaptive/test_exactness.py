"""The chain against answers that owe nothing to it."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from bayesego.surrogates.adaptive import moves as mv
from bayesego.surrogates.adaptive.chain import Chain
from bayesego.surrogates.adaptive.gradient import Metric
from bayesego.surrogates.adaptive.hamiltonian import move_together
from bayesego.surrogates.adaptive.layout import FEATURES, N_FEATURES, N_OVERALL, slots
from bayesego.surrogates.adaptive.likelihood import make_runs
from bayesego.surrogates.adaptive.posterior import ranked_runs
from bayesego.surrogates.adaptive.prior import build_prior
from bayesego.surrogates.adaptive.surrogate import AdaptiveGP
from bayesego.surrogates.data import prepare
from bayesego.surrogates.noise import Noise
from tests.surrogates.adaptive import dense

pytestmark = pytest.mark.proof


def long(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@cache
def indices(dim):
    slot = slots(dim)
    fields = ("on", "weight", "width", "detail", "noise", "slanted", "curve", "offset")
    return (
        np.array(
            [
                slot.inputs[name]
                for name in ("active", "inverse_scale", "additive_inverse_scale", "stretch")
            ]
        ),
        np.array([slot.features[name] for name in fields]),
        np.array(slot.features.direction),
    )


KINDS = np.array([[m in numbers for numbers in FEATURES.values()] for m in range(N_FEATURES)]) * 1.0


def summaries(theta, dim):
    """Statistics of theta that between them feel every move."""
    (active, *rates), (on, *fields), directions = (theta[k] for k in indices(dim))
    by_input = np.array([np.ones(dim), active > 0.6745, *rates, *np.square(rates)]) @ (active >= 0)
    by_feature = np.array([np.ones(len(on)), *fields, fields[-1] ** 2, (directions**2).sum(axis=1)])
    by_kind = (by_feature * (on > 0.3)) @ KINDS
    return np.concatenate([theta[:N_OVERALL], theta[:N_OVERALL] ** 2, by_input, by_kind.ravel()])


def batch_error(values, n_batches=30):
    means = np.array([batch.mean(axis=0) for batch in np.array_split(values, n_batches)])
    return means.std(axis=0, ddof=1) / np.sqrt(n_batches)


def assert_same_law(chain, independent):
    """About 70 statistics, each t with 29 or more degrees of freedom: 4.8 is p = 0.003 in all."""
    varies = independent.std(axis=0) > 0
    assert not chain[:, ~varies].any()
    chain, independent = chain[:, varies], independent[:, varies]
    error = np.hypot(batch_error(chain), independent.std(axis=0) / np.sqrt(len(independent)))
    assert np.median(error / independent.std(axis=0)) < 0.06  # a noisy chain would pass anything
    assert np.abs((chain.mean(axis=0) - independent.mean(axis=0)) / error).max() < 4.8


def any_metric(prior, rng):
    """Any metric is valid, so long as it does not depend on the chain's state."""
    free = np.arange(len(prior.cutoff))
    root = 0.1 * rng.standard_normal((len(free), 20))
    return Metric(free, np.ones(len(free)), root @ root.T)


def simulate(model, runs, rng):
    """Any mean and scale will do, as the likelihood is that of what they leave unchanged."""
    root = np.linalg.cholesky(dense.noisy_covariance(model, runs))
    return 3.0 + 0.1 * root @ rng.standard_normal(len(root))


@pytest.mark.parametrize(("n", "dim"), [(9, 1), (33, 3), (70, 5)])
def test_likelihood_matches_the_density_of_differences(n, dim):
    rng = np.random.default_rng(0)
    runs = make_runs(rng.uniform(-0.1, 1.1, (n, dim)), rng.random(n))._replace(jitter=1e-6)
    prior = dense.with_features(build_prior(dim, True), dim)
    for _ in range(15):
        theta = dense.draw_theta(prior, runs.X, rng)
        model = dense.model_of(prior, theta, runs.X)
        expected = dense.log_likelihood(model, runs)
        expected += dense.log_prior_of_roles(prior, theta[slots(dim).inputs.active])
        assert_allclose(Chain(prior, runs, theta, rng).log_density(), expected, atol=1e-4)


def test_pooled_replicates_have_the_likelihood_of_all_the_runs():
    rng, dim = np.random.default_rng(0), 2
    U = np.repeat(rng.random((24, dim)), rng.integers(1, 5, 24), axis=0)
    y = rng.random(len(U))
    data = prepare(U, y, [(0, 1)] * dim)
    pooled = ranked_runs(data, Noise.of(data))[0]
    each = make_runs(U, (y - y.min()) / np.ptp(y))._replace(jitter=pooled.jitter)
    assert len(pooled.u) == 24
    prior, gaps = dense.with_features(build_prior(dim, True), dim), []
    for _ in range(15):
        theta = dense.draw_theta(prior, pooled.X, rng)
        model = dense.model_of(prior, theta, pooled.X)
        density = Chain(prior, pooled, theta, rng).log_density()
        density -= dense.log_prior_of_roles(prior, theta[slots(dim).inputs.active])
        gaps.append(density - dense.log_likelihood(model, each))
    assert np.ptp(gaps) < 1e-4


@pytest.mark.parametrize("n_draws", [2100, long(20_000)])
def test_chain_recovers_the_prior_when_the_runs_say_nothing(n_draws):
    # Two runs tell nothing, as the mean and the variance take up both. They can hold no step.
    rng, dim = np.random.default_rng(1), 3
    runs = make_runs(rng.random((2, dim)), np.array([0.0, 1.0]))
    prior = dense.with_features(build_prior(dim, False, ("warp",)), dim)
    chain = Chain(prior, runs, dense.draw_theta(prior, runs.X, rng), rng, any_metric(prior, rng))
    assert chain.log_density() > -np.inf
    draws = [(chain.sweep(), summaries(chain.theta, dim))[1] for _ in range(n_draws)]
    exact = [summaries(dense.draw_theta(prior, runs.X, rng), dim) for _ in range(n_draws // 3)]
    assert_same_law(np.array(draws), np.array(exact))


@pytest.mark.parametrize(("n_rounds", "n", "dim"), [(3000, 7, 2), long(20_000, 10, 3)])
def test_geweke_alternating_data_and_chain_keeps_the_prior(n_rounds, n, dim):
    """Geweke (2004), JASA 99, 799-804. The warp depends on y, so quadrature tests that."""
    rng = np.random.default_rng(2)
    runs = make_runs(rng.random((n, dim)), np.zeros(n), np.arange(n) == 2)._replace(jitter=1e-3)
    prior = dense.with_features(build_prior(dim, True, ("warp",)), dim)
    chain = Chain(prior, runs, dense.draw_theta(prior, runs.X, rng), rng, any_metric(prior, rng))
    draws = []
    for _ in range(n_rounds):
        chain.runs = runs._replace(u=simulate(chain.model(), runs, rng))
        chain.sweep()
        draws.append(summaries(chain.theta, dim))
    exact = [summaries(dense.draw_theta(prior, runs.X, rng), dim) for _ in range(n_rounds // 3)]
    assert_same_law(np.array(draws), np.array(exact))


@pytest.fixture(scope="module", params=[700, long(5000)])
def joint_draws(request):
    """Independent pairs of theta and data: each theta is an exact draw from its posterior."""
    rng, n, dim = np.random.default_rng(5), 8, 3
    runs = make_runs(rng.random((n, dim)), np.zeros(n), np.arange(n) == 2)._replace(jitter=0.05)
    prior = dense.with_features(build_prior(dim, True, ("warp",)), dim)
    thetas = [dense.draw_theta(prior, runs.X, rng) for _ in range(request.param)]
    responses = [simulate(dense.model_of(prior, theta, runs.X), runs, rng) for theta in thetas]
    return prior, runs, thetas, responses, np.array([summaries(theta, dim) for theta in thetas])


@pytest.mark.parametrize(
    "name",
    [
        "ISOLATE",
        "ACTIVATE",
        "SINGLE",
        "GATE",
        "FLIP",
        "RESCALE",
        "BIRTH_DEATH",
        "UPDATE",
        "ROTATE",
        "WALK",
    ],
)
def test_each_move_alone_keeps_the_posterior(joint_draws, name):
    """In a whole sweep the sound moves would wash out the bias of a faulty one."""
    prior, runs, thetas, responses, before = joint_draws
    rng, dim = np.random.default_rng(6), runs.X.shape[1]
    moves, after = mv.sweep(dim)[mv.sweep(dim)[:, 0] == getattr(mv, name)], []
    for theta, u in zip(thetas, responses, strict=True):
        chain = Chain(prior, runs._replace(u=u), theta.copy(), rng)
        chain.advance(10, moves)
        after.append(summaries(chain.theta, dim))
    changes = np.array(after) - before
    changes = changes[:, changes.any(axis=0)]
    assert np.abs(stats.ttest_1samp(changes, 0.0).statistic).max() < 4.2


@pytest.mark.parametrize("step", [0.2, 0.6])
def test_the_hamiltonian_move_alone_keeps_the_posterior(joint_draws, step):
    prior, runs, thetas, responses, before = joint_draws
    rng, after, chances = np.random.default_rng(7), [], []
    metric = any_metric(prior, rng)
    for theta, u in zip(thetas, responses, strict=True):
        theta, own = theta.copy(), runs._replace(u=u)
        chances += [move_together(prior, own, theta, metric, step, rng)[1] for _ in range(3)]
        after.append(summaries(theta, runs.X.shape[1]))
    changes = np.array(after) - before
    changes = changes[:, changes.any(axis=0)]
    assert np.mean(chances) > 0.2 and changes.shape[1] > 30
    assert np.abs(stats.ttest_1samp(changes, 0.0).statistic).max() < 4.2


@pytest.mark.parametrize("n_draws", [6000, long(50_000)])
@pytest.mark.parametrize("free", ["warp", "warp by gradients", "cut"])
def test_two_parameters_match_quadrature(free, n_draws):
    rng, free, by_gradients = np.random.default_rng(3), free[:4], free.endswith("gradients")
    U = (np.arange(12) + rng.random(12))[:, None] / 12
    y = np.exp(np.sin(5 * U[:, 0])) + 0.5 * (U[:, 0] > 0.45)
    runs, prior = make_runs(U, (y - y.min()) / np.ptp(y)), build_prior(1, False)
    theta, slot = np.full(len(prior.cutoff), 0.1), slots(1)
    step, length = slot.steps[0], int(slot.rough_length)
    theta[[slot.smooth_weight, slot.nugget, step.on, *slot.inputs.active]] = -1.0, -1.0, 2.0, 1.0
    k, move = (
        (slot.warp, (mv.SINGLE, slot.warp)) if free == "warp" else (step.offset, (mv.ROTATE, 0))
    )
    moves = np.array([(mv.SINGLE, length, 1.0), (*move, 1.0)])
    if free == "cut":
        moves = np.vstack([moves, (mv.WALK, 0, 1.0)])
        # With no share of the surface, a step is the same whichever way it faces.
        theta[step.share] = -1.0

    # The likelihood is constant between runs, so cells that end at the runs are exact in the cut.
    edges = np.linspace(-4, 4, 41) if free == "warp" else runs.X[:, 0] / 0.3
    cells, lengths = (edges[1:] + edges[:-1]) / 2, np.linspace(-4, 4, 41)
    logs = np.full((len(cells), len(lengths)), -np.inf)
    for i, j in np.ndindex(logs.shape):
        point = theta.copy()
        point[[k, length]] = cells[i], lengths[j]
        if dense.is_supported(model := dense.model_of(prior, point, runs.X), runs.X):
            logs[i, j] = dense.log_likelihood(model, runs)
    mass = np.exp(logs - logs.max()) * np.outer(
        np.diff(special.ndtr(edges)), stats.norm.pdf(lengths)
    )
    mass /= mass.sum()
    middle = np.searchsorted(np.cumsum(mass.sum(axis=1)), 0.5)
    expected = [mass[:middle].sum(), mass[middle + 1 :].sum(), mass.sum(axis=0) @ lengths]

    chain, draws = Chain(prior, runs, theta, rng), []
    metric = Metric(np.array([k, length]), np.ones(2), 4 * np.eye(2))
    for _ in range(n_draws):
        # A trajectory cannot bring in the warp, or take it out.
        chain.advance(1 if by_gradients else 3, moves[int(by_gradients) :])
        if by_gradients:
            move_together(prior, runs, chain.theta, metric, 0.6, rng)
        place = theta[k] * (1.0 if free == "warp" else np.sign(theta[step.direction[0]]))
        draws.append([place < edges[middle], place > edges[middle + 1], theta[length]])
    draws = np.array(draws, dtype=float)
    error = batch_error(draws)
    assert error.max() < 0.03
    assert (np.abs(draws.mean(axis=0) - expected) < 4 * error + 0.005).all()  # the grid's error


@pytest.mark.slow
@pytest.mark.parametrize("way", ["quick", "standard", "warm"])
def test_whole_fits_are_calibrated_on_draws_from_the_prior(way):
    """The rank of a held-out run under its prediction is uniform, burn-in shortcuts and all."""
    rng, dim, n_fits, ranks = np.random.default_rng(4), 2, 600, []
    surrogate = AdaptiveGP(
        effort="quick", noise=True, without=("warp", "patches"), n_burn=40, n_draws=20, thin=2
    )
    if way == "standard":
        surrogate = surrogate.replace(effort=way, n_burn=12, n_draws=16, thin=1)
    steps = surrogate.replace(n_burn=None, n_draws=None, thin=None)  # as a campaign's are
    prior = build_prior(dim, True, surrogate.without)
    for _ in range(n_fits):
        U = rng.random((21, dim))
        runs = make_runs(U, np.zeros(len(U)))
        model = dense.model_of(prior, dense.draw_theta(prior, runs.X[:-1], rng), runs.X)
        y = simulate(model, runs, rng)
        posterior = None
        for n in range(16 if way == "warm" else 20, 21):
            model = surrogate if posterior is None else steps
            posterior = model.fit(
                U[:n], y[:n], bounds=[(0, 1)] * dim, rng=rng, warm_start=posterior
            )
        ranks.append(posterior.predictive(U[-1:], noise=True).cdf(y[-1])[0])
    assert stats.kstest(ranks, "uniform").pvalue > 0.002
    assert stats.kstest(np.abs(2 * np.array(ranks) - 1), "uniform").pvalue > 0.002
