import threading

import numpy as np
import pytest

import bayesego as be
from bayesego import _progress
from bayesego._progress import progress, sweeps

X = np.linspace(0, 1, 12)[:, None]
Y = np.sin(5 * X[:, 0])


def test_a_short_fit_is_silent(capsys):
    be.Kriging().fit(X, Y, rng=0)
    assert "Fitting" not in capsys.readouterr().err


def test_a_fit_that_never_reports_still_shows_life(monkeypatch):
    lines, spoke = [], threading.Event()

    class Slow(be.Kriging):
        def sample(self, data, rng, state):
            sweeps.plan(40)
            sweeps.done(10)
            monkeypatch.setattr(_progress, "_BEFORE_LINES", 0.0)
            assert spoke.wait(60)
            return super().sample(data, rng, state)

    monkeypatch.setattr(_progress, "say", lambda line: (lines.append(line), spoke.set()))
    Slow().fit(X, Y, rng=0)
    assert lines[0].startswith("Fitting Slow to 12 runs: 10 of 40 sweeps (")
    assert not str(sweeps)


def test_a_log_without_news_gets_ever_fewer_lines(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_BEFORE_LINES", 5.0)
    log = _progress._Log("Waiting", None, 0)
    for second in range(130):
        log.show("", "", second)
    expected = [f"Waiting ({second} s)" for second in (5, 15, 30, 60, 120)]
    assert capsys.readouterr().err.splitlines() == expected


def test_only_the_outermost_block_is_shown(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_BEFORE_LINES", 0.0)
    with progress("Outer", 3) as outer, progress("Inner") as inner:
        inner(1)
        outer(2, "best 7")
    assert capsys.readouterr().err.startswith("Outer: 2/3 best 7 (")


@pytest.mark.parametrize("kind", [be.GP, be.TreedGP, be.BART])
def test_a_sampler_makes_the_sweeps_that_it_planned(kind, monkeypatch):
    planned, done = [], []
    monkeypatch.setattr(sweeps, "plan", planned.append)
    monkeypatch.setattr(sweeps, "done", done.append)
    kind(n_burn=7, n_draws=9, thin=2, n_chains=2).fit(X, Y, rng=0)
    assert sum(done) == sum(planned) >= 2 * (7 + 9 * 2)
