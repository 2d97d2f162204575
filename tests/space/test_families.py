"""Every SciPy family, in both of its interfaces, against quadrature or sums of its density."""

import json
import warnings

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont, distdiscrete

import bayesego as be
from bayesego.space.distribution_forms import read_factors
from bayesego.surrogates.archive import to_json

SCORES = np.array([-8.5, -8, -7, -6, -4.6, -3, -1.1, 0.1, 1.1, 3, 4.6, 6, 7, 8, 8.5])
# One family for each way in which SciPy's far quantiles fail, and one that is sound.
QUICK = {"alpha", "f", "rice", "foldnorm", "levy_l", "norm", "poisson", "zipf", "poisson_binom"}


def cases(families):
    return [
        pytest.param(name, args, id=name, marks=() if name in QUICK else pytest.mark.slow)
        for name, args in families
        if isinstance(name, str)
    ]


def law_of(given):
    return read_factors({"x": given}, {})["x"]


def stored(law):
    return law_of(json.loads(to_json(law.to_record())))


def first_runs(given):
    """The values that a campaign for a probability of failure gives the simulator at first."""
    campaign = be.Campaign(goal=be.Failure({"x": given}, above=0), surrogate="kriging", rng=0)
    return [run.x["x"] for run in campaign.ask(2)]


def tail_beyond(frozen, x, side):
    """The probability beyond x, by adaptive quadrature over widening intervals."""
    end, unit, total = frozen.support()[side > 0], abs(x - frozen.median()) / 100, 0.0
    if abs(end - x) < 100 * unit:
        return abs(integrate.quad(frozen.pdf, x, end, epsabs=0, epsrel=1e-4)[0])
    for k in range(60):
        a, b = np.clip(x + side * unit * (4.0 ** np.array([k, k + 1]) - 1), *frozen.support())
        piece = abs(integrate.quad(frozen.pdf, a, b, epsabs=1e-5 * total, epsrel=1e-4)[0])
        if not piece > 1e-5 * total:
            break
        total += piece
    return total


@pytest.mark.filterwarnings("ignore:.*reaches past")  # no range of floats holds a tail like Levy's
@pytest.mark.parametrize(("name", "args"), cases(distcont))
def test_a_continuous_family_has_its_quantiles_in_both_tails(name, args):
    frozen = getattr(stats, name)(*args)
    law = law_of(frozen)
    frozen = stats.vonmises_line(*args) if name == "vonmises" else frozen  # one turn of the circle
    values = law.at_scores(SCORES)
    assert np.isfinite(values).all() and (np.diff(values) >= 0).all()
    np.testing.assert_array_equal(stored(law).at_scores(SCORES), values)
    assert law.holding("x").contains(values[7]) and not law.is_count
    assert all(values[0] <= x <= values[-1] for x in first_runs(frozen))
    body = np.abs(SCORES) <= 3
    np.testing.assert_allclose(special.ndtri(frozen.cdf(values[body])), SCORES[body], atol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for side, score in [(-1, 6), (-1, 8), (1, 6), (1, 8)]:
            x, farther = law.at_scores(side * np.array([score, score + 0.5]))
            if abs(farther - x) > 1e-8 * abs(x):  # or else the support ends within rounding
                found = -special.ndtri(tail_beyond(frozen, x, side))
                assert found == pytest.approx(score, abs=0.01), (side, score)


@pytest.mark.parametrize(("name", "args"), cases(distdiscrete))
def test_a_discrete_family_gives_whole_counts_in_both_tails(name, args):
    frozen = getattr(stats, name)(*args)
    low, high = frozen.support()
    counts = np.arange(max(low, -300), min(high, 30_000) + 1)
    pmf = frozen.pmf(counts)
    up_to, beyond = np.cumsum(pmf), np.r_[np.cumsum(pmf[::-1])[::-1][1:], 0]
    exact = [
        counts[np.argmax(up_to >= special.ndtr(z) if z < 0 else beyond <= special.ndtr(-z))]
        for z in SCORES
    ]
    forms = [frozen]
    if name in ("poisson", "zipf", "skellam"):
        keywords = dict(zip(frozen.dist.shapes.split(", "), args, strict=True))
        forms += [stats.make_distribution(frozen.dist)(**keywords)] * hasattr(stats, "Binomial")
    assert all(isinstance(x, int) and frozen.pmf(x) > 0 for x in first_runs(forms[-1]))
    for law in map(law_of, forms):
        assert law.at_scores(SCORES).tolist() == stored(law).at_scores(SCORES).tolist() == exact
        assert law.holding("x") == be.Integer(exact[1], exact[-2], law.holding("x").log)


@pytest.mark.parametrize(
    "frozen",
    [stats.poisson(1e9), stats.randint(0, 10**9), stats.geom(1e-7), stats.binom(10**6, 0.3, 0.1)],
    ids=["poisson", "randint", "geom", "shifted"],
)
def test_counts_too_many_to_list_keep_their_quantiles(frozen):
    scores = np.array([-5, -1.1, 0.1, 2, 5])
    values, exact = law_of(frozen).at_scores(scores), frozen.ppf(special.ndtr(scores))
    np.testing.assert_allclose(values, exact, atol=1e-3 * frozen.std())
    np.testing.assert_allclose(values % 1, exact % 1, atol=1e-6)


def test_a_heavy_tail_of_counts_follows_the_zeta_function():
    (count,) = law_of(stats.zipf(2.5)).at_scores(np.array([7.0]))
    assert special.zeta(2.5, count + 1) / special.zeta(2.5) == pytest.approx(
        special.ndtr(-7), rel=1e-3, abs=0
    )


X = stats.Normal(mu=1, sigma=2)
NEWER = {
    "normal": (X, stats.norm(1, 2)),
    "standard": (stats.Normal(), stats.norm()),
    "uniform": (stats.Uniform(a=20, b=80), stats.uniform(20, 60)),
    "shifted": (-3 * X + 1, stats.norm(-2, 6)),
    "truncated": (stats.truncate(X, lb=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    "exp": (stats.exp(X / 2), stats.lognorm(1, scale=np.exp(0.5))),
    "made": (stats.make_distribution(stats.f)(dfn=29, dfd=18), stats.f(29, 18)),
    "folded": (stats.abs(X), stats.foldnorm(0.5, scale=2)),
}


@pytest.mark.parametrize("name", NEWER)
def test_the_newer_interface_means_the_same_as_the_classic(name):
    newer, classic = map(law_of, NEWER[name])
    for law in (newer, classic):
        values = stored(law).at_scores(SCORES)
        assert (classic.at_scores(SCORES - 2e-3) - 1e-12 <= values)[1:].all()
        assert (values <= classic.at_scores(SCORES + 2e-3) + 1e-12)[:-1].all()


def test_a_stored_mixture_keeps_the_gap_between_its_modes():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=30, sigma=1)], weights=[0.3, 0.7])
    probabilities = (np.arange(100_000) + 0.5) / 100_000
    values = stored(law_of(mixture)).quantile(probabilities)
    np.testing.assert_allclose(mixture.cdf(values), probabilities, atol=1e-4)


