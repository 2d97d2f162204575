import numpy as np
import pytest
from scipy import stats

import bayesego as be
from bayesego.space import Space
from bayesego.space.distributions import InputDistribution

UNIT = dict.fromkeys("abc", (0.0, 1.0))
BLEND = dict.fromkeys("abcdefghij", (0.0, 1.0))
TAIL = stats.truncnorm(5, np.inf)


@pytest.mark.parametrize(
    ("space", "given", "truth"),
    [
        (Space(UNIT, "a + b <= 1"), None, stats.beta(1, 2)),
        (Space(UNIT, "a + b + c == 1"), None, stats.beta(1, 2)),
        (Space(UNIT, "a + b + c == 1").holding({"c": 0.2}), None, stats.uniform(0, 0.8)),
        (Space(UNIT, "a + b + c == 1"), {"a": stats.beta(3, 2)}, stats.beta(3, 3)),
        (
            Space(UNIT, "a + b == 1"),
            {"a": stats.norm(0.4, 0.05), "b": stats.norm(0.5, 0.05)},
            stats.norm(0.45, 0.05 / np.sqrt(2)),
        ),
        (Space(BLEND, f"{' + '.join(BLEND)} == 1"), None, stats.beta(1, 9)),
        (Space({"a": (0, 1)}, "a >= 5"), {"a": stats.norm()}, TAIL),
        (
            Space(dict.fromkeys("abc", be.Integer(0, 10)), "a + b + c == 10"),
            None,
            stats.betabinom(10, 1, 2),
        ),
        (
            Space(UNIT | {"k": be.Choice(["p", "q"])}, "k == 'p' and a < 0.1"),
            None,
            stats.uniform(0, 0.1),
        ),
    ],
)
def test_a_sample_has_the_conditioned_distribution(space, given, truth):
    n, spread = 2048, InputDistribution(space, given)
    a = spread.sample_values(n, 0)["a"]
    # A walk gives fewer independent draws than points.
    assert a.mean() == pytest.approx(truth.mean(), abs=4 * truth.std() / np.sqrt(n / 4))
    assert a.std() == pytest.approx(truth.std(), rel=0.12)
    assert spread.allows(spread.sample_scores(64, 0)).all()


def test_the_share_is_the_probability_of_the_constraints():
    assert InputDistribution(Space(UNIT, "a + b + c <= 1")).share == pytest.approx(1 / 6, rel=0.01)
    tail = InputDistribution(Space(UNIT, "a >= 5"), {"a": stats.norm()})
    assert np.log(tail.share) == pytest.approx(stats.norm.logsf(5), abs=0.6)


def test_a_distribution_that_the_constraints_rule_out_is_refused():
    spread = InputDistribution(Space(UNIT, "a + b <= 1").holding({"b": 0.5}), {"a": (0.6, 0.9)})
    with pytest.raises(be.InputError, match=r"with b = 0\.5 and the distribution of a"):
        spread.sample(8, 0)


def test_holding_one_input_of_a_joint_leaves_the_others_dependent():
    joint = be.Joint(dict.fromkeys("abc", stats.norm(0.5, 0.1)), {("b", "c"): 0.7, ("a", "b"): 0.3})
    spread = InputDistribution(Space(UNIT).holding({"a": 0.1}), joint)
    for each in (spread, InputDistribution(spread.space, spread.record)):
        U = each.sample(1024, 0)
        assert (U[:, 0] == 0.1).all()
        assert stats.spearmanr(U[:, 1], U[:, 2]).statistic == pytest.approx(0.7, abs=0.02)


def test_candidates_that_lack_a_fixed_value_are_left_out():
    candidates = [(0.1, 0.2, 0.0), (0.3, 0.4, 0.0), (0.9, 0.9, 1.0)]
    spread = InputDistribution(Space(UNIT).holding({"c": 0.0}), candidates=candidates)
    rows, counts = np.unique(spread.sample(64, 0), axis=0, return_counts=True)
    assert rows == pytest.approx(np.array(candidates[:2])) and counts.tolist() == [32, 32]
