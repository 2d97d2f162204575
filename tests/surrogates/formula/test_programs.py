"""Expressions against NumPy and SciPy, evaluated directly and as machine code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayesego.surrogates.formula.expression import (
    ELEMENTWISE,
    Axis,
    constant,
    dot,
    evaluate,
    greatest,
    least,
    sort,
    stack,
    take,
    together,
    total,
    variable,
)
from bayesego.surrogates.formula.loops import lower
from bayesego.surrogates.formula.native import Native
from bayesego.surrogates.formula.reduction import choose_draws
from bayesego.surrogates.formula.special import normal_cdf, normal_quantile, student_cdf

a, b = variable(0), variable(1)
X = np.random.default_rng(0).uniform(0.1, 3, (45, 2))


def assert_gives(expression, expected, X=X, rtol=1e-13):
    assert_allclose(evaluate([expression], X)[0], expected, rtol=rtol)
    native = Native(lower([expression]), X.shape[1], expected[0].size)
    for function in (native.rows, native.lanes):
        Y = np.full((len(X) + 1, *expected.shape[1:]), -7.0)
        function(X.ctypes.data, len(X), Y.ctypes.data)
        assert_allclose(Y[:-1], expected, rtol=rtol)
        assert (Y[-1] == -7).all()


def test_every_elementwise_operation():
    functions = [getattr(np, name) for name in ELEMENTWISE if name != "where"]
    functions += [np.log1p, np.log10, np.ceil, np.negative, np.greater, np.not_equal]

    def values(a, b):
        found = [function(*[a, b][: function.nin]) for function in functions]
        return [*found, np.where((a > 1) & ~(b > 2) | (a < 0.5), a, b), np.clip(a, 1, 2)]

    assert_gives(stack(values(a, b), Axis(len(functions) + 2)), np.transpose(values(*X.T)))


def test_the_exponential_keeps_its_digits_near_zero_and_far_from_it():
    x = np.geomspace(1e-100, 600, 200) * np.resize([1, -1], 200)
    expected = np.column_stack([np.exp(x), np.expm1(x)])
    assert_gives(stack([np.exp(a), np.expm1(a)], Axis(2)), expected, x[:, None].copy(), 1e-15)


def test_reductions_in_any_nesting():
    i, j, k = Axis(3), Axis(4), Axis(200)  # in lanes, the last is too long for the stack
    A, B = np.random.default_rng(1).random((3, 200)), np.random.default_rng(2).random((200, 4))
    inner = np.exp(-a * constant(A, i, k)) + b
    product = dot(inner, constant(B, k, j), k)
    found = product / total(product, i) + greatest(inner, k) - least(product, j)
    inner = np.exp(-X[:, 0, None, None] * A) + X[:, 1, None, None]
    product = inner @ B
    expected = product / product.sum(1, keepdims=True) + inner.max(2, keepdims=True)
    assert_gives(found, expected - product.min(2, keepdims=True))


def test_sorting_and_an_index_that_depends_on_the_point():
    i, values = Axis(5), np.arange(5.0)
    found = take(sort(np.sin(a * constant(values, i)), i), i, np.floor(b))
    expected = np.sort(np.sin(X[:, :1] * values))[range(len(X)), X[:, 1].astype(int)]
    assert_gives(found, expected)


def test_temporaries_do_not_grow_as_draws_times_runs():
    draw, run = Axis(50), Axis(70)
    k = np.exp(a * constant(np.full((50, 70), 2.0), draw, run))
    loc, scale = together(total(k, run), total(k * k, run))
    mean = total(loc, draw)
    program = lower([mean, total((loc - mean) ** 2 + scale, draw)])
    assert sum(program.temporaries.values()) == 2 * draw.size + run.size


def test_a_formula_cannot_branch():
    with pytest.raises(TypeError, match=r"np\.where"):
        max(a, b)


def test_distribution_functions_keep_their_tails():
    z, df, axis = np.linspace(-8.5, 8.5, 101)[:, None], np.array([3.0, 10.0, 500.0]), Axis(3)
    normal, student = evaluate([normal_cdf(a), student_cdf(a, df, axis)], z)
    assert_allclose(normal, special.ndtr(z[:, 0]), rtol=1e-10)
    assert_allclose(student, special.stdtr(df, z), rtol=1e-6)
    p = special.ndtr(z)
    assert_allclose(evaluate([normal_quantile(a)], p[:90])[0], special.ndtri(p[:90, 0]), atol=1e-9)


def test_two_modes_get_a_draw_each_with_its_share():
    rng, is_rare = np.random.default_rng(0), np.arange(100) < 20
    means = rng.standard_normal((2, 400))[is_rare.astype(int)]
    index, weights = choose_draws(means, np.full(means.shape, 0.01), 0.05)
    assert_allclose(weights, np.where(is_rare[index], 0.2, 0.8), rtol=1e-6)
