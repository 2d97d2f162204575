import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesego as be
from bayesego.surrogates.compose.transformed import with_transform
from bayesego.surrogates.pymc_bridge import model as bridge

pytestmark = pytest.mark.usefixtures("uncompiled")

X = np.linspace(0, 1, 12)
Y = 10 + 4 * X + np.sin(9 * X)
Z = (Y - Y.mean()) / Y.std()
NEW = np.array([0.03, 0.5, 1.4])
SHORT = {"n_draws": 3, "n_burn": 3}


def line(X, y):
    intercept, slope = pm.Normal("intercept"), pm.Normal("slope", dims="input")

    def surface(X):
        return intercept + (X - 0.5) @ slope

    pm.Normal("y", surface(X), 0.5, observed=y)
    return surface, 0.5


def process(X, y):
    lengthscale, level = pm.LogNormal("lengthscale", -1, 0.3), pm.Normal("level")
    cov_func, mean_func = pm.gp.cov.ExpQuad(1, ls=lengthscale), pm.gp.mean.Constant(level)
    gp = pm.gp.Marginal(mean_func=mean_func, cov_func=cov_func)
    gp.marginal_likelihood("y", X=X, y=y, sigma=0.3)
    return gp


@pytest.fixture
def compilations(monkeypatch):
    calls, original = [], pm.Model.logp_dlogp_function

    def counted(*arguments, **keywords):
        calls.append(1)
        return original(*arguments, **keywords)

    monkeypatch.setattr(pm.Model, "logp_dlogp_function", counted)
    return calls


def test_a_linear_model_has_its_conjugate_posterior():
    surrogate = be.PyMCSurrogate(model=line, n_draws=400, n_burn=120)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):  # a long chain repays the rewrites
        surrogate.replace(**SHORT).fit(X[:5], -Y[:5], rng=0)  # the compiled model must forget these
        fit = surrogate.fit(X, Y, rng=0)
    F, f = (np.column_stack([np.ones_like(x), x - 0.5]) for x in (X, NEW))
    covariance = np.linalg.inv(np.eye(2) + F.T @ F / 0.25)
    mean = Y.mean() + Y.std() * f @ covariance @ F.T @ Z / 0.25
    sd = Y.std() * np.sqrt(np.diag(f @ covariance @ f.T))
    ess = be.diagnose(fit).ess
    assert ess > 100
    assert (np.abs(fit.mean(NEW) - mean) < 4 * sd / np.sqrt(ess)).all()
    assert_allclose(fit.sd(NEW), sd, rtol=4 / np.sqrt(2 * ess))
    assert_allclose(fit.sd(NEW, noise=True) ** 2 - fit.sd(NEW) ** 2, 0.25 * Y.var())


def test_gp_predictions_are_those_of_pymc():
    surrogate = be.PyMCSurrogate(model=process, **SHORT)
    fit = surrogate.fit(X, Y, rng=0)
    point = {name: fit.parameters()[name][0, 2] for name in ("lengthscale", "level")}
    assert_allclose(fit.parameters()["noise_sd"], 0.3 * Y.std())
    program = surrogate.program(fit.data)
    mean, covariance = program.result.predict(NEW[:, None], point, model=program.model)
    assert_allclose(fit.predictive(NEW).loc[2], Y.mean() + Y.std() * mean)
    found = fit.covariance_unit(NEW[:, None], NEW[:, None])[2] / Y.var()
    assert_allclose(found, covariance, atol=2e-6)  # PyMC adds a jitter of 1e-6
    noisy = fit.predictive(NEW, noise=True).scale[2] ** 2 / Y.var()
    assert_allclose(noisy, found.diagonal() + 0.09)

    K = np.exp(-0.5 * (X[:, None] - X) ** 2 / point["lengthscale"] ** 2) + 0.090001 * np.eye(12)
    first = point["level"] + K[0, 1:] @ np.linalg.solve(K[1:, 1:], Z[1:] - point["level"])
    assert fit.leave_one_out().loc[2, 0] == pytest.approx(Y.mean() + Y.std() * first)


def test_arviz_gets_the_models_own_likelihood_in_the_units_of_y():
    def robust(X, y):
        level = pm.Normal("level")
        pm.StudentT("y", nu=3, mu=level, sigma=0.5, observed=y)
        return lambda X: level + 0 * X[:, 0], 0.5

    surrogate = with_transform(be.PyMCSurrogate(model=robust, **SHORT), "log")
    idata = surrogate.fit(X, np.exp(Y), rng=0).to_arviz()
    expected = stats.t.logpdf(Y, 3, np.log(idata.posterior["surface"]), 0.5 * Y.std()) - Y
    assert_allclose(idata.log_likelihood["y"], expected)


