"""Inner functions become machine code only inside their callers, and behave as any others."""

import gc

import numba
import numpy as np
import pytest
from numba.core import codegen

from bayesego._numerics import pipeline
from bayesego._numerics.compiling import compiled
from bayesego._numerics.elementary import INNER

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")


@pytest.fixture(autouse=True)
def no_disk_cache(monkeypatch):
    monkeypatch.setattr("bayesego._numerics.compiling.keep_on_disk", lambda *_: None)


@pytest.fixture
def optimised(monkeypatch):
    """The names of the functions that LLVM is asked to optimise."""
    names, optimise = [], codegen.JITCodeLibrary._optimize_final_module

    def record(library):
        names.append(library.name.split(".")[-1])
        optimise(library)

    monkeypatch.setattr(codegen.JITCodeLibrary, "_optimize_final_module", record)
    return names


def diamond():
    """An inner function of n that gives 2 n! + (n! + 1), by two ways to a recursive one."""

    @compiled(**INNER)
    def factorial(n):
        if n < 0:
            raise ValueError("negative")
        return 1 if n == 0 else n * factorial(n - 1)

    @compiled(**INNER)
    def doubled(n):
        return 2 * factorial(n)

    @compiled(**INNER)
    def both(n):
        return factorial(n) + 1 + doubled(n)

    return both


@pytest.mark.parametrize("decorator", [compiled, numba.njit])
def test_only_the_caller_is_optimised_whoever_compiles_it(decorator, optimised):
    both = diamond()

    @decorator
    def caller(n):
        return both(n)

    assert caller(4) == 73
    assert "caller" in optimised and not {"both", "doubled", "factorial"} & set(optimised)
    with pytest.raises(ValueError, match="negative"):
        caller(-1)


def test_an_inner_function_can_print_what_needs_its_environment(capsys):
    @compiled(**INNER)
    def show(x):
        print(x)

    compiled(lambda x: show(x))(np.arange(3))
    assert capsys.readouterr().out == "[0 1 2]\n"


def test_inner_functions_of_other_packages_are_compiled_as_usual(optimised):
    @numba.njit(**INNER)
    def theirs(x):
        return x + 1

    assert compiled(lambda x: theirs(x))(1) == 2
    assert "theirs" in optimised


def test_a_numba_without_the_private_hooks_costs_only_time(monkeypatch, optimised):
    class Changed(pipeline._InnerLibrary):
        _get_module_for_linking = property()  # raises AttributeError

    monkeypatch.setattr(pipeline, "_InnerLibrary", Changed)
    both = diamond()
    assert compiled(lambda n: both(n))(4) == 73
    assert "both" in optimised


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_an_error(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            compiled(lambda x: x.missing)(1)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
