"""Ctrl-C while compiled code runs. Numba meets it as it hands the result back to Python."""

import ctypes
import signal

import numpy as np
import pytest

import bayesego as be
from bayesego._numerics.compiling import _Interruptible, compiled


@compiled
def array_after(press):
    press()
    return np.zeros(3)


@compiled
def tuple_after(press):
    return array_after(press), np.ones(2)


@pytest.mark.parametrize("function", [array_after, tuple_after])
def test_ctrl_c_in_compiled_code_is_a_keyboard_interrupt(function):
    press = ctypes.CFUNCTYPE(None)(("PyErr_SetInterrupt", ctypes.pythonapi))
    before = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        function(press)  # compiles it
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            function(press)
    finally:
        signal.signal(signal.SIGINT, before)


def test_the_treed_gp_gets_no_named_tuple_from_compiled_code(monkeypatch):
    kinds, call = set(), _Interruptible.__call__

    def spy(*arguments):
        kinds.add(type(result := call(*arguments)))
        return result

    monkeypatch.setattr(_Interruptible, "__call__", spy)
    X = np.random.default_rng(0).random((12, 2))
    be.TreedGP(effort="quick", n_burn=2, n_draws=2).fit(X, X[:, 0], rng=0).mean(X)
    assert tuple in kinds
    assert not [kind for kind in kinds if hasattr(kind, "_fields")]