def test_a_campaign_compiles_once(compilations):
    surrogate = be.PyMCSurrogate(model=lambda X, y: line(X, y), **SHORT)
    result = be.minimize(np.sum, [(0, 1)], budget=7, n_init=4, surrogate=surrogate, rng=0)
    assert result.nfev == 7
    assert len(compilations) == 1


def test_constants_taken_from_the_data_are_never_stale(compilations):
    def count_runs(X, y):
        pm.Deterministic("n", pm.Normal("level") * 0 + len(y.get_value()))
        return line(X, y)

    surrogate = be.PyMCSurrogate(model=count_runs, **SHORT)
    fits = [surrogate.fit(X[:n], Y[:n], rng=0) for n in (5, 7, 5)]
    assert [fit.parameters()["n"][0, 0] for fit in fits] == [5, 7, 5]
    assert len(compilations) == 2


def test_parameters_may_grow_with_the_runs_and_the_inputs():
    def offsets(X, y):
        pm.Normal("offset", shape=y.shape)
        return line(X, y)

    surrogate, fit = be.PyMCSurrogate(model=offsets, **SHORT), None
    for runs in (X[:4, None], X[:6, None], X.reshape(6, 2)):
        fit = surrogate.fit(runs, Y[: len(runs)], rng=0, warm_start=fit)
        assert fit.parameters()["offset"].shape == (1, 3, len(runs))


def test_discrete_variables_are_sampled_too():
    def step(X, y):
        place = pm.DiscreteUniform("place", 1, 9)

        def surface(X):
            return pm.math.switch(X[:, 0] < place / 10, -0.6, 1.7)

        pm.Normal("y", surface(X), 0.1, observed=y)
        return surface, 0.1

    surrogate = be.PyMCSurrogate(model=step, n_draws=5, n_burn=80, thin=2, n_chains=2)
    fit = surrogate.fit(X, 1.0 * (X > 0.75), rng=0)
    assert_allclose(fit.parameters()["place"], np.full((2, 5), 8))


def test_a_saved_fit_waits_for_its_own_function(tmp_path, monkeypatch):
    def make(sigma):
        return lambda X, y: (line(X, y)[0], sigma)

    fit = be.PyMCSurrogate(model=make(0.5), **SHORT).fit(X, Y, rng=0)
    fit.save(tmp_path / "fit.npz")
    monkeypatch.setattr(bridge, "_WRAPPED", {})  # as in a new process
    loaded = be.load(tmp_path / "fit.npz")
    assert loaded.n_draws == 3
    with pytest.raises(be.InputError, match="Define that function"):
        loaded.mean(NEW)
    be.PyMCSurrogate(model=make(0.7))
    with pytest.raises(be.InputError, match="not the one"):
        loaded.mean(NEW)
    be.PyMCSurrogate(model=make(0.5))
    assert_allclose(loaded.mean(NEW), fit.mean(NEW))


def returns_nothing(X, y):
    line(X, y)


def raises(X, y):
    return 1 / 0


def has_no_likelihood(X, y):
    return (lambda X: X[:, 0]), pm.HalfNormal("sigma")


def forbids_the_data(X, y):
    sigma = pm.HalfNormal("sigma")
    pm.HalfNormal("y", sigma, observed=y)
    return (lambda X: X[:, 0]), sigma


def gives_a_matrix(X, y):
    return (lambda X: X), line(X, y)[1]


def changes_the_inputs(X, y):
    return process(X**2, y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (returns_nothing, "returned NoneType"),
        (raises, r"test_pymc_bridge.py, line \d+: ZeroDivisionError"),
        (has_no_likelihood, "a likelihood"),
        (forbids_the_data, "no finite density"),
        (gives_a_matrix, "2 dimension"),
        (changes_the_inputs, "WarpedInput"),
        ("models/warped_gp.py", "must be a function"),
        (None, "must be a function"),
    ],
)
def test_faulty_models_are_explained(model, message):
    with pytest.raises(be.InputError, match=message):
        be.PyMCSurrogate(model=model, **SHORT).fit(X, Y, rng=0)


def test_a_users_model_serves_several_fidelities_and_the_stopping_rule():
    inputs = {"x": (0, 1), "mesh": be.Fidelity({"coarse": 0.2, "fine": 1})}
    surrogate = be.PyMCSurrogate(model=process, **SHORT)
    campaign = be.Campaign(inputs, surrogate=surrogate, rng=0)
    budget = campaign.settings["n_init"] + 1
    campaign.run(lambda p: (p["x"] - 0.3) ** 2 + 0.1 * (p["mesh"] == "coarse"), budget)
    assert campaign.runs[-1].origin == "model" and campaign.best.x["mesh"] == "fine"
    assert 0 < campaign.regret_draws().mean() < 1
