import numpy as np
import pytest
from scipy.spatial.distance import pdist

import bayesego as be
from bayesego import designs
from bayesego.designs.named import KINDS
from bayesego.tables import read_table
from tests.cli.running import bayesego

MIXED = ["-b", "r=1:1e6:log", "-b", "n=1:3:int", "-b", "$kind=a,b"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_the_librarys(kind):
    result = bayesego("design", "-d", 2, "-n", 9, "--kind", kind, "--seed", 4)
    expected = KINDS[kind](9, 2, rng=4)
    np.testing.assert_allclose(result.rows, expected, atol=1e-10)
    assert f"{pdist(expected).min():.4g}" in result.err


def test_the_help_names_every_kind():
    assert ",".join(KINDS) in "".join(bayesego("design", "--help").out.split())


def test_python_gives_the_same_design_and_the_same_additions(tmp_path):
    inputs = {"r": be.Real(1, 1e6, log=True), "n": be.Integer(1, 3), "$kind": be.Choice(["a", "b"])}
    command = ["design", *MIXED, "--constraint", "R * n < 1000", "-n", 5, "--seed", 1, "--json"]
    old = tmp_path / "old.csv"
    first = designs.plan(inputs, 5, constraints="R * n < 1000", rng=1)
    assert first.to_dict("records") == bayesego(*command, "-o", old).json
    added = bayesego(*command, "--augment", old).json
    for earlier in (old, first):
        more = designs.plan(inputs, 5, constraints=["R * n < 1000"], augment=earlier, rng=1)
        assert more.to_dict("records") == added


def test_named_inputs_are_covered_evenly(tmp_path):
    rows = bayesego("design", *MIXED, "-n", 6, "--plot", tmp_path / "plot.svg").rows
    np.testing.assert_allclose(np.sort(np.log10(rows.r)), np.arange(6) + 0.5)
    assert sorted(rows.n) == [1, 1, 2, 2, 3, 3]
    assert sorted(rows["$kind"]) == list("aaabbb")
    assert ">$kind<" in (tmp_path / "plot.svg").read_text()


def test_a_constrained_design_is_allowed_and_spread():
    rows = bayesego("design", "-d", 3, "-n", 6, "--constraint", "x1+x2+x3=1", "--seed", 0).rows
    np.testing.assert_allclose(rows.sum(axis=1), 1)
    assert pdist(rows).min() > 0.5  # the corners and the sides' midpoints give 0.71


def test_a_discrete_space_has_no_repeats_until_it_must():
    small = ["design", *MIXED[2:], "--seed", 0]
    assert not bayesego(*small, "-n", 6).rows.duplicated().any()
    assert "2 point(s) repeat" in bayesego(*small, "-n", 8).err


def test_adding_to_a_design(tmp_path):
    (old := tmp_path / "old.csv").write_text("X1\n0\n0.1\n0.2\n1\n")
    bayesego("design", "-d", 1, "-n", 3, "--augment", old, "-o", tmp_path / "new.xlsx")
    added = np.sort(read_table(tmp_path / "new.xlsx").x1)
    assert pdist(np.append(added, [0.2, 1])[:, None]).min() > 0.17


def test_results_give_the_length_scales(tmp_path):
    rows = [f"{a},{b},{np.sin(9 * a) + b / 10}" for a, b in designs.maximin_lhd(12, 2, rng=0)]
    (runs := tmp_path / "runs.csv").write_text("\n".join(["a,b,y", *rows]))
    result = bayesego("design", "--augment", runs, "-r", "y", "-k", "imspe", "-n", 2, "--seed", 0)
    rough, smooth = map(float, result.err.split("scales: ")[1].splitlines()[0].split(","))
    assert rough < smooth / 3
    rng = np.random.default_rng(0)
    scales = be.analysis.lengthscales(runs, "y", rng=rng)
    inputs = be.tables.read_runs(runs).space.inputs
    same = designs.plan(inputs, 2, kind="imspe", augment=runs, lengthscale=scales[::-1], rng=rng)
    np.testing.assert_allclose(result.rows, same)


def test_a_spec_gives_the_inputs_and_constraints(tmp_path):
    inputs = "[inputs]\na = { low = 0, high = 2 }\nb = { low = 0, high = 2 }\n"
    (spec := tmp_path / "spec.toml").write_text('constraints = ["a < b"]\n' + inputs)
    rows = bayesego("design", spec).rows
    assert len(rows) == 20
    assert (rows.a < rows.b).all()


def test_a_design_that_has_gained_results_is_not_overwritten(tmp_path):
    arguments = ["design", "-d", 1, "-o", path := tmp_path / "runs.csv"]
    assert bayesego(*arguments).status == bayesego(*arguments).status == 0
    path.write_text("x1,y\n0.5,3\n")
    assert bayesego(*arguments).status == 2
    assert path.read_text() == "x1,y\n0.5,3\n"


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "-d 2 -b x=0:1",
        "-d 101",
        "-d 2 -n 100001 -k random",
        "-b x=0:",
        "-d 2 -k best",
        "-d 2 -k sobol --corners",
        "-d 2 -k sobol --constraint x1<x2",
        "-d 2 --lengthscale 1",
        "-d 2 --plot plot.doc",
    ],
)
def test_wrong_options_are_status_2(arguments):
    assert bayesego("design", *arguments.split())[:2] == (2, "")


def test_integers_beyond_64_bits_as_bounds_and_seeds():
    top = 2**64 - 1
    result = bayesego("design", "-n", 3, "-b", f"n=1:{top}:int", "--corners", "--seed", 2**70)
    assert result.out.split()[2:] == ["1", str(top)]
    assert "too close" in bayesego("design", "-b", f"n={top}:{top + 5}:int").err
