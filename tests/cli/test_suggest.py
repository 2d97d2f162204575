import numpy as np
import pandas as pd
import pytest

import bayesego as be
from tests.cli.running import bayesego
from tests.tables.mixtures import mixtures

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
    assert result.rows.to_dict("list") == {"id": [2, 3], "x": [0.31, 1.5]}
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


@pytest.mark.parametrize(
    ("n", "total", "digits", "options"),
    [
        (12, 100, 2, []),
        (3, 1, 12, []),
        (12, 100, 0, []),
        (12, 250, 1, ["--given", "a=80"]),
        (12, 1, 2, [f"-b{name}=0:1:0.05" for name in "abc"]),
        (12, 100, 1, ["-ba=5:20", "--constraint", "2*a + 3*b + c <= 190"]),
    ],
)
def test_proposals_keep_the_sum_of_a_blend(suggest, n, total, digits, options):
    table = mixtures(n, total, digits).assign(heat=np.geomspace(20, 500, n))
    rows = suggest(table.assign(y=table.a + table.b + 2 * table.c), "-n", 2, *options).rows
    np.testing.assert_allclose(rows.a + rows.b + rows.c, total, rtol=1e-9)


def test_a_run_whose_rounded_shares_miss_the_total_can_be_best(suggest):
    table = pd.concat([pd.DataFrame({"a": [33], "b": 33, "c": 33}), mixtures(11, 100, 0)])
    result = suggest(table.assign(y=((table - 33) ** 2).sum(axis=1)))
    assert "Best so far: 0 in row 2" in result.err and "Outside" not in result.err


def test_a_weighed_value_between_steps_can_be_best(suggest):
    result = suggest("x,y\n0,4\n0.252,1\n0.5,2\n1,5\n", "-bx=0:1:0.05")
    assert "Best so far: 1 in row 3" in result.err and "Outside" not in result.err


def test_the_user_may_say_otherwise_about_a_sum(suggest):
    table = mixtures(12, 100, 2).assign(y=lambda t: t.a * t.b * t.c)
    assert "sum to" not in suggest(table, "--free-sum").err
    assert suggest(table, "--constraint", "a + b + c == 90").rows.sum(axis=1)[0] == pytest.approx(
        90
    )
    assert "--free-sum" in suggest(table, "-ba=95:99", "-bb=10:20").err.splitlines()[-1]


def test_a_share_that_is_no_input_cannot_be_driven_below_zero(suggest):
    table = mixtures(12, 100, 2).assign(y=lambda t: -t.a - t.b)
    assert 99 < suggest(table, "--inputs", "a,b").rows.sum(axis=1)[0] <= 100 + 1e-9


def test_several_responses_are_traded_off(path):
    BOWL.assign(gain=-((X - 0.7) ** 2)).to_csv(path, index=False)
    command = ["suggest", path, "-s", "kriging", "--seed", 0, "-n", 2]
    result = bayesego(*command, "-r", "gain:max", "-r", "y")
    assert "Maximising gain and minimising y" in result.err
    assert list(result.rows) == ["x"] and result.rows.x.between(0.28, 0.72).all()
    assert bayesego(*command, "-r", "gain:max,y:min").out == result.out
    refused = bayesego(*command, "-r", "gain", "-r", "y", "--maximize")
    assert refused.status == 2 and "gain:max" in refused.err


def test_a_failure_code_is_a_failed_run(suggest):
    coded, marked = (BOWL.assign(y=[*-BOWL.y[:-1], mark]) for mark in (99999, "#N/A"))
    assert suggest(coded, "--maximize").out == suggest(marked, "--maximize").out != ""


@pytest.mark.parametrize("mark", ["#N/A", ""])
def test_a_response_is_fitted_though_another_output_is_missing(suggest, mark):
    table = BOWL.assign(mass=[0, *[mark] * 2, *X[3:]], y=[1, 0.5, -5, 0.5, 1, 1, 1, 1, 1])
    seen = suggest(table, "--limit", "mass<2")
    unseen = suggest(table.assign(y=[1, 0.5, 1, 0.5, 1, 1, 1, 1, 1]), "--limit", "mass<2")
    assert "missing in rows 3, 4" in seen.err and seen.out != unseen.out


def test_candidates_keep_their_names_and_misspelt_columns_are_refused(suggest, tmp_path):
    (pool := tmp_path / "pool.csv").write_text("Sample,x,price\nPV-1,0.9,2.5\nPV-2,0.31,3.5\n")
    result = suggest(BOWL, "--candidates", pool)
    assert result.out == "Sample,x\nPV-2,0.31\n" and "not used: 'price'" in result.err
    assert "no 'prices'" in suggest(BOWL.assign(prices=X**2), "--candidates", pool).err


@pytest.mark.parametrize("code", [99999, 1e7])
def test_a_value_like_a_penalty_can_be_kept(suggest, code):
    table = BOWL.assign(y=[*BOWL.y[:-1], code])
    assert "for a penalty" in suggest(table).err
    assert (
        "for a penalty" not in (kept := suggest(table, "--keep-penalties")).err and kept.status == 0
    )
    assert f"Best so far: {code:g}" in suggest(table, "--keep-penalties", "--maximize").err


def test_a_limited_output_is_fitted_though_the_response_is_still_to_come(suggest, monkeypatch):
    asked, ask = [], be.Campaign.ask
    monkeypatch.setattr(be.Campaign, "ask", lambda c, *a, **k: asked.append(c) or ask(c, *a, **k))
    table = BOWL.assign(y=[*BOWL.y[:6], "", *BOWL.y[7:]], mass=np.where(X == 0.75, 3, X))
    said = suggest(table, "--limit", "mass<0.9").err
    assert "1 pending (row 8)" in said and "missing in row 8" in said
    assert asked[0].emulator("mass").mean([[0.75]])[0] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        (
            ["--limit", "Cost<=150", "--given", "heat=30", "-ba=5:60", "--constraint", "b<50"],
            {
                "limits": {"Cost": (None, 150)},
                "given": {"Heat": 30},
                "bounds": {"a": be.Real(5, 60)},
                "constraints": "b<50",
            },
        ),
        (
            ["-r", "y:max", "-r", "cost:min", "--free-sum"],
            {"response": {"y": "maximize", "cost": "minimize"}, "free_sum": True},
        ),
    ],
)
def test_python_gives_the_same_proposals_and_notes(path, options, arguments):
    table = mixtures(12, 100, 2).assign(heat=np.geomspace(20, 500, 12).round(1))
    table = table.assign(y=table.a - table.heat / 50, cost=100 + table.b)
    table.to_csv(path, index=False)
    response = [] if "response" in arguments else ["-r", "y"]
    result = bayesego(
        "suggest", path, *response, *options, "-n", 2, "-s", "kriging", "--seed", 0, "--json"
    )
    arguments = {"response": "y", "n": 2, "surrogate": "kriging", "rng": 0} | arguments
    for runs in (table, path):
        proposals = be.suggest(runs, **arguments)
        assert proposals.to_dict("records") == result.json
    notes = "\n".join(proposals.attrs["notes"]).replace("free_sum=True", "--free-sum")
    assert all(line in result.err for line in notes.splitlines())
