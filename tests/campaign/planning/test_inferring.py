"""Inputs that are inferred from a table of candidates."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayesego as be
from bayesego.errors import InputError
from bayesego.tables import read_runs

INPUTS = {
    "ligand": be.Choice([f"L{k:02}" for k in range(24)]),
    "loading": be.Real(0.01, 1.0, log=True),
    "temperature": be.Integer(60, 80),
}


@pytest.fixture
def stock():
    rows = itertools.product(INPUTS["ligand"].values, [0.01, 0.1, 1.0], [60, 80])
    table = pd.DataFrame(rows, columns=list(INPUTS))
    table.insert(0, "sample", [f"S{k}" for k in range(len(table))])
    table.insert(0, "id", range(1, len(table) + 1))
    measured = np.random.default_rng(0).random(len(table))
    return table.assign(formula="f" + table.ligand, pressure=1.5, y=measured)


@pytest.mark.parametrize("form", ["frame", "dicts", "columns", "file", "spec"])
def test_only_the_columns_that_vary_the_design_are_inputs(stock, form, tmp_path):
    stock.to_csv(file := tmp_path / "stock.csv", index=False, sep=";", decimal=",")
    if form == "spec":
        (tmp_path / "spec.toml").write_text('candidates = "stock.csv"')
        spec = be.load_spec(tmp_path / "spec.toml")
        campaign = be.Campaign(spec.inputs, **spec.options)
    else:
        forms = {"dicts": stock.to_dict("records"), "columns": stock.to_dict("list"), "file": file}
        campaign = be.Campaign(candidates=forms.get(form, stock))
    assert campaign.space.inputs == INPUTS
    campaign.ask(3)
    asked = campaign.to_frame()[["sample", "formula", *INPUTS]]
    assert len(asked.merge(stock)) == 3


def test_suggest_infers_the_same_inputs(stock):
    designs = stock.drop(columns="y")
    proposals = be.suggest(stock.iloc[[0, 50]], "y", 2, candidates=designs, rng=0)
    assert len(proposals[["sample", *INPUTS]].merge(stock)) == 2
    assert read_runs(stock.iloc[[0, 50]], "y", candidates=designs).space.inputs == INPUTS


def test_outputs_are_not_inputs(stock):
    table = stock.assign(cost=stock.y**2, purity=stock.y**3, spread=stock.y / 9)
    goal = be.Pareto({"y": "maximize", "cost": "minimize"})
    options = {"goal": goal, "limits": {"purity": (0.1, None)}, "error": {"y": "spread"}}
    assert be.Campaign(candidates=table, **options).space.inputs == INPUTS
    with pytest.warns(UserWarning, match="'yield' looks like a result"):
        assert be.Campaign(candidates=stock.rename(columns={"y": "yield"})).space.inputs == INPUTS


def test_shares_stay_linear_and_exact():
    shares = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 4, 200), columns=list("abcd"))
    campaign = be.Campaign(candidates=shares)
    assert [each.log for each in campaign.space.inputs.values()] == [False] * 4
    assert campaign.ask().x in shares.to_dict("records")


def test_rows_names_flags_and_conditional_inputs():
    assert be.Campaign(candidates=[[1, 0.5], [2, 0.7]]).space.is_vector
    names = be.Campaign(candidates=[{"name": name} for name in "abcdef"])
    assert names.space.inputs == {"name": be.Choice(list("abcdef"))}
    rows = [{"coat": "none", "hot": hot} for hot in (True, False)]
    rows += [{"coat": "zinc", "hot": True, "depth": depth} for depth in (0.5, 1.5)]
    campaign = be.Campaign(candidates=rows)
    assert campaign.space.inputs["depth"] == be.Real(0.5, 1.5, when="`coat` in ['zinc']")
    assert {run.x["hot"] for run in campaign.ask(4)} == {True, False}


def test_columns_that_alone_tell_candidates_apart():
    rows = itertools.product([3, 5, 8], [0.5, 1.5], [1, 2])
    table = pd.DataFrame(rows, columns=["ligand_id", "dose", "replicate"])
    expected = {"ligand_id": be.Choice([3, 5, 8]), "dose": be.Real(0.5, 1.5)}
    assert be.Campaign(candidates=table).space.inputs == expected
    table["additive"] = np.where(table.replicate == 1, "salt", "")
    table.loc[1, "additive"] = "acid"
    with pytest.warns(UserWarning, match="differ only in 'additive'"):
        be.Campaign(candidates=table)


@pytest.mark.parametrize("in_spec", [False, True])
def test_a_resumed_campaign_keeps_its_inputs_when_the_table_changes(stock, tmp_path, in_spec):
    def start(table):
        if not in_spec:
            return be.Campaign(candidates=table, path=tmp_path / "c.db")
        table.to_csv(tmp_path / "stock.csv", index=False)
        (tmp_path / "spec.toml").write_text('candidates = "stock.csv"')
        spec = be.load_spec(tmp_path / "spec.toml")
        return be.Campaign(spec.inputs, path=tmp_path / "c.db", **spec.options)

    first = start(stock)
    first.tell(first.ask(), 1.0)
    assert start(stock).settings == first.settings
    left = stock.query("loading == 1 and ligand > 'L20'").replace({"L23": "new", 80: 90})
    later = start(left)
    assert later.space.inputs == INPUTS | {
        "ligand": be.Choice([*INPUTS["ligand"].values, "new"]),
        "temperature": be.Integer(60, 90),
    }
    assert len(later.runs) == 1
    assert later.ask().x in left[list(INPUTS)].to_dict("records")


@pytest.mark.parametrize(
    ("candidates", "message"),
    [
        ([], "no candidates"),
        (3, "as a DataFrame"),
        ([{"a": 1, "y": 2}, {"a": 1, "y": 3}], "'a' .it never varies"),
        ([{"x": x, "y": y} for x in (1, 2) for y in (1, 2)], "name of the response"),
        ([{"a": 0.5, "b": 1.5}, {"a": 0.7, "b": None}, {"a": 0.1, "b": 2.5}], "Fill it in"),
    ],
)
def test_a_table_that_gives_no_space_is_refused(candidates, message):
    with pytest.raises(InputError, match=message):
        be.Campaign(candidates=candidates)
