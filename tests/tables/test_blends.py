import numpy as np
import pandas as pd
import pytest

from bayesego.tables import read_runs
from bayesego.tables.blends import blends
from tests.tables.mixtures import mixtures


@pytest.mark.parametrize(("name", "total"), [("p3ht", 100), ("perovskite", 1), ("oer_plate", 1)])
def test_real_blends_are_found(shared, name, total):
    X = read_runs(shared(f"data/{name}.csv")).X
    assert [blend[:2] for blend in blends(X)] == [(list(X), total)]


@pytest.mark.parametrize("n_others", [2, 12])
def test_several_blends_are_told_from_other_columns(n_others):
    rng = np.random.default_rng(1)
    others = pd.DataFrame(rng.random((30, n_others)) * np.geomspace(1e-3, 100, n_others))
    table = pd.concat([mixtures(30, 100, 1), others, mixtures(30, 1, 2, "uv", 1)], axis=1)
    table = table.rename(columns=str).assign(rare=0.0)
    table.loc[4, ["a", "rare"]] += [-5, 5]
    table.loc[7, "b"] *= 10  # a typing error
    found = [blend[:2] for blend in blends(table.drop(columns="rare" if n_others > 2 else []))]
    assert found == [(["a", "b", "c", *["rare"] * (n_others == 2)], 100), (["u", "v"], 1)]


def test_independent_inputs_are_no_blend():
    rng = np.random.default_rng(0)
    for n, d in [(3, 3), (5, 4), (8, 6), (12, 10), (30, 20)] * 3:
        assert blends(pd.DataFrame(rng.random((n, d)).round(3)).rename(columns=str)) == []


@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_small_latin_hypercube_is_no_blend(n):
    rng = np.random.default_rng(0)
    for _ in range(10):
        levels = np.argsort(rng.random((n, 6)), axis=0) / (n - 1)
        assert blends(pd.DataFrame(levels).rename(columns=str)) == []


@pytest.mark.parametrize("scale", [1, 0.01])
def test_a_few_blends_that_are_all_a_little_over_have_the_usual_total(scale):
    rows = [[20.1, 30.1, 50.1], [40.2, 10.1, 50], [10.1, 60.1, 30.1], [33.4, 33.5, 33.5]]
    X = scale * pd.DataFrame([*rows, [60.1, 20.1, 20.1]], columns=list("abc"))
    assert [blend[:2] for blend in blends(X)] == [(list("abc"), 100 * scale)]