def test_listed_values_are_the_only_ones_that_an_input_takes():
    law = law_of(stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.3, 0.5]))(loc=1))
    assert stored(law).shares("x") == {1.5: 0.2, 3: 0.3, 8: 0.5}
    assert law.holding("x") == be.Ordinal([1.5, 3, 8])


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("Uniform(90, 110)", stats.uniform(90, 20)),
        ("stats.Uniform(b=110, a=90)", stats.uniform(90, 20)),
        ("uniform(low=90, high=110)", stats.uniform(90, 20)),
        ('{distribution = "Uniform", a = 90, b = 110}', stats.uniform(90, 20)),
        ("uniform(90, 110)", stats.uniform(90, 110)),
        ("Uniform(loc=90, scale=110)", stats.uniform(90, 110)),
        ("UNIFORM(0, 5)", stats.uniform(0, 5)),
        ("Normal(mu=3, sigma=2)", stats.norm(3, 2)),
        ("Laplace(3, 2)", stats.laplace(3, 2)),
        ("Binomial(20, 0.1)", stats.binom(20, 0.1)),
        ("Gamma(2, scale=3)", stats.gamma(2, scale=3)),
        ("gamma(2, 3)", stats.gamma(2, loc=3)),
        ("truncnorm(0, inf)", stats.halfnorm()),
    ],
)
def test_a_text_means_what_scipy_means_by_it(text, meant):
    probabilities = np.array([0.01, 0.4, 0.99])
    np.testing.assert_allclose(
        stored(law_of(text)).quantile(probabilities), meant.ppf(probabilities)
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("UNIFORM(90, 110)", "lower case"),
        ("Gamma(2, 3)", "lower case"),
        ("Expon(2)", "lower case"),
        ("Triang(1, 5, 10)", "lower case"),
        ("Uniform(90, 20)", "start and a width"),
        ("Uniform(3)", "a, b"),
        ("poisson(-1)", "impossible"),
        (stats.norm([0, 1, 2]), "impossible"),
        (stats.Normal, "missing"),
    ],
)
def test_an_ambiguous_or_impossible_distribution_is_refused(given, message):
    with pytest.raises(be.InputError, match=message):
        law_of(given)
