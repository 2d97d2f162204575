"""The report of a multi-objective campaign says what drives each objective."""

import re

import numpy as np

import bayesego as be


def test_each_objective_has_its_own_effects(tmp_path):
    goal = be.Pareto({"cost": "minimize", "gain": "maximize", "flat": "minimize"})
    campaign = be.Campaign({"a": (0, 1), "b": (0, 1)}, goal=goal, surrogate="kriging", rng=0)
    for a, b in np.random.default_rng(0).random((14, 2)):
        campaign.tell({"a": a, "b": b}, {"cost": a - 0.5, "gain": a + 2 * b, "flat": 1.0})
    report = be.report.analyze(campaign)
    (text,) = report.findings.query("topic == 'Other objective'").text
    assert "gain" in text
    shares = {name: float(share) for name, share in re.findall(r"(\w)\W? \((\d+)%\)", text)}
    assert abs(shares["b"] - 80) < 3
    assert abs(shares["a"] - 20) < 3
    report.save(tmp_path / "report.html")
    assert "the change in gain from its mean" in (tmp_path / "report.html").read_text()
