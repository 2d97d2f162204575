import numpy as np
import pandas as pd
import pytest

from tests.cli.running import bayesego

X = np.linspace(0, 1, 9)
BOWL = pd.DataFrame({"x": X, "y": (X - 0.3) ** 2})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.csv"


@pytest.fixture
def suggest(path):
    def suggest(table, *arguments):
        if table is not None:
            path.write_text(table if isinstance(table, str) else table.to_csv(index=False))
        return bayesego("suggest", path, "-r", "y", "-s", "kriging", "--seed", 0, *arguments)

    return suggest


def test_it_heads_for_the_optimum_in_either_direction(suggest):
    result = suggest(BOWL)
    assert result.rows.x[0] == pytest.approx(0.3, abs=0.02)
    assert "Best so far: 0.0025 in row 4" in result.err
    flipped = suggest(BOWL.assign(y=-BOWL.y), "--maximize", "--json")
    assert flipped.json == [{"x": pytest.approx(0.3, abs=0.02)}]


def test_another_dialect_gives_the_same_proposals(suggest):
    german = "Versuch 3\n" + BOWL.to_csv(sep=";", decimal=",", index_label="Nr")
    assert suggest(german, "-n", 3).out == suggest(BOWL, "-n", 3).out != ""


def test_appended_proposals_are_pending_and_not_repeated(suggest, path):
    first = suggest(BOWL, "-n", 2)
    second = suggest(path.read_text() + first.out, "-n", 2)
    assert "2 pending (rows 12, 13)" in second.err
    assert len({*first.rows.x, *second.rows.x, *X}) == 13


def test_it_keeps_away_from_failures(suggest):
    table = "x,y\n0,4\n0.1,3\n0.2,2\n0.3,1\n" + "".join(f"{x},#N/A\n" for x in (0.5, 0.7, 0.9, 1))
    result = suggest(table)
    assert "4 failed" in result.err
    assert result.rows.x[0] < 0.5


def test_runs_outside_the_bounds_are_fitted_but_never_best(suggest):
    result = suggest(BOWL, "--bounds", "x=0.5:0.9")
    assert 0.5 <= result.rows.x[0] <= 0.9
    assert "fit only: rows 2, 3, 4, 5, 10" in result.err
    assert "0.04 in row 6" in result.err


@pytest.mark.parametrize("limit", ["Mass>=0.6", "mass=0.6:"])
def test_a_limit_on_another_output(suggest, limit):
    result = suggest(BOWL.assign(mass=X), "--limit", limit)
    assert list(result.rows) == ["x"]
    assert result.rows.x[0] == pytest.approx(0.6, abs=0.02)


def test_mixed_inputs_start_from_an_empty_table(suggest):
    bounds = ["-b", "r=1e-3:1e3:log", "-b", "n=1:4:int", "-b", "kind=a,b", "-b", "c=0:1"]
    rows = suggest("r,n,kind,c,y\n", *bounds, "--constraint", "N + c <= 4", "-n", 8).rows
    assert rows.r.min() < 0.1 < 10 < rows.r.max()
    assert rows.n.dtype.kind == "i"
    assert set(rows.kind) == {"a", "b"}
    assert (rows.n + rows.c <= 4).all()


def test_candidates_are_used_up_without_repeats(suggest, tmp_path):
    (pool := tmp_path / "pool.csv").write_text("id;X\n1;0,25\n2;0,31\n3;1,5\n")
    result = suggest(BOWL.assign(seconds=X[::-1]), "--candidates", pool, "-n", 3)
    assert result.rows.to_dict("list") == {"x": [0.31, 1.5]}
    assert "Only 2" in result.err


def test_a_small_discrete_space_says_when_it_is_used_up(suggest):
    assert suggest("n,y\n1,5\n2,3\n4,4\n").out == "n\n3\n"
    result = suggest("n,y\n1,5\n2,3\n4,4\n3,1\n")
    assert result.status == 2
    assert "n=real" in result.err


def test_a_noisy_best_is_an_estimate(suggest):
    assert "90% interval" in suggest(BOWL, "--noise", "--criterion", "LCB").err


@pytest.mark.parametrize(
    "arguments", [["--limit", "x"], ["--limit", "z<1"], ["--criterion", "best"], ["-s", "oracle"]]
)
def test_wrong_options_are_status_2(suggest, arguments):
    assert suggest(BOWL, *arguments)[:2] == (2, "")


def test_no_results_are_overwritten(suggest, path, tmp_path):
    (older := tmp_path / "older.csv").write_text("x,y\n0.5,1.5\n")
    assert suggest(BOWL, "-o", path).status == suggest(None, "-o", older).status == 2
    assert path.read_text() == BOWL.to_csv(index=False)
    assert older.read_text() == "x,y\n0.5,1.5\n"


def test_real_blends_keep_their_sum(shared):
    rule = "P3HT content + D1 content + D2 content + D6 content + D8 content = 100"
    options = ["--maximize", "--constraint", rule, "-n", 2, "-s", "bart", "--seed", 0]
    rows = bayesego("suggest", shared("data/p3ht.csv"), *options).rows
    np.testing.assert_allclose(rows.sum(axis=1), 100)


def test_a_blend_without_its_constraint_gets_a_warning_that_gives_it(tmp_path):
    rng = np.random.default_rng(0)
    blends = np.column_stack([100 * rng.dirichlet([3, 3, 3], 12), 500 * rng.random(12)]).round(2)
    lines = ["oil (%),water,salt,heat,y", *(",".join(map(str, [*x, x.sum()])) for x in blends)]
    (tmp_path / "runs.csv").write_text("\n".join(lines))
    command = ["suggest", tmp_path / "runs.csv", "--surrogate", "kriging", "--seed", "0", "-n", "3"]
    rule = "`oil (%)` + water + salt == 100"
    assert f"--constraint '{rule}'" in bayesego(*command).err
    assert "sum to" not in bayesego(*command, "--constraint", rule).err
    assert "sum to" not in bayesego(*command, "--inputs", "water,salt,heat").err
