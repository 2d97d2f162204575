import importlib

import pytest


@pytest.fixture
def small_samples(request, monkeypatch):
    """A fifth of the particles find these tests' simple regions of failure. Slow tests keep all."""
    if request.node.get_closest_marker("slow") or "full_samples" in request.fixturenames:
        return
    for name in ("campaign.goals.failure", "analysis.reliability.estimate"):
        module = importlib.import_module(f"bayesego.{name}")

        def fewer(system, n_particles, *rest, whole=module.failure_mixture):
            return whole(system, n_particles // 5, *rest)

        monkeypatch.setattr(module, "failure_mixture", fewer)
        monkeypatch.setattr(module, "_POINTS", module._POINTS // 4)


@pytest.fixture
def full_samples():
    """Exempts a test from its module's `small_samples`."""
