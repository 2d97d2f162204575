import numpy as np
import pytest

import bayesego as be
from tests.analysis.fakes import smooth_runs


def suspects(runs, **options):
    return be.analysis.suspect_rows(be.emulate(runs, "y", "kriging", **options))


@pytest.mark.parametrize(
    ("factor", "hint"),
    [(10, "decimal"), (0.1, "decimal"), (1000, "unit"), (-1, "sign"), (1.5, "far")],
)
def test_a_wrong_response_is_found_and_its_neighbours_are_not_blamed(factor, hint):
    runs = smooth_runs()
    runs.loc[17, "y"] *= factor
    found = suspects(runs)
    assert list(found.index) == [17]
    assert hint in found.hint[17]
    assert found.high[17] == pytest.approx(runs.y[17] / factor, rel=0.01)


def test_one_error_does_not_hide_another():
    runs = smooth_runs(60)
    runs.loc[[5, 33], "y"] *= 10
    assert list(suspects(runs).index) == [5, 33]


def test_a_wrong_input_is_blamed_rather_than_its_response():
    runs = smooth_runs()
    runs.loc[3, "a"] *= 100
    found = suspects(runs)
    assert found.column.to_dict() == {3: "a"}
    assert f"{runs.a[3] / 100:.6g} would fit" in found.hint[3]


@pytest.mark.parametrize("seed", range(3))
def test_clean_tables_raise_no_alarm(seed):
    runs, rng = smooth_runs(60, seed), np.random.default_rng(seed)
    assert suspects(runs).empty
    assert suspects(runs.assign(y=runs.y + rng.normal(size=60)), noise=True).empty
    assert suspects(runs.assign(c=10 ** rng.uniform(0, 6, 60))).empty


def test_the_far_side_of_a_jump_is_no_typing_error():
    runs = smooth_runs(80)
    fit = be.emulate(runs.assign(y=runs.b + 7 * (runs.a + runs.b > 3)), "y", "kriging")
    assert be.analysis.suspect_rows(fit, be.analysis.cross_validate(fit, folds=5)).empty
