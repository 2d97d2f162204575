"""Rank correlations of a `Joint`, against Spearman's coefficient of a large sample."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesego as be
from bayesego.space import Space
from bayesego.space.distribution_forms import distributions_record
from bayesego.space.distributions import InputDistribution

WIDE = be.Real(-1e3, 1e3)
CB = [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]  # in the order c, b, a


def sample(inputs, distributions):
    """Drawn from the stored record, so that what is saved is tested too."""
    space = Space(inputs)
    record = json.loads(json.dumps(distributions_record(distributions, space.inputs)))
    Z = special.ndtri(stats.qmc.Sobol(len(inputs), rng=0).random(2**14))
    U = InputDistribution(space, record).at_scores(Z)
    columns = {name: i.decode(U[:, space.columns[name]]) for name, i in space.inputs.items()}
    return pd.DataFrame(columns).infer_objects()


@pytest.mark.parametrize(
    ("input_", "a", "b", "correlation"),
    [
        (be.Integer(0, 1), stats.bernoulli(0.16), stats.bernoulli(0.16), 0.7),
        (WIDE, stats.poisson(0.7), stats.norm(), -0.6),
        (WIDE, stats.poisson(40), stats.binom(3, 0.2), 0.8),
        (be.Integer(-9, 9), stats.norm(0, 0.5), stats.expon(), 0.6),
        (be.Choice([4, 2, 3]), {4: 5, 2: 1, 3: 2}, stats.norm(), 0.7),
        (be.Choice([4, 2, 3]), None, stats.norm(), -0.7),
        (be.Ordinal([1, 2.2, 47]), None, [3, 1, 2], 0.5),
    ],
)
def test_tied_values_have_the_rank_correlation_that_was_asked_for(input_, a, b, correlation):
    rows = sample({"b": WIDE, "a": input_}, be.Joint({"a": a, "b": b}, correlation))
    assert rows.corr("spearman").a.b == pytest.approx(correlation, abs=0.01)


def test_texts_rank_in_the_order_given():
    joint = be.Joint({"grade": ["low", "mid", "high"], "w": stats.norm()}, 0.8)
    rows = sample({"grade": be.Choice(["high", "low", "mid"]), "w": WIDE}, joint)
    ranks = rows.grade.map({"low": 0, "mid": 1, "high": 2})
    assert stats.spearmanr(ranks, rows.w).statistic == pytest.approx(0.8, abs=0.01)


def test_a_correlation_that_ties_forbid_is_refused_with_its_limit():
    joint = be.Joint({"a": stats.bernoulli(0.1), "b": stats.norm()}, 0.8)
    with pytest.raises(be.InputError, match=f"beyond {np.sqrt(3 * 0.1 * 0.9):.2f}"):
        sample({"a": WIDE, "b": WIDE}, joint)


def test_a_table_keeps_the_correlations_of_every_kind_of_column():
    Z = np.random.default_rng(0).multivariate_normal([0] * 6, 0.3 * np.eye(6) + 0.7, 2000)
    coded = pd.DataFrame(
        {
            "n": np.digitize(Z[:, 0], [-1.2, -0.3]) + 2,
            "flag": Z[:, 1] < -1,
            "rain": np.maximum(Z[:, 2], 0),
            "count": stats.poisson(30).ppf(special.ndtr(Z[:, 3])),
            "w": Z[:, 4],
            "sky": np.digitize(Z[:, 5], [-1, 0.8]),
        }
    )
    texts = ["clear", "overcast", "hail"]
    inputs = dict.fromkeys(coded, WIDE) | {"n": be.Choice([4, 2, 3]), "sky": be.Choice(texts)}
    rows = sample(inputs, be.Joint.from_table(coded.assign(sky=np.take(texts, coded.sky))))
    found = rows.assign(sky=rows.sky.map(texts.index)).corr("spearman")
    np.testing.assert_allclose(found, coded.corr("spearman"), atol=0.02)
    np.testing.assert_allclose(rows["count"], rows["count"].round(), atol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame(CB, columns=list("cba")),
        pd.DataFrame(CB, index=list("cba")),
        pd.DataFrame(CB, list("cba"), list("cba")).loc[list("bac")],
        pd.DataFrame(CB, list("cba"), list("cba")).to_dict(),
        pd.DataFrame(CB, list("cba"), list("cba")).iloc[:2, :2],
        pd.DataFrame(np.pad(CB, (0, 1)) + np.diag([0, 0, 0, 1]), columns=list("cbaz")),
    ],
)
def test_labels_decide_which_inputs_are_correlated(given):
    joint = be.Joint(dict.fromkeys("abc", stats.norm()), given)
    assert joint.correlation.tolist() == [[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame(CB, columns=["c", "bb", "a"]), "Unknown input 'bb'"),
        (pd.DataFrame(CB, list("cba"), list("cbz")), "only one axis"),
        ({("a", "b"): 0.5, ("b", "a"): -0.5}, "two correlations"),
    ],
)
def test_labels_that_do_not_fit_are_refused(given, message):
    with pytest.raises(be.InputError, match=message):
        be.Joint(dict.fromkeys("abc", stats.norm()), given)


def test_rows_given_as_a_frame_are_read_by_their_labels():
    rows = pd.DataFrame({"b": [10, 20], "a": [1, 2]})
    for given in (rows, (rows, [1, 1])):
        found = sample({"a": WIDE, "b": WIDE}, {("a", "b"): given})
        assert found.mean().tolist() == pytest.approx([1.5, 15])
