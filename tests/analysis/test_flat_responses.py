"""A response that does not vary is said to be so, and one that varies a little is analysed."""

import numpy as np
import pytest

import bayesego as be
from bayesego.analysis import FlatResponseWarning
from tests.analysis.fakes import lighten_reports, smooth_runs
from tests.campaign.fakes import FixedGP
from tests.cli.running import bayesego

RUNS = smooth_runs(24)
NOISE = np.random.default_rng(0).standard_normal(24)
FLAT = {
    "zero": 0.0,
    "noise": 3.7 + 1e-12 * NOISE,
    "rounding": 0.3 + np.spacing(0.3) * np.sign(NOISE),
}
ANALYSES = {
    "sobol": be.analysis.sobol,
    "effects": be.analysis.main_effects,
    "interaction": lambda fit: be.analysis.interaction(fit, "a", "b"),
    "splits": be.analysis.splits,
    "propagate": lambda fit: be.analysis.propagate(fit, above=4),
    "exceedance": lambda fit: be.analysis.exceedance(fit, above=4),
    "optimum": be.analysis.optimum,
    "validation": be.analysis.cross_validate,
    "transforms": be.analysis.compare_transforms,
    "suspects": be.analysis.suspect_rows,
    "compare": lambda fit: be.analysis.compare(fit, surrogates=["kriging"], folds=2),
}


@pytest.fixture(autouse=True)
def _light(monkeypatch):
    lighten_reports(monkeypatch, 1024)


@pytest.mark.parametrize("kind", FLAT)
def test_every_analysis_says_that_nothing_varies(kind):
    runs = RUNS.assign(y=FLAT[kind])
    emulator, found = (
        be.emulate(runs, "y", be.BART(effort="quick", n_trees=5, n_draws=8, n_burn=8)),
        {},
    )
    for name, analysis in ANALYSES.items():
        with pytest.warns(FlatResponseWarning, match="Nothing varies") as caught:
            found[name] = analysis(emulator)
        assert [warning.filename for warning in caught] == [__file__], name
    assert found["sobol"].eq(0).all(axis=None)
    assert found["effects"].effect.abs().max() < 1e-13
    assert found["propagate"].estimate[["mean", "sd"]].tolist() == pytest.approx([runs.y[0], 0])
    assert found["exceedance"].probability.eq(0).all()
    assert found["splits"].empty and found["suspects"].empty
    assert list(found["transforms"].index) == ["none"]
    assert "Nothing varies" in found["compare"].attrs["verdict"] and "Nothing varies" in repr(
        emulator
    )
    with pytest.raises(be.InputError, match="Nothing varies"):
        be.report.analyze(emulator)


@pytest.mark.parametrize("y", [5 + 1e-7 * NOISE, 5 + 1.0 * (RUNS.index == 3)])
def test_indices_of_noise_or_of_one_odd_run_come_with_a_warning(y):
    emulator = be.emulate(RUNS.assign(y=y), "y", FixedGP())
    with pytest.warns(FlatResponseWarning, match="Almost nothing"):
        assert be.analysis.sobol(emulator).total.max() > 0.3
    first = be.report.analyze(emulator).findings.iloc[0]
    assert first.warning and first.text.startswith("Almost nothing varies")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("offset", "scale"), [(0, 1e-12), (1e9, 0.01)])
def test_a_tiny_but_real_variation_is_analysed(offset, scale):
    runs = RUNS.assign(y=offset + scale * (2 * RUNS.a - RUNS.b))
    emulator = be.emulate(runs, "y", "kriging", bounds=dict.fromkeys("abc", (1.0, 2.0)))
    report = be.report.analyze(emulator)
    record, text = report.to_record(), repr(report)
    assert [row["total"] for row in record["sobol"]] == pytest.approx([0.8, 0.2, 0], abs=0.02)
    assert "Nothing varies" not in text and f"rises by {2 * scale:g} as a" in text
    highest = text.partition("highest y within the ranges is about ")[2].split()[0].rstrip(";")
    assert (float(highest) - offset) / scale == pytest.approx(3, abs=0.05)


def test_the_commands_say_it_too(tmp_path):
    table, fit = tmp_path / "runs.csv", tmp_path / "fit.npz"
    RUNS.assign(y=3.7).to_csv(table, index=False)
    for status, *words in (
        (0, "fit", table, "-s", "kriging", "-o", fit),
        (0, "predict", fit, table),
        (0, "compare", table, "-s", "kriging"),
        (2, "analyze", table, "-s", "kriging"),
    ):
        result = bayesego(*words)
        assert result.status == status and result.err.count("Nothing varies: y is 3.7") == 1
