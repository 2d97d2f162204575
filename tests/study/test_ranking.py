from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesego import study
from bayesego.report.study import _verdict
from bayesego.study.ranking import LOSS_COLUMNS, Ranking, holm, signed_rank
from tests.study.cases import BOWL, RANDOM, optimizer, write_spec

NAMES = {"a": "A", "b": "B"}


def losses(values, cases=1):
    """From an array of (problem, replicate, method), repeated for each case."""
    cells = product(range(cases), np.ndenumerate(values))
    rows = [(f"p{p}", "", case, k, "abcdef"[m], value) for case, ((p, k, m), value) in cells]
    return pd.DataFrame(rows, columns=LOSS_COLUMNS)


def test_holm_by_hand():
    assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def test_the_signed_rank_test_against_all_flips_of_sign():
    gaps = np.array([0.5, -1.0, 2.0, 3.0, 0.0, 4.0, -0.2, 6.0])
    flips = np.array(list(product([-1, 1], repeat=7))) @ np.arange(1, 8)
    assert signed_rank(gaps) == (20, pytest.approx(np.mean(np.abs(flips) >= 20)))


def test_ranks_verdicts_and_bars():
    values = np.random.default_rng(0).random((2, 8, 4)) + np.array([5, 0, 0, 9])
    values[0, 0, 3] = np.nan
    ranking = Ranking(losses(values))
    table = ranking.table().set_index("method")
    assert table["rank"][["a", "d"]].tolist() == [3, 4]
    assert table["rank"]["b"] == pytest.approx(1 + np.mean(values[..., 1] > values[..., 2]))
    assert table.beats.to_dict() == {"b": ["a", "d"], "c": ["a", "d"], "a": ["d"], "d": []}
    assert ranking.ties() == [(0, 1)]
    assert ranking.pairs.p.min() == pytest.approx(6 * 2 / 2**16)


@pytest.mark.parametrize(("n_problems", "n_observations"), [(2, 6), (10, 10)])
def test_sizes_of_one_replicate_and_replicates_of_many_problems_count_once(
    n_problems, n_observations
):
    values = np.random.default_rng(0).random((n_problems, 3, 2)) + np.array([0, 2])
    assert Ranking(losses(values, cases=4)).pairs.p.item() == pytest.approx(2 / 2**n_observations)


@pytest.mark.parametrize("n_problems", [1, 12])
def test_a_method_that_loses_one_case_is_not_said_to_beat_the_other(n_problems):
    table = losses(np.random.default_rng(0).random((n_problems, 8, 2)) + np.array([0, 5]), cases=3)
    assert _verdict(Ranking(table), Ranking(table).table(), NAMES) == "It clearly beats all others."
    table.loc[table.eval("problem == 'p0' and case == 2 and method == 'a'"), "loss"] += 6
    ranking = Ranking(table)
    first = ranking.table().iloc[0]
    assert (first.method, first.beats, first.mixed, ranking.ties()) == ("a", [], ["b"], [])
    assert _verdict(ranking, ranking.table(), NAMES) == (
        "It is ahead of B overall, but loses to it on 2 in 8 of 8 replicates."
    )


def test_a_method_that_ran_on_few_problems_is_left_out_but_not_one_with_few_replicates():
    table = losses(np.random.default_rng(0).random((4, 5, 4)))
    ranking = Ranking(
        table.query("(method != 'a' or problem == 'p0') and (method != 'b' or replicate == 0)")
    )
    assert (ranking.left_out, ranking.n_problems) == (["a"], 4)
    assert ranking.table()["rank"].sum() == pytest.approx(6)


def test_ranks_and_runtimes_of_an_optimisation(tmp_path):
    results = study.run(write_spec(tmp_path, BOWL, RANDOM, optimizer("walk")))
    frame = results.to_frame()
    final = frame.query("run == 8").pivot(index="replicate", columns="method", values="best")
    assert_allclose(
        results.ranks().set_index("method")["rank"][final.columns], final.rank(axis=1).mean()
    )
    targets = frame.query("run == 4").regret.median() * 10 ** -np.linspace(0, 8, 41)
    walk = frame.query("method == 'walk'")
    met = [np.mean(walk.regret[walk.run == n].to_numpy()[:, None] <= targets) for n in (1, 6, 8, 8)]
    assert_allclose(
        results.contests["bowl"].runtime_distribution("walk", np.array([1, 6, 8, 99])), met
    )
