import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bayesego import Choice, InputError, Integer, Real
from bayesego.space import Space

MIXED = {
    "r": Real(1e-15, 1e3, log=True),
    "n": Integer(1, 8),
    "kind": Choice(["a", "b", 3]),
    "on": Choice([True, False]),
    "c": (-0.1, 1 / 3),
}


@st.composite
def inputs(draw):
    kind = draw(st.sampled_from(["real", "log", "integer", "log integer", "choice"]))
    if kind == "choice":
        return Choice(
            draw(st.lists(st.text() | st.integers(), min_size=1, max_size=5, unique=True))
        )
    if "integer" in kind:
        low = draw(st.integers(1 if "log" in kind else -(10**6), 10**6))
        return Integer(low, low + draw(st.integers(1, 10**6)), log="log" in kind)
    low = draw(st.floats(1e-20, 1e20)) * (1 if kind == "log" else draw(st.sampled_from([-1, 0, 1])))
    high = low + draw(st.floats(1e-20, 1e20))
    assume(high - low > 1e-4 * abs(low))
    return Real(low, high, log=kind == "log")


@settings(max_examples=30)
@given(st.lists(inputs(), min_size=1, max_size=4), st.integers(0, 2**32))
def test_points_round_trip_within_bounds(items, seed):
    space = Space(items)
    U = np.vstack(
        [space.sample(8, seed), space.admit(np.eye(2, 1, dtype=float).repeat(space.dim, 1))]
    )
    points = space.decode(U)
    assert space.contains(points).all()
    np.testing.assert_allclose(space.encode(points), U, atol=1e-9)
    assert Space(space.to_record()).inputs == space.inputs


def test_proposals_survive_a_spreadsheet_and_a_csv_reader():
    space = Space({"r": Real(1e-9, 1e3, log=True), "c": (-0.1, 0.3), "big": (1e9, 1e9 + 1)})
    points = space.decode(space.sample(500, 0))
    assert all(float(f"{v:.15g}") == v for point in points for v in point.values())
    again = pd.read_csv(io.StringIO(pd.DataFrame(points).to_csv(index=False)))
    assert space.contains(space.check_all(again)).all()
    np.testing.assert_allclose(space.encode(again), space.encode(points), atol=1e-9)


def test_scales_give_each_decade_and_each_value_an_equal_share():
    frame = pd.DataFrame(Space(MIXED).decode(Space(MIXED).sample(7200, 0)))
    assert (frame.r < 1e-6).mean() == pytest.approx(0.5, abs=0.001)
    assert set(frame.n.value_counts()) == {900}
    assert frame.kind.value_counts().min() > 2250


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a + 2*b <= 1", lambda a, b: a + 2 * b <= 1),
        ("a^2 + b^2 < 0.5", lambda a, b: a**2 + b**2 < 0.5),
        ("0.2 <= max(a, b) - -a <= sqrt(b)", lambda a, b: 0.2 <= max(a, b) + a <= b**0.5),
        ("abs(a - 0.3) + abs(b - 0.6) < 1e-3", lambda a, b: abs(a - 0.3) + abs(b - 0.6) < 1e-3),
        ("a = 2*b", lambda a, b: abs(a - 2 * b) < 1e-9),
    ],
)
def test_samples_obey_constraints(text, holds):
    space = pickle.loads(pickle.dumps(Space({"a": (0, 1), "b": (0, 1)}, [text])))
    points = space.decode(space.sample(100, 0))
    assert all(holds(**point) for point in points)
    assert len({point["a"] for point in points}) > 30


@pytest.mark.parametrize("kinds", [[Real] * 5, [Integer] * 5, [Integer, Real, Real, Integer, Real]])
def test_shares_sum_to_their_constant(kinds):
    names = [f"D{i} (%)" for i in range(5)]
    total = " + ".join(f"`{name}`" for name in names) + " == 100"
    space = Space({n: kind(0, 100) for n, kind in zip(names, kinds, strict=True)}, [total])
    frame = pd.DataFrame(space.decode(space.sample(300, 0)))
    assert len(frame) == 300
    np.testing.assert_allclose(frame.sum(axis=1), 100, atol=1e-7)
    assert (frame.min() >= 0).all()
    assert (frame.max() > 60).all()
    measured = [dict(zip(names, [20, 20.1, 20, 20, last], strict=True)) for last in (20, 30)]
    assert space.contains(measured).tolist() == [True, False]


@pytest.mark.parametrize(
    ("description", "constraints", "message"),
    [
        ({}, [], "no inputs"),
        ({"a": (1, 1)}, [], "'a': low .* below high"),
        ({"a": (0, np.inf)}, [], "finite"),
        ({"a": {"low": 0, "high": 1, "log": True}}, [], "log scale"),
        ({"a": {"low": 0, "hihg": 1}}, [], "Did you mean 'high'"),
        ({"a": {"low": 0.5, "high": 3, "integer": True}}, [], "whole"),
        ({"a": {"choices": ["x", "x"]}}, [], "different"),
        ((0, 1), [], "pair"),
        ([(0, 1)] * 101, [], "limit of 100"),
        ({"alpha": (0, 1)}, ["alpah < 1"], "Did you mean 'alpha'"),
        ({"a": (0, 1)}, ["a + 1"], "Cannot read"),
        ({"a": (0, 1)}, ["a.real < 1"], "Cannot read"),
        ({"a": (0, 1)}, ["print(a) < 1"], "Cannot read"),
        ({"a": (0, 1)}, [lambda x: True], "must be a string"),
        ({"a": (0, 1), "b": (0, 1)}, ["a * b == 0.1"], "not linear"),
        ({"a": (0, 1)}, ["a > 2"], "No point"),
    ],
)
def test_wrong_spaces_name_the_cause(description, constraints, message):
    with pytest.raises(InputError, match=message):
        Space(description, constraints).sample(1, 0)
