"""`suggest` on DataFrames. The tests of its command cover the rest."""

import numpy as np
import pandas as pd
import pytest

import bayesego as be

X = np.linspace(0, 1, 9)
BOWL = pd.DataFrame({"x": X, "y": (X - 0.3) ** 2})


def suggest(runs, *arguments, **settings):
    return be.suggest(runs, *arguments, surrogate="kriging", rng=0, **settings)


def test_it_finds_the_optimum_in_joined_frames_and_prints_nothing(capsys):
    heard = []
    proposals = suggest(
        pd.concat([BOWL[:4], BOWL[4:].reset_index(drop=True)]), on_note=heard.append
    )
    assert proposals.x.tolist() == [pytest.approx(0.3, abs=0.02)]
    assert heard == proposals.attrs["notes"] and "0.0025 in row 2" in "".join(heard)
    assert capsys.readouterr().out == ""


def test_candidates_are_named_by_their_index():
    stock = pd.DataFrame({"x": [0.9, 0.31]}, index=pd.Index(["PV-1", "PV-2"], name="sample"))
    assert suggest(BOWL, candidates=stock).to_dict("records") == [{"sample": "PV-2", "x": 0.31}]


def test_a_name_may_hold_a_comma():
    table = BOWL.assign(y=-BOWL.y).rename(columns={"y": "yield, net"})
    assert suggest(table, "yield, net:max").x[0] == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("runs", "arguments", "message"),
    [
        (BOWL.to_numpy(), {}, "a file or a DataFrame"),
        (BOWL, {"n": 1001}, "n is 1,001"),
        (BOWL, {"response": {"y": "most"}}, '"minimize" or a wanted value'),
        (BOWL, {"response": "y:min", "maximize": True}, "maximize=True contradicts"),
        (BOWL, {"response": ["y:min", "Y:max"]}, "given twice"),
        (BOWL.assign(z=X), {"response": ["y", "z"], "maximize": True}, r"\['y:max', 'z:min'\]"),
        (BOWL, {"limits": ["y<1"]}, "limits must map"),
        (pd.DataFrame({"n": [1, 2, 3], "y": [2, 1, 3]}), {}, "pass bounds='n=real'"),
    ],
)
def test_mistakes_name_arguments_and_not_options(runs, arguments, message):
    with pytest.raises(be.InputError, match=message) as caught:
        suggest(runs, **arguments)
    assert "--" not in str(caught.value)
