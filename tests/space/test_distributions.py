import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesego as be
from bayesego.cli.distributions import read_joint, read_vary
from bayesego.space import Space
from bayesego.space.distributions import InputDistribution

SPACE = Space(
    {
        "a": (-20, 20),
        "r": be.Real(1, 1e4, log=True),
        "n": be.Integer(0, 9),
        "kind": be.Choice(["low", "high", "a,b", "values"]),
        "size": be.Choice([0, 1, 2]),
    }
)
UNIFORM = stats.qmc.Sobol(5, rng=0).random(4096)

# An input, one way to give its distribution, and the mean and sd of the result.
FORMS = [
    ("a", stats.norm(1, 2), 1, 2),
    ("a", stats.Normal(mu=1, sigma=2), 1, 2),
    ("a", "Normal(1, scale=2)", 1, 2),
    ("a", {"distribution": "norm", "loc": 1, "scale": 2, "points": 9}, 1, 2),
    ("a", '{distribution = "norm", loc = 1, scale = 2}', 1, 2),
    ("a", (0, 6), 3, 3**0.5),
    ("a", "0,0:6,0", 3, 3**0.5),
    ("a", [0, 6], 3, 3),
    ("a", pd.Series([0, 6]), 3, 3),
    ("a", "0, 6", 3, 3),
    ("a", 4, 4, 0),
    ("a", "400%", 4, 0),
    ("a", ([0, 5], [4, 1]), 1, 2),
    ("a", {0: 4, 5: 1}, 1, 2),
    ("a", "{0 = 4, 5 = 1}", 1, 2),
    ("a", {"values": [0, 5], "weights": [4, 1]}, 1, 2),
    ("r", (10, 100), 90 / np.log(10), 24.97),
    ("n", "1:4", 2.5, 1.25**0.5),
    ("n", stats.randint(1, 5), 2.5, 1.25**0.5),
    ("n", stats.uniform(0.5, 4), 2.5, 1.25**0.5),
    ("size", (0, 2), 1, 1),
    ("size", "bernoulli(0.2)", 0.2, 0.4),
]


def sample(distributions):
    U = InputDistribution(SPACE, distributions).encode(UNIFORM)
    return pd.DataFrame({n: i.decode(U[:, SPACE.columns[n]]) for n, i in SPACE.inputs.items()})


@pytest.mark.parametrize(("name", "given", "mean", "sd"), FORMS, ids=range(len(FORMS)))
def test_every_form_means_the_same_everywhere(name, given, mean, sd):
    values = sample({name: given})[name].astype(float)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), rel=0.005, abs=0.005)
    for goal in (be.Robust({name: given}), be.Contour(0, distributions={name: given})):
        stored = sample(goal.bind(SPACE).input_distributions())[name].astype(float)
        np.testing.assert_allclose(stored, values, atol=1e-9)


@pytest.mark.parametrize(
    ("given", "shares"),
    [
        ("a,b", {"a,b": 1}),
        ("low, high", {"low": 0.5, "high": 0.5}),
        (("low", "high"), {"low": 0.5, "high": 0.5}),
        ({"low": 1, "values": 3}, {"low": 0.25, "values": 0.75}),
    ],
)
def test_labels_are_not_mistaken_for_syntax(given, shares):
    assert sample({"kind": given}).kind.value_counts(normalize=True).to_dict() == shares
    record = be.Robust({"kind": given}).bind(SPACE).input_distributions()
    assert sample(record).kind.value_counts(normalize=True).to_dict() == shares


@pytest.mark.parametrize(
    "given",
    [
        {("a", "kind"): ([(1, "low"), (4, "high")], [1, 1])},
        {("a", "kind"): [(1, "low"), (4, "high")]},
        {("a", "kind"): pd.DataFrame({"a": [1, 4], "kind": ["low", "high"]})},
        ['pair={names = ["a", "kind"], values = [[1, "low"], [4, "high"]]}'],
    ],
)
def test_dependent_inputs_stay_together(given):
    pairs = sample(given).value_counts(["a", "kind"], normalize=True).to_dict()
    assert pairs == {(1, "low"): 0.5, (4, "high"): 0.5}
    assert InputDistribution(SPACE, given).dependent == ["a", "kind"]


def test_options_find_their_inputs():
    space = Space({"a=b": (0, 9), "Load (N)": (0, 9)})
    found = read_vary(["a=b=lognorm(0.1, scale=4)", "load = 1,2"], space)
    marginals = InputDistribution(space, found).marginals
    assert marginals["a=b"].quantile(np.array([0.5])) == pytest.approx([4])
    assert marginals["Load (N)"].grid(9)[0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"A": 1}, "Unknown input 'A'"),
        ({"r": stats.norm(5, 3)}, "log scale"),
        ({"a": stats.norm(2, -1)}, "impossible"),
        ({"a": stats.beta}, "missing"),
        ({"a": "beta(1)"}, "a, b, loc, scale"),
        ({"a": "gauss(1, 2)"}, "scipy.stats"),
        ({"a": "norm(__import__('os'))"}, "not a plain number"),
        ({"a": "1:"}, "not a plain number"),
        ({"a": "{values"}, "as in a spec"),
        ({"a": {"value": [1]}}, "Did you mean 'values'"),
        ({"a": (3, 1)}, "below high"),
        ({"kind": stats.norm()}, "weights"),
        ({"kind": "z"}, "Unknown choice 'z'"),
        ({"kind": {"low": -1, "high": 2}}, "negative"),
        ({"n": []}, "at least one"),
        ({"a": 1, ("a", "n"): [(1, 1)]}, "twice"),
        (["a"], "Cannot read"),
        ([stats.norm()], "by input name"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(be.InputError, match=message):
        InputDistribution(SPACE, given)


def test_options_that_tie_inputs_lose_nothing_in_silence(tmp_path):
    space = Space({"wind": (0, 9), "height": (0, 9)})
    with pytest.raises(be.InputError, match="twice"):
        read_joint([], ["wind,height=0.5", "height,wind=-0.5"], None, space)
    (seen := tmp_path / "seen.csv").write_text("wind,heigth\n" + "1,2\n3,4\n" * 3)
    with pytest.raises(be.InputError, match="no 'height'"):
        read_joint([], [], seen, space)


@pytest.mark.parametrize(
    ("given", "mean"),
    [
        (pd.Series([1, 5, 5, 5], name="a").value_counts(), 4),
        (pd.Series([1, 5, 5, 5]).value_counts(normalize=True), 4),
        (pd.Series({1: 0.25, 5: 0.75}), 4),
        (pd.Series([0.25, 0.75]), 0.5),
        (pd.Series([0.25, 0.75], index=[1, 5], name="a"), 0.5),
        (pd.Series([2, 4], index=[1, 5], name="count"), 3),
    ],
)
def test_a_series_of_weights_is_told_from_a_column_of_values(given, mean):
    values = InputDistribution(SPACE, {"a": given}).sample_values(4096, np.random.default_rng(0))
    assert np.mean(values["a"]) == pytest.approx(mean, rel=0.03)
